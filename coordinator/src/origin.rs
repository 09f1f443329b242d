//! The origin of a run: frames for our own peers and clients, and HTTP/1.1 for real servers.
//! It counts what it serves, as a check on what the clients count.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use churnlab_cache::store::Store;
use churnlab_cache::{Capacity, Eviction};
use churnlab_load::{OriginSettings, OriginTally};
use churnlab_node::{Content, OriginCall, OriginQuery, origin_token, round_trip};
use churnlab_plan::Event;
use churnlab_servers::origin::{Http1Origin, speaks_http1};
use churnlab_wire::control::Member;
use churnlab_wire::{Clock, ClusterKey, Numbered, Service, link};
use futures::future::LocalBoxFuture;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;

pub const ORIGIN_SERVICE: Service = Service(18);
const MAX_CONNECTIONS: usize = 4096;
const MAX_BODY_BYTES: usize = 16 << 20;
const RECENT_BYTES: u64 = 8 << 20;
const BACKLOG: u32 = 4096;
const REPORT_PERIOD: Duration = Duration::from_millis(50);

#[derive(Serialize, Deserialize)]
pub enum OriginOrder {
    Prepare {
        settings: OriginSettings,
        /// To the origin. A real server cannot add it for itself.
        latency: Duration,
        /// Where attached HTTP caches expect the origin.
        listen: Option<SocketAddr>,
    },
    Events(Vec<Event>),
    Finish,
}

#[derive(Serialize, Deserialize)]
pub enum OriginReport {
    Listening(SocketAddr),
    Served(OriginTally),
    Done,
    Failed(String),
}

/// Returns when the coordinator is gone, and tells whether it had finished its run by then.
pub fn run(
    member: Member<OriginOrder, OriginReport>,
    key: ClusterKey,
) -> LocalBoxFuture<'static, bool> {
    Box::pin(follow_orders(member, key))
}

async fn follow_orders(mut member: Member<OriginOrder, OriginReport>, key: ClusterKey) -> bool {
    let mut finished = false;
    // A run that starts again more slowly is prepared again.
    while let Some(order) = member.next_order().await {
        if !matches!(order, OriginOrder::Prepare { .. }) {
            continue;
        }
        let result = serve(&mut member, &key, order).await;
        finished = result.is_ok();
        member.report(match result {
            Ok(()) => OriginReport::Done,
            Err(error) => OriginReport::Failed(format!("{error:#}")),
        });
    }
    finished
}

struct Origin {
    key: ClusterKey,
    /// Making a body costs more than sending it.
    recent: Mutex<Store<Content>>,
    http1: Http1Origin,
    latency: Duration,
    clock: Clock,
    machine: Mutex<churnlab_load::Origin>,
}

async fn serve(
    member: &mut Member<OriginOrder, OriginReport>,
    key: &ClusterKey,
    order: OriginOrder,
) -> anyhow::Result<()> {
    let OriginOrder::Prepare { settings, latency, listen: address } = order else {
        bail!("the coordinator sent no plan");
    };
    let listener = listen(address.unwrap_or(SocketAddr::new(member.local_ip, 0)))?;
    let mut address = listener.local_addr()?;
    if address.ip().is_unspecified() {
        address.set_ip(member.local_ip);
    }
    member.report(OriginReport::Listening(address));
    let origin = Arc::new(Origin {
        key: key.clone(),
        recent: Mutex::new(Store::new(Capacity::Bytes(RECENT_BYTES), Eviction::Sieve, 1.0, 0)),
        http1: Http1Origin::new(key, member.clock.clone()),
        latency,
        clock: member.clock.clone(),
        machine: Mutex::new(churnlab_load::Origin::new(settings)),
    });

    let (mut connections, mut reports) = (JoinSet::new(), tokio::time::interval(REPORT_PERIOD));
    loop {
        let finished = tokio::select! {
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => {
                match accepted {
                    Ok((stream, _)) => drop(connections.spawn(origin.clone().converse(stream))),
                    // The peer was killed while it connected.
                    Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
                    Err(error) => return Err(error).context("cannot accept a connection"),
                }
                continue;
            }
            Some(_) = connections.join_next() => continue,
            order = member.next_order() => match order.context("the coordinator is gone")? {
                OriginOrder::Events(events) => {
                    events.into_iter().for_each(|event| origin.machine.lock().announce(event));
                    false
                }
                OriginOrder::Finish => true,
                OriginOrder::Prepare { .. } => bail!("the coordinator sent a second plan"),
            },
            _ = reports.tick() => false,
        };
        let tally = origin.machine.lock().take_tally(origin.clock.now());
        if !tally.is_empty() {
            member.report(OriginReport::Served(tally));
        }
        if finished {
            return Ok(());
        }
    }
}

pub(crate) fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        // The last run's connections may linger on a fixed port.
        socket.set_reuseaddr(address.port() != 0)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    bind().with_context(|| format!("the origin cannot listen on {address}"))
}

impl Origin {
    /// Ends when the connection breaks, as it does whenever a peer is killed.
    async fn converse(self: Arc<Self>, stream: TcpStream) {
        let _ = stream.set_nodelay(true);
        if speaks_http1(&stream).await {
            let page = |query| async { Some(self.after(self.accept(&query)?, query).await) };
            let latency = self.clock.real(self.latency);
            return self.http1.serve(stream, |query| round_trip(latency, page(query))).await;
        }
        let (replies, mut calls) = link::<Numbered<Option<Content>>, Numbered<OriginCall>>(stream);
        let first = calls.receive().await.map(|call| call.message);
        if !matches!(first, Ok(OriginCall::Token(token)) if origin_token(&self.key) == token) {
            return;
        }
        while let Ok(Numbered { number, message }) = calls.receive().await {
            let message = match message {
                OriginCall::Token(_) => None,
                OriginCall::Write { object, version } => self
                    .machine
                    .lock()
                    .write(self.clock.now(), object, version)
                    .then(Content::default),
                OriginCall::Fetch(query) => match self.accept(&query) {
                    None => None,
                    Some((Duration::ZERO, version)) => Some(self.content(&query, version)),
                    // The caller bounds its calls in flight.
                    Some(accepted) => {
                        let (this, replies) = (self.clone(), replies.clone());
                        tokio::spawn(async move {
                            let message = Some(this.after(accepted, query).await);
                            replies.room().await;
                            let _ = replies.send(&Numbered { number, message });
                        });
                        continue;
                    }
                },
            };
            let _ = replies.send(&Numbered { number, message });
            replies.room().await;
        }
    }

    /// How long the fetch takes, and the version that it gets.
    fn accept(&self, query: &OriginQuery) -> Option<(Duration, u32)> {
        let mut machine = (query.size <= MAX_BODY_BYTES).then(|| self.machine.lock())?;
        // What fills the stores for a warm start is no part of the run.
        if !self.clock.is_started() {
            return Some((Duration::ZERO, 0));
        }
        Some((machine.accept(self.clock.now(), query.counted)?, machine.version(query.page)))
    }

    async fn after(&self, (delay, version): (Duration, u32), query: OriginQuery) -> Content {
        if !delay.is_zero() {
            tokio::time::sleep(self.clock.real(delay)).await;
        }
        self.content(&query, version)
    }

    fn content(&self, &OriginQuery { page, size, .. }: &OriginQuery, version: u32) -> Content {
        const OVERHEAD_BYTES: u64 = 128;
        let recent = &mut *self.recent.lock();
        if let Some(known) =
            recent.get(page).filter(|it| (it.version, it.bytes.len()) == (version, size))
        {
            return known.clone();
        }
        let content = Content::generate(page, version, size);
        recent.insert(page, size as u64 + OVERHEAD_BYTES, content.clone(), |_, _| {});
        content
    }
}
