//! A load worker's connections to real servers. They carry the client's calls, and decide nothing.

mod address;
pub(crate) mod dialect;
mod look_aside;
pub(crate) mod pipeline;
pub(crate) mod pool;
pub(crate) mod probe;
mod purge;
mod read_through;

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use churnlab_cache::{Incarnation, PeerIndex, Query, Roster};
use churnlab_node::Content;
use churnlab_protocol::{
    Answer, AttemptError, CacheEntry, Command, Fill, Get, Page, PageBody, Terms,
};
use churnlab_scenario::{Scenario, Server};
use churnlab_wire::{Clock, ClusterKey};
use futures::future::{BoxFuture, ready};
use futures::{FutureExt, TryFutureExt};
use parking_lot::Mutex;
use tokio_rustls::TlsConnector;

use self::address::Address;
use self::dialect::{Dialect, LONGEST_EXPIRY};
use self::look_aside::LookAside;
use self::pipeline::Pipeline;
use self::pool::Pool;
use self::purge::Purger;
use self::read_through::ReadThrough;
use crate::Access;

/// In real time, how long the copies in an attached server outlast the run.
const AFTERLIFE: Duration = Duration::from_secs(60);

/// A call takes its place in the order when it is made. Its caller sets the deadline.
type Pending<T> = BoxFuture<'static, Result<T, AttemptError>>;
/// The first thing that a server did not understand.
type Trouble = Arc<OnceLock<String>>;

pub struct Connections {
    protocol: Protocol,
    /// Present if the servers are attached.
    access: Option<(Access, Option<TlsConnector>)>,
    state: Arc<Mutex<State>>,
    trouble: Trouble,
}

enum Protocol {
    LookAside(Arc<LookAside>),
    Http(Arc<ReadThrough>, Arc<Purger>),
}

#[derive(Default)]
struct State {
    /// Of the servers that are up or to come. One that has departed is never dialled, since
    /// another program may have its port by then.
    links: BTreeMap<Incarnation, (Address, Connection)>,
    epoch: u64,
    names: HashMap<String, PeerIndex>,
}

/// What keeps a run's copies apart from all else in a server.
#[derive(Clone, Default)]
struct Namespace {
    /// Of keys, or of paths.
    prefix: String,
    /// When the run ends, if its servers outlast it.
    end: Option<Duration>,
}

#[derive(Clone)]
enum Connection {
    Pipeline(Arc<LookAside>, Arc<Pipeline>),
    Pool(Arc<ReadThrough>, Arc<Purger>, Arc<Pool>),
}

impl Connections {
    /// `None` if the peers are churnlab's own.
    pub fn new(
        scenario: &Scenario,
        key: &ClusterKey,
        clock: Clock,
        access: Option<Access>,
    ) -> anyhow::Result<Option<Self>> {
        let (cluster, trouble) = (&scenario.cluster, Trouble::default());
        let namespace = |prefix: fn(&Access) -> String| Namespace {
            prefix: access.as_ref().map(prefix).unwrap_or_default(),
            end: access.as_ref().map(|_| scenario.end()),
        };
        let look_aside = |dialect| {
            let (keys, leases) = (namespace(Access::key_prefix), scenario.lease_life());
            let protocol = LookAside::new(dialect, keys, clock.clone(), leases, trouble.clone());
            Protocol::LookAside(Arc::new(protocol))
        };
        let protocol = match (cluster.server, &access) {
            (Server::Peer, _) => return Ok(None),
            (Server::Memcached, _) => look_aside(Dialect::Memcached),
            (Server::Redis, None) => look_aside(Dialect::redis(key)),
            (Server::Redis, Some(access)) => look_aside(Dialect::Redis { login: access.login() }),
            (Server::Nginx | Server::Varnish | Server::Node, _) => {
                let (token, paths) = (crate::origin::token(key), namespace(Access::path_prefix));
                let purger =
                    Purger::new(cluster.server, paths.clone(), token.clone(), trouble.clone());
                let reader = ReadThrough {
                    paths,
                    token,
                    clock: clock.clone(),
                    coalesces: cluster.coalesce,
                    is_node: cluster.server == Server::Node,
                    requests: 0.into(),
                };
                Protocol::Http(Arc::new(reader), Arc::new(purger))
            }
        };
        let access =
            access.map(|access| access.connector().map(|tls| (access, tls))).transpose()?;
        Ok(Some(Self { protocol, access, state: Arc::default(), trouble }))
    }

    /// From now on, requests to `life` wait for its address and do not fail.
    pub fn expect(&self, life: Incarnation) {
        let address = match &self.access {
            Some((access, tls)) => Address::new(access.name(life.peer), tls.clone()),
            None => Address::own(),
        };
        let connection = match &self.protocol {
            Protocol::LookAside(protocol) => {
                let pipeline = Pipeline::new(address.clone(), protocol.dialect.clone());
                Connection::Pipeline(protocol.clone(), Arc::new(pipeline))
            }
            Protocol::Http(reader, purger) => Connection::Pool(
                reader.clone(),
                purger.clone(),
                Arc::new(Pool::new(address.clone())),
            ),
        };
        self.state.lock().links.insert(life, (address, connection));
    }

    /// Forgets the servers that have departed.
    pub fn follow(&self, truth: &Roster) {
        let state = &mut *self.state.lock();
        if std::mem::replace(&mut state.epoch, truth.epoch()) != truth.epoch() {
            state.links.retain(|&life, _| truth.is_alive_or_to_come(life));
        }
    }

    pub fn locate(&self, life: Incarnation, address: SocketAddr) {
        if let Some((known, _)) = self.state.lock().links.get(&life) {
            let _ = known.socket.set(address);
        }
    }

    /// Notes what a node calls itself, which is the same each time that it starts.
    pub fn name(&self, peer: PeerIndex, name: String) {
        self.state.lock().names.insert(name, peer);
    }

    /// `deadline` is in real time.
    pub async fn reaches(&self, life: Incarnation, deadline: Duration) -> bool {
        let Some((address, _)) = self.state.lock().links.get(&life).cloned() else { return false };
        matches!(tokio::time::timeout(deadline, address.connect()).await, Ok(Ok(_)))
    }

    pub fn get(&self, life: Incarnation, get: Get) -> Pending<Answer<Content>> {
        match self.connection(life) {
            Some(Connection::Pipeline(protocol, server)) => {
                protocol.get(&server, life, get.query.id)
            }
            Some(Connection::Pool(reader, purger, server)) => {
                let (purges, state) = (purger.earlier(life, get.query.id), self.state.clone());
                Box::pin(async move {
                    purges.await;
                    reader.get(&server, life, &get, |name| state.lock().named(name)).await
                })
            }
            None => ready(Err(AttemptError::Unreachable)).boxed(),
        }
    }

    /// Only a look-aside cache takes a fill.
    pub fn set(&self, life: Incarnation, fill: &Fill<Content>) -> Pending<Answer<Content>> {
        match self.connection(life) {
            Some(Connection::Pipeline(protocol, server)) => protocol.fill(&server, fill),
            Some(Connection::Pool(..)) => ready(Err(AttemptError::Refused)).boxed(),
            None => ready(Err(AttemptError::Unreachable)).boxed(),
        }
    }

    /// Has a server store a page before the run starts.
    pub fn preload(&self, life: Incarnation, page: Page, expires: Duration) -> Pending<()> {
        if let Protocol::LookAside(_) = self.protocol {
            let entry = CacheEntry { page, expires, body: Content::of(&page, 0) };
            return self.command(life, Command::Update(entry)).map_ok(drop).boxed();
        }
        let terms = Terms { size: page.size, lifetime: expires, ..Terms::default() };
        let query = Query { id: page.id, ..Query::default() };
        self.get(life, Get { query, terms }).map_ok(drop).boxed()
    }

    pub fn command(&self, life: Incarnation, command: Command<Content>) -> Pending<bool> {
        let empties = matches!(command, Command::Flush | Command::Backlog { deletions: None, .. });
        if empties && self.access.is_some() {
            self.trouble.get_or_init(|| {
                "a server missed more deletes than can be kept for it, and an attached server is \
                 never flushed"
                    .into()
            });
            return ready(Err(AttemptError::Refused)).boxed();
        }
        let is_located = |(address, _): &(Address, _)| address.socket.initialized();
        let is_starting = !self.state.lock().links.get(&life).is_none_or(is_located);
        match self.connection(life) {
            Some(Connection::Pipeline(protocol, server)) => protocol.command(&server, command),
            // It must not hold up the others, who will tell it once it is a member.
            Some(Connection::Pool(reader, ..)) if reader.is_node && is_starting => {
                ready(Ok(false)).boxed()
            }
            Some(Connection::Pool(_, purger, server)) => purger.command(&server, life, command),
            None => ready(Err(AttemptError::Unreachable)).boxed(),
        }
    }

    /// Call this now and then.
    pub fn sweep(&self) {
        if let Protocol::Http(_, purger) = &self.protocol {
            purger.sweep();
        }
    }

    /// Fails if a server has not understood a command, which would falsify the run.
    pub fn check(&self) -> anyhow::Result<()> {
        self.trouble.get().map_or(Ok(()), |cause| Err(anyhow::anyhow!("{cause}")))
    }

    fn connection(&self, life: Incarnation) -> Option<Connection> {
        self.state.lock().links.get(&life).map(|(_, connection)| connection.clone())
    }
}

impl State {
    fn named(&self, name: &str) -> Option<Incarnation> {
        let peer = *self.names.get(name)?;
        let (&present, _) = self.links.range(Incarnation { peer, incarnation: 0 }..).next()?;
        (present.peer == peer).then_some(present)
    }
}

impl Namespace {
    /// In real time, how long a server is to keep a copy that has `life` left.
    fn keeps(&self, clock: &Clock, life: Duration) -> Duration {
        let left = self.end.map(|end| clock.real_life(end.saturating_sub(clock.now())) + AFTERLIFE);
        clock.real_life(life).min(left.map_or(Duration::MAX, |left| left.min(LONGEST_EXPIRY)))
    }
}
