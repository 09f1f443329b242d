//! What each client knows of the cluster, and the route that it builds from that.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use smallvec::smallvec;

use crate::entry::{ENTRY_NODE, home_of};
use crate::routing::{BoundedLoads, Hop, Path, Router, View, partial_view};
use crate::{Belief, Change, ChangeKind, Incarnation, PeerIndex, Policy, Roster};

#[derive(Clone, Copy)]
pub struct Knowledge {
    pub clients: u32,
    /// The share of the peers that each client knows.
    pub share: f64,
    /// How long clients take to learn of a change.
    pub delay: Duration,
    /// Each request is made on the machine of a random peer, and takes that peer's beliefs.
    pub gossip: bool,
    /// Each request is made on the machine of a random peer, and is handed to that peer to route.
    pub through_peers: bool,
    pub seed: u64,
}

pub struct ClientViews {
    router: Arc<Router>,
    knowledge: Knowledge,
    /// The changes that clients have learnt of.
    known: Roster,
    unheard: VecDeque<Change>,
    /// For each client, unless all know every peer.
    partial: Vec<PartialView>,
    /// For each client, under `bounded`.
    loads: Vec<BoundedLoads>,
    /// For each peer, once gossip has been heard: what its latest life believes.
    beliefs: Vec<Option<(Incarnation, Roster)>>,
}

struct PartialView {
    acquaintances: Vec<PeerIndex>,
    view: View,
}

impl ClientViews {
    pub fn new(router: Arc<Router>, roster: Roster, knowledge: Knowledge) -> Self {
        let (peers, Knowledge { clients, share, seed, .. }) = (router.peers(), knowledge);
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
            knowledge,
            unheard: VecDeque::new(),
            beliefs: Vec::new(),
        }
    }

    pub fn announce(&mut self, change: Change) {
        self.unheard.push_back(change);
        self.advance(change.at);
    }

    pub fn believe(&mut self, belief: &Belief) {
        self.beliefs.resize(self.router.peers() as usize, None);
        let held = &mut self.beliefs[belief.observer.peer as usize];
        held.take_if(|(life, _)| life.incarnation < belief.observer.incarnation);
        let (life, roster) =
            held.get_or_insert_with(|| (belief.observer, Roster::new(&self.router, &[])));
        if *life == belief.observer {
            roster.believe(belief);
        }
    }

    #[inline]
    pub fn advance(&mut self, now: Duration) {
        while let Some(&change) =
            self.unheard.front().filter(|change| change.at + self.knowledge.delay <= now)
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
    pub fn route(&mut self, client: u32, key_hash: u64, draw: u64) -> Path {
        if self.knowledge.through_peers {
            return single_hop(ENTRY_NODE, home_of(self.known.view(), draw));
        }
        match self.router.routing().policy {
            Policy::Tree | Policy::FixedTree => {
                self.router.tree_path(self.view(client, draw), key_hash, draw)
            }
            Policy::Bounded => {
                let mut loads = std::mem::take(&mut self.loads);
                let chosen =
                    loads[client as usize].choose(&self.router, self.view(client, draw), key_hash);
                self.loads = loads;
                single_hop(0, chosen)
            }
            _ => single_hop(0, self.router.owner(self.view(client, draw), key_hash)),
        }
    }

    /// Where a request goes when its path is used up, and the peers in `tried` did not answer.
    pub fn detour(&self, client: u32, key_hash: u64, draw: u64, tried: &[PeerIndex]) -> Path {
        if self.knowledge.through_peers {
            let mut others = self.known.view().clone();
            tried.iter().for_each(|&peer| others.leave(peer));
            single_hop(ENTRY_NODE, home_of(&others, draw.rotate_left(16)))
        } else if self.router.routing().policy.is_tree() {
            Path::new()
        } else {
            single_hop(0, self.router.next_owner(self.view(client, draw), key_hash, tried))
        }
    }

    /// The life of `peer` that the request with this `draw` believes in.
    #[inline]
    pub fn life(&self, peer: PeerIndex, draw: u64) -> Incarnation {
        self.roster(draw).life(peer)
    }

    /// Whether a link to this life can still be of use.
    pub fn may_use(&self, life: Incarnation) -> bool {
        self.known.is_alive_or_to_come(life)
    }

    /// The epoch of the clients' view, if that is the whole truth.
    #[inline]
    pub fn exact_epoch(&self) -> Option<u64> {
        let Knowledge { delay, gossip, .. } = self.knowledge;
        (self.partial.is_empty() && delay.is_zero() && !gossip).then(|| self.known.epoch())
    }

    #[inline]
    fn view(&self, client: u32, draw: u64) -> &View {
        self.partial
            .get(client as usize)
            .map_or_else(|| self.roster(draw).view(), |partial| &partial.view)
    }

    #[inline]
    fn roster(&self, draw: u64) -> &Roster {
        if self.beliefs.is_empty() || self.knowledge.through_peers {
            return &self.known;
        }
        let believed =
            home_of(self.known.view(), draw).and_then(|home| self.beliefs[home as usize].as_ref());
        believed
            .filter(|(life, _)| self.known.is_alive(*life))
            .map_or(&self.known, |(_, roster)| roster)
    }
}

#[inline]
fn single_hop(node: u32, peer: Option<PeerIndex>) -> Path {
    peer.map_or_else(Path::new, |peer| smallvec![Hop { node, peer }])
}
