//! Carries out churn and faults on processes, containers and pods.
#![doc(hidden)]

pub mod agent;
mod console;
pub mod docker;
mod group;
pub mod kubernetes;
mod mark;
mod process;
pub mod procfs;
pub mod shell;

pub use console::{Console, HEARTBEAT, Output};
pub use mark::{Leftovers, Mark};
