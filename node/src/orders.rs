//! What a coordinator and a peer that it runs tell each other, by way of the peer's agent.

use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use churnlab_cache::routing::Members;
use churnlab_cache::{Batch, Belief, Incarnation, Routing};
use churnlab_protocol::{CacheEntry, ClusterEvent, ClusterState, HostSettings};
use churnlab_wire::Multiaddr;
use serde::{Deserialize, Serialize};

use crate::Content;

#[derive(Serialize, Deserialize)]
pub enum PeerOrder {
    /// Comes first.
    Setup(Box<Setup>),
    Address(Incarnation, Multiaddr),
    /// Under gossip, has the peers that are up from the beginning find each other.
    JoinByGossip,
    /// Sent ahead of its time, so that everyone can act on it at the same moment.
    Schedule(Duration, ClusterEvent),
    /// See `PeerReport::Relay`.
    Relayed(Batch<CacheEntry<Content>>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Setup {
    pub life: Incarnation,
    /// When it joins.
    pub due: Duration,
    pub measured: Range<Duration>,
    pub members: Members,
    pub routing: Routing,
    pub salt: u64,
    pub settings: HostSettings,
    /// Present under gossip.
    pub probe_period: Option<Duration>,
    pub origin: SocketAddr,
    pub origin_deadline: Duration,
    /// As it will be just before this peer joins.
    pub cluster: ClusterState,
    /// Those that are known so far.
    pub addresses: Vec<(Incarnation, Multiaddr)>,
}

#[derive(Serialize, Deserialize)]
pub enum PeerReport {
    Listening(Multiaddr),
    Believes(Belief),
    Tally(PeerTally),
    /// A batch with no copies, only an end mark, which is not worth a handshake with its receiver.
    Relay(Incarnation, Batch<CacheEntry<Content>>),
}

/// What only the peer can know, since it last told. The counts are of copies sent to other peers.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct PeerTally {
    pub swamped: Vec<Range<Duration>>,
    pub delivered: u64,
    pub lost: u64,
    /// Those of `lost` whose receiver was up, with no fault in force.
    pub lost_unplanned: u64,
    /// Sent in the measured time.
    pub cross_zone_bytes: u64,
}
