//! Runs a plan on live peers. The coordinator directs a crew over the control channel: agents that
//! own the peer processes, load workers and the origin.
#![doc(hidden)]

mod conductor;
mod crew;
pub mod docker;
pub mod local;
pub mod origin;
mod outages;
mod resources;
mod seat;
mod stage;
pub mod worker;

pub use conductor::{Command, Controls, conduct};
pub use crew::{Headcount, Participants};
pub use resources::raise_descriptor_limit;
pub use stage::peer_setup;
