//! Runs a plan on live peers. The coordinator directs its members over the control channel: agents that
//! own the peer processes, load workers and the origin.
#![doc(hidden)]

mod agent_slot;
pub mod attached;
mod conductor;
mod dispatcher;
mod inputs;
pub mod local;
pub mod origin;
mod outages;
mod participants;
mod paths;
pub mod remote;
mod resources;
mod runtime;
mod server;
mod slowdown;
pub mod worker;

pub use conductor::{Command, Controls, conduct};
pub use participants::{Headcount, Participants};
pub use resources::raise_descriptor_limit;
pub use runtime::block_on;
pub use server::{check_workers, peer_setup};
