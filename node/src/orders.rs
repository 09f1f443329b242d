//! What a coordinator and a peer that it runs tell each other, by way of the peer's agent.

use std::net::SocketAddr;
use std::time::Duration;

use churnlab_cache::{
    Belief, ClusterEvent, Impairments, Incarnation, PeerSettings, Roster, Routing,
};
use churnlab_wire::Multiaddr;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub enum PeerOrder {
    /// Comes first.
    Setup(Box<Setup>),
    Address(Incarnation, Multiaddr),
    /// Under gossip, has the peers that are up from the beginning find each other.
    Mingle,
    /// Sent ahead of its time, so that everyone can act on it at the same moment.
    Schedule(Duration, ClusterEvent),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Setup {
    pub life: Incarnation,
    pub names: Vec<String>,
    pub routing: Routing,
    pub salt: u64,
    pub settings: PeerSettings,
    /// For each hop of a request.
    pub deadline: Duration,
    /// The peers that an entry peer tries.
    pub attempts: u32,
    /// Present under gossip.
    pub probe_period: Option<Duration>,
    pub origin: SocketAddr,
    pub origin_deadline: Duration,
    /// As they will be just before this peer joins.
    pub roster: Roster,
    pub impairments: Impairments,
    /// Those that are known so far.
    pub addresses: Vec<(Incarnation, Multiaddr)>,
}

#[derive(Serialize, Deserialize)]
pub enum PeerReport {
    Listening(Multiaddr),
    Believes(Belief),
}
