//! What a cache peer and its clients decide. Time is passed in and nothing here does I/O, so the
//! simulator and the live peer run the same code.
#![doc(hidden)]

mod cause;
pub mod routing;
mod settings;
pub mod store;

pub use cause::MissCause;
pub use settings::{Capacity, Eviction, Misplaced, Policy, Routing};

/// A peer's position in the list of configured peers.
pub type PeerIndex = u32;
