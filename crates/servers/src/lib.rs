//! Real cache servers as the peers of a run. A sidecar process starts each one, unless they are
//! running already, and the load workers speak their protocol.
#![doc(hidden)]

mod access;
mod client;
pub mod orders;
pub mod origin;
mod program;
pub mod sidecar;

pub use access::{Access, PASSWORD_VARIABLE, Tls, USER_VARIABLE};
pub use client::Connections;
pub use client::probe::{Facts, Probe};
pub use program::{extra_lead, locate};

/// The largest page of a live run, with room for what is stored beside it.
const MAX_VALUE_BYTES: usize = 17 << 20;
