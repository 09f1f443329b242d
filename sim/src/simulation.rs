//! The simulation's loop: events, requests and retries in order of time.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::routing::Router;
use churnlab_cache::{AttemptError, ClusterEvent, Party, Roster};
use churnlab_history::{Backend, Collector, Ending, Grid, History};
use churnlab_load::{Clients, Fetch, Share, Step, cluster_event};
use churnlab_scenario::plan::{Event, Plan, Schedule};
use churnlab_scenario::{Membership, Rate, Scenario};

use crate::cluster::Cluster;
use crate::kept::{KeptMeter, correctly_placed};

/// Past this many requests waiting for a deadline, a retry is made at once and only its latency waits.
const MAX_WAITING_RETRIES: usize = 1 << 20;

pub fn simulate(plan: &Plan) -> History {
    simulate_watched(plan, &mut |_| ControlFlow::Continue(()))
}

/// Tells `watch` how far it has come after each window, and stops there if told to.
pub fn simulate_watched(
    plan: &Plan,
    watch: &mut dyn FnMut(Duration) -> ControlFlow<()>,
) -> History {
    let schedule = plan.schedule();
    let mut simulation = Simulation::new(plan, schedule.initially_up());
    if is_long(plan) {
        simulation.clients = simulation.clients.drawing_ahead();
    }
    run(plan, schedule, simulation, watch)
}

/// Whether a second thread would pay for itself.
fn is_long(plan: &Plan) -> bool {
    const MANY_REQUESTS: f64 = 1e6;
    match plan.scenario().workload.rate {
        Rate::Total(rate) | Rate::PerPeer(rate) => {
            rate * plan.scenario().end().as_secs_f64() > MANY_REQUESTS
        }
        Rate::Speedup(_) => {
            plan.trace().is_some_and(|trace| trace.requests() as f64 > MANY_REQUESTS)
        }
    }
}

fn run(
    plan: &Plan,
    mut schedule: Schedule,
    mut simulation: Simulation,
    watch: &mut dyn FnMut(Duration) -> ControlFlow<()>,
) -> History {
    let mut ending = Ending::Complete;
    let mut window = 0;
    while !simulation.clients.recorder.is_done() {
        let grid = *simulation.clients.recorder.grid();
        // Past the end no window opens, but requests that are waiting still finish.
        let until =
            if grid.start(window) < grid.end() { grid.start(window + 1) } else { Duration::MAX };
        let Simulation { collector, announced, .. } = &mut simulation;
        let mut events = Vec::new();
        while let Some(event) = schedule
            .next_before(until.min(grid.end()), || collector.busiest(announced.view().peers()))
        {
            if let Some(ClusterEvent::Change(change)) = cluster_event(&event) {
                announced.apply(&change);
            }
            events.push(event);
        }
        simulation.run_window(&grid, window, events, until);
        window += 1;
        if until < grid.end() && watch(until).is_break() {
            ending = Ending::Interrupted;
            simulation.clients.recorder.cut(until);
            simulation.collector.cut(until);
        }
    }
    simulation.finish(plan.scenario(), ending)
}

struct Simulation {
    router: Arc<Router>,
    chunks: u32,
    /// Whether requests may take the short way, `Clients::serve_instantly`.
    instant: bool,
    clients: Clients,
    cluster: Cluster,
    collector: Collector,
    /// Runs ahead of the clients by up to a window.
    announced: Roster,
    /// Runs behind the clients by one event, so that content can be counted as it was before.
    before: Roster,
    meter: Option<KeptMeter>,
    /// By when their attempt times out, and then by order of arrival.
    retries: BTreeMap<(Duration, u64), Fetch>,
    retries_made: u64,
}

impl Simulation {
    fn new(plan: &Plan, initially_up: &[u32]) -> Self {
        let router = churnlab_load::router(plan);
        let clients = Clients::new(plan, router.clone(), initially_up, Share::WHOLE);
        Self {
            instant: Clients::can_serve_instantly(plan.scenario()),
            chunks: plan.scenario().workload.chunks,
            cluster: Cluster::new(plan, router.clone(), &clients),
            collector: Collector::new(plan, Backend::Sim, initially_up.to_vec(), 1),
            announced: clients.truth().clone(),
            before: clients.truth().clone(),
            meter: KeptMeter::new(plan.scenario()),
            retries: BTreeMap::new(),
            retries_made: 0,
            router,
            clients,
        }
    }

    fn run_window(&mut self, grid: &Grid, window: u64, events: Vec<Event>, until: Duration) {
        for event in events {
            self.clients.announce(event);
        }
        loop {
            let next_retry =
                self.retries.first_key_value().map(|(&(at, _), _)| at).filter(|&at| at < until);
            let limit = next_retry.unwrap_or(until).min(grid.end());
            if self.instant {
                self.clients.serve_instantly(limit, &mut self.cluster);
            }
            match self.clients.next_before(limit) {
                Some(Step::Request(ticket)) => {
                    for chunk in 0..self.chunks {
                        let fetch = self.clients.fetch(&ticket, chunk);
                        self.carry(fetch, ticket.request.due);
                    }
                }
                Some(Step::Event(event)) => self.apply(event),
                None => match next_retry.and_then(|_| self.retries.pop_first()) {
                    Some(((at, _), mut fetch)) => {
                        self.clients.retry(&mut fetch, AttemptError::TimedOut);
                        self.carry(fetch, at);
                    }
                    None => break,
                },
            }
        }
        let origin_requests = std::mem::take(&mut self.cluster.origin_requests);
        self.collector
            .add_origin_requests(grid.measured_window_at(grid.start(window)), origin_requests);
        while let Some(tally) = self.clients.recorder.close(until) {
            self.collector.add_tally(tally);
        }
    }

    /// Takes a fetch from peer to peer until it has an answer or must wait for a deadline.
    #[inline]
    fn carry(&mut self, mut fetch: Fetch, now: Duration) {
        let mut waited = Duration::ZERO;
        let (answer, took) = loop {
            let Some(life) = self.clients.target(&fetch) else {
                break self.cluster.ask_origin(&fetch, now, waited);
            };
            let sender = Party::Client(fetch.request.client);
            match self.cluster.attempt(&mut self.clients, &fetch, sender, life, &fetch.path, now) {
                (Ok(answer), took) => break (answer, waited + took),
                (Err(AttemptError::TimedOut), took) if self.retries.len() < MAX_WAITING_RETRIES => {
                    self.retries_made += 1;
                    self.retries.insert((now + waited + took, self.retries_made), fetch);
                    return;
                }
                (Err(error), took) => {
                    waited += took;
                    self.clients.retry(&mut fetch, error);
                }
            }
        };
        self.clients.finish(&mut fetch, &answer, |()| true, now + took);
    }

    fn apply(&mut self, event: Event) {
        self.cluster.origin.apply(&event);
        if let Some(ClusterEvent::Change(change)) = cluster_event(&event) {
            let meter = self.meter.as_mut().filter(|meter| meter.is_ready(change.at));
            let placed = |cluster: &Cluster, roster: &Roster| {
                correctly_placed(cluster, &self.router, roster.view(), change.at)
            };
            let measuring = meter.map(|meter| (meter, placed(&self.cluster, &self.before)));
            self.cluster.apply(&mut self.clients, &change);
            self.before.apply(&change);
            if let Some((meter, before)) = measuring {
                meter.record(
                    &change,
                    before,
                    placed(&self.cluster, &self.before),
                    self.before.view().up_count(),
                );
            }
        }
        self.collector.history.events.push(event);
    }

    fn finish(self, scenario: &Scenario, ending: Ending) -> History {
        let mut history = self.collector.finish(ending);
        history.kept = self
            .meter
            .map(|meter| meter.kept)
            .filter(|kept| kept.joins.events + kept.departures.events > 0);
        history.not_modelled.push(
            "network and processing time: messages and hand-offs arrive at once, so latency is only what \
             delays, queues and deadlines add"
                .into(),
        );
        if scenario.faults.iter().any(|fault| fault.container) {
            history
                .not_modelled
                .push("containers: a fault with `container = true` strikes only the peer".into());
        }
        if scenario.cluster.membership == Membership::Gossip {
            history
                .not_modelled
                .push("gossip: every join and departure is known to all at once".into());
        }
        history
    }
}

#[cfg(test)]
mod tests {
    use churnlab_scenario::Draft;

    use super::*;

    #[test]
    fn the_short_way_gives_the_same_history() {
        let cases = [
            "squirrel",
            "squirrel churn.departure=leave cluster.capacity=40KiB workload.size_law=pareto cluster.eviction=s3-fifo",
            "calibration cluster.peers=2 workload.ttl=300ms",
            "cluster cluster.capacity=50 cluster.eviction=q-lru workload.ttl=1s",
            "cluster routing.policy=partition cluster.misplaced=drop workload.drift=20",
            "squirrel churn=none cluster.peers=1 cluster.capacity=100 workload.objects=100000",
        ];
        for case in cases {
            let mut words = case.split(' ');
            let mut draft = Draft::open(words.next().unwrap()).unwrap();
            words.chain(["warmup=300ms", "duration=4s"]).for_each(|set| draft.set(set).unwrap());
            let plan = draft.plan(&mut |_, _| {}).unwrap();
            let [short, long] = [true, false].map(|instant| {
                let schedule = plan.schedule();
                let mut simulation = Simulation::new(&plan, schedule.initially_up());
                if instant {
                    simulation.clients = simulation.clients.drawing_ahead();
                }
                assert!(simulation.instant, "{case}");
                run(&plan, schedule, Simulation { instant, ..simulation }, &mut |_| {
                    ControlFlow::Continue(())
                })
            });
            assert!(short == long, "{case}");
        }
    }
}
