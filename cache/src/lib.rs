//! What a cache peer and its clients decide. Time is passed in and nothing here does I/O, so the
//! simulator and the live peer run the same code.
#![doc(hidden)]

mod answer;
mod cause;
mod entry;
mod gate;
mod happening;
mod impairment;
mod ledger;
mod peer;
mod roster;
pub mod routing;
mod settings;
pub mod store;
mod views;

pub use answer::{Answer, Served, Setback, Source, Visit};
pub use cause::MissCause;
pub use entry::{Attempts, ENTRY_NODE, patience, skipping};
pub use gate::Gate;
pub use happening::Happening;
pub use impairment::{Effect, Impairment, Impairments, Party};
pub use ledger::{Ledger, Miss, Sighting};
pub use peer::{Copy, Fate, Lookup, Page, Peer, PeerSettings, Transfer};
pub use roster::{Belief, Change, ChangeKind, Life, Roster};
pub use settings::{Capacity, Eviction, Misplaced, Policy, Routing};
pub use views::{ClientViews, Knowledge};

/// A peer's position in the list of configured peers.
pub type PeerIndex = u32;
