//! Gives each miss one cause, from what became of the copy that last served its page.

use std::collections::HashSet;
use std::time::Duration;

use churnlab_cache::{Capacity, Change, ChangeKind, Incarnation, PeerIndex, StoreEvent};
use churnlab_history::MissCause;
use churnlab_protocol::AttemptError;
use churnlab_scenario::{Entry, Membership, Persistence, Scenario, Start};
use prefetch_index::prefetch_index;

const MOST_RESERVED: u64 = 1 << 25;

/// The last that was heard of a page.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sighting {
    Held {
        holder: Incarnation,
        expires: Duration,
    },
    /// No copy is known, and the next miss has this cause.
    Gone(MissCause),
}

impl Default for Sighting {
    fn default() -> Self {
        Self::Gone(MissCause::Cold)
    }
}

/// The circumstances of a miss. What reads it is inlined, which keeps it in registers.
pub(crate) struct Miss {
    pub(crate) page: u64,
    /// As it stood when the request was sent.
    pub(crate) before: Sighting,
    pub(crate) now: Duration,
    /// The peer that fetched the page, or `None` if the client went to the origin itself.
    pub(crate) asked: Option<PeerIndex>,
    /// Whether no peer was up when its last attempt was sent.
    pub(crate) none_up: bool,
    pub(crate) error: Option<AttemptError>,
    /// Why the client did not send it to the page's owner, if that was on purpose.
    pub(crate) diverted: Option<MissCause>,
}

pub(crate) struct Ledger {
    pages: Vec<Sighting>,
    /// For each peer, when each of its lives ended.
    departures: Vec<Vec<Duration>>,
    /// The cause of a miss at a peer other than the holder.
    elsewhere: MissCause,
    /// The cause of a miss at a peer other than the owner.
    astray: MissCause,
    /// Whether a copy can vanish from its holder before word of it comes.
    evicts: bool,
    /// Whether each attempt goes where the peers that are really up would send it.
    has_true_views: bool,
    coalesces: bool,
    keeps_stores: bool,
    has_writes: bool,
    fills_late: bool,
    /// Under a tree that keeps every reply, the pages of which some peer has evicted a copy.
    ever_evicted: Option<HashSet<u64>>,
}

impl Ledger {
    pub(crate) fn new(
        Scenario { start, cluster, routing, clients, workload, writes, .. }: &Scenario,
    ) -> Self {
        let policy = routing.policy;
        let pages = u64::from(workload.objects) * u64::from(workload.chunks);
        let has_true_views = clients.view == 1.0
            && clients.view_delay.is_zero()
            && cluster.membership == Membership::Announced;
        let keeps_every_reply = policy.is_tree() && routing.threshold == 1;
        let (elsewhere, astray) = match policy {
            _ if keeps_every_reply => (MissCause::Displaced, MissCause::Displaced),
            _ if policy.is_tree() => (MissCause::BelowThreshold, MissCause::BelowThreshold),
            _ if clients.view < 1.0 => (MissCause::StaleView, MissCause::StaleView),
            _ if policy.bounds_loads() => (MissCause::Displaced, MissCause::Displaced),
            // An entry peer does not tell whom it has passed over.
            _ if has_true_views && clients.eject() && clients.entry == Entry::Peer => {
                (MissCause::Displaced, MissCause::Ejected)
            }
            // The owner changed while the request was under way.
            _ if has_true_views => (MissCause::Displaced, MissCause::Displaced),
            _ => (MissCause::Displaced, MissCause::StaleView),
        };
        Self {
            // Room that is never written costs nothing, and growing would hold the table twice.
            pages: Vec::with_capacity(if *start == Start::Warm {
                pages
            } else {
                pages.min(MOST_RESERVED)
            } as usize),
            departures: vec![Vec::new(); cluster.peers as usize],
            elsewhere,
            astray,
            evicts: cluster.capacity != Capacity::Unbounded,
            coalesces: cluster.coalesce,
            keeps_stores: cluster.store == Persistence::Kept,
            has_writes: writes.is_some(),
            has_true_views,
            fills_late: cluster.late_fill,
            ever_evicted: keeps_every_reply.then(HashSet::new),
        }
    }

    pub(crate) fn apply(&mut self, change: &Change) {
        if change.kind != ChangeKind::Join {
            self.departures[change.peer as usize].push(change.at);
        }
    }

    /// Notes that a page is asked for, and returns what was known of it. Only the first request
    /// for a page is cold, even if it has no answer yet.
    #[inline(always)]
    pub(crate) fn ask(&mut self, page: u64) -> Sighting {
        let page = page as usize;
        if page >= self.pages.len() {
            self.pages.resize(page + 1, Sighting::Gone(MissCause::Cold));
        }
        let before = self.pages[page];
        if matches!(before, Sighting::Gone(MissCause::Cold)) {
            let overlapping = if self.coalesces { self.elsewhere } else { MissCause::NotCoalesced };
            self.pages[page] = Sighting::Gone(overlapping);
        }
        before
    }

    /// For a page that was asked for before the run. Pages come in order.
    pub(crate) fn recall(&mut self, page: u64, cause: MissCause) {
        self.pages.resize(page as usize + 1, Sighting::Gone(cause));
    }

    /// Starts to bring what is known of a page into the processor's cache.
    #[inline]
    pub(crate) fn prefetch(&self, page: u64) {
        prefetch_index(&self.pages, page as usize);
    }

    #[inline(always)]
    pub(crate) fn saw(&mut self, page: u64, holder: Incarnation, expires: Duration) {
        if let Some(sighting) = self.pages.get_mut(page as usize) {
            *sighting = Sighting::Held { holder, expires };
        }
    }

    /// Notes that a miss left no copy behind, which is then why the next request misses.
    #[inline(always)]
    pub(crate) fn left_no_copy(&mut self, page: u64, miss: &Miss, was_written: bool) {
        let not_kept = match miss.error {
            None if was_written => MissCause::Invalidated,
            _ if self.has_threshold() => MissCause::BelowThreshold,
            // A peer passed the request on to an owner that had just died, and then asked the origin.
            Some(_) => MissCause::LostWithPeer,
            None => MissCause::Evicted,
        };
        let cause = match miss.detour(self.has_true_views) {
            Some(MissCause::TimedOut) if !self.fills_late => MissCause::LateReply,
            detour => detour.unwrap_or(not_kept),
        };
        match self.pages.get_mut(page as usize) {
            // The copy may well be there still, out of this request's way.
            Some(Sighting::Held { .. })
                if !matches!(cause, MissCause::Evicted | MissCause::Invalidated) => {}
            Some(sighting) => *sighting = Sighting::Gone(cause),
            None => {}
        }
    }

    /// Undoes `ask` for a request that failed.
    pub(crate) fn restore(&mut self, page: u64, before: Sighting) {
        if let (Some(sighting @ Sighting::Gone(_)), Sighting::Gone(MissCause::Cold)) =
            (self.pages.get_mut(page as usize), before)
        {
            *sighting = before;
        }
    }

    #[inline(always)]
    pub(crate) fn note(&mut self, page: u64, at: Incarnation, event: StoreEvent) {
        let cause = match event {
            StoreEvent::Adopted { expires } => return self.saw(page, at, expires),
            StoreEvent::Evicted => MissCause::Evicted,
            StoreEvent::Displaced => MissCause::Displaced,
        };
        if let (Some(pages), MissCause::Evicted) = (&mut self.ever_evicted, cause) {
            remember(pages, page);
        }
        if let Some(sighting) = self.pages.get_mut(page as usize) {
            sighting.lose(at, self.keeps_stores, Duration::ZERO, cause);
        }
    }

    #[inline]
    pub(crate) fn invalidate(&mut self, page: u64, at: Incarnation, now: Duration) {
        if let Some(sighting) = self.pages.get_mut(page as usize) {
            sighting.lose(at, self.keeps_stores, now, MissCause::Invalidated);
        }
    }

    pub(crate) fn flush(&mut self, at: Incarnation, now: Duration) {
        self.pages
            .iter_mut()
            .for_each(|it| it.lose(at, self.keeps_stores, now, MissCause::Flushed));
    }

    /// `owner` gives the page's owner among the peers that are really up.
    #[inline(always)]
    pub(crate) fn explain(&self, miss: &Miss, owner: impl Fn() -> Option<PeerIndex>) -> MissCause {
        if matches!(miss.before, Sighting::Gone(MissCause::Cold)) {
            return MissCause::Cold;
        }
        if let Some(cause) = miss.detour(self.has_true_views) {
            return cause;
        }
        if !self.coalesces && self.was_filled_meanwhile(miss) {
            return MissCause::NotCoalesced;
        }
        let (holder, expires) = match miss.before {
            Sighting::Gone(cause) => return cause,
            Sighting::Held { holder, expires } => (holder, expires),
        };
        let departures = &self.departures[holder.peer as usize];
        let is_at_holder = miss.asked == Some(holder.peer);
        match departures.get(holder.incarnation as usize - 1) {
            Some(&departed) if departed < expires && !(self.keeps_stores && is_at_holder) => {
                MissCause::LostWithPeer
            }
            _ if expires <= miss.now => MissCause::Expired,
            // Only a crash that is not announced yet breaks a link.
            _ if miss.error.is_some() && owner() == Some(holder.peer) => MissCause::LostWithPeer,
            // The copy that was last seen is in another branch, and this one has lost its own.
            _ if self.ever_evicted.as_ref().is_some_and(|pages| pages.contains(&{ miss.page })) => {
                MissCause::Evicted
            }
            _ if is_at_holder && self.evicts && !self.is_tree() => MissCause::Evicted,
            _ if is_at_holder && self.has_writes => MissCause::Invalidated,
            _ if miss.asked == owner() => self.elsewhere,
            _ => miss.diverted.unwrap_or(self.astray),
        }
    }

    /// Whether another request brought the page to the same peer while this one was under way.
    #[inline(always)]
    fn was_filled_meanwhile(&self, miss: &Miss) -> bool {
        self.pages.get(miss.page as usize).is_some_and(|&now| {
            now != miss.before
                && matches!(now, Sighting::Held { holder, .. } if Some(holder.peer) == miss.asked)
        })
    }

    fn is_tree(&self) -> bool {
        self.has_threshold() || self.ever_evicted.is_some()
    }

    fn has_threshold(&self) -> bool {
        self.elsewhere == MissCause::BelowThreshold
    }
}

/// Out of line, so that `note` stays small where it is inlined.
#[inline(never)]
fn remember(pages: &mut HashSet<u64>, page: u64) {
    pages.insert(page);
}

impl Sighting {
    /// If this is the copy at that peer, and it had not expired by `now`.
    #[inline(always)]
    fn lose(&mut self, at: Incarnation, keeps_stores: bool, now: Duration, cause: MissCause) {
        if let Self::Held { holder, expires } = *self
            && (holder == at || keeps_stores && holder.peer == at.peer)
            && now < expires
        {
            *self = Self::Gone(cause);
        }
    }
}

impl Miss {
    /// Why the request did not reach a peer that should have had the page, if it did not.
    #[inline(always)]
    fn detour(&self, has_true_views: bool) -> Option<MissCause> {
        match (self.error, self.asked) {
            (Some(AttemptError::Refused), _) => Some(MissCause::Overloaded),
            (Some(AttemptError::TimedOut), _) => Some(MissCause::TimedOut),
            (None, None) if self.diverted.is_some() => self.diverted,
            (_, None) if self.none_up => Some(MissCause::NoPeerUp),
            // Each peer that it tried went down before it had answered.
            (Some(AttemptError::Unreachable), None) if has_true_views => {
                Some(MissCause::LostWithPeer)
            }
            // It passed over every peer on its tree.
            (None, None) if has_true_views => Some(MissCause::Ejected),
            (_, None) => Some(MissCause::StaleView),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use churnlab_plan::Plan;
    use churnlab_scenario::Draft;

    use super::*;

    const HOLDER: Incarnation = Incarnation { peer: 0, incarnation: 1 };

    fn seconds(count: u64) -> Duration {
        Duration::from_secs(count)
    }

    /// A ledger in which page 0 is at `HOLDER` until second 5.
    fn ledger() -> Ledger {
        let draft = Draft::parse(
            "cluster = { peers = 3, capacity = 1 }\nclients.view_delay = '1s'",
            "a test",
            ".".as_ref(),
        );
        let mut ledger = Ledger::new(Plan::new(&draft.unwrap()).unwrap().scenario());
        assert_eq!(ledger.ask(0), Sighting::Gone(MissCause::Cold));
        ledger.saw(0, HOLDER, seconds(5));
        ledger
    }

    fn cause(ledger: &mut Ledger, now: u64, asked: PeerIndex, owner: PeerIndex) -> MissCause {
        let before = ledger.ask(0);
        ledger.explain(
            &Miss {
                page: 0,
                before,
                now: seconds(now),
                asked: Some(asked),
                none_up: false,
                error: None,
                diverted: None,
            },
            || Some(owner),
        )
    }

    #[test]
    fn whichever_of_expiry_and_departure_came_first_is_the_cause() {
        for (departed, expected) in [(4, MissCause::LostWithPeer), (6, MissCause::Expired)] {
            let mut ledger = ledger();
            ledger.apply(&Change { at: seconds(departed), peer: 0, kind: ChangeKind::Crash });
            assert_eq!(cause(&mut ledger, 7, 1, 1), expected);
        }
    }

    #[test]
    fn an_eviction_is_not_blamed_on_a_later_crash() {
        let mut ledger = ledger();
        ledger.note(0, HOLDER, StoreEvent::Evicted);
        ledger.apply(&Change { at: seconds(2), peer: 0, kind: ChangeKind::Crash });
        assert_eq!(cause(&mut ledger, 3, 1, 1), MissCause::Evicted);
    }

    #[test]
    fn a_hand_off_is_followed_in_whichever_order_its_ends_report() {
        let newcomer = Incarnation { peer: 1, incarnation: 1 };
        let notes = [
            (HOLDER, StoreEvent::Displaced),
            (newcomer, StoreEvent::Adopted { expires: seconds(5) }),
        ];
        for order in [[0, 1], [1, 0]] {
            let mut ledger = ledger();
            for (at, event) in order.map(|index| notes[index]) {
                ledger.note(0, at, event);
            }
            ledger.apply(&Change { at: seconds(2), peer: 1, kind: ChangeKind::Crash });
            assert_eq!(cause(&mut ledger, 3, 0, 0), MissCause::LostWithPeer);
        }
    }

    #[test]
    fn a_live_copy_elsewhere_was_displaced_only_if_the_owner_was_asked() {
        assert_eq!(cause(&mut ledger(), 1, 1, 1), MissCause::Displaced);
        assert_eq!(cause(&mut ledger(), 1, 2, 0), MissCause::StaleView);
    }
}
