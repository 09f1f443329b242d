//! A request's way through a peer: its own copy, a fetch under way, other peers, the origin.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::flights::{FlightKey, Role};
use super::invalidation::Lease;
use super::placement::Peers;
use super::{Action, Context, Peer, Stored};
use crate::routing::{Hop, Path, copy_path};
use crate::store::Prefetch;
use crate::{ENTRY_NODE, Incarnation, Route};

/// What a client or another peer asks.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Query {
    pub id: u64,
    pub key_hash: u64,
    /// Starts with the peer that is asked, and so is never empty.
    pub path: Path,
    /// Present when the sender took the peer for the page's owner, in the view of this epoch.
    pub epoch: Option<u64>,
    /// Random bits for the route that an entry peer builds.
    pub draw: u64,
    /// When the sender stops waiting.
    pub abandoned_at: Duration,
    pub only_if_cached: bool,
}

/// A query on its way through one peer. The driver may change the public fields between steps.
#[derive(Default)]
pub struct Read {
    pub query: Query,
    /// Only requests for one variant of a page share a fetch.
    pub variant: u64,
    /// Whether it could use the result of another request's fetch.
    pub may_wait: bool,
    /// Whether others could use the result of its fetch.
    pub may_lead: bool,
    pub may_keep: bool,
    /// Whether it may go to other peers.
    pub may_forward: bool,
    stage: Stage,
    /// The node that this peer plays for it.
    node: u32,
    route: Route,
    /// Whether the route begins at the page's owner.
    to_owner: bool,
    /// The peers to ask for a copy that they already hold, the next one last.
    sources: Peers,
    sources_until: Duration,
    /// The other replicas, which get a copy of what is fetched.
    repairs: Peers,
    leads: bool,
    /// Of its fetch.
    lease: Lease,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Arrived,
    Routed,
    /// It is fetched for the store, since this epoch.
    Fetching(u64),
    /// It is passed on, and nothing is kept.
    Passing,
}

pub enum Step<T> {
    /// What the driver made of the stored entry.
    Serve(T),
    /// There is no copy, and nothing else was asked for.
    Absent,
    /// The waiter comes back from [`Peer::complete`], or in an [`Action::Wake`].
    Wait,
    /// Wait for the answer until the query's `abandoned_at`. If there is none, or no copy, call
    /// [`Peer::pass_over`] and step again. It can be to this very peer, unless entries keep copies.
    Ask(Incarnation, Query),
    Origin,
}

impl Read {
    pub fn new(query: Query) -> Self {
        let mut read = Self::default();
        read.restart(query);
        read
    }

    /// As `new`, in place: moving a whole `Read` costs a simulation more than a hit does.
    #[inline(always)]
    pub fn restart(&mut self, query: Query) {
        (self.query, self.variant, self.stage) = (query, 0, Stage::Arrived);
        self.node = self.query.path.first().map_or(0, |hop| hop.node);
        (self.may_wait, self.may_lead, self.may_keep, self.may_forward) = (true, true, true, true);
        (self.to_owner, self.leads) = (false, false);
        (self.sources, self.repairs) = (Peers::new(), Peers::new());
        self.route.start(0, None, 1);
    }

    /// Whether what it fetches is meant for the store.
    pub fn keeps(&self) -> bool {
        matches!(self.stage, Stage::Fetching(_))
    }

    /// Whether others may be waiting for its fetch.
    #[inline]
    pub fn leads(&self) -> bool {
        self.leads
    }

    /// For a read that a shortcut has taken as far as `Step::Origin`, at its page's owner.
    pub fn assume_fetching(&mut self, epoch: u64, leads: bool) {
        (self.stage, self.leads, self.lease) = (Stage::Fetching(epoch), leads, 0);
    }

    /// Gives up on other peers.
    pub fn go_to_origin(&mut self) {
        (self.route, self.may_forward) = (Route::default(), false);
        self.sources.clear();
    }

    #[inline(always)]
    fn flight(&self) -> FlightKey {
        (self.query.id, self.node, self.variant)
    }
}

impl<E: Stored, W> Peer<E, W> {
    /// What to do next for `read`. `usable` tells whether a stored entry answers it.
    ///
    /// After `Ask` or `Origin` the driver calls [`Peer::fill`] if it got the page, and then always
    /// [`Peer::complete`].
    #[inline(always)]
    pub fn step<T>(
        &mut self,
        cx: &mut Context<E, W>,
        read: &mut Read,
        usable: impl FnOnce(&E) -> Option<T>,
        waiter: impl FnOnce() -> W,
    ) -> Step<T> {
        if read.node == ENTRY_NODE && read.stage == Stage::Arrived && !self.settings.entry_keeps {
            self.route(cx, read);
        }
        if matches!(read.stage, Stage::Arrived | Stage::Routed) {
            if let Some(found) = self.store.get(read.query.id).and_then(|entry| usable(entry)) {
                return Step::Serve(found);
            }
            if read.query.only_if_cached {
                return Step::Absent;
            }
            if read.stage == Stage::Arrived {
                self.route(cx, read);
            }
            if read.stage == Stage::Routed && self.miss(cx, read, waiter) {
                return Step::Wait;
            }
        }
        self.next_source(cx, read).map_or(Step::Origin, |(to, query)| Step::Ask(to, query))
    }

    /// The peer that was asked has `failed`, or else has no copy.
    pub fn pass_over(&mut self, cx: &Context<E, W>, read: &mut Read, failed: bool) {
        if let Some(source) = read.sources.pop() {
            if failed {
                self.picker.eject(source, cx.now);
                read.repairs.retain(|peer| *peer != source);
            }
        } else if !read.route.path.is_empty() {
            let (view, key_hash) = (cx.roster.view(), read.query.key_hash);
            self.picker.retry(cx.router, view, key_hash, &mut read.route, cx.now);
            self.picker.trust(self.life.peer);
            read.to_owner = false;
        }
    }

    /// Offers what `read` fetched to the store, and tells whether a copy was made.
    #[inline(always)]
    pub fn fill(&mut self, cx: &mut Context<E, W>, read: &Read, entry: E) -> bool {
        let Stage::Fetching(epoch) = read.stage else { return false };
        let Query { id, key_hash, abandoned_at, .. } = read.query;
        if !self.settings.late_fill && cx.now > abandoned_at
            || self.floors.voids_fill(id, &entry, read.lease)
        {
            return false;
        }
        if read.node != ENTRY_NODE
            && let Some(owner) = self.new_owner(cx, key_hash, epoch)
        {
            self.pass_on(cx, owner, id, entry);
            return true;
        }
        let spare = (!read.repairs.is_empty() && entry.is_shared()).then(|| entry.clone());
        let events = &mut |id, event| cx.actions.push(Action::Store(id, event));
        let kept = self.insert(id, entry, cx.now, events);
        if let Some(spare) = spare.filter(|_| kept) {
            let supplier = read.sources.last();
            for &replica in read.repairs.iter().filter(|&peer| Some(peer) != supplier) {
                self.replicate(cx, replica, id, spare.clone());
            }
        }
        kept
    }

    /// Ends the fetch that `read` leads, if any, and returns the requests that waited for it. They
    /// are owed its result whether or not the store took it. If there is none, they step again.
    #[inline(always)]
    pub fn complete(&mut self, read: &mut Read) -> Vec<W> {
        if std::mem::take(&mut read.leads) {
            self.flights.end_leased(read.flight(), read.lease)
        } else {
            Vec::new()
        }
    }

    /// Settles which node this peer plays, where a miss goes, and whether it leaves a copy.
    #[inline(always)]
    fn route(&mut self, cx: &Context<E, W>, read: &mut Read) {
        let (life, enters) = (self.life, read.node == ENTRY_NODE);
        // A leaver can outlast the join of its successor.
        let is_me = |hop: &Hop| cx.roster.life(hop.peer) == life;
        let Query { id, key_hash, draw, epoch, ref path, .. } = read.query;
        if read.may_forward && enters {
            self.picker.route(cx.router, cx.roster.view(), key_hash, draw, cx.now, &mut read.route);
            read.to_owner = epoch.is_some();
            if matches!(&read.route.path[..], [hop] if hop.node == 0 && is_me(hop)) {
                (read.node, read.route) = (0, Route::default());
            }
        } else if read.may_forward && path.len() > 1 {
            read.route.path = copy_path(&path[1..]);
            self.picker.skip_ejected(&mut read.route.path, cx.now);
        }
        // One store serves all the nodes that this peer plays, so it starts at the highest.
        if self.settings.entry_keeps
            && let Some(own) = read.route.path.iter().rposition(is_me)
        {
            read.node = read.route.path[own].node;
            read.route.path.drain(..=own);
        }
        let keeps = read.may_keep
            && match enters {
                true => self.settings.entry_keeps || read.node != ENTRY_NODE,
                false => self.has_earned_a_copy(id, read.node),
            };
        // A peer that owns the page looks in its store before it passes anything on.
        read.stage = if keeps || read.node == 0 { Stage::Routed } else { Stage::Passing };
    }

    /// Begins a fetch, or else makes the request wait and returns true.
    #[inline(always)]
    fn miss(&mut self, cx: &Context<E, W>, read: &mut Read, waiter: impl FnOnce() -> W) -> bool {
        let Query { key_hash, epoch, abandoned_at, .. } = read.query;
        let is_home = read.node != ENTRY_NODE;
        if is_home && let Some(owner) = epoch.and_then(|epoch| self.new_owner(cx, key_hash, epoch))
        {
            read.route.start(0, Some(owner), 1);
            (read.to_owner, read.stage) = (true, Stage::Passing);
            return false;
        }
        if !read.may_keep {
            read.stage = Stage::Passing;
            return false;
        }
        if is_home && self.handoffs.is_due_before(abandoned_at) {
            self.handoffs.hold(waiter());
            return true;
        }
        read.lease = self.floors.lease();
        if self.settings.coalesce {
            let (key, waiter) = (read.flight(), read.may_wait.then_some(waiter));
            let first_valid = self.floors.first_valid(read.query.id);
            match self.flights.join_leased(key, first_valid, read.lease, read.may_lead, waiter) {
                Role::Waits => return true,
                role => read.leads = role == Role::Leads,
            }
        }
        read.stage = Stage::Fetching(cx.roster.epoch());
        if is_home && read.may_forward && self.settings.asks_others() {
            (read.repairs, read.sources) = self.other_holders(cx, key_hash);
            read.sources.reverse();
            // The other half is the origin's.
            read.sources_until = cx.now + self.settings.client.deadline / 2;
        }
        false
    }

    #[inline(always)]
    fn next_source(&self, cx: &Context<E, W>, read: &mut Read) -> Option<(Incarnation, Query)> {
        if !read.sources.is_empty() && cx.now >= read.sources_until {
            read.sources.clear();
        }
        let onward = if let Some(&peer) = read.sources.last() {
            Query {
                path: copy_path(&[Hop { node: 0, peer }]),
                epoch: None,
                abandoned_at: read.sources_until,
                only_if_cached: true,
                ..read.query
            }
        } else {
            let path = &read.route.path;
            // When those that outrank it have failed, an entry is itself the page's home.
            if cx.roster.life(path.first()?.peer) == self.life && self.settings.entry_keeps {
                return None;
            }
            Query {
                path: copy_path(path),
                epoch: read.to_owner.then(|| cx.roster.epoch()),
                abandoned_at: cx.now + self.settings.client.timeout(cx.router, path),
                ..read.query
            }
        };
        Some((cx.roster.life(onward.path[0].peer), onward))
    }

    /// Counts a request at a node of the page's tree, and tells whether it has had enough.
    #[inline]
    pub fn has_earned_a_copy(&mut self, id: u64, node: u32) -> bool {
        if self.settings.threshold <= 1 {
            return true;
        }
        let pair = counter(id, node);
        let count = match self.tree_counters.get(pair) {
            Some(count) => {
                *count = count.saturating_add(1);
                *count
            }
            None => self.tree_counters.insert(pair, 1, 1, |_, _| {}).into(),
        };
        count >= self.settings.threshold
    }

    /// A hint that `has_earned_a_copy` will soon be asked this.
    #[inline(always)]
    pub fn prefetch_count(&self, id: u64, node: u32, stage: Prefetch) {
        self.tree_counters.prefetch(counter(id, node), stage);
    }
}

/// An odd multiplier spreads the page over the bits, so that pairs all but never collide.
#[inline(always)]
fn counter(id: u64, node: u32) -> u64 {
    id.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ u64::from(node)
}
