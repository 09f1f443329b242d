//! Partition hashing: the hash space is cut into equal ranges, one for each peer that is up, in
//! index order. Every change moves every boundary. It is the baseline of Clévenot, Nain and Ross,
//! "Stochastic fluid models for cache clusters" (2005).

use super::{View, draws};
use crate::PeerIndex;

/// At least one peer must be up.
#[inline]
pub(super) fn owner(view: &View, place: u64) -> PeerIndex {
    view.up()[range(place, view.up().len())]
}

/// Which of `count` equal ranges holds `place`.
#[inline]
pub(super) fn range(place: u64, count: usize) -> usize {
    draws::scale(place, count)
}
