//! What each client knows of the cluster, and the route that it builds from that.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use smallvec::smallvec;

use crate::routing::{BoundedLoads, Hop, Path, Router, View, partial_view};
use crate::{Change, ChangeKind, Life, PeerIndex, Policy, Roster};

pub struct ClientViews {
    router: Arc<Router>,
    /// The changes that clients have learnt of.
    known: Roster,
    delay: Duration,
    unheard: VecDeque<Change>,
    /// For each client, unless all know every peer.
    partial: Vec<PartialView>,
    /// For each client, under `bounded`.
    loads: Vec<BoundedLoads>,
}

struct PartialView {
    acquaintances: Vec<PeerIndex>,
    view: View,
}

impl ClientViews {
    /// Each client knows `share` of the peers, and learns of a change `delay` after it.
    pub fn new(
        router: Arc<Router>,
        roster: Roster,
        clients: u32,
        share: f64,
        delay: Duration,
        seed: u64,
    ) -> Self {
        let peers = router.peers();
        let partial = (0..clients).filter(|_| share < 1.0).map(|client| {
            let acquaintances = partial_view(seed, client, peers, share);
            let view = router
                .view(acquaintances.iter().copied().filter(|&peer| roster.view().is_up(peer)));
            PartialView { acquaintances, view }
        });
        let bounded = router.routing().policy == Policy::Bounded;
        Self {
            partial: partial.collect(),
            loads: (0..clients).filter(|_| bounded).map(|_| BoundedLoads::new(peers)).collect(),
            known: roster,
            router,
            delay,
            unheard: VecDeque::new(),
        }
    }

    pub fn announce(&mut self, change: Change) {
        self.unheard.push_back(change);
        self.advance(change.at);
    }

    #[inline]
    pub fn advance(&mut self, now: Duration) {
        while let Some(&change) =
            self.unheard.front().filter(|change| change.at + self.delay <= now)
        {
            self.unheard.pop_front();
            self.known.apply(&change);
            for PartialView { acquaintances, view } in &mut self.partial {
                match change.kind {
                    ChangeKind::Join if acquaintances.binary_search(&change.peer).is_err() => {}
                    ChangeKind::Join => view.join(change.peer),
                    ChangeKind::Crash | ChangeKind::Leave => view.leave(change.peer),
                }
            }
        }
    }

    /// Where a request goes first. An empty path leads straight to the origin.
    #[inline]
    pub fn route(&mut self, client: u32, place: u64, draw: u64) -> Path {
        let view =
            self.partial.get(client as usize).map_or(self.known.view(), |partial| &partial.view);
        if self.router.routing().policy.is_tree() {
            return self.router.tree_path(view, place, draw);
        }
        single_hop(match self.loads.get_mut(client as usize) {
            Some(loads) => loads.choose(&self.router, view, place),
            None => self.router.owner(view, place),
        })
    }

    /// Where a request that is not on a tree goes when the peers in `tried` did not answer.
    pub fn detour(&self, client: u32, place: u64, tried: &[PeerIndex]) -> Path {
        let view =
            self.partial.get(client as usize).map_or(self.known.view(), |partial| &partial.view);
        single_hop(self.router.next_owner(view, place, tried))
    }

    /// The life of `peer` that clients believe in.
    #[inline]
    pub fn life(&self, peer: PeerIndex) -> Life {
        self.known.life(peer)
    }

    /// Whether clients still believe in this life, or have yet to hear of it.
    pub fn may_use(&self, life: Life) -> bool {
        self.known.is_alive_or_to_come(life)
    }

    /// The epoch of the clients' view, if that is the whole truth.
    #[inline]
    pub fn exact_epoch(&self) -> Option<u64> {
        (self.partial.is_empty() && self.delay.is_zero()).then(|| self.known.epoch())
    }
}

#[inline]
fn single_hop(peer: Option<PeerIndex>) -> Path {
    peer.map_or_else(Path::new, |peer| smallvec![Hop { node: 0, peer }])
}
