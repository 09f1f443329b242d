//! A peer's state, and how the schedule moves it on.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use churnlab_cache::routing::Router;
use churnlab_cache::{Change, ChangeKind, Incarnation, Misplaced, Roster, StoreEvent};
use churnlab_protocol::{ClusterEvent, ClusterState, Effect, Host, Served};
use churnlab_wire::{Clock, ClusterKey, Multiaddr, Network, Numbered, Sender, codec};
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, Semaphore, oneshot};

use super::journal::{Journal, Touched};
use super::membership::GossipMembership;
use crate::orders::{PeerOrder, PeerReport, PeerTally, Setup};
use crate::protocol::{Reply, Watch};
use crate::{Content, Latency, Links, OriginClient};

pub(super) const MAX_REQUESTS_IN_FLIGHT: usize = 1 << 16;
const MAX_WATCHERS: usize = 1024;
/// A hand-off link serves once, and a large cluster's full mesh would take much memory.
const HANDOFF_IDLE_SWEEPS: u32 = 3;
const FORWARDING_IDLE_SWEEPS: u32 = 120;
/// Among so few, peers that ask each other soon use the link between every two.
const MOST_MESHED_PEERS: u32 = 32;

/// Takes the result of the fetch that a request waits for. Dropping it makes the request look again.
pub(super) type Waiter = oneshot::Sender<Option<Served<Content>>>;

pub(super) struct Node {
    pub(super) life: Incarnation,
    /// When it joins.
    pub(super) due: Duration,
    pub(super) measured: Range<Duration>,
    pub(super) clock: Clock,
    pub(super) router: Router,
    pub(super) latency: Latency,
    hands_off: bool,
    /// Whether misses go to other peers as a matter of course.
    forwards: bool,
    pub(super) membership: Option<GossipMembership>,
    reports: Sender<Bytes>,
    pub(super) links: Links,
    pub(super) origin: OriginClient,
    pub(super) in_flight: Arc<Semaphore>,
    /// Signals each order.
    pub(super) ordered: Notify,
    /// Signals that the peer has left and has nothing more to do.
    pub(super) gone: Notify,
    pub(super) state: Mutex<State>,
}

pub(super) struct State {
    pub(super) host: Host<Content, Waiter>,
    /// Under gossip, its roster is what this peer believes.
    pub(super) cluster: ClusterState,
    /// When an impairment last began or ended.
    pub(super) impaired_at: Option<Duration>,
    /// Not yet reported.
    pub(super) tally: PeerTally,
    /// Present if the store is kept, until the peer has left.
    journal: Option<Journal>,
    watchers: Vec<(Watch, Sender<Numbered<Reply>>)>,
    schedule: VecDeque<(Duration, ClusterEvent)>,
    /// As it will be at the end of the schedule.
    pub(super) announced: ClusterState,
}

impl Node {
    pub(super) fn new(
        setup: Setup,
        network: Network,
        address: Multiaddr,
        key: &ClusterKey,
        clock: Clock,
        reports: Sender<Bytes>,
    ) -> std::io::Result<Self> {
        let router = Router::of(&setup.routing, &setup.members, setup.salt);
        let (settings, probe_period) = (setup.settings.peer, setup.probe_period);
        let latency = Latency {
            from: setup.life.peer,
            zones: router.zones(),
            within_zone: clock.real(setup.settings.latency),
            between_zones: clock.real(setup.settings.zone_latency),
        };
        let membership = probe_period.map(|period| {
            GossipMembership::new(&setup, period, network.clone(), address, key, &clock, latency)
        });
        let links = Links::new(network, latency);
        if membership.is_none() {
            setup
                .cluster
                .roster
                .view()
                .peers()
                .for_each(|peer| links.expect(setup.cluster.roster.life(peer)));
            setup.addresses.into_iter().for_each(|(life, address)| links.locate(life, address));
        }
        let mut cluster = setup.cluster.clone();
        if membership.is_some() {
            cluster.roster = Roster::new(&router, &[]);
        }
        let mut host = Host::new(&setup.settings, setup.life);
        let journal = setup.settings.keeps_store.then(|| Journal::new(setup.settings));
        let mut journal = journal.transpose()?;
        if let Some(journal) =
            journal.as_mut().filter(|_| setup.cluster.roster.is_alive(setup.life))
        {
            journal.take_over(&mut host)?;
            journal.set_recording(&host, false)?;
        }
        let state = State {
            host,
            announced: setup.cluster,
            cluster,
            impaired_at: None,
            tally: PeerTally::default(),
            journal,
            watchers: Vec::new(),
            schedule: VecDeque::new(),
        };
        let origin = OriginClient::new(setup.origin, key, clock.real(setup.origin_deadline));
        Ok(Self {
            life: setup.life,
            due: setup.due,
            measured: setup.measured,
            clock,
            latency,
            hands_off: settings.misplaced == Misplaced::Handoff,
            forwards: setup.routing.policy.is_tree() || settings.asks_others(),
            router,
            membership,
            reports,
            links,
            origin: origin.at_distance(latency.within_zone),
            in_flight: Arc::new(Semaphore::new(MAX_REQUESTS_IN_FLIGHT)),
            ordered: Notify::new(),
            gone: Notify::new(),
            state: Mutex::new(state),
        })
    }

    pub(super) fn obey(self: &Arc<Self>, order: PeerOrder) {
        match order {
            PeerOrder::Address(life, address) => match &self.membership {
                Some(membership) => membership.seeds.lock().push((life, address)),
                None => self.links.locate(life, address),
            },
            PeerOrder::JoinByGossip => self.join_by_gossip(&mut self.state.lock()),
            PeerOrder::Schedule(at, event) => self.schedule(at, event),
            PeerOrder::Relayed(batch) => {
                let node = self.clone();
                tokio::spawn(async move { node.receive(batch).await });
            }
            PeerOrder::Setup(_) => tracing::warn!("ignored a second setup"),
        }
        self.ordered.notify_waiters();
    }

    pub(super) fn report(&self, report: &PeerReport) {
        // If the agent is gone, the process is about to end.
        if let Ok(report) = codec::encode(report) {
            let _ = self.reports.send(&report.into());
        }
    }

    pub(super) fn report_tally(&self) {
        let tally = {
            let state = &mut *self.state.lock();
            let swamped = state.host.take_swamped(self.clock.now());
            PeerTally { swamped, ..std::mem::take(&mut state.tally) }
        };
        if tally != PeerTally::default() {
            self.report(&PeerReport::Tally(tally));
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
            .is_some_and(|&(at, _)| at <= now || Some(state.cluster.roster.epoch()) < epoch)
        {
            match state.schedule.pop_front() {
                Some((
                    _,
                    event @ (ClusterEvent::Change(change) | ClusterEvent::Vanish(change)),
                )) => self.apply(&mut state, &event, &change, now),
                Some((_, event)) => {
                    state.cluster.apply(&event);
                    state.impaired_at = Some(now);
                }
                None => {}
            }
            self.follow_fate(&mut state);
        }
        state
    }

    pub(super) fn sweep(&self) {
        self.links.sweep(if self.forwards { FORWARDING_IDLE_SWEEPS } else { HANDOFF_IDLE_SWEEPS });
        let state = self.state.lock();
        self.links.retain(|life| state.cluster.roster.is_alive_or_to_come(life));
        if let Some(membership) = &self.membership {
            membership.seeds.lock().retain(|&(life, _)| state.announced.roster.is_alive(life));
        }
    }

    pub(super) fn add_watcher(&self, pages: Watch, replies: Sender<Numbered<Reply>>) {
        let watchers = &mut self.state.lock().watchers;
        watchers.retain(|(_, replies)| !replies.is_closed());
        if watchers.len() < MAX_WATCHERS {
            watchers.push((pages, replies));
        }
    }

    fn apply(
        self: &Arc<Self>,
        state: &mut State,
        event: &ClusterEvent,
        change: &Change,
        now: Duration,
    ) {
        let had_left = state.host.has_left();
        // A process that starts after its time is over must leave the store to its successor.
        let is_mine = |change: Change| change.peer == self.life.peer && change.at <= now;
        if change.kind == ChangeKind::Join
            && (change.peer, change.at) == (self.life.peer, self.due)
            && !state.schedule.iter().filter_map(|(_, event)| event.change()).any(is_mine)
        {
            state.with_journal(Journal::take_over);
        }
        match change.kind {
            _ if self.membership.is_none() => {
                state.cluster.apply(event);
                self.drive(state, now, |host, cx| host.changed(cx, change));
            }
            _ if change.peer != self.life.peer => {}
            ChangeKind::Join => self.join_by_gossip(state),
            ChangeKind::Leave if state.cluster.roster.is_alive(self.life) => {
                self.believe(state, self.life, false);
            }
            ChangeKind::Leave | ChangeKind::Crash => {}
        }
        if state.host.has_left() && !had_left {
            state.with_journal(Journal::hand_over);
            state.journal = None;
            tokio::spawn(self.clone().leave());
        }
    }

    /// Has the store recorded while the process could be killed with no further chance to save it.
    pub(super) fn follow_fate(&self, state: &mut State) {
        if state.journal.is_none() {
            return;
        }
        let freezes = |(_, event): &(_, ClusterEvent)| {
            matches!(event, ClusterEvent::Impair(it)
                if it.effect == Effect::Freeze && it.peers.contains(&self.life.peer))
        };
        let is_in_danger = !state.announced.roster.is_alive_or_to_come(self.life)
            || state.cluster.impairments.is_frozen(self.life.peer)
            || state.schedule.iter().any(freezes);
        state.with_journal(|journal, host| journal.set_recording(host, is_in_danger));
    }

    fn schedule(&self, at: Duration, event: ClusterEvent) {
        let state = &mut *self.state.lock();
        state.announced.apply(&event);
        if let Some(change) = &event.change() {
            if change.kind == ChangeKind::Join && self.membership.is_none() {
                self.links.expect(state.announced.roster.life(change.peer));
            }
            self.dial_ahead(state, change);
        }
        state.schedule.push_back((at, event));
        self.follow_fate(state);
    }

    /// For a peer that has just been handed copies, which it may soon have to hand on.
    pub(super) fn dial_ahead_again(&self, state: &State) {
        for (_, event) in &state.schedule {
            if let Some(change) = &event.change() {
                self.dial_ahead(state, change);
            }
        }
    }

    /// Makes the links that a change will call for, so that no request waits for a handshake.
    fn dial_ahead(&self, state: &State, change: &Change) {
        let (roster, me) = (&state.announced.roster, self.life.peer);
        let (subject, warm) = (roster.life(change.peer), |peer| self.links.warm(roster.life(peer)));
        let is_meshed = self.forwards && self.router.peers() <= MOST_MESHED_PEERS;
        let mut heirs = state.host.peer.heirs(&self.router, roster.view());
        match change.kind {
            _ if self.membership.is_some() => {}
            ChangeKind::Join if subject == self.life && is_meshed => {
                roster.view().peers().filter(|&peer| peer != me).for_each(warm);
            }
            ChangeKind::Join if change.peer == me || self.links.is_dialled(subject) => {}
            ChangeKind::Join
                if is_meshed || self.hands_off && heirs.any(|it| it == change.peer) =>
            {
                warm(change.peer);
            }
            ChangeKind::Leave if self.hands_off && subject == self.life => heirs.for_each(warm),
            ChangeKind::Join | ChangeKind::Leave | ChangeKind::Crash => {}
        }
    }
}

impl State {
    #[inline]
    pub(super) fn is_recording(&self) -> bool {
        self.journal.as_ref().is_some_and(Journal::is_recording)
    }

    /// Call this before anyone is told of the change.
    #[inline]
    pub(super) fn record<All: IntoIterator<Item = Touched>>(
        &mut self,
        touched: impl FnOnce() -> All,
    ) {
        if self.is_recording() {
            self.with_journal(|journal, host| journal.record(host, touched()));
        }
    }

    /// To go on after a failure would falsify the run. The agent reports the exit.
    fn with_journal(
        &mut self,
        work: impl FnOnce(&mut Journal, &mut Host<Content, Waiter>) -> std::io::Result<()>,
    ) {
        if let Some(Err(error)) = self.journal.as_mut().map(|it| work(it, &mut self.host)) {
            tracing::error!("cannot keep the store: {error}");
            std::process::exit(1);
        }
    }

    pub(super) fn tell_watchers(&self, events: &[(u64, StoreEvent)]) {
        for (pages, replies) in self.watchers.iter().filter(|_| !events.is_empty()) {
            let events: Vec<_> =
                events.iter().copied().filter(|&(page, _)| pages.covers(page)).collect();
            for events in events.chunks(1 << 16) {
                let _ = replies
                    .send(&Numbered { number: None, message: Reply::StoreEvents(events.to_vec()) });
            }
        }
    }
}
