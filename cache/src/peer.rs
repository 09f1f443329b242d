//! What one peer decides about a request and about a change of view.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::entry::{Attempts, Entry};
use crate::routing::{Hop, Router, View};
use crate::store::{Prefetch, Store};
use crate::{
    Capacity, Change, ChangeKind, Eviction, FifoServer, Incarnation, Misplaced, PeerIndex, Policy,
};

/// Past this many (page, node) pairs, the one that was asked for longest ago starts again from zero.
const MAX_TREE_COUNTERS: u64 = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeerSettings {
    pub capacity: Capacity,
    pub eviction: Eviction,
    pub admit: f64,
    pub misplaced: Misplaced,
    /// The request from which a tree node keeps a copy; 1 without a tree.
    pub threshold: u32,
    /// The inverse of the service rate.
    pub service_time: Option<Duration>,
    pub queue: u32,
    pub seed: u64,
}

/// An object, or one chunk of it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Page {
    pub id: u64,
    /// See `Router::place`.
    pub key_hash: u64,
    pub size: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Copy<Body> {
    pub page: Page,
    pub expires: Duration,
    pub body: Body,
}

pub enum Lookup<'a, Body> {
    Hit(&'a Copy<Body>),
    /// Fetch the page and keep it. Other requests for it at this node wait for that fetch.
    Fetch,
    /// Pass the request up the tree and keep nothing.
    Pass,
}

/// What became of a copy other than by a request. It lets the cause of a later miss be known.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum StoreEvent {
    Evicted,
    Displaced,
    Adopted { expires: Duration },
}

pub struct Transfer<Body> {
    pub to: PeerIndex,
    pub copy: Copy<Body>,
}

pub struct Peer<Body> {
    life: Incarnation,
    settings: PeerSettings,
    store: Store<Copy<Body>>,
    tree_counters: Store<u32>,
    server: FifoServer,
    entry: Entry,
}

impl<Body> Peer<Body> {
    pub fn new(settings: PeerSettings, life: Incarnation) -> Self {
        let seed = settings.seed ^ (u64::from(life.peer) << 32 | u64::from(life.incarnation));
        Self {
            life,
            settings,
            store: Store::new(settings.capacity, settings.eviction, settings.admit, seed),
            tree_counters: Store::new(
                Capacity::Objects(MAX_TREE_COUNTERS),
                Eviction::Lru,
                1.0,
                seed,
            ),
            server: FifoServer::default(),
            entry: Entry::default(),
        }
    }

    #[inline]
    pub fn life(&self) -> Incarnation {
        self.life
    }

    /// How long a request waits until it is served, or `None` if it is refused.
    #[inline]
    pub fn admit(&mut self, now: Duration) -> Option<Duration> {
        match self.settings.service_time {
            None => Some(Duration::ZERO),
            Some(work) => {
                self.server.enter(now, work, work.saturating_mul(self.settings.queue + 1))
            }
        }
    }

    /// Where a request that enters here goes, or `None` if this peer owns the page.
    pub fn route(
        &mut self,
        router: &Router,
        view: &View,
        key_hash: u64,
        draw: u64,
        attempts: u32,
    ) -> Option<Attempts> {
        let routes = self.entry.routes(router, view, key_hash, draw, attempts);
        let here = [Hop { node: 0, peer: self.life.peer }];
        routes.first().is_none_or(|first| first[..] != here).then_some(routes)
    }

    #[inline(always)]
    pub fn prefetch(&self, page: u64, stage: Prefetch) {
        self.store.prefetch(page, stage);
    }

    #[inline(always)]
    pub fn lookup(&mut self, page: Page, hop: Hop, now: Duration) -> Lookup<'_, Body> {
        if let Some(copy) = self.store.get(page.id).filter(|copy| copy.is_fresh(now)) {
            return Lookup::Hit(copy);
        }
        if self.settings.threshold <= 1 {
            return Lookup::Fetch;
        }
        if count_request(&mut self.tree_counters, page, hop) >= self.settings.threshold {
            Lookup::Fetch
        } else {
            Lookup::Pass
        }
    }

    /// Offers the store a copy that was fetched, and tells whether it took it.
    #[inline(always)]
    pub fn keep(
        &mut self,
        copy: Copy<Body>,
        now: Duration,
        events: &mut impl FnMut(u64, StoreEvent),
    ) -> bool {
        self.store
            .insert(copy.page.id, copy.page.size, copy, |_, old| old.report_evicted(now, events))
    }

    /// Takes in a copy that another peer handed off, with the life it has left.
    pub fn adopt(
        &mut self,
        copy: Copy<Body>,
        now: Duration,
        events: &mut impl FnMut(u64, StoreEvent),
    ) {
        let Copy { page, expires, .. } = copy;
        if self.store.peek(page.id).is_some_and(|held| held.expires >= expires) {
            return;
        }
        let taken =
            self.store.adopt(page.id, page.size, copy, |_, old| old.report_evicted(now, events));
        events(page.id, StoreEvent::Adopted { expires });
        if !taken {
            events(page.id, StoreEvent::Evicted);
        }
    }

    /// Gives up the copies that `change` took from this peer, and returns those to hand off.
    /// `view` is the one after the change.
    pub fn rebalance(
        &mut self,
        router: &Router,
        view: &View,
        change: &Change,
        events: &mut impl FnMut(u64, StoreEvent),
    ) -> Vec<Transfer<Body>> {
        let me = self.life.peer;
        let leaving = change.peer == me && change.kind == ChangeKind::Leave;
        let given_up = match (self.settings.misplaced, change.kind) {
            (Misplaced::Keep, _) => return Vec::new(),
            (Misplaced::Handoff, _) if leaving => self.store.extract_if(|_, _| true),
            _ if change.peer == me || self.store.is_empty() => return Vec::new(),
            (_, ChangeKind::Join) => self
                .store
                .extract_if(|_, copy| router.displaces(view, copy.page.key_hash, change.peer, me)),
            _ if router.routing().policy == Policy::Partition => {
                self.store.extract_if(|_, copy| router.owner(view, copy.page.key_hash) != Some(me))
            }
            _ => return Vec::new(),
        };
        let mut transfers = Vec::new();
        for (id, copy) in given_up.into_iter().filter(|(_, copy)| copy.expires > change.at) {
            if !leaving {
                events(id, StoreEvent::Displaced);
            }
            if self.settings.misplaced == Misplaced::Handoff
                && let Some(to) = router.owner(view, copy.page.key_hash)
            {
                transfers.push(Transfer { to, copy });
            }
        }
        transfers
    }

    pub fn copies(&self) -> impl Iterator<Item = &Copy<Body>> {
        self.store.iter().map(|(_, copy)| copy)
    }
}

/// How often this node of the page's tree has been asked, counting this time.
fn count_request(counters: &mut Store<u32>, page: Page, hop: Hop) -> u32 {
    // An odd multiplier spreads the page over the bits, so that pairs all but never collide.
    let pair = page.id.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ u64::from(hop.node);
    match counters.get(pair) {
        Some(count) => {
            *count = count.saturating_add(1);
            *count
        }
        None => u32::from(counters.insert(pair, 1, 1, |_, _| {})),
    }
}

impl<Body> Copy<Body> {
    #[inline]
    fn is_fresh(&self, now: Duration) -> bool {
        now < self.expires
    }

    /// A copy that had expired was lost to that, and not to eviction.
    #[inline]
    fn report_evicted(&self, now: Duration, events: &mut impl FnMut(u64, StoreEvent)) {
        if self.is_fresh(now) {
            events(self.page.id, StoreEvent::Evicted);
        }
    }
}
