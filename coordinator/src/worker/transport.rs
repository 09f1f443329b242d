//! Carries a load worker's messages to the origin and to the peers, whichever program those are.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::routing::ZoneMap;
use churnlab_cache::{Incarnation, PeerIndex, Roster, StoreEvent};
use churnlab_load::{Client, ORIGIN_DEADLINE, Share, Transmit, host_settings};
use churnlab_node::protocol::{Call, Reply, Watch};
use churnlab_node::{Content, Links, OriginClient};
use churnlab_plan::Plan;
use churnlab_protocol::{
    Answer, AttemptError, CacheEntry, CallId, Command, Fill, Get, HostSettings, Page, PageBody,
    Party,
};
use churnlab_scenario::Entry;
use churnlab_servers::{Access, Connections};
use churnlab_wire::multiaddr::Protocol;
use churnlab_wire::{Clock, ClusterKey, Keypair, Multiaddr, Network, Numbered};
use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::latency::{InTransit, Trips};

pub(super) enum Incoming {
    Peer(CallId, Result<Answer<Content>, AttemptError>),
    Origin(CallId, Option<Content>),
    Wrote(CallId, bool),
    Obeyed(CallId, Result<bool, AttemptError>),
    StoreEvents(Incarnation, Vec<(u64, StoreEvent)>),
    LinkBroke(Incarnation),
}

/// The client's bound on requests in flight bounds each of its queues.
pub(super) struct Transport {
    peers: Peers,
    origin: Arc<OriginClient>,
    inbox: Arc<Inbox>,
    clock: Clock,
    /// Present unless all latencies are zero.
    network: Option<(HostSettings, ZoneMap)>,
    /// How long the news of a broken link takes. It must not overtake a reply.
    break_latency: Duration,
    /// Of reads, and of commands, whose slots are numbered apart.
    trips: [Trips; 2],
    outbound: InTransit<(Incarnation, CallId, Outgoing)>,
    inbound: InTransit<Incoming>,
}

enum Outgoing {
    Get(Get),
    Set(Box<Fill<Content>>),
    Command(Command<Content>),
}

enum Peers {
    Own(Links),
    /// With how long one has to answer, in real time.
    Servers(Connections, Duration),
}

#[derive(Default)]
struct Inbox {
    incoming: Mutex<VecDeque<Incoming>>,
    filled: Notify,
}

impl Inbox {
    fn push(&self, incoming: Incoming) {
        let mut queue = self.incoming.lock();
        if queue.is_empty() {
            self.filled.notify_one();
        }
        queue.push_back(incoming);
    }
}

impl Transport {
    pub(super) fn new(
        plan: &Plan,
        share: Share,
        origin: SocketAddr,
        key: &ClusterKey,
        clock: &Clock,
        access: Option<Access>,
    ) -> anyhow::Result<Self> {
        let (scenario, inbox) = (plan.scenario(), Arc::<Inbox>::default());
        let peers = match Connections::new(scenario, key, clock.clone(), access)? {
            Some(servers) => Peers::Servers(servers, clock.real(scenario.clients.deadline)),
            None => {
                let (group, inbox) = (scenario.workload.chunks.into(), inbox.clone());
                let pages =
                    Watch { group, modulus: share.of.into(), remainder: share.index.into() };
                let network = Network::client(&Keypair::generate_ed25519(), key.clone());
                let listen = move |life, reply| inbox.push(incoming(life, reply));
                Peers::Own(Links::new(network, Duration::ZERO).watching(pages, listen))
            }
        };
        let (latency, origin) =
            (scenario.network.latency, OriginClient::new(origin, key, clock.real(ORIGIN_DEADLINE)));
        let is_local = scenario.clients.entry == Entry::Peer;
        Ok(Self {
            peers,
            origin: Arc::new(origin.at_distance(clock.real(latency))),
            inbox,
            clock: clock.clone(),
            network: (!scenario.network.longest().is_zero())
                .then(|| (host_settings(plan), plan.router().zones())),
            break_latency: if is_local { Duration::ZERO } else { scenario.network.longest() },
            trips: Default::default(),
            outbound: InTransit::new(),
            inbound: InTransit::new(),
        })
    }

    /// From now on, requests to `life` wait for its address and do not fail.
    pub(super) fn expect(&self, life: Incarnation) {
        match &self.peers {
            Peers::Own(links) => {
                links.expect(life);
                links.warm(life);
            }
            Peers::Servers(servers, _) => servers.expect(life),
        }
    }

    pub(super) fn locate(&self, life: Incarnation, address: Multiaddr) {
        match &self.peers {
            Peers::Own(links) => links.locate(life, address),
            Peers::Servers(servers, _) => {
                socket(&address).into_iter().for_each(|at| servers.locate(life, at))
            }
        }
    }

    pub(super) fn name(&self, peer: PeerIndex, name: String) {
        if let Peers::Servers(servers, _) = &self.peers {
            servers.name(peer, name);
        }
    }

    pub(super) async fn reaches(&self, life: Incarnation, deadline: Duration) -> bool {
        match &self.peers {
            Peers::Own(links) => links.call(life, Call::Ping, deadline).await.is_ok(),
            Peers::Servers(servers, _) => servers.reaches(life, deadline).await,
        }
    }

    /// Has a peer store a page before the run starts, and tells whether it answered.
    pub(super) async fn preload(
        &self,
        life: Incarnation,
        page: Page,
        expires: Duration,
        deadline: Duration,
    ) -> bool {
        match &self.peers {
            Peers::Own(links) => {
                let entry = CacheEntry { page, expires, body: Content::of(&page, 0) };
                links.call(life, Call::Command(Command::Update(entry)), deadline).await.is_ok()
            }
            Peers::Servers(servers, _) => {
                matches!(
                    tokio::time::timeout(deadline, servers.preload(life, page, expires)).await,
                    Ok(Ok(()))
                )
            }
        }
    }

    /// Call this before anything is sent in a new epoch.
    pub(super) fn follow(&self, truth: &Roster) {
        if let Peers::Servers(servers, _) = &self.peers {
            servers.follow(truth);
        }
    }

    /// Closes the links that are not `wanted`, and lets broken ones be dialled again.
    pub(super) fn sweep(&self, wanted: impl FnMut(Incarnation) -> bool) {
        match &self.peers {
            Peers::Own(links) => {
                links.retain(wanted);
                links.sweep(u32::MAX);
            }
            Peers::Servers(servers, _) => servers.sweep(),
        }
    }

    /// Fails if a server has not understood something that the scenario needs.
    pub(super) fn check(&self) -> anyhow::Result<()> {
        match &self.peers {
            Peers::Own(_) => Ok(()),
            Peers::Servers(servers, _) => servers.check(),
        }
    }

    /// Sends all that the client has to send.
    pub(super) fn transmit(&mut self, client: &mut Client<Content>, now: Duration) {
        while let Some(transmit) = client.poll_transmit(now) {
            match transmit {
                Transmit::Get(call, to) => {
                    let get = client.get(call);
                    let (Party::Client(from) | Party::Peer(from)) = get.terms.sender;
                    self.send(now, to, call, Outgoing::Get(get), from)
                }
                Transmit::Command(call, to, from) => {
                    self.send(now, to, call, Outgoing::Command(client.command(call)), from)
                }
                Transmit::Write(call, object, version) => {
                    let (origin, inbox) = (self.origin.clone(), self.inbox.clone());
                    tokio::spawn(async move {
                        inbox.push(Incoming::Wrote(call, origin.write(object, version).await))
                    });
                }
                Transmit::Set(call, to, fill) => {
                    let from = fill.client;
                    self.send(now, to, call, Outgoing::Set(fill), from)
                }
                Transmit::Origin(call, page, counted) => {
                    let (origin, inbox) = (self.origin.clone(), self.inbox.clone());
                    tokio::spawn(async move {
                        inbox.push(Incoming::Origin(call, origin.fetch(page, counted).await))
                    });
                }
            }
        }
    }

    pub(super) async fn has_incoming(&self) {
        self.inbox.filled.notified().await;
    }

    /// When the latency next lets something through.
    pub(super) fn next_arrival(&self) -> Duration {
        self.outbound.next_arrival().min(self.inbound.next_arrival())
    }

    /// The next thing that has reached the client by `now`.
    pub(super) fn poll(&mut self, now: Duration) -> Option<Incoming> {
        if self.network.is_none() {
            return self.inbox.incoming.lock().pop_front();
        }
        while let Some((to, call, message)) = self.outbound.pop(now) {
            self.post(to, call, message);
        }
        while let Some(incoming) = self.inbox.incoming.lock().pop_front() {
            let latency = match incoming {
                Incoming::Peer(call, _) => self.trips[0].get(call),
                Incoming::Obeyed(call, _) => self.trips[1].get(call),
                Incoming::LinkBroke(_) => self.break_latency,
                Incoming::Origin(..) | Incoming::Wrote(..) | Incoming::StoreEvents(..) => {
                    return Some(incoming);
                }
            };
            self.inbound.push(now + latency, incoming);
        }
        self.inbound.pop(now)
    }

    /// `from` is the client's number.
    #[inline]
    fn send(&mut self, now: Duration, to: Incarnation, call: CallId, message: Outgoing, from: u32) {
        let Some((settings, zones)) = &self.network else { return self.post(to, call, message) };
        let latency = match &message {
            Outgoing::Get(get) if get.is_local() => Duration::ZERO,
            _ => settings.latency_between(*zones, from, to.peer),
        };
        self.trips[usize::from(matches!(message, Outgoing::Command(_)))].set(call, latency);
        match latency {
            Duration::ZERO => self.post(to, call, message),
            _ => self.outbound.push(now + latency, (to, call, message)),
        }
    }

    #[inline]
    fn post(&self, to: Incarnation, call: CallId, message: Outgoing) {
        let answered = move |reply| Incoming::Peer(call, reply);
        let obeyed = move |reply| Incoming::Obeyed(call, reply);
        match (&self.peers, message) {
            (Peers::Own(links), Outgoing::Get(get)) => {
                if let Err(error) = links.post(to, call, Call::Get(get)) {
                    self.inbox.push(answered(Err(error)));
                }
            }
            (Peers::Own(links), Outgoing::Command(command)) => {
                if let Err(error) = links.post(to, call, Call::Command(command)) {
                    self.inbox.push(obeyed(Err(error)));
                }
            }
            (Peers::Own(_), Outgoing::Set(_)) => unreachable!("a peer fetches for itself"),
            (Peers::Servers(servers, _), Outgoing::Get(get)) => {
                let left = get.query.abandoned_at.saturating_sub(self.clock.now());
                self.spawn(self.clock.real(left), servers.get(to, get).map(answered));
            }
            (Peers::Servers(servers, timeout), Outgoing::Set(fill)) => {
                self.spawn(*timeout, servers.set(to, &fill).map(answered));
            }
            // A frozen server must still get it when it thaws.
            (Peers::Servers(servers, _), Outgoing::Command(command)) => {
                let timeout = self.clock.real(ORIGIN_DEADLINE);
                self.spawn(timeout, servers.command(to, command).map(obeyed));
            }
        }
    }

    /// The client has a timer of its own. This one frees the connection.
    fn spawn(&self, timeout: Duration, call: impl Future<Output = Incoming> + Send + 'static) {
        let inbox = self.inbox.clone();
        tokio::spawn(async move {
            tokio::time::timeout(timeout, call).await.into_iter().for_each(|it| inbox.push(it));
        });
    }
}

fn incoming(life: Incarnation, reply: Option<Numbered<Reply>>) -> Incoming {
    match reply {
        None => Incoming::LinkBroke(life),
        Some(Numbered { message: Reply::StoreEvents(events), .. }) => {
            Incoming::StoreEvents(life, events)
        }
        Some(Numbered { number, message: Reply::Obeyed(is_done) }) => {
            Incoming::Obeyed(CallId::from_number(number.unwrap_or(0)), Ok(is_done))
        }
        Some(Numbered { number, message }) => {
            Incoming::Peer(CallId::from_number(number.unwrap_or(0)), message.into_answer())
        }
    }
}

fn socket(address: &Multiaddr) -> Option<SocketAddr> {
    let (ip, port): (IpAddr, _) = match Vec::from_iter(address)[..] {
        [Protocol::Ip4(ip), Protocol::Tcp(port)] => (ip.into(), port),
        [Protocol::Ip6(ip), Protocol::Tcp(port)] => (ip.into(), port),
        _ => return None,
    };
    Some((ip, port).into())
}
