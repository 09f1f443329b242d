//! Who is up, and in which of its lives.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::PeerIndex;
use crate::routing::{Router, View};

/// One stretch of a peer's time up. The peer keeps its identity from life to life, but no copies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Incarnation {
    pub peer: PeerIndex,
    /// Counted from 1.
    pub incarnation: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub at: Duration,
    pub peer: PeerIndex,
    pub kind: ChangeKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ChangeKind {
    Join,
    Crash,
    Leave,
}

/// What one peer has come to believe of another by gossip.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Belief {
    pub at: Duration,
    pub observer: Incarnation,
    pub subject: Incarnation,
    pub up: bool,
}

/// Rosters that began alike and are at the same epoch are equal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Roster {
    view: View,
    incarnations: Vec<u32>,
    epoch: u64,
}

impl Roster {
    pub fn new(router: &Router, up: &[PeerIndex]) -> Self {
        let view = router.view(up.iter().copied());
        let incarnations = (0..router.peers()).map(|peer| view.is_up(peer).into()).collect();
        Self { view, incarnations, epoch: 0 }
    }

    pub fn apply(&mut self, change: &Change) {
        self.epoch += 1;
        if change.kind == ChangeKind::Join {
            self.view.join(change.peer);
            self.incarnations[change.peer as usize] += 1;
        } else {
            self.view.leave(change.peer);
        }
    }

    /// Beliefs come in no agreed order, so they begin no epoch.
    pub fn believe(&mut self, belief: &Belief) {
        let Incarnation { peer, incarnation } = belief.subject;
        self.incarnations[peer as usize] = incarnation;
        if belief.up { self.view.join(peer) } else { self.view.leave(peer) }
    }

    #[inline]
    pub fn view(&self) -> &View {
        &self.view
    }

    /// The number of changes so far.
    #[inline]
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The peer's present life, or its last one if it is down.
    #[inline]
    pub fn life(&self, peer: PeerIndex) -> Incarnation {
        Incarnation { peer, incarnation: self.incarnations[peer as usize] }
    }

    #[inline]
    pub fn is_alive(&self, life: Incarnation) -> bool {
        self.view.is_up(life.peer) && self.life(life.peer) == life
    }

    pub fn is_alive_or_to_come(&self, life: Incarnation) -> bool {
        self.is_alive(life) || life.incarnation > self.life(life.peer).incarnation
    }
}
