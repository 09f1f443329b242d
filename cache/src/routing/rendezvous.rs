//! Rendezvous, or highest random weight, hashing: each peer has a score for each page, and the
//! highest wins. Thaler and Ravishankar, "Using name-based mappings to increase hit rates" (1998).

use super::{by_name, draws};
use crate::PeerIndex;

/// The peers as entrants, under any way of scoring them.
#[derive(Clone, Debug)]
pub(super) struct Contest {
    entrants: Vec<Entrant>,
    by_precedence: Vec<PeerIndex>,
}

#[derive(Clone, Copy, Debug)]
struct Entrant {
    hash: u64,
    /// Highest for the name that sorts first, which wins a tie.
    precedence: u32,
}

impl Contest {
    pub(super) fn new(names: &[String], hash: impl Fn(&str) -> u64) -> Self {
        let mut by_precedence = by_name(names);
        by_precedence.reverse();
        let mut entrants: Vec<_> =
            names.iter().map(|name| Entrant { hash: hash(name), precedence: 0 }).collect();
        for (precedence, &peer) in (0..).zip(&by_precedence) {
            entrants[peer as usize].precedence = precedence;
        }
        Self { entrants, by_precedence }
    }

    #[inline]
    pub(super) fn winner(
        &self,
        peers: impl Iterator<Item = PeerIndex>,
        key_hash: u64,
        score: impl Fn(u64, u64) -> u32,
    ) -> Option<PeerIndex> {
        // One word holds the score and the tie-break, so the loop has no branch to mispredict.
        let best = peers
            .filter_map(|peer| self.entrants.get(peer as usize))
            .map(|peer| u64::from(score(key_hash, peer.hash)) << 32 | u64::from(peer.precedence))
            .reduce(u64::max)?;
        Some(self.by_precedence[best as u32 as usize])
    }
}

#[inline]
pub(super) fn score(key_hash: u64, peer_hash: u64) -> u32 {
    (draws::mix(key_hash ^ peer_hash) >> 32) as u32
}
