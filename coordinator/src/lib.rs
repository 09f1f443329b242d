//! Runs a plan on live peers.
#![doc(hidden)]
