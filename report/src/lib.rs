//! From a history to a summary, verdicts, CSV and HTML.
#![doc(hidden)]

mod analysis;
mod chart;
pub mod figure;
mod folder;
mod html;
mod predict;
mod rows;
mod run;
mod standings;
mod status;
mod summary;
mod text;
mod words;

pub use folder::{FolderError, RunFolder, Stored};
pub use html::dashboard_page;
pub use predict::{
    Best, Breach, Model, Parameters, Predicted, Prediction, control_variate_holds, model_of,
};
pub use rows::{EventKind, EventRow, LoadRow, PageRow, PeerRow, WindowRow};
pub use run::{Controls, Run};
pub use status::{Follower, Forecast, PeerStatus, Status};
pub use summary::*;

/// The version of the run folder and of the JSON. Adding a field or a column does not change it.
pub const FORMAT: u32 = 1;

/// How far a measured hit rate may be from a prediction and still agree with it.
pub const TOLERANCE: f64 = 0.01;
