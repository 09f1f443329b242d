//! The simulated peers and origin. A request passes through them in one step, and the time that it
//! would have waited is added up on the way.

use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::routing::{Hop, Path, Router};
use churnlab_cache::store::Prefetch;
use churnlab_cache::{
    Answer, AttemptError, Change, ChangeKind, Copy, ENTRY_NODE, FifoServer, Incarnation, Lookup,
    Misplaced, Page, Party, Peer, PeerIndex, PeerSettings, Policy, Served, Source, StoreEvent,
    Transfer, Visit, skipping,
};
use churnlab_load::{
    Clients, Fetch, Found, InstantCluster, ORIGIN_DEADLINE, OriginState, peer_settings,
};
use churnlab_scenario::plan::Plan;

/// In place of content, a copy has the time at which its fetch ends. Who comes sooner waits for it.
type ReadyAt = Duration;

pub(crate) struct Cluster {
    pub(crate) peers: Vec<Option<Member>>,
    pub(crate) origin: OriginState,
    /// Measured requests that the origin has served since this was last reset.
    pub(crate) origin_requests: u64,
    router: Arc<Router>,
    settings: PeerSettings,
    attempts: u32,
}

pub(crate) struct Member {
    pub(crate) peer: Peer<ReadyAt>,
    uplink: FifoServer,
}

/// A result, and how long it took to come.
pub(crate) type Timed<T> = (T, Duration);

impl Cluster {
    pub(crate) fn new(plan: &Plan, router: Arc<Router>, clients: &Clients) -> Self {
        let settings = peer_settings(plan);
        let truth = clients.truth();
        let member =
            |peer| truth.view().is_up(peer).then(|| Member::new(settings, truth.life(peer)));
        Self {
            peers: (0..router.peers()).map(member).collect(),
            origin: OriginState::new(plan.scenario().origin.delay),
            origin_requests: 0,
            router,
            settings,
            attempts: plan.scenario().clients.attempts,
        }
    }

    /// One attempt at `life`, the first peer of `path`.
    #[inline]
    pub(crate) fn attempt(
        &mut self,
        clients: &mut Clients,
        fetch: &Fetch,
        sender: Party,
        life: Incarnation,
        path: &[Hop],
        now: Duration,
    ) -> Timed<Result<Answer<()>, AttemptError>> {
        let impaired = !clients.impairments().is_empty();
        let Some(member) =
            self.peers[life.peer as usize].as_mut().filter(|member| member.peer.life() == life)
        else {
            return (Err(AttemptError::Unreachable), Duration::ZERO);
        };
        if impaired
            && (clients.impairments().is_frozen(life.peer)
                || clients.impairments().separates(sender, life.peer))
        {
            return (Err(AttemptError::TimedOut), clients.timeout(path));
        }
        let Some(queued) = member.peer.admit(now) else {
            return (Err(AttemptError::Refused), Duration::ZERO);
        };
        let onward = (path[0].node == ENTRY_NODE)
            .then(|| {
                member.peer.route(
                    &self.router,
                    clients.truth().view(),
                    fetch.page.key_hash,
                    fetch.draw,
                    self.attempts,
                )
            })
            .flatten();
        let lookup = if onward.is_some() {
            Lookup::Pass
        } else {
            member.peer.lookup(fetch.page, path[0], now)
        };
        let (answer, mut took) = match lookup {
            Lookup::Hit(copy) => {
                let source =
                    if copy.body > now + queued { Source::Coalesced } else { Source::Store };
                let served = Served { body: (), source, expires: copy.expires, holder: Some(life) };
                (Answer::new(Some(served)), queued.max(copy.body.saturating_sub(now)))
            }
            Lookup::Pass => match onward {
                Some(routes) => {
                    self.forward(clients, fetch, Party::Peer(life.peer), &routes, now, queued)
                }
                None => self.ask_upstream(clients, fetch, path, now, queued),
            },
            Lookup::Fetch => {
                let (mut answer, took) = self.ask_upstream(clients, fetch, path, now, queued);
                if let (Some(served), Some(member)) =
                    (&mut answer.served, &mut self.peers[life.peer as usize])
                {
                    let copy = Copy { page: fetch.page, expires: served.expires, body: now + took };
                    if member
                        .peer
                        .keep(copy, now, &mut |page, event| clients.note(page, life, event))
                    {
                        served.holder = Some(life);
                        answer.copies += 1;
                    }
                }
                (answer, took)
            }
        };
        if !impaired && took.is_zero() {
            return (Ok(answer), took);
        }
        let timeout = clients.timeout(path);
        if let Some(member) = &mut self.peers[life.peer as usize] {
            let bytes = if answer.served.is_some() { fetch.page.size } else { 0 };
            match clients.impairments().reply_delay(
                life.peer,
                &mut member.uplink,
                now,
                bytes,
                fetch.draw,
                timeout,
            ) {
                Some(delay) => took += delay,
                None => return (Err(AttemptError::TimedOut), timeout),
            }
        }
        if took > timeout { (Err(AttemptError::TimedOut), timeout) } else { (Ok(answer), took) }
    }

    /// `waited` is how long after `now` the origin is asked; it is part of the time returned.
    #[inline]
    pub(crate) fn ask_origin(
        &mut self,
        fetch: &Fetch,
        now: Duration,
        waited: Duration,
    ) -> Timed<Answer<()>> {
        let Some(delay) = self.origin.delay() else { return (Answer::new(None), waited) };
        self.origin_requests += u64::from(fetch.measured);
        let took = waited + delay.min(ORIGIN_DEADLINE);
        let expires = fetch.lifetime.saturating_add(now + took);
        (Answer::from_origin((delay <= ORIGIN_DEADLINE).then_some(()), expires), took)
    }

    /// The clients know of the change already.
    pub(crate) fn apply(&mut self, clients: &mut Clients, change: &Change) {
        let index = change.peer as usize;
        if change.kind == ChangeKind::Join {
            self.peers[index] = Some(Member::new(self.settings, clients.truth().life(change.peer)));
        }
        if self.settings.misplaced != Misplaced::Keep {
            self.rebalance(clients, change);
        }
        if change.kind != ChangeKind::Join {
            self.peers[index] = None;
        }
    }

    #[inline]
    fn ask_upstream(
        &mut self,
        clients: &mut Clients,
        fetch: &Fetch,
        path: &[Hop],
        now: Duration,
        waited: Duration,
    ) -> Timed<Answer<()>> {
        match path {
            [_] => self.ask_origin(fetch, now, waited),
            _ => self.forward(
                clients,
                fetch,
                Party::Peer(path[0].peer),
                &skipping(&path[1..]),
                now,
                waited,
            ),
        }
    }

    /// Tries each of `paths` in turn, and last the origin.
    #[inline(never)]
    fn forward(
        &mut self,
        clients: &mut Clients,
        fetch: &Fetch,
        sender: Party,
        paths: &[Path],
        now: Duration,
        waited: Duration,
    ) -> Timed<Answer<()>> {
        let Some((path, others)) = paths.split_first() else {
            return self.ask_origin(fetch, now, waited);
        };
        let peer = path[0].peer;
        let (result, took) =
            self.attempt(clients, fetch, sender, clients.truth().life(peer), path, now);
        let error = result.as_ref().err().copied();
        let (mut answer, took) = match result {
            Ok(answer) => (answer, waited + took),
            Err(_) => self.forward(clients, fetch, sender, others, now, waited + took),
        };
        answer.add_forward(Visit { peer, error });
        (answer, took)
    }

    fn rebalance(&mut self, clients: &mut Clients, change: &Change) {
        let (mut events, mut transfers) = (Vec::new(), Vec::new());
        let donors = match self.router.routing().policy != Policy::Partition
            && change.kind != ChangeKind::Join
        {
            true => std::slice::from_mut(&mut self.peers[change.peer as usize]),
            false => &mut self.peers[..],
        };
        for Member { peer, .. } in donors.iter_mut().flatten() {
            let life = peer.life();
            if !clients.impairments().is_frozen(life.peer) {
                let note = &mut |page, event| events.push((page, life, event));
                let given = peer.rebalance(&self.router, clients.truth().view(), change, note);
                transfers.extend(given.into_iter().map(|transfer| (life.peer, transfer)));
            }
        }
        for (page, life, event) in events {
            clients.note(page, life, event);
        }
        for (from, Transfer { to, copy }) in transfers {
            if let Some(Member { peer, .. }) = &mut self.peers[to as usize]
                && !clients.impairments().separates(Party::Peer(from), to)
            {
                let life = peer.life();
                peer.adopt(copy, change.at, &mut |page, event| clients.note(page, life, event));
            }
        }
    }
}

impl InstantCluster for Cluster {
    #[inline(always)]
    fn prefetch(&self, peer: PeerIndex, page: u64, stage: Prefetch) {
        if let Some(member) = &self.peers[peer as usize] {
            member.peer.prefetch(page, stage);
        }
    }

    #[inline(always)]
    fn serve(
        &mut self,
        peer: PeerIndex,
        page: &Page,
        now: Duration,
        lifetime: impl FnOnce() -> Duration,
        events: &mut impl FnMut(u64, StoreEvent),
    ) -> Found {
        let member = self.peers[peer as usize].as_mut().expect("a page's owner is up");
        if let Lookup::Hit(copy) = member.peer.lookup(*page, Hop { node: 0, peer }, now) {
            return Found::Hit { expires: copy.expires };
        }
        let expires = lifetime().saturating_add(now);
        let kept = member.peer.keep(Copy { page: *page, expires, body: now }, now, events);
        Found::Miss { expires, kept }
    }

    fn count_fetches(&mut self, measured: u64) {
        self.origin_requests += measured;
    }
}

impl Member {
    fn new(settings: PeerSettings, life: Incarnation) -> Self {
        Self { peer: Peer::new(settings, life), uplink: FifoServer::default() }
    }
}
