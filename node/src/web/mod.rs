//! A peer that needs no coordinator: an HTTP proxy whose cache is shared with the other members,
//! as in the home-store scheme of Iyer, Rowstron and Druschel, "Squirrel" (2002).
//!
//! A request enters at `proxy` and follows `read_path`. Peers ask each other for pages in
//! HTTP/1.1, each request on a stream of its own, so a large body holds up no other.

mod admin;
mod body;
mod conditions;
mod control;
mod copy;
mod fill;
mod greeting;
mod guard;
mod headers;
mod impatient;
mod life;
mod members;
mod memory;
mod metrics;
mod origin;
mod pass;
mod problem;
mod proxy;
mod read_path;
mod remote;
mod reply;
mod request;
mod resume;
mod rules;
mod server;
mod shelf;
mod tunnel;
mod upstream;
mod url;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use churnlab_cache::{Eviction, Routing};
use churnlab_wire::{ClusterKey, Keypair};
use ipnet::IpNet;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

pub use self::greeting::{CONTROL_SERVICE, GreetingError, PAGE_SERVICE};
pub use self::life::{Addresses, WebPeer};
pub use self::url::Site;
use crate::flights::Flights;

/// A copy must fit in one frame to be handed off.
pub const MAX_OBJECT_BYTES: u64 = 16 << 20;

pub struct Settings {
    pub identity: Keypair,
    pub key: ClusterKey,
    pub listen: SocketAddr,
    /// Where the others reach `listen`, if not at that address. The port defaults to the bound one.
    pub advertise: Option<(IpAddr, Option<u16>)>,
    pub proxy: SocketAddr,
    pub admin: SocketAddr,
    /// The one site of a reverse proxy.
    pub origin: Option<Site>,
    /// Addresses that are not public, and are fetched for others all the same.
    pub allow: Vec<IpNet>,
    pub routing: Routing,
    pub eviction: Eviction,
    pub capacity_bytes: u64,
    pub max_object_bytes: u64,
    /// How long an origin or a client may be silent.
    pub timeout: Duration,
    pub probe_period: Duration,
}

struct Node {
    signature: reply::Signature,
    site: Option<Site>,
    timeout: Duration,
    memory: memory::Memory,
    shelf: Mutex<shelf::Shelf>,
    /// By page and tree node. A leader lands if it left a fresh copy on the shelf.
    flights: Flights<(u64, u32), ()>,
    /// A fetch outlives a client that hangs up, so the bound on connections does not bound these.
    fetches: Arc<Semaphore>,
    members: members::Members,
    origins: origin::Origins,
    metrics: metrics::Metrics,
}

/// The wall clock, because the monotonic one stops while a laptop sleeps, and copies age on.
fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
