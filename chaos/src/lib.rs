//! Carries out churn and faults on processes and containers.
#![doc(hidden)]
