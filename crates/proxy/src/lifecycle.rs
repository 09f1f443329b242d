//! A web peer's start, its joining and its leaving.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use churnlab_wire::gossip::{GOSSIP_SERVICE, Gossip, Member, News, Refusal};
use churnlab_wire::multiaddr::Protocol;
use churnlab_wire::{Inbound, Multiaddr, Network, tcp_address};
use futures::future::LocalBoxFuture;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::{Notify, Semaphore, mpsc};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::greeting::{CONTROL_SERVICE, Greeter, PAGE_SERVICE};
use crate::http1::{self, MAX_CONNECTIONS, Persistence, Reply};
use crate::memory::Memory;
use crate::metrics::Metrics;
use crate::origin::{Origins, POOL_IDLE};
use crate::reply::{Signature, text};
use crate::response_cache::ResponseCache;
use crate::{Node, Settings, now};

const MAX_FETCHES: usize = 2 * MAX_CONNECTIONS;
const HANDOFF_DEADLINE: Duration = Duration::from_secs(20);
const DRAIN_DEADLINE: Duration = Duration::from_secs(5);

pub struct WebPeer {
    pub addresses: Addresses,
    node: Arc<Node>,
    gossip: Gossip,
    greeter: Greeter,
    closing: CancellationToken,
    proxy: JoinHandle<()>,
}

/// As they were bound. Scripts read these fields.
#[derive(Serialize)]
pub struct Addresses {
    pub name: String,
    /// What another peer gives to `--join`.
    pub address: String,
    pub listen: SocketAddr,
    pub proxy: SocketAddr,
    pub admin: SocketAddr,
}

impl WebPeer {
    /// Serves at once, as a cluster of one.
    pub fn start(settings: Settings) -> LocalBoxFuture<'static, anyhow::Result<Self>> {
        Box::pin(Self::listen(settings))
    }

    async fn listen(settings: Settings) -> anyhow::Result<Self> {
        let (proxy, admin) = (bind(settings.proxy, "--proxy")?, bind(settings.admin, "--admin")?);
        let (network, listen, inbound) =
            Network::listen(&settings.identity, settings.key.clone(), settings.listen)
                .await
                .context("choose another --listen")?;
        let id = settings.identity.public().to_peer_id();
        let name = format!("peer-{}", &blake3::hash(&id.to_bytes()).to_hex()[..10]);
        let (ip, port) = settings.advertise.unwrap_or((listen.ip(), None));
        let advertised = SocketAddr::new(ip, port.unwrap_or(listen.port()));
        let address = tcp_address(advertised).with(Protocol::P2p(id));
        let addresses = Addresses {
            name: name.clone(),
            address: address.to_string(),
            listen,
            proxy: proxy.local_addr()?,
            admin: admin.local_addr()?,
        };

        let greeter = Greeter::new(network.clone(), &settings);
        let node = Arc::new(Node::new(name.clone(), &settings)?);
        let me = Member { name, address, incarnation: now().as_millis() as u64 };
        let (gossip, news) = Gossip::start(network, me, settings.probe_period);
        tokio::spawn(node.clone().follow(news, greeter.clone()));
        tokio::spawn(node.clone().accept_members(inbound, gossip.clone(), greeter.clone()));

        let closing = CancellationToken::new();
        let (for_clients, for_admin) = (node.clone(), node.clone());
        let persistence = Persistence { timeout: node.timeout, for_http_10: node.site.is_some() };
        let proxy = http1::accept(proxy, persistence, closing.clone(), move |from, request| {
            for_clients.serve_client(from, request)
        });
        tokio::spawn(http1::accept(admin, persistence, closing.clone(), move |_, request| {
            Reply::Now(match request {
                Ok(request) => for_admin.serve_admin(request.uri.path()),
                Err(problem) => text(problem.status().0, "text/plain", format!("{problem}\n")),
            })
        }));
        Ok(Self { addresses, node, gossip, greeter, closing, proxy: tokio::spawn(proxy) })
    }

    /// Returns the member's name. A member with other terms or another key is a `GreetingError`.
    pub async fn join(&self, member: Multiaddr) -> anyhow::Result<String> {
        self.greeter.open(member.clone(), CONTROL_SERVICE).await?;
        Ok(self.gossip.join(member).await?.name)
    }

    /// Waits for ever, unless a peer with the same identity turns out to have run for longer.
    pub async fn refused(&self) -> Refusal {
        self.gossip.refused().await
    }

    /// The copies go first, so that they are in place when the others learn of their new homes.
    pub async fn leave(self) {
        if timeout(HANDOFF_DEADLINE, self.node.hand_off_all()).await.is_err() {
            tracing::warn!("not all copies were handed off within {HANDOFF_DEADLINE:?}");
        }
        // Replies under way may still invalidate, which takes members.
        self.closing.cancel();
        let _ = timeout(DRAIN_DEADLINE, self.proxy).await;
        self.node.announce_leave().await;
        self.gossip.leave().await;
    }
}

impl Node {
    fn new(name: String, settings: &Settings) -> anyhow::Result<Self> {
        let memory = Memory::new(settings.capacity_bytes, settings.max_object_bytes);
        let metrics = Metrics::default();
        Ok(Self {
            signature: Signature::new(name.clone()),
            site: settings.origin.clone(),
            timeout: settings.timeout,
            cache: Mutex::new(ResponseCache::new(name, settings, memory.store_share(), now())),
            memory,
            batch_ended: Notify::new(),
            fetches: Arc::new(Semaphore::new(MAX_FETCHES)),
            origins: Origins::new(settings, metrics.origin_requests.clone())
                .context("cannot load root certificates; name a file of them in SSL_CERT_FILE")?,
            metrics,
        })
    }

    async fn follow(self: Arc<Self>, mut news: mpsc::Receiver<News>, greeter: Greeter) {
        while let Some(news) = news.recv().await {
            self.learn(news, &greeter);
        }
    }

    async fn accept_members(
        self: Arc<Self>,
        mut inbound: mpsc::Receiver<Inbound>,
        gossip: Gossip,
        greeter: Greeter,
    ) {
        let mut streams = JoinSet::new();
        while let Some(Inbound { service, stream, .. }) = inbound.recv().await {
            while streams.try_join_next().is_some() {}
            if service == GOSSIP_SERVICE {
                gossip.accept(stream);
            } else if streams.len() < MAX_CONNECTIONS {
                let (node, greeter) = (self.clone(), greeter.clone());
                streams.spawn(async move {
                    match (service, greeter.greet(stream).await) {
                        (CONTROL_SERVICE, Ok(stream)) => node.serve_control(stream).await,
                        (PAGE_SERVICE, Ok(stream)) => {
                            // The asking side is the one to close an idle stream.
                            let timeout = node.timeout + POOL_IDLE;
                            let handle = move |request| node.serve_peer(request);
                            http1::serve(
                                tokio::io::split(stream),
                                Persistence { timeout, for_http_10: false },
                                CancellationToken::new(),
                                handle,
                            )
                            .await;
                        }
                        _ => {}
                    }
                });
            }
        }
    }
}

fn bind(address: SocketAddr, flag: &str) -> anyhow::Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(MAX_CONNECTIONS as u32)
    };
    listen().with_context(|| format!("choose another {flag}: cannot listen on {address}"))
}
