//! What happened in a run: its events, and counts for each window and peer.
#![doc(hidden)]

mod arrivals;
mod cause;
mod collector;
mod detection;
mod grid;
mod limits;
mod outcome;
mod record;
mod recorder;
mod staleness;
mod swamping;
mod symptoms;
mod tracked;

pub use arrivals::{Arrivals, Steps};
pub use cause::{MissCause, StaleCause};
pub use collector::Collector;
pub use detection::DetectionStats;
pub use grid::Grid;
pub use limits::PaceLimits;
pub use outcome::{Finished, Outcome};
pub use record::*;
pub use recorder::{Recorder, Tally};
pub use staleness::{StaleAges, StaleRead, Staleness, WriteTroubles};
pub use symptoms::Symptom;
