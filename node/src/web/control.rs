//! What members tell each other besides pages: invalidations and hand-offs.

use std::sync::Arc;
use std::time::Duration;

use churnlab_wire::{CallError, Numbered, Stream, link};
use futures::future::join_all;
use serde::{Deserialize, Serialize};

use super::copy::{Copy, Parcel};
use super::members::Roster;
use super::remote::Remote;
use super::{Node, now};

const INVALIDATION_DEADLINE: Duration = Duration::from_secs(2);
const BATCH_DEADLINE: Duration = Duration::from_secs(5);
/// Small, since pings queue behind a batch.
const BATCH_BYTES: u64 = 256 << 10;

#[derive(Serialize, Deserialize)]
pub(super) enum Call {
    Ping,
    /// Pages by id, each with how long ago it changed.
    Invalidate(Vec<(u64, Duration)>),
    Handoff(Vec<Parcel>),
}

impl Node {
    /// Ends when the link closes, or sends a frame that cannot be read.
    pub(super) async fn serve_control(&self, stream: Stream) {
        let (replies, mut calls) = link::<Numbered<()>, Numbered<Call>>(stream);
        while let Ok(Numbered { number, message }) = calls.receive().await {
            match message {
                Call::Ping => {}
                Call::Invalidate(pages) => self.invalidate_here(&pages),
                Call::Handoff(parcels) => parcels.into_iter().for_each(|parcel| self.adopt(parcel)),
            }
            if replies.send(&Numbered { number, message: () }).is_err() {
                return;
            }
        }
    }

    /// Any member may hold a copy in its own cache, so all are told.
    pub(super) async fn invalidate_everywhere(&self, ids: impl Iterator<Item = u64>) {
        let pages: Vec<_> = ids.map(|id| (id, Duration::ZERO)).collect();
        self.invalidate_here(&pages);
        self.metrics.invalidations.inc();
        let roster = self.members.roster();
        let tell = async |other: &Arc<Remote>| {
            let deadline = if other.is_shunned() { Duration::ZERO } else { INVALIDATION_DEADLINE };
            let call = || other.call(Call::Invalidate(pages.clone()), deadline);
            // The link may have broken since it was last used.
            if call().await == Err(CallError::Closed) {
                let _ = call().await;
            }
        };
        join_all(roster.others.iter().map(tell)).await;
    }

    /// Tells a member what changed while it was away, and sends it the pages that it took over.
    pub(super) async fn welcome(self: Arc<Self>, newcomer: Arc<Remote>) {
        let now = now();
        let missed: Vec<_> = self
            .shelf
            .lock()
            .invalidations()
            .map(|(id, at)| (id, now.saturating_sub(at)))
            .collect();
        if !missed.is_empty() {
            let _ = newcomer.call(Call::Invalidate(missed), BATCH_DEADLINE).await;
        }
        let roster = self.members.roster();
        self.hand_off(&roster, &newcomer, [Some(&newcomer), None]).await;
    }

    /// Sends each page that is at home here to its next home.
    pub(super) async fn hand_off_all(&self) {
        let roster = self.members.roster();
        let heirs = roster.others.iter();
        join_all(heirs.map(|heir| self.hand_off(&roster, heir, [None, Some(heir)]))).await;
    }

    /// Sends the copies whose first two homes are `homes`. They stay here too, until evicted.
    async fn hand_off(&self, roster: &Roster, to: &Remote, homes: [Option<&Arc<Remote>>; 2]) {
        if self.members.routing.policy.is_tree() {
            return;
        }
        let identify = |home: Option<&Arc<Remote>>| home.map(Arc::as_ptr);
        let moves = |copy: &&Arc<Copy>| {
            copy.shareable && roster.homes(&copy.url).take(2).map(identify).eq(homes.map(identify))
        };
        // A copy that is evicted or invalidated before its turn is not sent.
        let moving: Vec<_> = self.shelf.lock().copies().filter(moves).map(Arc::downgrade).collect();
        let mut moving = moving.iter();
        loop {
            let (mut batch, mut bytes) = (Vec::new(), 0);
            while bytes < BATCH_BYTES
                && let Some(copy) = moving.find_map(|copy| copy.upgrade())
            {
                bytes += copy.size();
                batch.push(copy.pack(now()));
            }
            let count = batch.len() as u64;
            if count == 0 || to.call(Call::Handoff(batch), BATCH_DEADLINE).await.is_err() {
                return;
            }
            self.metrics.copies_sent.inc_by(count);
        }
    }

    fn invalidate_here(&self, pages: &[(u64, Duration)]) {
        let (mut shelf, now) = (self.shelf.lock(), now());
        for &(id, ago) in pages {
            shelf.invalidate(id, now.saturating_sub(ago));
        }
    }

    fn adopt(&self, parcel: Parcel) {
        let now = now();
        let Some(copy) = Copy::unpack(parcel, now, &self.memory) else { return };
        let mut shelf = self.shelf.lock();
        // The copy is older than it says by the time that it spent on the way.
        let earliest = copy.asked.saturating_sub(BATCH_DEADLINE);
        if !shelf.was_invalidated_since(copy.url.id, earliest) && shelf.keep(Arc::new(copy), now) {
            self.metrics.copies_adopted.inc();
        }
    }
}
