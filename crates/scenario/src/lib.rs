//! Reading, checking and writing scenarios.
#![doc(hidden)]

mod builtin;
mod error;
mod expect;
mod extent;
mod fault;
mod features;
pub mod limits;
mod read;
mod schema;
mod server;
mod shortcuts;
pub mod words;
mod write;

pub use builtin::{Builtin, builtins};
pub use churnlab_trace::{Departure, TimeUnit};
pub use error::{Place, ScenarioError};
pub use expect::{Bound, Bounded, Expect, Side, Unit};
pub use extent::{
    drawn_churn_rate, peak_rate, peers_up, playing_time, sped_up, table_entries, writes_per_read,
};
pub use fault::{Direction, Fault, FaultKind, Target};
pub use features::Features;
pub use read::{
    CHURN_KEYS, Draft, Grain, Key, KeyKind, PACE_KEYS, RawSettings, Resolved, check_killed_servers,
    default_name, keys, nearest,
};
pub use schema::*;
pub use shortcuts::{Shape, Shortcuts};
