//! What happened in a run: its events, and counts for each window and peer.
#![doc(hidden)]

mod record;

pub use record::*;
