//! What the command and its coordinator tell each other, as lines of JSON.

use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_chaos::HEARTBEAT;
use churnlab_history::{History, Pace, PageCounts, Window};
use churnlab_plan::Event;
use churnlab_wire::ClusterKey;
use serde::{Deserialize, Serialize};
use tokio_util::codec::LinesCodec;

use crate::Command;
use crate::attached::Attachment;
use crate::participants::Request;

pub(super) const VERSION: &str = env!("CARGO_PKG_VERSION");
const MAX_LINE_BYTES: usize = 1 << 30;
/// The origin's count for a window can arrive after the window is closed.
const WINDOWS_RESENT: usize = 2;

/// Of either side, after which the other ends the run.
pub(super) const SILENCE: Duration = HEARTBEAT.saturating_mul(15);

#[derive(Serialize, Deserialize)]
pub(super) enum ToCoordinator {
    /// Comes first, once all the members have started.
    Brief(Box<Brief>),
    Command(Command),
    Applied(PeerIndex, Result<(), String>),
    /// For each peer of an attached workload, the address of its pod if that is ready.
    Located(Vec<Option<String>>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Brief {
    pub(super) version: String,
    pub(super) scenario: String,
    pub(super) key: ClusterKey,
    pub(super) workers: usize,
    /// Whether the peers share the coordinator's machine.
    pub(super) is_one_machine: bool,
    pub(super) attachment: Option<Attachment>,
}

impl Brief {
    pub(super) fn new(scenario: String, key: ClusterKey, workers: usize) -> Self {
        Self {
            version: VERSION.into(),
            scenario,
            key,
            workers,
            is_one_machine: false,
            attachment: None,
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) enum ToHost {
    /// Comes first, at once.
    Briefed,
    Progress(Box<Progress>),
    Request(PeerIndex, Request),
    /// Comes last. An error means that the run never began.
    Finished(Result<Box<History>, String>),
}

/// What a history has gained.
#[derive(Serialize, Deserialize)]
pub(super) struct Progress {
    pub(super) now: Duration,
    events: Vec<Event>,
    first_window: usize,
    windows: Vec<Window>,
    pages: Vec<PageCounts>,
    pace: Option<Pace>,
    troubles: Vec<String>,
}

/// How much of a history has been sent.
#[derive(Default)]
pub(super) struct Sent {
    events: usize,
    windows: usize,
}

impl Sent {
    pub(super) fn catch_up(&mut self, now: Duration, history: &History) -> Progress {
        let first_window = self.windows.saturating_sub(WINDOWS_RESENT);
        let events = history.events[self.events..].to_vec();
        *self = Self { events: history.events.len(), windows: history.windows.len() };
        Progress {
            now,
            events,
            first_window,
            windows: history.windows[first_window..].to_vec(),
            pages: history.pages.clone(),
            pace: history.pace,
            troubles: history.troubles.clone(),
        }
    }
}

impl Progress {
    pub(super) fn add_to(self, history: &mut History) {
        history.events.extend(self.events);
        history.windows.truncate(self.first_window);
        history.windows.extend(self.windows);
        (history.pages, history.pace, history.troubles) = (self.pages, self.pace, self.troubles);
    }
}

pub(super) fn lines() -> LinesCodec {
    LinesCodec::new_with_max_length(MAX_LINE_BYTES)
}

pub(super) fn line(message: &impl Serialize) -> anyhow::Result<Vec<u8>> {
    Ok([serde_json::to_vec(message)?, b"\n".into()].concat())
}
