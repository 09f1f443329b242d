//! Carries out churn and faults on processes and containers.
#![doc(hidden)]

pub mod agent;
mod process;
