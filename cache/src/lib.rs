//! What a cache peer and its clients decide. Time is passed in and nothing here does I/O, so the
//! simulator and the live peer run the same code.
#![doc(hidden)]

mod answer;
mod cause;
mod cluster_event;
mod entry;
mod fifo_server;
pub mod gossip;
mod impairment;
mod peer;
mod roster;
pub mod routing;
mod settings;
pub mod store;
mod views;

pub use answer::{Answer, AttemptError, Served, Source, Visit};
pub use cause::MissCause;
pub use cluster_event::ClusterEvent;
pub use entry::{Attempts, ENTRY_NODE, skipping, timeout};
pub use fifo_server::FifoServer;
pub use impairment::{Effect, Impairment, Impairments, Party};
pub use peer::{Copy, Lookup, Page, Peer, PeerSettings, StoreEvent, Transfer};
pub use roster::{Belief, Change, ChangeKind, Incarnation, Roster};
pub use routing::{Policy, Routing};
pub use settings::{Capacity, Eviction, Misplaced};
pub use views::{ClientViews, Knowledge};

/// A peer's position in the list of configured peers.
pub type PeerIndex = u32;
