//! The broken assumptions that can be taken out of a scenario and leave its churn and the times of
//! its requests as they were, so that two simulations differ in that one thing.

use std::time::Duration;

use churnlab_cache::{Capacity, Policy};
use churnlab_report::Predicted;
use churnlab_scenario::{ClientCache, Scenario, TtlLaw};

use super::steps::Cause;

pub(super) struct Breach {
    /// As in `predicted.broken_assumptions`.
    key: &'static str,
    pub(super) cause: Cause,
    pub(super) mend: fn(&mut Scenario),
    /// Whether the same requests are cold misses with it and without.
    pub(super) keeps_cold_misses: fn(&Scenario) -> bool,
}

/// In the order in which they are put back.
pub(super) fn of(scenario: &Scenario, predicted: &Predicted) -> Vec<&'static Breach> {
    let is_broken = |breach: &&Breach| match breach.key {
        // Even without churn, where the long run is the same, the stores fill differently.
        "workload.ttl_law" => {
            scenario.workload.ttl.is_some() && scenario.workload.ttl_law == TtlLaw::Fixed
        }
        key => predicted.broken_assumptions.iter().any(|broken| broken.key == key),
    };
    BREACHES.iter().filter(is_broken).collect()
}

/// Chunks come before the capacity, which counts them. Faults come last, so that only the run or
/// its replay has them, and "the busiest peer" is one peer.
const BREACHES: &[Breach] = &[
    Breach {
        key: "workload.ttl_law",
        cause: Cause { name: "fixed_ttl", label: "a fixed time to live" },
        mend: |scenario| scenario.workload.ttl_law = TtlLaw::Exponential,
        keeps_cold_misses: |_| true,
    },
    Breach {
        key: "workload.drift",
        cause: Cause { name: "drift", label: "popularity that drifts" },
        mend: |scenario| scenario.workload.drift = 0.0,
        keeps_cold_misses: |_| false,
    },
    Breach {
        key: "workload.chunks",
        cause: Cause { name: "chunks", label: "objects that need all of their chunks" },
        mend: |scenario| scenario.workload.chunks = 1,
        keeps_cold_misses: |_| true,
    },
    Breach {
        key: "cluster.capacity",
        cause: Cause { name: "capacity", label: "finite stores" },
        mend: |scenario| scenario.cluster.capacity = Capacity::Unbounded,
        keeps_cold_misses: |_| true,
    },
    Breach {
        key: "cluster.admit",
        cause: Cause { name: "admission", label: "storing only some misses" },
        mend: |scenario| scenario.cluster.admit = 1.0,
        keeps_cold_misses: |_| true,
    },
    Breach {
        key: "routing.policy",
        cause: Cause { name: "bounded_loads", label: "the bound on each peer's load" },
        mend: |scenario| scenario.routing.policy = Policy::Ring,
        keeps_cold_misses: |_| true,
    },
    Breach {
        key: "clients.cache",
        cause: Cause { name: "client_cache", label: "the clients' own caches" },
        mend: |scenario| scenario.clients.cache = 0,
        keeps_cold_misses: |scenario| scenario.clients.cache_policy == ClientCache::Lru,
    },
    Breach {
        key: "clients.view",
        cause: Cause { name: "partial_views", label: "clients that know only some peers" },
        mend: |scenario| scenario.clients.view = 1.0,
        keeps_cold_misses: |_| true,
    },
    Breach {
        key: "clients.view_delay",
        cause: Cause { name: "stale_views", label: "clients that learn of changes late" },
        mend: |scenario| scenario.clients.view_delay = Duration::ZERO,
        keeps_cold_misses: |_| false,
    },
    Breach {
        key: "origin.delay",
        cause: Cause { name: "origin_delay", label: "fetches that take time" },
        mend: |scenario| scenario.origin.delay = Duration::ZERO,
        keeps_cold_misses: |_| false,
    },
    Breach {
        key: "cluster.service_rate",
        cause: Cause { name: "service_rate", label: "the peers' finite speed" },
        mend: |scenario| scenario.cluster.service_rate = None,
        keeps_cold_misses: |_| false,
    },
    Breach {
        key: "fault",
        cause: Cause { name: "faults", label: "the faults" },
        mend: |scenario| scenario.faults.clear(),
        keeps_cold_misses: |_| false,
    },
];
