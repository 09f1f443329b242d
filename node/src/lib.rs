//! The cache peer, its client and its HTTP proxy.
#![doc(hidden)]
