//! What a plan is made of.

use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_scenario::{Departure, FaultKind, WriteAction};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Request {
    pub due: Duration,
    pub client: u32,
    /// Counted from 0. Without a trace or drift, object 0 is the most popular.
    pub object: u32,
    pub size: u64,
    /// Random bits for the choices that this request calls for, so that all backends choose alike.
    pub draw: u64,
    /// Whether a flash crowd made it.
    pub crowd: bool,
    /// For a write, what its writer does to the cache. Only `Plan::operations` has those.
    pub write: Option<WriteAction>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub at: Duration,
    pub action: Action,
    /// The fault behind it, numbered from 0 as in the scenario; `None` for churn. Faults that a
    /// user adds during the run take the numbers after the scenario's.
    pub fault: Option<u32>,
}

/// A peer only joins when it is down, and only departs when it is up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Action {
    Join(PeerIndex),
    Depart(PeerIndex, Departure),
    /// A fault begins. This comes before the joins and departures that it causes.
    Begin(Injection),
    /// The event's fault ends.
    End,
}

/// A fault with its victims chosen.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Injection {
    pub kind: FaultKind,
    pub peers: Vec<PeerIndex>,
    /// The clients on the same side of a partition as `peers`.
    pub clients: Vec<u32>,
    pub container: bool,
}
