//! What clients and peers say to a peer.

use std::time::Duration;

use churnlab_cache::routing::Path;
use churnlab_cache::{Answer, AttemptError, Copy, Page, Party, PeerIndex, StoreEvent};
use churnlab_wire::Service;
use serde::{Deserialize, Serialize};

use crate::Content;

pub const CACHE_SERVICE: Service = Service(1);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Call {
    Get(Get),
    Handoff(Handoff),
    /// Asks for `Reply::StoreEvents` on this link from now on.
    Watch(Watch),
    Ping,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    Answer(Answer<Content>),
    /// The peer's queue is full.
    Refused,
    /// The peer has left.
    Absent,
    Done,
    /// A notice, by page.
    StoreEvents(Vec<(u64, StoreEvent)>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Get {
    pub page: Page,
    /// Starts with the peer that is asked.
    pub path: Path,
    pub sender: Party,
    /// Present when the sender took the peer for the page's owner, in the view of this epoch.
    pub epoch: Option<u64>,
    /// How long a copy lives if this request brings it from the origin.
    pub lifetime: Duration,
    /// When the sender stops waiting.
    pub abandoned_at: Duration,
    /// Whether the origin should count a fetch that this causes.
    pub counted: bool,
    /// Random bits for the route that an entry peer builds, and for a delay's jitter.
    pub draw: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Handoff {
    pub from: PeerIndex,
    /// Of the view in which the receiver owns the copies.
    pub epoch: u64,
    pub copies: Vec<Copy<Content>>,
    /// Whether this is the last that the sender owes for the change that began `epoch`.
    pub last: bool,
}

/// The pages whose id, divided by `group`, leaves `remainder` modulo `modulus`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Watch {
    pub group: u64,
    pub modulus: u64,
    pub remainder: u64,
}

impl Reply {
    pub(crate) fn into_answer(self) -> Result<Answer<Content>, AttemptError> {
        match self {
            Self::Answer(answer) => Ok(answer),
            Self::Refused => Err(AttemptError::Refused),
            Self::Absent | Self::Done | Self::StoreEvents(_) => Err(AttemptError::Unreachable),
        }
    }
}

impl Watch {
    pub(crate) fn covers(&self, page: u64) -> bool {
        page.checked_div(self.group).and_then(|group| group.checked_rem(self.modulus))
            == Some(self.remainder)
    }
}
