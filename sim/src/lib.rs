//! Runs a plan in virtual time.
#![doc(hidden)]
