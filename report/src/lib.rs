//! From a history to a summary, verdicts, CSV and HTML.
#![doc(hidden)]

mod analysis;
mod folder;
mod predict;
mod rows;
mod run;
mod summary;
mod text;
mod words;

pub use folder::{FolderError, RunFolder};
pub use predict::{Breach, Model, Parameters, Predicted, Prediction, model_of};
pub use rows::{EventKind, EventRow, LoadRow, PageRow, PeerRow, WindowRow};
pub use run::Run;
pub use summary::*;

/// The version of the run folder and of the JSON. Adding a field or a column does not change it.
pub const FORMAT: u32 = 1;

/// How far a measured hit rate may be from a prediction and still agree with it.
pub const TOLERANCE: f64 = 0.01;
