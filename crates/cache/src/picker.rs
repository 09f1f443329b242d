//! Which peers a request tries before the origin. A load generator's clients decide this, and so
//! does a peer for the requests that enter through it.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::PeerIndex;
use crate::routing::{BoundedLoads, Hop, Path, Router, View};

/// The node of a hop at which a request enters the cluster. That peer builds its route.
pub const ENTRY_NODE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClientSettings {
    /// The most peers that are tried in turn. A tree tries those on its path.
    pub attempts: u32,
    /// For each peer that an attempt may pass.
    pub deadline: Duration,
    /// How long a peer that failed an attempt is passed over.
    pub eject_for: Duration,
}

pub struct Picker {
    settings: ClientSettings,
    loads: Option<BoundedLoads>,
    /// Each peer at most once, with the end of its time.
    ejected: Vec<(PeerIndex, Duration)>,
}

/// A request's attempts.
#[derive(Clone, Debug, Default)]
pub struct Route {
    /// Where the present attempt goes. An empty path leads to the origin.
    pub path: Path,
    failed: SmallVec<[PeerIndex; 4]>,
    /// How many other peers may still be tried when the path is used up.
    detours: u32,
}

impl ClientSettings {
    /// How long to wait for an answer along `path`.
    #[inline]
    pub fn timeout(&self, router: &Router, path: &[Hop]) -> Duration {
        let hops = match path {
            [Hop { node: ENTRY_NODE, .. }] if router.routing().policy.is_tree() => {
                2 + router.peers().ilog(router.routing().degree)
            }
            [Hop { node: ENTRY_NODE, .. }] => 1 + self.attempts,
            [_] => return self.deadline,
            _ => path.len() as u32,
        };
        self.deadline * hops
    }
}

impl Route {
    /// Begins anew: to `peer`, and then to as many others as make `attempts`.
    #[inline(always)]
    pub fn start(&mut self, node: u32, peer: Option<PeerIndex>, attempts: u32) {
        (self.failed, self.detours) = (SmallVec::new(), attempts.saturating_sub(1));
        self.aim(node, peer);
    }

    /// The peers that have not answered.
    pub fn failed(&self) -> &[PeerIndex] {
        &self.failed
    }

    /// Moves past the present peer. If that ends the path and an attempt is left, `detour` is
    /// given the peers that failed, and picks the next.
    pub fn fail(&mut self, detour: impl FnOnce(&[PeerIndex]) -> Option<PeerIndex>) {
        let Hop { node, peer } = self.path.remove(0);
        self.failed.push(peer);
        if self.path.is_empty() && self.detours > 0 {
            self.detours -= 1;
            self.aim(node, detour(&self.failed));
        }
    }

    /// Sends the present attempt to this peer, or else to the origin.
    #[inline(always)]
    pub fn aim(&mut self, node: u32, peer: Option<PeerIndex>) {
        let hop = Hop { node, peer: peer.unwrap_or(0) };
        self.path = Path::from_buf_and_len([hop; 4], peer.is_some().into());
    }
}

impl Picker {
    pub fn new(settings: ClientSettings) -> Self {
        Self { settings, loads: None, ejected: Vec::new() }
    }

    /// Begins `route` anew. `draw` is random bits, which pick the leaf of a tree.
    #[inline(always)]
    pub fn route(
        &mut self,
        router: &Router,
        view: &View,
        key_hash: u64,
        draw: u64,
        now: Duration,
        route: &mut Route,
    ) {
        let policy = router.routing().policy;
        let mut first = if policy.has_one_owner() {
            router.owner(view, key_hash)
        } else if policy.is_tree() {
            route.start(0, None, 1);
            router.climb(view, key_hash, draw, &mut route.path);
            return self.skip_ejected(&mut route.path, now);
        } else {
            let loads = self.loads.get_or_insert_with(|| BoundedLoads::new(router.peers()));
            loads.choose(router, view, key_hash)
        };
        if !self.ejected.is_empty() && first.is_some_and(|peer| self.has_ejected(peer, now)) {
            first = router.best(view, key_hash, |peer| !self.has_ejected(peer, now));
        }
        route.start(0, first, self.settings.attempts);
    }

    #[inline]
    pub fn skip_ejected(&self, path: &mut Path, now: Duration) {
        if !self.ejected.is_empty() {
            path.retain(|hop| !self.has_ejected(hop.peer, now));
        }
    }

    /// Moves `route` past a peer that did not answer.
    pub fn retry(
        &mut self,
        router: &Router,
        view: &View,
        key_hash: u64,
        route: &mut Route,
        now: Duration,
    ) {
        self.eject(route.path[0].peer, now);
        route.fail(|failed| {
            router.best(view, key_hash, |peer| {
                !failed.contains(&peer) && !self.has_ejected(peer, now)
            })
        });
    }

    pub fn eject(&mut self, peer: PeerIndex, now: Duration) {
        if !self.settings.eject_for.is_zero() {
            self.ejected.retain(|&(other, until)| other != peer && now < until);
            self.ejected.push((peer, now.saturating_add(self.settings.eject_for)));
        }
    }

    /// For a peer that has started again.
    pub fn trust(&mut self, peer: PeerIndex) {
        self.ejected.retain(|&(other, _)| other != peer);
    }

    #[inline]
    pub fn has_ejected(&self, peer: PeerIndex, now: Duration) -> bool {
        self.ejected.iter().any(|&(other, until)| other == peer && now < until)
    }
}
