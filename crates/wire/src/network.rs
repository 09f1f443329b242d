//! A member's place on the network: streams to and from others who hold the cluster key.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use futures::StreamExt;
use libp2p::core::upgrade::Version;
use libp2p::identity::Keypair;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::swarm::{self, ConnectionId, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Swarm, Transport, noise, tcp, yamux};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::compat::{Compat, FuturesAsyncReadCompatExt};

use crate::ClusterKey;
use crate::behaviour::{Opening, Streams};

const HANDSHAKE_DEADLINE: Duration = Duration::from_secs(10);
const IDLE_CONNECTION: Duration = Duration::from_secs(2);
const MAX_WAITING_STREAMS: usize = 4096;
/// Yamux lets a connection's windows grow by 1 GiB less 256 KiB for each stream allowed, and libp2p
/// has no other way to set that. This number leaves 2 MiB, so slow readers cannot take up memory.
const MAX_STREAMS_PER_CONNECTION: usize = 4088;
const MAX_NEGOTIATING_STREAMS: usize = 512;

pub type Stream = Compat<libp2p::Stream>;

/// What a stream is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Service(pub u8);

/// Dropping the last clone closes every connection.
#[derive(Clone)]
pub struct Network {
    dials: mpsc::Sender<Dial>,
    credentials: Credentials,
}

/// A connection that we dialled. It stays open while this or one of its streams exists.
#[derive(Clone)]
pub struct Connection {
    remote: PeerId,
    openings: mpsc::Sender<Opening>,
    credentials: Credentials,
}

/// A stream from a member that has shown the key.
pub struct Inbound {
    pub remote: PeerId,
    pub service: Service,
    pub stream: Stream,
}

#[derive(Debug, thiserror::Error)]
pub enum NetworkError {
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, String),
    #[error("cannot connect: {0}")]
    Dial(String),
    #[error("the other side does not hold the same cluster key")]
    WrongKey,
    #[error("no answer within {HANDSHAKE_DEADLINE:?}")]
    TimedOut,
    #[error("the connection closed")]
    Closed,
}

/// Boxed, or else each crate that awaits one would compile libp2p's swarm again.
type Pending<'a, T> = futures::future::BoxFuture<'a, Result<T, NetworkError>>;
type Listening = (Network, SocketAddr, mpsc::Receiver<Inbound>);

#[derive(Clone)]
struct Credentials {
    local: PeerId,
    key: ClusterKey,
}

struct Dial {
    address: Multiaddr,
    openings: mpsc::Receiver<Opening>,
    done: oneshot::Sender<Result<PeerId, NetworkError>>,
}

pub fn tcp_address(socket: SocketAddr) -> Multiaddr {
    Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port()))
}

impl Network {
    /// A member that only dials.
    pub fn client(identity: &Keypair, key: ClusterKey) -> Self {
        let (accepted, _) = mpsc::channel(1);
        Self::start(new_swarm(identity, accepted), identity, key)
    }

    /// Also returns the address that was bound, and the streams that others open.
    pub fn listen(
        identity: &Keypair,
        key: ClusterKey,
        socket: SocketAddr,
    ) -> Pending<'_, Listening> {
        Box::pin(Self::bind(identity, key, socket))
    }

    async fn bind(
        identity: &Keypair,
        key: ClusterKey,
        socket: SocketAddr,
    ) -> Result<Listening, NetworkError> {
        let failed = |cause: String| NetworkError::Listen(socket, cause);
        // libp2p sets SO_REUSEPORT, and would share a port with another member in silence.
        drop(std::net::TcpListener::bind(socket).map_err(|e| failed(e.to_string()))?);
        let (accepted, unchecked) = mpsc::channel(MAX_WAITING_STREAMS);
        let mut swarm = new_swarm(identity, accepted);
        swarm.listen_on(tcp_address(socket)).map_err(|e| failed(format!("{e:?}")))?;
        // On a wildcard address, a connection can come in before the first address is reported.
        let bound = async {
            loop {
                match swarm.select_next_some().await {
                    SwarmEvent::NewListenAddr { mut address, .. } => return address.pop(),
                    SwarmEvent::ListenerClosed { .. } => return None,
                    _ => {}
                }
            }
        };
        let Ok(Some(Protocol::Tcp(port))) = timeout(HANDSHAKE_DEADLINE, bound).await else {
            return Err(failed("no port was bound".into()));
        };
        let network = Self::start(swarm, identity, key);
        let (admitted, inbound) = mpsc::channel(64);
        tokio::spawn(admit_streams(network.credentials.clone(), unchecked, admitted));
        Ok((network, SocketAddr::new(socket.ip(), port), inbound))
    }

    /// Makes a new connection. If the address ends in `/p2p/…`, only that identity is accepted.
    pub async fn connect(&self, address: Multiaddr) -> Result<Connection, NetworkError> {
        let (openings, receiver) = mpsc::channel(64);
        let (done, result) = oneshot::channel();
        let dial = Dial { address, openings: receiver, done };
        self.dials.send(dial).await.map_err(|_| NetworkError::Closed)?;
        // The transport's own timeout bounds this wait.
        let remote = result.await.map_err(|_| NetworkError::Closed)??;
        Ok(Connection { remote, openings, credentials: self.credentials.clone() })
    }

    /// A stream on a connection of its own.
    pub fn open(&self, address: Multiaddr, service: Service) -> Pending<'_, Stream> {
        Box::pin(async move { self.connect(address).await?.open(service).await })
    }

    fn start(swarm: Swarm<Streams>, identity: &Keypair, key: ClusterKey) -> Self {
        let credentials = Credentials { local: identity.public().to_peer_id(), key };
        let (dials, requests) = mpsc::channel(256);
        tokio::spawn(drive(swarm, requests));
        Self { dials, credentials }
    }
}

impl Connection {
    pub fn open(&self, service: Service) -> Pending<'_, Stream> {
        Box::pin(self.greet(service))
    }

    async fn greet(&self, service: Service) -> Result<Stream, NetworkError> {
        let Credentials { local, key } = &self.credentials;
        let handshake = async {
            let (opening, opened) = oneshot::channel();
            self.openings.send(opening).await.ok()?;
            let mut stream = opened.await.ok()?.compat();
            let proof = key.proof(*local, self.remote);
            stream.write_all(&[&[service.0], &proof.as_bytes()[..]].concat()).await.ok()?;
            stream.flush().await.ok()?;
            let mut answer = [0; 32];
            stream.read_exact(&mut answer).await.ok()?;
            Some((stream, answer))
        };
        match timeout(HANDSHAKE_DEADLINE, handshake).await {
            Ok(Some((stream, answer))) if key.proof(self.remote, *local) == answer => Ok(stream),
            Ok(Some(_)) => Err(NetworkError::WrongKey),
            Ok(None) => Err(NetworkError::Closed),
            Err(_) => Err(NetworkError::TimedOut),
        }
    }
}

fn new_swarm(
    identity: &Keypair,
    accepted: mpsc::Sender<(PeerId, libp2p::Stream)>,
) -> Swarm<Streams> {
    let mut muxer = yamux::Config::default();
    muxer.set_max_num_streams(MAX_STREAMS_PER_CONNECTION);
    let transport = tcp::tokio::Transport::new(tcp::Config::new().nodelay(true))
        .upgrade(Version::V1Lazy)
        .authenticate(noise::Config::new(identity).expect("an Ed25519 key can sign"))
        .multiplex(muxer)
        .timeout(HANDSHAKE_DEADLINE)
        .boxed();
    let config = swarm::Config::with_tokio_executor()
        .with_idle_connection_timeout(IDLE_CONNECTION)
        .with_max_negotiating_inbound_streams(MAX_NEGOTIATING_STREAMS);
    // Noise presents the identity. The swarm uses its id only to drop connections to that id, and
    // a peer with a copied identity must reach the original to learn that it is a copy.
    Swarm::new(transport, Streams::new(accepted), PeerId::random(), config)
}

async fn drive(mut swarm: Swarm<Streams>, mut dials: mpsc::Receiver<Dial>) {
    let mut waiting = HashMap::<ConnectionId, oneshot::Sender<_>>::new();
    loop {
        let (id, result) = tokio::select! {
            dial = dials.recv() => {
                let Some(Dial { address, openings, done }) = dial else { return };
                let options = DialOpts::unknown_peer_id().address(address).allocate_new_port().build();
                let id = options.connection_id();
                swarm.behaviour_mut().dialling.insert(id, openings);
                waiting.insert(id, done);
                match swarm.dial(options) {
                    Ok(()) => continue,
                    Err(error) => (id, Err(error)),
                }
            }
            event = swarm.select_next_some() => match event {
                SwarmEvent::ConnectionEstablished { connection_id, peer_id, .. } => (connection_id, Ok(peer_id)),
                SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => (connection_id, Err(error)),
                _ => continue,
            },
        };
        if let Some(done) = waiting.remove(&id) {
            let _ = done.send(result.map_err(|error| NetworkError::Dial(error.to_string())));
        }
    }
}

async fn admit_streams(
    credentials: Credentials,
    mut unchecked: mpsc::Receiver<(PeerId, libp2p::Stream)>,
    admitted: mpsc::Sender<Inbound>,
) {
    let mut checks = JoinSet::new();
    loop {
        tokio::select! {
            next = unchecked.recv(), if checks.len() < MAX_WAITING_STREAMS => {
                let Some((remote, stream)) = next else { return };
                checks.spawn(timeout(HANDSHAKE_DEADLINE, check(credentials.clone(), remote, stream.compat())));
            }
            Some(checked) = checks.join_next() => {
                if let Ok(Ok(Some(inbound))) = checked && admitted.send(inbound).await.is_err() {
                    return;
                }
            }
        }
    }
}

async fn check(credentials: Credentials, remote: PeerId, mut stream: Stream) -> Option<Inbound> {
    let Credentials { local, key } = credentials;
    let mut hello = [0; 33];
    stream.read_exact(&mut hello).await.ok()?;
    // `blake3::Hash` compares in constant time. A stranger gets zeros, and so learns only that its
    // key is wrong.
    let holds_key = key.proof(remote, local) == hello[1..];
    let answer = if holds_key { *key.proof(local, remote).as_bytes() } else { [0; 32] };
    stream.write_all(&answer).await.ok()?;
    stream.flush().await.ok()?;
    if !holds_key {
        let _ = stream.shutdown().await;
        return None;
    }
    Some(Inbound { remote, service: Service(hello[0]), stream })
}
