//! Membership by SWIM (Das, Gupta and Motivala 2002). `foca` decides; this carries its packets
//! over libp2p and runs its timers.

use std::collections::BTreeMap;
use std::num::{NonZeroU8, NonZeroUsize};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use churnlab_wire::{Caller, Multiaddr, Network, NetworkError, Numbered, Service, Stream, link};
use foca::{
    AccumulatingRuntime, Config, Foca, NoCustomBroadcast, PeriodicParams, PostcardCodec, State,
    Timer,
};
use hashbrown::HashMap;
use rand::rngs::SmallRng;
use rand::seq::IteratorRandom;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, MissedTickBehavior};

pub const GOSSIP_SERVICE: Service = Service(2);
const HELLO_DEADLINE: Duration = Duration::from_secs(2);
/// Probe periods from a failed probe until the peer counts as down, unless it refutes.
const SUSPICION_PERIODS: u32 = 3;
/// Probe periods between calls on a random peer that is up and on some that are down. The first
/// mends lost news, and the second heals a partition.
const REUNION_PERIODS: u32 = 5;
/// Probe periods after which an unused link closes.
const IDLE_PERIODS: u32 = 50;
const REMEMBER_DOWN: Duration = Duration::from_secs(24 * 3600);
const MAX_PACKET_BYTES: usize = 60_000;
/// Time for a farewell to be written, on a link that may have to be dialled first.
const FAREWELL: Duration = Duration::from_millis(50);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub address: Multiaddr,
    /// Of two members with one name, the higher is the later life.
    pub incarnation: u64,
}

/// A restart is the `Down` of the old life, and then the `Up` of the new one.
#[derive(Clone, Debug, PartialEq)]
pub enum News {
    Up(Member),
    Down(Member),
}

/// Gossip stops after `leave`, or when the receiver of its news is dropped.
#[derive(Clone)]
pub struct Gossip {
    network: Network,
    me: Arc<Member>,
    inputs: mpsc::Sender<Input>,
}

#[derive(Debug, thiserror::Error)]
pub enum JoinError {
    #[error(transparent)]
    Network(#[from] NetworkError),
    #[error("it does not answer gossip")]
    Silent,
    #[error("it has this peer's own name, `{0}`")]
    SameName(String),
}

/// A member as SWIM knows it. One that was wrongly declared down comes back with a new `renewal`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Identity {
    member: Member,
    renewal: u32,
}

/// One without data is a hello, which is answered with the receiver's `Member`.
#[derive(Serialize, Deserialize)]
struct Packet {
    from: String,
    data: Option<Bytes>,
}

enum Input {
    Data(Bytes),
    Announce(Member),
    Leave(oneshot::Sender<()>),
}

struct Swim {
    foca: Foca<Identity, PostcardCodec, SmallRng, NoCustomBroadcast>,
    runtime: AccumulatingRuntime<Identity>,
    network: Network,
    /// With when each was last used.
    links: HashMap<Multiaddr, (Caller<Packet, Member>, Instant)>,
    /// By time, and then by order of making.
    timers: BTreeMap<(Instant, u64), Timer<Identity>>,
    timers_made: u64,
    told: BTreeMap<String, Member>,
    news: mpsc::Sender<News>,
}

impl Gossip {
    pub fn start(
        network: Network,
        me: Member,
        probe_period: Duration,
    ) -> (Self, mpsc::Receiver<News>) {
        let (inputs, input) = mpsc::channel(1024);
        let (news, receiver) = mpsc::channel(1024);
        let identity = Identity { member: me.clone(), renewal: 0 };
        let swim = Swim {
            foca: Foca::new(identity, config(probe_period), rand::make_rng(), PostcardCodec),
            runtime: AccumulatingRuntime::new(),
            network: network.clone(),
            links: HashMap::new(),
            timers: BTreeMap::new(),
            timers_made: 0,
            told: BTreeMap::new(),
            news,
        };
        tokio::spawn(swim.run(input, probe_period));
        (Self { network, me: Arc::new(me), inputs }, receiver)
    }

    pub fn accept(&self, stream: Stream) {
        self.accept_if(stream, |_| true);
    }

    /// Drops the packets of senders whose name `hears` turns down.
    pub(crate) fn accept_if(&self, stream: Stream, hears: impl Fn(&str) -> bool + Send + 'static) {
        let (me, inputs) = (self.me.clone(), self.inputs.clone());
        tokio::spawn(async move {
            let (replies, mut packets) = link::<Numbered<Member>, Numbered<Packet>>(stream);
            while let Ok(Numbered { number, message: Packet { from, data } }) =
                packets.receive().await
            {
                let passed_on = match data {
                    _ if !hears(&from) => true,
                    Some(data) => inputs.send(Input::Data(data)).await.is_ok(),
                    None => replies.send(&Numbered { number, message: Member::clone(&me) }).is_ok(),
                };
                if !passed_on {
                    return;
                }
            }
        });
    }

    /// Introduces this peer to the member at `address`, and returns that member. The others then
    /// come as news.
    pub async fn join(&self, address: Multiaddr) -> Result<Member, JoinError> {
        let opening =
            tokio::time::timeout(HELLO_DEADLINE, self.network.open(address, GOSSIP_SERVICE));
        let stream = opening.await.map_err(|_| JoinError::Silent)??;
        let hello = Packet { from: self.me.name.clone(), data: None };
        let caller = Caller::<Packet, Member>::new(std::future::ready(Some(stream)), drop);
        let member = caller.call(hello, HELLO_DEADLINE).await.map_err(|_| JoinError::Silent)?;
        if member.name == self.me.name {
            return Err(JoinError::SameName(member.name));
        }
        let _ = self.inputs.send(Input::Announce(member.clone())).await;
        Ok(member)
    }

    /// Tells the others, so that they need not find out.
    pub async fn leave(&self) {
        let (done, left) = oneshot::channel();
        let leaving = async {
            let _ = self.inputs.send(Input::Leave(done)).await;
            let _ = left.await;
        };
        let _ = tokio::time::timeout(HELLO_DEADLINE, leaving).await;
    }
}

impl foca::Identity for Identity {
    type Addr = String;

    fn renew(&self) -> Option<Self> {
        Some(Self { member: self.member.clone(), renewal: self.renewal.checked_add(1)? })
    }

    fn addr(&self) -> String {
        self.member.name.clone()
    }

    fn win_addr_conflict(&self, other: &Self) -> bool {
        (self.member.incarnation, self.renewal) > (other.member.incarnation, other.renewal)
    }
}

fn config(probe_period: Duration) -> Config {
    let count = |count| NonZeroUsize::new(count).expect("the count is not zero");
    Config {
        probe_period,
        probe_rtt: probe_period / 2,
        num_indirect_probes: count(3),
        max_transmissions: NonZeroU8::new(12).expect("the count is not zero"),
        suspect_to_down_after: probe_period * SUSPICION_PERIODS,
        remove_down_after: Some(REMEMBER_DOWN),
        max_packet_size: count(MAX_PACKET_BYTES),
        notify_down_members: true,
        // foca stops its own announcements while it knows nobody, which is when they are needed.
        periodic_announce: None,
        periodic_announce_to_down_members: None,
        periodic_gossip: Some(PeriodicParams {
            frequency: probe_period / 4,
            num_members: count(3),
        }),
    }
}

impl Swim {
    async fn run(mut self, mut inputs: mpsc::Receiver<Input>, probe_period: Duration) {
        let mut reunions = tokio::time::interval(probe_period * REUNION_PERIODS);
        reunions.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let next_timer = self.timers.first_key_value().map(|(&(at, _), _)| at);
            let result = tokio::select! {
                // After a stall, answers that are waiting must count before their probes time out.
                biased;
                input = inputs.recv() => match input {
                    Some(Input::Data(data)) => self.foca.handle_data(&data, &mut self.runtime),
                    Some(Input::Announce(member)) => self.foca.announce(Identity { member, renewal: 0 }, &mut self.runtime),
                    Some(Input::Leave(done)) => return self.leave(done).await,
                    None => return,
                },
                () = tokio::time::sleep_until(next_timer.unwrap_or_else(Instant::now)), if next_timer.is_some() => {
                    self.timers.pop_first().map_or(Ok(()), |(_, timer)| self.foca.handle_timer(timer, &mut self.runtime))
                }
                _ = reunions.tick() => {
                    self.links.retain(|_, (link, used)| !link.is_closed() && used.elapsed() < probe_period * IDLE_PERIODS);
                    self.reunite()
                }
                () = self.news.closed() => return,
            };
            if let Err(error) = result {
                tracing::debug!(%error, "gossip");
            }
            self.send_packets();
            self.set_timers();
            self.tell_news().await;
        }
    }

    async fn leave(mut self, done: oneshot::Sender<()>) {
        let _ = self.foca.leave_cluster(&mut self.runtime);
        self.send_packets();
        tokio::time::sleep(FAREWELL).await;
        let _ = done.send(());
    }

    fn reunite(&mut self) -> Result<(), foca::Error> {
        let choose = |down: bool, count| {
            let members = self
                .foca
                .iter_membership_state()
                .filter(|member| (member.state() == State::Down) == down);
            members.map(|member| member.id().clone()).sample(&mut rand::rng(), count)
        };
        let chosen = [choose(false, 1), choose(true, 3)].concat();
        chosen.into_iter().try_for_each(|identity| self.foca.announce(identity, &mut self.runtime))
    }

    fn send_packets(&mut self) {
        while let Some((to, data)) = self.runtime.to_send() {
            let address = to.member.address;
            let dial = || {
                let (network, address) = (self.network.clone(), address.clone());
                Caller::new(async move { network.open(address, GOSSIP_SERVICE).await.ok() }, drop)
            };
            let (link, used) =
                self.links.entry(address.clone()).or_insert_with(|| (dial(), Instant::now()));
            if link.is_closed() {
                *link = dial();
            }
            *used = Instant::now();
            // SWIM expects packets to get lost.
            let _ = link.notify(Packet {
                from: self.foca.identity().member.name.clone(),
                data: Some(data),
            });
        }
    }

    fn set_timers(&mut self) {
        while let Some((after, timer)) = self.runtime.to_schedule() {
            self.timers_made += 1;
            self.timers.insert((Instant::now() + after, self.timers_made), timer);
        }
    }

    /// Compares foca's list with what was told, which hides renewals.
    async fn tell_news(&mut self) {
        if std::iter::from_fn(|| self.runtime.to_notify()).count() == 0 {
            return;
        }
        let members = self.foca.iter_members().map(|member| &member.id().member);
        let current: BTreeMap<_, _> =
            members.map(|member| (member.name.clone(), member.clone())).collect();
        let missing =
            |from: &BTreeMap<String, Member>, among: &BTreeMap<String, Member>| -> Vec<Member> {
                from.values()
                    .filter(|member| among.get(&member.name) != Some(member))
                    .cloned()
                    .collect()
            };
        let (gone, come) = (missing(&self.told, &current), missing(&current, &self.told));
        self.told = current;
        for news in gone.into_iter().map(News::Down).chain(come.into_iter().map(News::Up)) {
            let _ = self.news.send(news).await;
        }
    }
}
