//! Scenarios, traces and the seeded plan that follows from them.
#![doc(hidden)]

mod builtin;
mod error;
mod fault;
pub mod limits;
pub mod plan;
mod read;
mod relay;
mod schema;
pub mod text;
pub mod trace;
mod write;

pub use builtin::{Builtin, builtins};
pub use error::{Place, ScenarioError};
pub use fault::{Fault, FaultKind, Target};
pub use read::{Draft, Key, KeyKind, keys};
pub use schema::*;
