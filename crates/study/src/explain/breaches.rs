//! The features that can be taken out of a scenario and leave its churn and the times of its
//! requests as they were, so that two simulations differ in that one thing.

use std::time::Duration;

use churnlab_cache::{Capacity, LoadBound, Misplaced, Policy};
use churnlab_predict::Predicted;
use churnlab_scenario::Feature::{self, *};
use churnlab_scenario::{
    ClientCache, Departure, Identity, Membership, OnEjection, Persistence, Ranking,
    ReplicaPlacement, Scenario, TtlLaw,
};

use super::steps::Cause;

/// These stay in the plain scenario: the fluid model has them, the long run's steps explain them, or
/// they act only under a feature that has a step.
#[rustfmt::skip]
const PLAIN: &[Feature] = &[
    Churning, Leaves, OtherChurnLaw, KeepMisplaced, DropMisplaced, Handoff, UnevenRanking, NoRanking,
    WarmStart, Weights, OtherServer, OtherEviction, RatePerPeer, Trace, VaryingSizes, Expiry, EntryPeers,
    DepartureFaults, VanishFaults, Flushes, Impairments, OriginFaults, FlashCrowds,
    WriteSkew, Updates, NoInvalidation, Broadcast, Redelivery, Leases, BoundInFlight, Gutter,
    SeveralZones, ZoneLatency, EjectionThreshold, HealthProbes, RetryBudget,
];
/// These get a step only where they break an assumption of the models.
const IF_BROKEN: &[Feature] = &[
    Groups,
    FiniteStores,
    Admission,
    ClientCaches,
    LateViews,
    Ejection,
    KeptStores,
    Writing,
    WriteDelay,
    SlowStart,
];
/// These get one only where a fetch can take time.
const IF_SLOW: &[Feature] = &[NoCoalescing, NoLateFill, Retries];
const SLOW: &[Feature] = &[OriginDelay, Latency, PeerQueues, OriginQueue, Faults];
/// The same requests are cold misses with these and without.
const SAME_COLD_MISSES: &[Feature] =
    &[FixedLives, Chunks, FiniteStores, Admission, BoundedLoads, PartialViews];

pub(super) struct Breach {
    feature: Feature,
    pub(super) cause: Cause,
    pub(super) mend: fn(&mut Scenario),
}

/// In the order in which they are put back. `None` if some feature has no explanation.
pub(super) fn of(scenario: &Scenario, predicted: &Predicted) -> Option<Vec<&'static Breach>> {
    let features = scenario.features();
    let is_broken = |feature| predicted.broken_assumptions.iter().any(|it| it.is(feature));
    let applies = |&&Breach { feature, .. }: &&Breach| {
        features.has(feature)
            && (!IF_BROKEN.contains(&feature) || is_broken(feature))
            && (!IF_SLOW.contains(&feature) || features.has_any(SLOW))
    };
    let mended: Vec<_> = BREACHES.iter().map(|breach| breach.feature).collect();
    features.without(PLAIN).are_within(&mended).then(|| BREACHES.iter().filter(applies).collect())
}

impl Breach {
    pub(super) fn keeps_cold_misses(&self, scenario: &Scenario) -> bool {
        SAME_COLD_MISSES.contains(&self.feature)
            || (self.feature, scenario.clients.cache_policy) == (ClientCaches, ClientCache::Lru)
    }
}

const fn step(
    feature: Feature,
    name: &'static str,
    label: &'static str,
    mend: fn(&mut Scenario),
) -> Breach {
    Breach { feature, cause: Cause { name, label }, mend }
}

/// Chunks come before the capacity, which counts them, and replicas after it, so that their step
/// shows the room that they take. The last three come after all that can make a fetch slow. A key
/// comes after any that it needs, or goes out with it, so that every stage is a valid scenario.
const BREACHES: &[Breach] = &[
    // Even without churn, where the long run is the same, the stores fill differently.
    step(FixedLives, "fixed_ttl", "a fixed time to live", |it| {
        it.workload.ttl_law = TtlLaw::Exponential
    }),
    step(TtlJitter, "ttl_jitter", "lives that vary", |it| it.workload.ttl_jitter = 0.0),
    step(TraceTtls, "trace_ttls", "each key's own time to live", |it| {
        (it.workload.ttl, it.workload.own_ttls) = (it.workload.typical_ttl(), None)
    }),
    step(Drift, "drift", "popularity that drifts", |it| it.workload.drift = 0.0),
    step(Groups, "rankings", "groups of clients that find different objects popular", |it| {
        it.clients.groups.iter_mut().for_each(|group| group.ranking = Ranking::Shared);
    }),
    step(Chunks, "chunks", "objects that need all of their chunks", |it| it.workload.chunks = 1),
    step(NewNames, "new_names", "peers that return under new names", |it| {
        it.cluster.identity = Identity::Same
    }),
    step(KeptStores, "kept_stores", "peers that return with their copies", |it| {
        it.cluster.store = Persistence::Lost
    }),
    step(Writing, "writes", "writes that delete or replace copies", |it| it.writes = None),
    step(WriteDelay, "write_delay", "actions that come late", |it| {
        it.writes.iter_mut().for_each(|writes| writes.delay = Duration::ZERO)
    }),
    step(FiniteStores, "capacity", "finite stores", |it| it.cluster.capacity = Capacity::Unbounded),
    step(Admission, "admission", "storing only some misses", |it| it.cluster.admit = 1.0),
    step(Replicas, "replicas", "keeping each page on several peers", |it| it.cluster.replicas = 1),
    step(ReplicasByZone, "replica_placement", "placing the replicas by zone", |it| {
        it.cluster.replica_placement = ReplicaPlacement::Ranking
    }),
    step(PreferZone, "prefer_zone", "reading from the replica nearby", |it| {
        it.clients.prefer_zone = false
    }),
    step(Pull, "pull", "newcomers that ask a page's previous owner", |it| {
        it.cluster.misplaced = Misplaced::Keep
    }),
    step(DonorKeeps, "donor_keeps", "peers that keep what they hand off", |it| {
        it.cluster.donor_keeps = false
    }),
    step(EntryKeeps, "entry_keeps", "copies at the peers that requests enter by", |it| {
        it.cluster.entry_keeps = false
    }),
    step(BoundedLoads, "bounded_loads", "the bound on each peer's load", |it| {
        (it.routing.policy, it.routing.bound) = (Policy::Ring, LoadBound::Requests)
    }),
    step(ClientCaches, "client_cache", "the clients' own caches", |it| {
        it.clients.cache = 0;
        it.clients.groups.iter_mut().for_each(|group| group.cache = 0);
    }),
    step(PartialViews, "partial_views", "clients that know only some peers", |it| {
        it.clients.view = 1.0
    }),
    step(LateViews, "stale_views", "clients that learn of changes late", |it| {
        it.clients.view_delay = Duration::ZERO
    }),
    step(Gossip, "gossip", "gossip in place of announced changes", |it| {
        it.cluster.membership = Membership::Announced
    }),
    step(Latency, "latency", "messages that take time", |it| {
        (it.network.latency, it.network.zone_latency) = (Duration::ZERO, None)
    }),
    step(Vanishing, "vanishing", "peers that vanish, and so refuse nothing", |it| {
        it.churn.iter_mut().for_each(|churn| churn.departure = Departure::Crash)
    }),
    step(OriginDelay, "origin_delay", "fetches that take time", |it| {
        it.origin.delay = Duration::ZERO
    }),
    step(PeerQueues, "service_rate", "the peers' finite speed", |it| {
        it.cluster.service_rate = None
    }),
    step(Faults, "faults", "the faults", |it| it.faults.clear()),
    step(Ejection, "shun", "passing over a peer that failed", |it| {
        (it.clients.eject_for, it.clients.health_probe) = (Duration::ZERO, None);
        it.clients.eject_after = 1;
    }),
    // Under `rehash` the gutter stands idle.
    step(
        NoRehash,
        "on_ejection",
        "a failed peer's pages going to the gutter or the origin",
        |it| it.clients.on_ejection = OnEjection::Rehash,
    ),
    step(SlowStart, "slow_start", "newcomers that take over their pages bit by bit", |it| {
        it.clients.slow_start = Duration::ZERO
    }),
    step(OriginQueue, "origin_capacity", "the origin's finite speed", |it| {
        it.origin.service_rate = None
    }),
    step(NoCoalescing, "no_coalescing", "misses that do not share a fetch", |it| {
        it.cluster.coalesce = true
    }),
    step(NoLateFill, "no_late_fill", "late replies that are not stored", |it| {
        it.cluster.late_fill = true
    }),
    step(Retries, "retries", "trying again after the origin failed", |it| {
        (it.clients.retries, it.clients.retry_budget) = (0, None)
    }),
];
