//! Requests that enter through a peer, which builds the route from its own view.

use std::time::Duration;

use smallvec::{SmallVec, smallvec};

use crate::routing::{BoundedLoads, Hop, Path, Router, View};
use crate::{PeerIndex, Policy};

/// The paths to try, one after another, before the origin.
pub type Attempts = SmallVec<[Path; 2]>;

/// The node of a hop at which a peer routes the request and does not look it up.
pub const ENTRY_NODE: u32 = u32::MAX;

/// A peer's side of being an entry.
#[derive(Default)]
pub(crate) struct Entry {
    loads: Option<BoundedLoads>,
}

/// What is left of a tree's path when its first peers are skipped, one by one.
pub fn skipping(path: &[Hop]) -> Attempts {
    (0..path.len()).map(|skipped| path[skipped..].into()).collect()
}

/// How long to wait for an answer along `path`: `deadline` for each peer that it may pass.
#[inline]
pub fn timeout(router: &Router, path: &[Hop], attempts: u32, deadline: Duration) -> Duration {
    let hops = match path {
        [Hop { node: ENTRY_NODE, .. }] if router.routing().policy.is_tree() => {
            2 + router.peers().ilog(router.routing().degree)
        }
        [Hop { node: ENTRY_NODE, .. }] => 1 + attempts,
        _ => path.len() as u32,
    };
    deadline * hops
}

/// The peer, of those that are up, on whose machine a request is made.
pub(crate) fn home_of(view: &View, draw: u64) -> Option<PeerIndex> {
    view.peers().nth((((draw >> 32) * u64::from(view.up_count())) >> 32) as usize)
}

impl Entry {
    pub(crate) fn routes(
        &mut self,
        router: &Router,
        view: &View,
        key_hash: u64,
        draw: u64,
        attempts: u32,
    ) -> Attempts {
        let first = match router.routing().policy {
            policy if policy.is_tree() => return skipping(&router.tree_path(view, key_hash, draw)),
            Policy::Bounded => self
                .loads
                .get_or_insert_with(|| BoundedLoads::new(router.peers()))
                .choose(router, view, key_hash),
            _ => router.owner(view, key_hash),
        };
        let order = router.attempt_order(view, key_hash, first).take(attempts as usize);
        order.map(|peer| smallvec![Hop { node: 0, peer }]).collect()
    }
}
