//! Deterministic simulation testing. Each seed draws a cluster and a burst of joins, departures
//! and faults, many of them at one instant, and delays and reorders every message.

use std::time::Duration;

use churnlab_history::{Ending, History};
use churnlab_plan::{Action, Event, Injection, Plan};
use churnlab_scenario::{Departure, Direction, FaultKind};

use super::dice::{Dice, for_each_seed};
use super::plan;
use crate::simulation::Simulation;

const PEERS: u32 = 6;
const JITTER: Duration = Duration::from_millis(4);
/// By then each of 24 pages has been asked for, but for a chance of 2 in 100 million.
const WARMUP: Duration = Duration::from_millis(500);
/// With the faults that outlast it, a burst ends before the run does.
const LONGEST_BURST: Duration = Duration::from_millis(190);
/// Longer than any deadline, and than a hand-off's tries together.
const AFTERMATH: Duration = Duration::from_secs(8);

impl Dice {
    /// One from each list.
    fn settings(&mut self, lists: &[&[&str]]) -> String {
        lists.iter().map(|list| self.pick(list)).collect::<Vec<_>>().join(" ")
    }

    /// Each of `faults` strikes at most once, and ends with the burst. Some peer is always up.
    fn burst(&mut self, departures: &[Departure], faults: &[FaultKind]) -> Vec<Event> {
        let (mut at, mut is_up) = (WARMUP, [true; PEERS as usize]);
        let (mut events, mut struck) = (Vec::new(), Vec::new());
        for _ in 0..24 {
            at = (at + Duration::from_micros(self.pick(&[0, 0, 0, 300, 1500, 4000, 30_000])))
                .min(WARMUP + LONGEST_BURST);
            let (peer, fault) = (self.below(PEERS), self.below(24));
            if let Some(&kind) = faults.get(fault as usize).filter(|_| !struck.contains(&fault)) {
                let peers = (0..PEERS).filter(|_| self.below(3) == 0).collect();
                let injection = Injection { kind, peers, clients: vec![0], container: false };
                events.push(Event { at, action: Action::Begin(injection), fault: Some(fault) });
                struck.push(fault);
            }
            let action = match is_up[peer as usize] {
                true if is_up.iter().filter(|&&up| up).count() == 1 => continue,
                true => Action::Depart(peer, self.pick(departures)),
                false => Action::Join(peer),
            };
            is_up[peer as usize] ^= true;
            events.push(Event { at, action, fault: None });
        }
        at += Duration::from_millis(self.pick(&[0, 10, 200]));
        let ends =
            struck.iter().map(|&fault| Event { at, action: Action::End, fault: Some(fault) });
        events.into_iter().chain(ends).collect()
    }
}

const DISORDER: [Departure; 3] = [Departure::Crash, Departure::Leave, Departure::Vanish];
const FAULTS: [FaultKind; 6] = [
    FaultKind::Flush,
    FaultKind::Lossy { share: 0.3, direction: Direction::Both },
    FaultKind::Partition { clients: 0.5 },
    FaultKind::Freeze,
    FaultKind::Delay { delay: Duration::from_millis(30), jitter: Duration::from_millis(30) },
    FaultKind::Throttle { bandwidth: 100_000 },
];
const ENTRIES: [&str; 4] =
    ["", "", "clients.entry=peer", "clients.entry=peer cluster.entry_keeps=true"];

fn cluster(dice: &Dice, sets: &str) -> Plan {
    let common = format!(
        "seed={} warmup={}ms duration=400ms window=400ms cluster.peers={PEERS} clients.count=2 \
         workload.objects=24 workload.zipf=0 workload.rate=1000 network.latency=100us",
        dice.seed,
        WARMUP.as_millis()
    );
    plan("", &format!("{common} {sets}"))
}

/// Whether a request is still at some peer, or a hand-off under way.
fn has_work(Simulation { members, tasks, .. }: &Simulation) -> bool {
    let hands_off = members.up.iter().flatten().any(|member| !member.host.peer.is_drained());
    hands_off || !members.leavers.is_empty() || !tasks.is_empty()
}

/// Checks what must hold of every run: each request gets its own page, and all work comes to an end.
#[track_caller]
fn run(dice: &Dice, sets: &str, events: Vec<Event>) -> History {
    let plan = cluster(dice, sets);
    let (scenario, everyone) = (plan.scenario(), Vec::from_iter(0..plan.scenario().cluster.peers));
    let mut simulation = Simulation::new(&plan, &everyone);
    simulation.jitter = Some((JITTER, dice.seed));
    simulation.run_window(events, Duration::MAX);
    assert!(simulation.client.recorder.is_done(), "a request has no answer: {sets}");
    let until = simulation.agenda.now() + AFTERMATH;
    while has_work(&simulation) {
        assert!(simulation.agenda.next_at() < until, "stuck: {sets}");
        simulation.deliver_one();
    }
    let history = simulation.finish(scenario, Ending::Complete);

    let planned = plan.requests();
    let counts = history.counts();
    assert_eq!(counts.total(), planned.filter(|request| request.due >= WARMUP).count() as u64);
    assert_eq!((counts.corrupt, counts.failed), (0, 0), "{sets}");
    history
}

impl Dice {
    /// Where copies are kept, and how they move.
    fn copies(&mut self) -> String {
        let copies = self.settings(&[
            &["routing.policy=ring", "routing.policy=rendezvous"],
            &[
                "cluster.misplaced=keep",
                "cluster.misplaced=drop",
                "cluster.misplaced=pull",
                "cluster.misplaced=handoff",
                "cluster.misplaced=handoff cluster.donor_keeps=true",
            ],
            &[
                "",
                "",
                "cluster.replicas=2",
                "cluster.replicas=3",
                "cluster.replicas=2 cluster.replica_placement=zones",
            ],
            &ENTRIES,
        ]);
        let tree = self.settings(&[&["routing.policy=tree routing.degree=2"], &ENTRIES]);
        let steered = self.settings(&[
            &["clients.eject_for=50ms", "clients.health_probe=20ms"],
            &["", "clients.eject_after=3"],
            &[
                "",
                "clients.on_ejection=origin",
                "cluster.gutter=2 cluster.gutter_ttl=30ms",
                "cluster.replicas=2 clients.prefer_zone=true",
            ],
            &["", "clients.slow_start=50ms"],
        ]);
        let bounded = self
            .pick(&["routing.policy=bounded", "routing.policy=bounded routing.bound=in-flight"]);
        self.settings(&[
            &[&copies, &copies, &copies, &tree, &steered, bounded],
            &["cluster.zones=3", "cluster.zones=2 network.zone_latency=2ms"],
            &["", "cluster.store=kept"],
            &["", "cluster.capacity=3", "cluster.capacity=3 cluster.eviction=q-lru"],
            &[
                "",
                "workload.ttl=50ms",
                "workload.ttl=50ms workload.ttl_jitter=0.5",
                "workload.chunks=2",
            ],
            &["", "cluster.coalesce=false"],
            &["", "cluster.late_fill=false"],
            &["", "origin.delay=20ms", "origin.delay=80ms", "origin.service_rate=1500"],
            &["", "cluster.service_rate=400 cluster.queue=4"],
            &["", "clients.shun=50ms"],
            &["clients.deadline=60ms clients.attempts=1", "clients.deadline=60ms"],
        ])
    }
}

#[test]
fn every_request_gets_its_page_whatever_befalls_the_cluster() {
    for_each_seed(0..1000, |dice| {
        let memcached = "cluster.server=memcached clients.deadline=60ms origin.delay=20ms clients.eject_for=50ms";
        let copies = dice.copies();
        let writes = dice.settings(&[
            &["writes.rate=200"],
            &["", "writes.action=update", "writes.action=none"],
            &["", "writes.reach=all"],
            &["", "writes.delay=10ms"],
            &["", "writes.redeliver=true"],
            &["", "writes.leases=true"],
        ]);
        let sets =
            dice.settings(&[&[&copies, &copies, &copies, &copies, memcached], &["", &writes]]);
        let mut events = dice.burst(&DISORDER, &FAULTS);
        // The origin is down for less long than 30 retries all but surely take.
        let retries = dice.pick(&["", "clients.retries=30 clients.backoff=20ms"]);
        if !retries.is_empty() {
            let injection = Injection {
                kind: FaultKind::OriginDown,
                peers: vec![],
                clients: vec![],
                container: false,
            };
            let at = |millis| WARMUP + Duration::from_millis(millis);
            events.push(Event { at: at(20), action: Action::Begin(injection), fault: Some(99) });
            events.push(Event { at: at(60), action: Action::End, fault: Some(99) });
            events.sort_by_key(|event| event.at);
        }
        run(dice, &format!("{sets} {retries}"), events);
    });
}

/// The stale reads that began after their write's action had been delivered.
fn stale_after_delivery(dice: &mut Dice, cures: &str) -> u64 {
    let sets = format!(
        "{} writes.rate=200 {} {cures}",
        dice.copies(),
        dice.pick(&["", "writes.action=update"])
    );
    let events = dice.burst(&DISORDER, &FAULTS);
    run(dice, &sets, events).staleness.after_delivery
}

const CURES: [&str; 3] = ["writes.reach=all", "writes.leases=true", "writes.redeliver=true"];

#[test]
fn with_all_three_cures_no_read_is_stale_once_the_action_is_delivered() {
    for_each_seed(0..2000, |dice| assert_eq!(stale_after_delivery(dice, &CURES.join(" ")), 0));
}

#[test]
fn without_any_one_of_the_cures_the_check_finds_stale_reads() {
    for cure in CURES {
        let others = CURES.join(" ").replace(cure, "");
        assert!(
            (0..50).any(|seed| stale_after_delivery(&mut Dice::new(seed), &others) > 0),
            "{cure}"
        );
    }
}

#[test]
fn joins_and_leaves_with_hand_off_lose_nothing() {
    for_each_seed(0..1000, |dice| {
        let sets = dice.settings(&[
            &["cluster.misplaced=handoff clients.deadline=2s"],
            &["routing.policy=ring", "routing.policy=rendezvous"],
            // Then a hand-off takes several batches.
            &["", "workload.object_size=200KiB"],
            &["", "", "cluster.donor_keeps=true", "cluster.replicas=2"],
            &ENTRIES,
        ]);
        let events = dice.burst(&[Departure::Leave], &[]);
        let history = run(dice, &sets, events);
        assert_eq!((history.counts().missed(), history.handoffs.lost), (0, 0), "{sets}");
        assert!(history.handoffs.delivered > 0);
    });
}

#[test]
fn views_converge_under_gossip() {
    for_each_seed(0..200, |dice| {
        let sets = dice.settings(&[
            &["cluster.membership=gossip cluster.probe_period=40ms clients.deadline=60ms"],
            &["duration=3s window=3s workload.rate=100"],
            &["cluster.misplaced=handoff", "cluster.misplaced=pull", "cluster.replicas=2"],
            &ENTRIES,
        ]);
        let events = dice.burst(&DISORDER, &FAULTS);
        assert!(run(dice, &sets, events).gossip.is_some_and(|gossip| gossip.converged), "{sets}");
    });
}
