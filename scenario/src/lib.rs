//! Scenarios, traces and the seeded plan that follows from them.
#![doc(hidden)]

mod fault;
pub mod plan;
mod schema;
pub mod text;
pub mod trace;

pub use fault::{Fault, FaultKind, Target};
pub use schema::*;
