//! Pure functions from a history to the parts of a run.
#![doc(hidden)]

mod answer;
mod attached;
mod batches;
mod cautions;
mod clients;
mod comparison;
mod events;
mod evidence;
mod expect;
mod faults;
mod figures;
mod findings;
mod full_load;
mod load;
mod long_run;
pub mod metrics;
mod notes;
mod origin;
mod peaks;
mod rows;
mod run;
mod settling;
mod staleness;
pub mod standings;
mod status;
mod summary;
mod swamping;
mod timeline;
mod validity;
mod views;

use evidence::{Evidence, is_flush, milliseconds, per, seconds, share};
pub use origin::LOAD_MARGIN;
pub use rows::{EventKind, EventRow, LoadRow, PageRow, PeerRow};
pub use run::{Controls, Run};
pub use status::{Follower, Forecast, PeerStatus, Status};
pub use summary::*;
pub use timeline::WindowRow;
