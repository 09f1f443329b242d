//! What one loss of copies does to the origin, where a formula gives it.

use std::time::Duration;

use churnlab_cache::routing::nth_draw;
use churnlab_cache::{Allocator, Capacity, PeerIndex};
use churnlab_model::{Cluster, Fetch, Life, OneCache, Refill};
use churnlab_plan::{Action, Plan};
use churnlab_scenario::Feature::{self, *};
use churnlab_scenario::{FaultKind, Scenario, Server, Target};
use serde::{Deserialize, Serialize};

use crate::{PEAK_SPANS, Peak, writes};

/// These are inputs of the formula, cannot change the origin's load, or are judged in `obstacle`.
#[rustfmt::skip]
const TAKEN: &[Feature] = &[
    WarmStart, Faults, DepartureFaults, VanishFaults, Flushes, KeepMisplaced, DropMisplaced, Handoff, Pull,
    KeptStores, NewNames, FiniteStores, OtherEviction, OtherServer, Weights, UnevenRanking, NoRanking,
    SeveralZones, NoCoalescing, NoLateFill, VaryingSizes, Expiry, FixedLives, Writing, WriteSkew,
    Updates, NoInvalidation, Broadcast, WriteDelay, Redelivery, Leases, Latency, OriginDelay,
    OriginQueue, Retries, RetryBudget,
];
/// The formula has a refill begin at once, which a longer fetch would belie over the shortest span.
const LONGEST_FETCH: Duration = Duration::from_millis(50);
const FETCHES_IN_A_LIFE: u32 = 50;
/// These give a share of the objects to within 0.002.
const PLACED_OBJECTS: u32 = 1 << 16;
/// Some hashes take a step for each peer.
const MOST_PEERS: u32 = 4096;
/// Of a store's room, since the peers' shares and the sizes are estimated.
const MOST_FULL: f64 = 0.9;
/// Each of its slab classes can leave most of a page unused.
const MEMCACHED_SLACK: u64 = 64 << 20;
const CURVE_SECONDS: [f64; 9] = [0.1, 1.0, 3.0, 10.0, 30.0, 60.0, 120.0, 300.0, 1800.0];
/// The starts that are tried for a stretch that begins before the loss.
const EARLIER_STARTS: u32 = 32;

/// What a cache that was warm asks of an origin that keeps up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OriginCurve {
    pub steady_rate: f64,
    /// Of the objects.
    pub lost_share: f64,
    /// When they are lost: as the fault begins, and again if its peers return.
    pub losses: Vec<f64>,
    pub peaks: Vec<Peak>,
    /// Seconds since a loss, and the rate then.
    pub curve: Vec<[f64; 2]>,
    pub capacity: Option<f64>,
    /// `None` also where it would take the waves of expiry that follow a loss.
    pub over_capacity_seconds: Option<f64>,
}

impl OriginCurve {
    /// The error says why there is none.
    pub(crate) fn new(plan: &Plan, model: &Cluster) -> Result<Self, String> {
        let scenario = plan.scenario();
        let (duration, fault) = (scenario.duration, &scenario.faults[0]);
        let empties_only = fault.kind == FaultKind::Flush;
        let back =
            fault.lasts.map(|lasts| fault.at + lasts).filter(|&at| at < duration && !empties_only);
        obstacle(scenario, back.is_some()).map_or(Ok(()), Err)?;
        let lost_share = lost_share(plan, model, back.unwrap_or(duration) - fault.at)?;

        let ttl = scenario.workload.ttl.map_or(f64::INFINITY, |ttl| ttl.as_secs_f64());
        let (life, horizon) = match scenario.has(FixedLives) {
            true => (Life::Fixed(ttl), ttl),
            false => (Life::Exponential(ttl), f64::INFINITY),
        };
        let (seconds, is_shared) = (fill_time(scenario).as_secs_f64(), scenario.cluster.coalesce);
        let (cluster, writes) = writes::with_writes(scenario, model);
        let rate = cluster.load.rate(cluster.peers.into());
        let refill = OneCache { rate, popularity: &cluster.popularity, writes: &writes }
            .after_loss(lost_share, life, Fetch { seconds, is_shared })
            .ok_or("No formula covers updates beside fetches that take time.")?;

        let losses: Vec<_> =
            [fault.at].into_iter().chain(back).map(|at| at.as_secs_f64()).collect();
        let course = Course { refill, losses, end: duration.as_secs_f64() };
        let spans = PEAK_SPANS.into_iter().filter(|&span| span <= course.end.min(horizon));
        let peaks: Vec<_> = spans.map(|span| course.peak(span)).collect();
        let longest = course.stretches().map(|(_, length)| length).fold(0.0, f64::max);
        let times = CURVE_SECONDS.into_iter().filter(|&after| after <= longest.min(horizon));
        let (capacity, steady_rate) = (scenario.origin.service_rate, course.refill.steady);
        let over_capacity_seconds = capacity.and_then(|capacity| match peaks.first()?.rate {
            peak if peak <= capacity => Some(0.0),
            _ if longest > horizon => None,
            _ => Some(course.time_above(capacity)),
        });
        if peaks.is_empty() {
            return Err("The run, or a copy's fixed life, is shorter than a second.".into());
        }
        let curve = times.map(|after| [after, course.refill.rate(after)]).collect();
        let losses = course.losses;
        Ok(Self { steady_rate, lost_share, losses, peaks, curve, capacity, over_capacity_seconds })
    }
}

/// The same objects are lost each time, so each loss starts the same curve afresh.
struct Course {
    refill: Refill,
    losses: Vec<f64>,
    end: f64,
}

impl Course {
    /// The time of each loss, and the time from it until the next or the end.
    fn stretches(&self) -> impl Iterator<Item = (f64, f64)> {
        let ends = self.losses[1..].iter().chain([&self.end]);
        self.losses.iter().zip(ends).map(|(&start, &end)| (start, end - start))
    }

    fn requests_before(&self, time: f64) -> f64 {
        let since =
            |(start, length): (f64, f64)| self.refill.requests((time - start).clamp(0.0, length));
        self.refill.steady * time.min(self.losses[0]) + self.stretches().map(since).sum::<f64>()
    }

    /// Copies with a fixed life are all young after a loss, so the rate can fall below the steady
    /// one, and the busiest stretch can begin before the loss.
    fn peak(&self, span_seconds: f64) -> Peak {
        let earlier = (0..=EARLIER_STARTS).map(|step| {
            self.losses[0] - span_seconds * f64::from(step) / f64::from(EARLIER_STARTS)
        });
        let starts = earlier.chain(self.losses.last().copied());
        let requests = starts
            .map(|start| start.clamp(0.0, self.end - span_seconds))
            .map(|start| self.requests_before(start + span_seconds) - self.requests_before(start));
        Peak { span_seconds, rate: requests.fold(0.0, f64::max) / span_seconds }
    }

    fn time_above(&self, capacity: f64) -> f64 {
        let before = if self.refill.steady > capacity { self.losses[0] } else { 0.0 };
        self.stretches()
            .fold(before, |sum, (_, length)| sum + self.refill.time_above(capacity, length))
    }
}

/// From a miss until its copy is stored. A look-aside client stands between the store and the origin.
fn fill_time(scenario: &Scenario) -> Duration {
    let trips =
        if matches!(scenario.cluster.server, Server::Memcached | Server::Redis) { 4 } else { 2 };
    scenario.origin.delay + scenario.network.latency * trips
}

fn obstacle(scenario: &Scenario, peers_return: bool) -> Option<String> {
    use FaultKind::*;
    let (features, fault, fill) = (scenario.features(), &scenario.faults[0], fill_time(scenario));
    let (departs, policy) = (matches!(fault.kind, Crash | Leave | Vanish), scenario.routing.policy);
    let obstacles = [
        (
            scenario.faults.len() > 1 || !(departs || fault.kind == Flush),
            "The formula is for one fault that is a crash, a leave, a vanishing or a flush.",
        ),
        (fault.peers == Target::Busiest, "Only a run shows which peer is the busiest."),
        (
            departs && !policy.ranks_peers(),
            "This routing is no fixed ranking of the peers, so no formula says which pages move.",
        ),
        (
            fault.kind == Leave && features.has(Handoff) || features.has(Pull),
            "Peers pass copies to each other; in the formula only the origin has what was lost.",
        ),
        (
            peers_return && features.has_any(&[Handoff, KeptStores, NewNames]),
            "The peers return with copies, or to other pages; in the formula they return empty to \
             their own.",
        ),
        (
            fill > LONGEST_FETCH
                || scenario.fetch_time() * 2 > scenario.fetch_deadline()
                || scenario.workload.ttl.is_some_and(|ttl| ttl < fill * FETCHES_IN_A_LIFE),
            "The formula needs fetches that are short beside a second, the deadline and a copy's life.",
        ),
        (
            features.has(Leases) && !fill.is_zero(),
            "Under leases a write voids a fetch; in the formula every fetch is stored.",
        ),
        (scenario.cluster.peers > MOST_PEERS, "There are too many peers to place the objects on."),
    ];
    let known = obstacles.into_iter().find_map(|(holds, text)| holds.then(|| text.into()));
    let unknown = features.without(TAKEN).iter().next();
    known.or(unknown.map(|feature| format!("The formula does not cover {}.", feature.key())))
}

/// The share of the objects that the scenario's own hash gives to the fault's victims, unless a store
/// could fill while they are `away`.
fn lost_share(plan: &Plan, model: &Cluster, away: Duration) -> Result<f64, String> {
    let (scenario, router, mut schedule) = (plan.scenario(), plan.router(), plan.schedule());
    let (peers, objects) = (scenario.cluster.peers, scenario.workload.objects);
    let Some(Action::Begin(injection)) =
        schedule.next_before(scenario.end(), || None).map(|event| event.action)
    else {
        return Err("The fault does not begin within the run.".into());
    };
    let is_lost = |peer: &PeerIndex| injection.peers.contains(peer);
    let stays = |peer: &PeerIndex| injection.kind == FaultKind::Flush || !is_lost(peer);
    let (before, during) = (router.view(0..peers), router.view((0..peers).filter(stays)));

    let is_whole = objects <= PLACED_OBJECTS;
    let drawn =
        |n: u32| if is_whole { n } else { (nth_draw(0, n.into()) % u64::from(objects)) as u32 };
    let placed: Vec<u32> = (0..objects.min(PLACED_OBJECTS)).map(drawn).collect();
    let (room, is_in_bytes) = match scenario.cluster.capacity {
        Capacity::Unbounded => (f64::INFINITY, false),
        Capacity::Objects(objects) => (objects as f64, false),
        Capacity::Bytes(bytes) if scenario.allocator() == Some(Allocator::Memcached) => {
            (bytes.saturating_sub(MEMCACHED_SLACK) as f64, true)
        }
        Capacity::Bytes(bytes) => (scenario.room(bytes) as f64, true),
    };
    let charge =
        |object| if is_in_bytes { scenario.charge(object, plan.size(object)) as f64 } else { 1.0 };
    // The mean is far steadier than the sum of the few sizes that each peer draws.
    let each = placed.iter().map(|&object| charge(object)).sum::<f64>() / placed.len() as f64
        * f64::from(objects)
        / placed.len() as f64;
    let inherited = share_asked(scenario, model, away);

    let (mut lost, mut contents, mut name) = (0, vec![0.0; peers as usize], Vec::new());
    for &object in &placed {
        name.clear();
        plan.write_name(object, 0, &mut name);
        let owners = [&before, &during].map(|view| router.owner(view, router.key_hash(&name)));
        let [Some(owner), Some(stand_in)] = owners else {
            return Err("No peer stays up, so every request goes to the origin.".into());
        };
        let size = if is_whole { charge(object) } else { each };
        contents[owner as usize] += size;
        if stand_in != owner {
            contents[stand_in as usize] += size * inherited;
        }
        lost += u32::from(stand_in != owner || is_lost(&owner));
    }
    if scenario.can_evict() && contents.iter().any(|&content| content > MOST_FULL * room) {
        return Err("The stores could fill; in the formula they never evict.".into());
    }
    Ok(f64::from(lost) / placed.len() as f64)
}

/// Of the objects, those that are read or written within a time.
fn share_asked(scenario: &Scenario, model: &Cluster, within: Duration) -> f64 {
    let (objects, seconds) = (f64::from(scenario.workload.objects), within.as_secs_f64());
    let reads = model.popularity.distinct(model.load.rate(model.peers.into()) * seconds);
    let updates = scenario.writes.as_ref().filter(|_| scenario.has(Updates));
    ((reads + updates.map_or(0.0, |writes| writes.rate * seconds)) / objects).min(1.0)
}
