//! A peer's state, and how the schedule moves it on.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use churnlab_cache::routing::Router;
use churnlab_cache::{
    ChangeKind, ClusterEvent, FifoServer, Impairments, Incarnation, Misplaced, Peer, PeerIndex,
    Roster, Served, StoreEvent,
};
use churnlab_wire::{Clock, ClusterKey, Multiaddr, Network, Numbered, Sender, codec};
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, Semaphore};

use super::rumours::Rumours;
use crate::flights::Flights;
use crate::orders::{PeerOrder, PeerReport, Setup};
use crate::protocol::{Reply, Watch};
use crate::{Content, Links, OriginClient};

pub(super) const MAX_REQUESTS_IN_FLIGHT: u32 = 1 << 16;
const MAX_WATCHERS: usize = 1024;
/// A hand-off link serves once, and a large cluster's full mesh would take much memory.
const HANDOFF_IDLE_SWEEPS: u32 = 3;
const TREE_IDLE_SWEEPS: u32 = 120;
/// Among so few, trees soon use the link between every two peers.
const MOST_MESHED_PEERS: u32 = 32;

pub(super) struct Node {
    pub(super) life: Incarnation,
    pub(super) clock: Clock,
    pub(super) router: Router,
    pub(super) misplaced: Misplaced,
    pub(super) deadline: Duration,
    pub(super) attempts: u32,
    pub(super) rumours: Option<Rumours>,
    reports: Sender<Bytes>,
    pub(super) links: Links,
    pub(super) origin: OriginClient,
    /// By page and tree node: a path can hold one peer twice, so by page alone it would wait for itself.
    pub(super) flights: Flights<(u64, u32), Option<Served<Content>>>,
    pub(super) in_flight: Arc<Semaphore>,
    /// Signals an order, or the end of a hand-off.
    pub(super) progress: Notify,
    /// Signals that the peer has left and has nothing more to do.
    pub(super) gone: Notify,
    state: Mutex<State>,
}

pub(super) struct State {
    pub(super) cache: Peer<Content>,
    /// Under gossip, what this peer believes.
    pub(super) roster: Roster,
    pub(super) impairments: Impairments,
    pub(super) uplink: FifoServer,
    /// The hand-offs that are due, by epoch and donor. Misses wait for them until `hold_until`.
    pub(super) awaited: Vec<(u64, PeerIndex)>,
    pub(super) hold_until: Duration,
    /// Not yet sent to the watchers.
    pub(super) events: Vec<(u64, StoreEvent)>,
    watchers: Vec<(Watch, Sender<Numbered<Reply>>)>,
    schedule: VecDeque<(Duration, ClusterEvent)>,
    /// The roster at the end of the schedule.
    announced: Roster,
}

impl Node {
    pub(super) fn new(
        setup: Setup,
        network: Network,
        address: Multiaddr,
        key: &ClusterKey,
        reports: Sender<Bytes>,
    ) -> Self {
        let router = Router::new(&setup.routing, &setup.names, setup.salt);
        let rumours = setup
            .probe_period
            .map(|period| Rumours::new(network.clone(), setup.life, address, &setup.names, period));
        let links = Links::new(network);
        match &rumours {
            Some(rumours) => *rumours.seeds.lock() = setup.addresses,
            None => {
                setup.roster.view().peers().for_each(|peer| links.expect(setup.roster.life(peer)));
                setup.addresses.into_iter().for_each(|(life, address)| links.locate(life, address));
            }
        }
        let state = State {
            cache: Peer::new(setup.settings, setup.life),
            announced: setup.roster.clone(),
            roster: if rumours.is_some() { Roster::new(&router, &[]) } else { setup.roster },
            impairments: setup.impairments,
            uplink: FifoServer::default(),
            awaited: Vec::new(),
            hold_until: Duration::ZERO,
            events: Vec::new(),
            watchers: Vec::new(),
            schedule: VecDeque::new(),
        };
        Self {
            life: setup.life,
            clock: Clock::default(),
            router,
            attempts: setup.attempts,
            rumours,
            reports,
            misplaced: setup.settings.misplaced,
            deadline: setup.deadline,
            links,
            origin: OriginClient::new(setup.origin, key, setup.origin_deadline),
            flights: Flights::new(),
            in_flight: Arc::new(Semaphore::new(MAX_REQUESTS_IN_FLIGHT as usize)),
            progress: Notify::new(),
            gone: Notify::new(),
            state: Mutex::new(state),
        }
    }

    pub(super) fn obey(self: &Arc<Self>, order: PeerOrder) {
        match order {
            PeerOrder::Address(life, address) => match &self.rumours {
                Some(rumours) => rumours.seeds.lock().push((life, address)),
                None => self.links.locate(life, address),
            },
            PeerOrder::Mingle => self.join_by_gossip(&mut self.state.lock()),
            PeerOrder::Schedule(at, cluster_event) => self.schedule(at, cluster_event),
            PeerOrder::Setup(_) => tracing::warn!("ignored a second setup"),
        }
        self.progress.notify_waiters();
    }

    pub(super) fn report(&self, report: &PeerReport) {
        // If the agent is gone, the process is about to end.
        if let Ok(report) = codec::encode(report) {
            let _ = self.reports.send(&report.into());
        }
    }

    pub(super) fn next_scheduled(&self) -> Option<Duration> {
        self.state.lock().schedule.front().map(|&(at, _)| at)
    }

    /// The state after all that is due by `now`. If another member has got to a later `epoch`
    /// already, its clock is a little ahead, and we follow.
    pub(super) fn state_at(
        self: &Arc<Self>,
        now: Duration,
        epoch: Option<u64>,
    ) -> MutexGuard<'_, State> {
        let mut state = self.state.lock();
        while state
            .schedule
            .front()
            .is_some_and(|&(at, _)| at <= now || Some(state.roster.epoch()) < epoch)
        {
            match state.schedule.pop_front() {
                Some((_, ClusterEvent::Change(change))) => {
                    self.apply_change(&mut state, &change, now)
                }
                Some((_, ClusterEvent::Impair(impairment))) => state.impairments.begin(impairment),
                Some((_, ClusterEvent::Repair(fault))) => state.impairments.end(fault),
                None => {}
            }
        }
        state
    }

    /// Waits until `done` holds, or until `deadline` on the run's clock.
    pub(super) async fn wait_for(
        self: &Arc<Self>,
        deadline: Duration,
        epoch: Option<u64>,
        done: impl Fn(&State) -> bool,
    ) {
        loop {
            let (progress, now) = (self.progress.notified(), self.clock.now());
            if done(&self.state_at(now, epoch)) || now >= deadline {
                return;
            }
            let _ = tokio::time::timeout(deadline - now, progress).await;
        }
    }

    pub(super) fn sweep(&self) {
        self.links.sweep(if self.router.routing().policy.is_tree() {
            TREE_IDLE_SWEEPS
        } else {
            HANDOFF_IDLE_SWEEPS
        });
        let state = self.state.lock();
        self.links.retain(|life| state.roster.is_alive_or_to_come(life));
        if let Some(rumours) = &self.rumours {
            rumours.seeds.lock().retain(|&(life, _)| state.announced.is_alive(life));
        }
    }

    pub(super) fn add_watcher(&self, pages: Watch, replies: Sender<Numbered<Reply>>) {
        let watchers = &mut self.state.lock().watchers;
        watchers.retain(|(_, replies)| !replies.is_closed());
        if watchers.len() < MAX_WATCHERS {
            watchers.push((pages, replies));
        }
    }

    /// Queues a happening, and makes now the links that it will call for, so that no request waits
    /// for a burst of handshakes.
    fn schedule(&self, at: Duration, cluster_event: ClusterEvent) {
        let mut state = self.state.lock();
        if let ClusterEvent::Change(change) = &cluster_event {
            state.announced.apply(change);
            let (announced, handoff) = (&state.announced, self.misplaced == Misplaced::Handoff);
            let life = announced.life(change.peer);
            let meshed =
                self.router.routing().policy.is_tree() && self.router.peers() <= MOST_MESHED_PEERS;
            let warm_all = || {
                let others = announced.view().peers().filter(|&peer| peer != self.life.peer);
                others.for_each(|peer| self.links.warm(announced.life(peer)));
            };
            match change.kind {
                _ if self.rumours.is_some() => {}
                ChangeKind::Join if meshed && life == self.life => warm_all(),
                ChangeKind::Join => {
                    self.links.expect(life);
                    if (handoff || meshed) && life != self.life && announced.is_alive(self.life) {
                        self.links.warm(life);
                    }
                }
                ChangeKind::Leave if handoff && life == self.life => warm_all(),
                ChangeKind::Leave | ChangeKind::Crash => {}
            }
        }
        state.schedule.push_back((at, cluster_event));
    }
}

impl State {
    pub(super) fn send_fates(&mut self) {
        if self.events.is_empty() {
            return;
        }
        for (pages, replies) in &self.watchers {
            let events: Vec<_> =
                self.events.iter().copied().filter(|&(page, _)| pages.covers(page)).collect();
            for events in events.chunks(1 << 16) {
                let _ = replies
                    .send(&Numbered { number: None, message: Reply::StoreEvents(events.to_vec()) });
            }
        }
        self.events.clear();
    }
}
