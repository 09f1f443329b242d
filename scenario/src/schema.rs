//! A checked scenario, with every default filled in. Fields carry the names of their keys.

use std::path::PathBuf;
use std::time::Duration;

use churnlab_cache::{Capacity, Eviction, Misplaced, Routing};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray};

use crate::Fault;
use crate::trace::TraceSource;

#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub name: String,
    pub description: String,
    pub seed: u64,
    pub warmup: Duration,
    /// Measured time, after the warm-up.
    pub duration: Duration,
    pub window: Duration,
    pub cluster: Cluster,
    pub routing: Routing,
    pub churn: Option<Churn>,
    pub workload: Workload,
    pub clients: Clients,
    pub origin: Origin,
    pub faults: Vec<Fault>,
    pub expect: Expect,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Cluster {
    pub peers: u32,
    /// One for each peer; `peer-0`, `peer-1` and so on unless given.
    pub names: Vec<String>,
    pub capacity: Capacity,
    pub eviction: Eviction,
    /// q-LRU's chance of storing a miss.
    pub admit: f64,
    pub misplaced: Misplaced,
    pub membership: Membership,
    /// Requests a second that one peer can serve.
    pub service_rate: Option<f64>,
    /// Requests that may wait for a peer that has a `service_rate`.
    pub queue: u32,
    /// Under gossip, the time between a peer's probes.
    pub probe_period: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Membership {
    Announced,
    Gossip,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Churn {
    /// λ, the inverse of the mean time down.
    pub up_rate: f64,
    /// μ, the inverse of the mean time up.
    pub down_rate: f64,
    pub departure: Departure,
    pub law: ChurnLaw,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantArray,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Departure {
    Crash,
    Leave,
}

/// How the times up and down are drawn.
#[derive(Clone, Debug, PartialEq)]
pub enum ChurnLaw {
    Exponential,
    Weibull {
        shape: f64,
    },
    Pareto {
        shape: f64,
    },
    /// The joins and departures in an earlier run's `events.csv`; the rates play no part.
    Replay(PathBuf),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    pub rate: Rate,
    /// With a trace, the number of distinct keys in it.
    pub objects: u32,
    pub zipf: f64,
    /// Objects a second that enter at the top of the ranking, each pushing the others down.
    pub drift: f64,
    pub sizes: Sizes,
    pub chunks: u32,
    /// The mean life of a copy.
    pub ttl: Option<Duration>,
    pub ttl_law: TtlLaw,
    pub trace: Option<TraceSource>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rate {
    /// σ, in requests a second.
    Total(f64),
    /// Requests a second for each peer that is up.
    PerPeer(f64),
    /// A trace's own timestamps, played this many times as fast.
    Speedup(f64),
}

/// Sizes of objects, in bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sizes {
    Fixed(u64),
    LogNormal { mean: u64, sigma: f64 },
    Pareto { mean: u64, shape: f64 },
    FromTrace,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum TtlLaw {
    Exponential,
    Fixed,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Clients {
    pub count: u32,
    /// Objects in each client's own cache.
    pub cache: u32,
    pub cache_policy: ClientCache,
    /// The share of the peers that each client knows.
    pub view: f64,
    /// How long clients take to learn of a join or a departure.
    pub view_delay: Duration,
    /// For each attempt, and under a tree for each hop of it.
    pub deadline: Duration,
    /// Peers that a request tries before it goes to the origin. A tree tries its whole path.
    pub attempts: u32,
    pub entry: Entry,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum ClientCache {
    Lru,
    Perfect,
}

/// Who builds a request's route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Entry {
    Direct,
    Peer,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub delay: Duration,
}

/// Bounds that turn a run into a test.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Expect {
    pub min_hit_rate: Option<f64>,
    pub max_hit_rate: Option<f64>,
    pub max_failed: Option<u64>,
    pub max_p99: Option<Duration>,
    pub max_swamped_seconds: Option<f64>,
    /// Requests a second at the origin, in its busiest window.
    pub max_origin_rate: Option<f64>,
    /// The longest that the hit rate may take to recover from any fault.
    pub max_recovery: Option<Duration>,
}

impl Scenario {
    /// When the run ends, counted from the start of the warm-up.
    pub fn end(&self) -> Duration {
        self.warmup + self.duration
    }
}
