//! Carries out churn and faults on processes and containers.
#![doc(hidden)]

pub mod agent;
pub mod docker;
mod group;
mod process;
pub mod procfs;
