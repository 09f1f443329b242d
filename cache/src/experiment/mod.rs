//! What an experiment adds around a peer, simulated or live: its messages, its faults, and a
//! machine of finite speed. A standalone peer has none of this.

mod answer;
mod cause;
mod cluster_event;
mod exchange;
mod host;
mod impairment;

pub use answer::{Answer, AttemptError, Served, Source, Visit};
pub use cause::MissCause;
pub use cluster_event::ClusterEvent;
pub use exchange::{CacheEntry, Exchange, Get, Input, Next, Page};
pub use host::{Admission, Host, HostSettings, LINGER};
pub use impairment::{Effect, Impairment, Impairments, Party};
