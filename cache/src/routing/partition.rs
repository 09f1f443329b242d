//! Partition hashing: the hash space is cut into equal ranges, one for each peer that is up, in
//! index order. Every change moves every boundary. It is the baseline of Clévenot, Nain and Ross,
//! "Stochastic fluid models for cache clusters" (2005).

use super::{View, draws};
use crate::PeerIndex;

/// At least one peer must be up.
#[inline]
pub(super) fn owner(view: &View, key_hash: u64) -> PeerIndex {
    view.up()[range(key_hash, view.up().len())]
}

/// Which of `count` equal ranges holds `key_hash`.
#[inline]
pub(super) fn range(key_hash: u64, count: usize) -> usize {
    draws::scale(key_hash, count)
}
