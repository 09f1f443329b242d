//! How one request went.

use std::time::Duration;

use churnlab_cache::PeerIndex;
use strum::EnumCount;

use crate::MissCause;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    ClientHit,
    Hit,
    Coalesced,
    Miss(MissCause),
    Failed,
    Corrupt,
}

/// A finished request for an object, or for some of its chunks.
#[derive(Clone, Copy, Debug)]
pub struct Finished {
    pub outcome: Outcome,
    pub at: Duration,
    pub hit_bytes: u64,
    pub hops: u32,
    pub copies: u32,
    /// The version that it got, and the peer that had it; `u32::MAX` for none.
    pub copy: (u32, PeerIndex),
}

impl Finished {
    /// An object fares as its worst chunk does.
    pub fn and(self, other: Self) -> Self {
        Self {
            outcome: if other.outcome.gravity() > self.outcome.gravity() {
                other.outcome
            } else {
                self.outcome
            },
            at: self.at.max(other.at),
            hit_bytes: self.hit_bytes + other.hit_bytes,
            hops: self.hops + other.hops,
            copies: self.copies + other.copies,
            copy: self.copy.min(other.copy),
        }
    }
}

impl Outcome {
    pub(crate) const COUNT: usize = MissCause::COUNT + 5;

    /// The misses come first, by their cause.
    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        // With a cause among its arms, the match would be a jump that cannot be predicted.
        let first = match self {
            Self::Miss(_) => 0,
            Self::ClientHit => MissCause::COUNT,
            Self::Hit => MissCause::COUNT + 1,
            Self::Coalesced => MissCause::COUNT + 2,
            Self::Failed => MissCause::COUNT + 3,
            Self::Corrupt => MissCause::COUNT + 4,
        };
        first + if let Self::Miss(cause) = self { cause as usize } else { 0 }
    }

    fn gravity(self) -> u8 {
        match self {
            Self::ClientHit => 0,
            Self::Hit => 1,
            Self::Coalesced => 2,
            Self::Miss(_) => 3,
            Self::Failed => 4,
            Self::Corrupt => 5,
        }
    }
}
