//! Keyed, framed links over libp2p.
#![doc(hidden)]
