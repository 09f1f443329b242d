//! A load worker: drives the client machine in real time. It sends its share of the plan's requests
//! when they are due, whether or not earlier ones have been answered.

mod bodies;
mod latency;
mod transport;

use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, bail};
use churnlab_cache::{Belief, Incarnation, PeerIndex};
use churnlab_history::{Lag, Tally};
use churnlab_load::{Client, Share, cluster_event};
use churnlab_node::Content;
use churnlab_plan::{Event, Plan};
use churnlab_protocol::{ClusterState, Page};
use churnlab_servers::Access;
use churnlab_wire::control::Member;
use churnlab_wire::{Clock, ClusterKey, Multiaddr, Service};
use futures::future::{LocalBoxFuture, join_all};
use serde::{Deserialize, Serialize};

use self::bodies::KnownBodies;
use self::transport::{Incoming, Transport};

pub const WORKER_SERVICE: Service = Service(17);
/// Past this, requests are shed and the run is not valid.
const MAX_FETCHES_IN_FLIGHT: usize = 1 << 16;
/// The most requests sent before answers get their turn.
const BURST: usize = 1024;
/// Any sleep lasts until the timer's next millisecond, in which time requests gather into batches.
const SHORTEST_SLEEP: Duration = Duration::from_micros(20);
const HOUSEKEEPING_PERIOD: Duration = Duration::from_millis(50);
/// What is on its way at once to fill the stores. Few enough for `join_all` to send them in order.
const MOST_PRELOADS: u64 = 30;
const PRELOAD_BYTES: u64 = 8 << 20;
const CONNECT_DEADLINE: Duration = Duration::from_secs(20);

#[derive(Clone, Serialize, Deserialize)]
pub enum WorkerOrder {
    Prepare {
        scenario: String,
        /// Of the files that the plan is drawn from, by their keys.
        digests: Vec<(String, u64)>,
        share: Share,
        up: Vec<PeerIndex>,
        origin: SocketAddr,
        /// Present if the servers are attached.
        access: Option<Box<Access>>,
    },
    Address(Incarnation, Multiaddr),
    /// What a node calls itself.
    Name(PeerIndex, String),
    Believes(Belief),
    /// Reach the peers that are up from the beginning.
    Connect,
    /// All the events before `until`. Requests wait for this, so that none overtakes an event.
    Advance {
        until: Duration,
        events: Vec<Event>,
    },
    /// The run ends early, at this time.
    Cut(Duration),
}

#[derive(Serialize, Deserialize)]
pub enum WorkerReport {
    /// With `Prepare`, with `Connect`, and at last with the run.
    Done,
    Tally(Box<Tally>),
    /// In the warm-up, since the last report.
    Lag(Lag),
    Failed(String),
}

/// Returns when the coordinator is gone, and tells whether the load had finished by then.
/// A `plan` saves reading the scenario's trace again.
pub fn run(
    member: Member<WorkerOrder, WorkerReport>,
    key: ClusterKey,
    plan: Option<Plan>,
) -> LocalBoxFuture<'static, bool> {
    Box::pin(follow_orders(member, key, plan))
}

async fn follow_orders(
    mut member: Member<WorkerOrder, WorkerReport>,
    key: ClusterKey,
    mut plan: Option<Plan>,
) -> bool {
    let mut finished = false;
    // A run that starts again more slowly is prepared again.
    while let Some(order) = member.next_order().await {
        if matches!(order, WorkerOrder::Prepare { .. }) {
            let result = work(&mut member, &key, order, &mut plan).await;
            finished = result.is_ok();
            member.report(match result {
                Ok(()) => WorkerReport::Done,
                Err(error) => WorkerReport::Failed(format!("{error:#}")),
            });
        }
    }
    finished
}

struct Worker {
    client: Client<Content>,
    transport: Transport,
    bodies: KnownBodies,
    clock: Clock,
    /// Runs ahead of the client, to name each newcomer.
    announced: ClusterState,
    announced_until: Duration,
}

async fn work(
    member: &mut Member<WorkerOrder, WorkerReport>,
    key: &ClusterKey,
    order: WorkerOrder,
    plan: &mut Option<Plan>,
) -> anyhow::Result<()> {
    let WorkerOrder::Prepare { scenario, digests, share, up, origin, access } = order else {
        bail!("the coordinator sent no plan");
    };
    let plan = match plan {
        Some(plan) => plan,
        None => {
            let read = move || crate::inputs::read_plan(&scenario, &digests);
            plan.insert(tokio::task::spawn_blocking(read).await??)
        }
    };
    let clock = member.clock.clone();
    let mut client = Client::new(plan, churnlab_load::router(plan), &up, share);
    let (client, mut copies) = tokio::task::spawn_blocking(move || {
        let mut copies = Vec::new();
        client.warm_up(|life, page, expires| copies.push((life, page, expires)));
        (client, copies)
    })
    .await?;
    let mut worker = Worker {
        transport: Transport::new(plan, share, origin, key, &clock, access.map(|it| *it))?,
        announced: ClusterState::new(client.truth().clone()),
        announced_until: Duration::ZERO,
        bodies: KnownBodies::default(),
        clock: clock.clone(),
        client,
    };
    up.iter().for_each(|&peer| worker.transport.expect(worker.announced.roster.life(peer)));
    member.report(WorkerReport::Done);

    let mut housekeeping = tokio::time::interval(HOUSEKEEPING_PERIOD);
    let (mut timer, mut set_for) = (pin!(clock.sleep_until(Duration::MAX)), Duration::MAX);
    loop {
        tokio::select! {
            biased;
            order = member.next_order() => match order.context("the coordinator is gone")? {
                WorkerOrder::Address(life, address) => worker.transport.locate(life, address),
                WorkerOrder::Name(peer, name) => worker.transport.name(peer, name),
                WorkerOrder::Believes(belief) => worker.client.believe(&belief),
                WorkerOrder::Advance { until, events } => worker.advance(until, events),
                WorkerOrder::Cut(at) => worker.client.recorder.cut(at),
                WorkerOrder::Connect => {
                    worker.connect(plan).await?;
                    worker.preload(plan, std::mem::take(&mut copies)).await?;
                    member.report(WorkerReport::Done);
                }
                WorkerOrder::Prepare { .. } => bail!("the coordinator sent a second plan"),
            },
            _ = housekeeping.tick() => {
                worker.transport.check()?;
                if worker.keep_house(|report| member.report(report)) {
                    return Ok(());
                }
            }
            () = worker.transport.has_incoming() => worker.receive(),
            () = &mut timer => {
                // A backlog must not starve the answers and the control channel.
                let is_behind = worker.send_due();
                if is_behind {
                    tokio::task::yield_now().await;
                }
                set_for = if is_behind { Duration::ZERO } else { Duration::MAX };
                timer.set(clock.sleep_until(set_for));
            }
        }
        let next = worker.next_wake().max(clock.now() + SHORTEST_SLEEP);
        if next < set_for {
            set_for = next;
            timer.set(clock.sleep_until(next));
        }
    }
}

impl Worker {
    async fn connect(&self, plan: &Plan) -> anyhow::Result<()> {
        let roster = &self.announced.roster;
        let pings = roster.view().peers().map(|peer| async move {
            let name = &plan.scenario().cluster.names[peer as usize];
            let reached = self.transport.reaches(roster.life(peer), CONNECT_DEADLINE);
            reached.await.then_some(()).with_context(|| format!("cannot reach {name}"))
        });
        join_all(pings).await.into_iter().collect()
    }

    async fn preload(
        &mut self,
        plan: &Plan,
        copies: Vec<(Incarnation, Page, Duration)>,
    ) -> anyhow::Result<()> {
        let largest = copies.iter().map(|(_, page, _)| page.size).max().unwrap_or(0);
        let at_once = (PRELOAD_BYTES / largest.max(1)).clamp(1, MOST_PRELOADS) as usize;
        for batch in copies.chunks(at_once) {
            let transport = &self.transport;
            let stored = batch.iter().map(|&(life, page, expires)| async move {
                let name = &plan.scenario().cluster.names[life.peer as usize];
                let is_stored = transport.preload(life, page, expires, CONNECT_DEADLINE).await;
                is_stored
                    .then_some(())
                    .with_context(|| format!("cannot fill {name} for the warm start"))
            });
            join_all(stored).await.into_iter().collect::<anyhow::Result<()>>()?;
            self.transport.check()?;
            self.receive();
        }
        Ok(())
    }

    fn advance(&mut self, until: Duration, events: Vec<Event>) {
        self.announced_until = until;
        for event in events {
            if let Some(event) = cluster_event(&event) {
                self.announced.apply(&event);
                if let Some(change) = event.change()
                    && let life = self.announced.roster.life(change.peer)
                    && self.announced.roster.is_alive(life)
                {
                    self.transport.expect(life);
                }
            }
            self.client.announce(event);
        }
    }

    /// The first moment at which something is overdue.
    fn next_wake(&self) -> Duration {
        let due = Some(self.client.next_due()).filter(|&due| due < self.announced_until);
        let timers = self.client.poll_timeout().min(self.transport.next_arrival());
        due.map_or(timers, |due| due.min(timers)).saturating_add(Duration::from_nanos(1))
    }

    /// Gives the client the replies that have come, and ends the waits that are over.
    fn receive(&mut self) {
        let (now, Self { client, transport, bodies, .. }) = (self.clock.now(), self);
        client.catch_up(now);
        transport.follow(client.truth());
        while let Some(incoming) = transport.poll(now) {
            let is_intact = |page, body: &_| bodies.is_intact(page, body);
            match incoming {
                Incoming::Peer(call, reply) => {
                    client.peer_replied(now, call, reply.as_ref().map_err(|it| *it), is_intact);
                }
                Incoming::Origin(call, body) => client.origin_replied(now, call, body, is_intact),
                Incoming::Wrote(call, is_taken) => client.origin_wrote(now, call, is_taken),
                Incoming::Obeyed(call, reply) => client.command_replied(now, call, reply),
                Incoming::StoreEvents(life, events) => {
                    events.into_iter().for_each(|(page, event)| client.note(page, life, event));
                }
                Incoming::LinkBroke(life) => client.link_broke(now, life),
            }
        }
        while client.handle_timeout(now) {}
        transport.transmit(client, now);
    }

    /// Tells whether more requests are overdue.
    fn send_due(&mut self) -> bool {
        self.receive();
        let now = self.clock.now();
        let limit = now.min(self.announced_until);
        self.client.catch_up(now);
        self.transport.follow(self.client.truth());
        (0..BURST).all(|_| {
            let has_room = self.client.under_way() < MAX_FETCHES_IN_FLIGHT;
            let due = self.client.poll_due(limit, Some(now), has_room);
            self.transport.transmit(&mut self.client, now);
            due.is_some()
        })
    }

    /// Reports the windows that are over, and tells whether all are.
    fn keep_house(&mut self, mut report: impl FnMut(WorkerReport)) -> bool {
        let client = &mut self.client;
        if client.lag.requests.count + client.lag.replies.count > 0 {
            report(WorkerReport::Lag(std::mem::take(&mut client.lag)));
        }
        self.transport.sweep(|life| client.may_use(life));
        let issued_until = self.clock.now().min(self.announced_until).min(client.next_due());
        while let Some(tally) = client.recorder.close(issued_until) {
            report(WorkerReport::Tally(Box::new(tally)));
        }
        client.recorder.is_done()
    }
}
