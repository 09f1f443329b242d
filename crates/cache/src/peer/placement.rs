//! Which peers should hold a page, and which copies a change of membership moves.

use smallvec::SmallVec;

use super::{Action, Context, Peer, StoreEvent, Stored, new_store};
use crate::routing::{Router, View};
use crate::store::Store;
use crate::{Change, ChangeKind, Misplaced, PeerIndex};

pub(super) type Peers = SmallVec<[PeerIndex; 4]>;

/// Among n peers that joined in random order, a page has had about ln n owners.
const MAX_PREVIOUS_OWNERS: usize = 16;

/// A copy for another peer.
pub(super) type Move<E> = (PeerIndex, u64, E);

/// The `count` best peers for a page, the best first.
fn holders(router: &Router, view: &View, key_hash: u64, count: u32) -> Peers {
    let mut holders = Peers::new();
    router.rank(view, key_hash, count, |peer| holders.push(peer));
    holders
}

impl<E: Stored, W> Peer<E, W> {
    /// For each copy, the other peers that should hold it in `view`.
    pub fn heirs(&self, router: &Router, view: &View) -> impl Iterator<Item = PeerIndex> {
        let of_copy = move |(_, entry): (_, &E)| {
            holders(router, view, entry.key_hash(), self.settings.replicas)
        };
        self.store.iter().flat_map(of_copy).filter(|&peer| peer != self.life.peer)
    }

    /// The page's other replicas, and all the peers that a miss asks, in order.
    pub(super) fn other_holders(&self, cx: &Context<E, W>, key_hash: u64) -> (Peers, Peers) {
        let (me, view, settings) = (self.life.peer, cx.roster.view(), &self.settings);
        let mut replicas = Peers::new();
        if settings.replicas > 1 {
            replicas = holders(cx.router, view, key_hash, settings.replicas);
            replicas.retain(|peer| *peer != me && !self.picker.has_ejected(*peer, cx.now));
        }
        let mut sources = replicas.clone();
        if settings.misplaced == Misplaced::Pull {
            // Gossip does not tell who came first, but the next in rank is the likely one.
            let depth = if settings.gossip { 1 } else { MAX_PREVIOUS_OWNERS };
            // An owner that was never asked for the page has left it with the one before.
            let previous = std::iter::successors(Some(me), |&later| {
                cx.router.best(view, key_hash, |peer| match settings.gossip {
                    true => peer != me && !replicas.contains(&peer),
                    false => cx.roster.joined(peer) < cx.roster.joined(later),
                })
            });
            let new =
                |peer: &_| !replicas.contains(peer) && !self.picker.has_ejected(*peer, cx.now);
            sources.extend(previous.skip(1).take(depth).filter(new));
        }
        (replicas, sources)
    }

    /// The peer that has taken the page from this one since `epoch`, if copies do not stay put.
    #[inline]
    pub(super) fn new_owner(
        &self,
        cx: &Context<E, W>,
        key_hash: u64,
        epoch: u64,
    ) -> Option<PeerIndex> {
        if epoch >= cx.roster.epoch() || !self.settings.misplaced.gives_up_copies() {
            return None;
        }
        let (is_mine, others) = self.claims(cx, cx.roster.view(), key_hash);
        others.first().copied().filter(|_| !is_mine)
    }

    /// Whether this peer should hold the page in `view`, and which others should.
    pub(super) fn claims(&self, cx: &Context<E, W>, view: &View, key_hash: u64) -> (bool, Peers) {
        let mut others = holders(cx.router, view, key_hash, self.settings.replicas);
        let count = others.len();
        others.retain(|peer| cx.roster.life(*peer) != self.life);
        (others.len() < count, others)
    }

    /// Gives up the copies that `change` took from this peer, and returns those to hand off.
    pub(super) fn rebalance(&mut self, cx: &mut Context<E, W>, change: &Change) -> Vec<Move<E>> {
        let settings = &self.settings;
        let leaving = change.peer == self.life.peer;
        let hands_off = settings.misplaced == Misplaced::Handoff;
        if self.store.is_empty() || !settings.misplaced.gives_up_copies() || leaving && !hands_off {
            return Vec::new();
        }
        let has_others = settings.replicas > 1 || settings.entry_keeps || settings.donor_keeps;
        let (given_up, mut moves) = match has_others {
            true => self.compare_holders(cx, change),
            false => (self.displaced(cx, change), Vec::new()),
        };
        for (id, entry) in given_up.into_iter().filter(|(_, entry)| entry.expires() > cx.now) {
            if !leaving {
                cx.actions.push(Action::Store(id, StoreEvent::Displaced));
            }
            if hands_off
                && !has_others
                && let Some(to) = cx.router.owner(cx.roster.view(), entry.key_hash())
            {
                moves.push((to, id, entry));
            }
        }
        moves.retain(|(_, _, entry)| entry.is_shared() && entry.expires() > cx.now);
        moves
    }

    /// As `rebalance`, for a peer that joins with the copies of its last life.
    pub(super) fn sort_restored(&mut self, cx: &mut Context<E, W>) -> Vec<Move<E>> {
        if self.store.is_empty() {
            return Vec::new();
        }
        let mut store = std::mem::replace(&mut self.store, new_store(&self.settings, self.life));
        let given_up = self.extract_misplaced(cx, &mut store);
        self.store = store;
        let hands_off = self.settings.misplaced == Misplaced::Handoff;
        let to_owner = |(id, entry): (u64, E)| {
            Some((cx.router.owner(cx.roster.view(), entry.key_hash())?, id, entry))
        };
        let movable = given_up.into_iter().filter(|(_, entry)| hands_off && entry.is_shared());
        movable.filter_map(to_owner).collect()
    }

    /// Takes out what this peer should give up in the present view, and returns the unexpired.
    pub(super) fn extract_misplaced(
        &self,
        cx: &mut Context<E, W>,
        store: &mut Store<E>,
    ) -> Vec<(u64, E)> {
        if !self.settings.misplaced.gives_up_copies() || self.settings.donor_keeps {
            return Vec::new();
        }
        // A leaver should hold nothing, but may yet be restored.
        let is_up = cx.roster.is_alive(self.life);
        let is_mine = |entry: &E| self.claims(cx, cx.roster.view(), entry.key_hash()).0;
        let mut given_up = store.extract_if(|_, entry| is_up && !is_mine(entry));
        given_up.retain(|(_, entry)| entry.expires() > cx.now);
        cx.actions.extend(given_up.iter().map(|&(id, _)| Action::Store(id, StoreEvent::Displaced)));
        given_up
    }

    /// For a peer that holds only what it owned, which spares ranking every page twice.
    fn displaced(&mut self, cx: &Context<E, W>, change: &Change) -> Vec<(u64, E)> {
        let (me, router, view) = (self.life.peer, cx.router, cx.roster.view());
        if change.peer == me {
            self.store.extract_if(|_, _| true)
        } else if router.routing().policy.moves_others() {
            self.store.extract_if(|_, entry| router.owner(view, entry.key_hash()) != Some(me))
        } else if change.kind == ChangeKind::Join {
            let lost = |entry: &E| router.displaces(view, entry.key_hash(), change.peer, me);
            self.store.extract_if(|_, entry| lost(entry))
        } else {
            Vec::new()
        }
    }

    /// Each page's new holder gets one copy: from the holder that it replaces, or if that has
    /// crashed, from the best that is left. A copy that this peer keeps for itself stays.
    fn compare_holders(
        &mut self,
        cx: &Context<E, W>,
        change: &Change,
    ) -> (Vec<(u64, E)>, Vec<Move<E>>) {
        let (me, settings, after) = (self.life.peer, self.settings, cx.roster.view());
        let (hands_off, mut moves) = (settings.misplaced == Misplaced::Handoff, Vec::new());
        let mut before = after.clone();
        match change.kind {
            ChangeKind::Join => before.leave(change.peer),
            _ if change.peer == me || settings.replicas > 1 && hands_off => {
                before.join_as(change.peer, cx.roster.life(change.peer).incarnation);
            }
            _ => return (Vec::new(), moves),
        }
        let given_up = self.store.extract_if(|id, entry| {
            let [old, new] = [&before, after]
                .map(|view| holders(cx.router, view, entry.key_hash(), settings.replicas));
            let replaced = old.iter().copied().find(|peer| !new.contains(peer));
            let donor = replaced
                .filter(|_| change.kind != ChangeKind::Crash)
                .or(old.iter().copied().find(|peer| new.contains(peer)));
            if hands_off && donor == Some(me) {
                let heir = new.iter().find(|peer| !old.contains(peer));
                moves.extend(heir.map(|&heir| (heir, id, entry.clone())));
            }
            replaced == Some(me) && !settings.donor_keeps
        });
        (given_up, moves)
    }
}
