//! Counts one load worker's requests, window by window.

use std::collections::VecDeque;
use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_plan::{Plan, Request};
use hashbrown::HashMap;
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};
use strum::EnumCount;

use crate::tracked::Tracked;
use crate::{
    Counts, Ejection, Finished, Grid, GroupCounts, Lateness, Load, MissCause, Outcome, StaleRead,
    Staleness, Steps, WriteTroubles,
};

/// The most popular objects, whose requests are counted apart.
const TRACKED_OBJECTS: usize = 20;
/// The (peer, object) pairs counted in one window. A hot one is all but sure to be among the first.
const MAX_HOT_CANDIDATES: usize = 1 << 18;
const HOT_PAGES_PER_PEER: usize = 3;
const RECENT_LATENCIES: usize = 128;

/// One worker's counts for one window.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    pub window: u64,
    pub(crate) counts: Counts,
    pub(crate) loads: Vec<Load>,
    pub(crate) groups: Vec<GroupCounts>,
    /// Microseconds, and how many requests took so long.
    pub(crate) latencies: Vec<(u64, u64)>,
    /// Peer, object and requests.
    pub(crate) hot: Vec<(PeerIndex, u32, u64)>,
    pub(crate) pages: Vec<PageTally>,
    pub(crate) lateness: Lateness,
    pub(crate) shed: u64,
    pub(crate) staleness: Staleness,
    pub(crate) ejections: Vec<Ejection>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct PageTally {
    pub(crate) object: u32,
    pub(crate) requests: u64,
    pub(crate) misses: u64,
    pub(crate) hops: u64,
    pub(crate) copies: u64,
}

pub struct Recorder {
    grid: Grid,
    steps: Steps,
    peers: usize,
    /// The group of each client; empty where there are no groups.
    group_of: Vec<usize>,
    deadline_nanos: u64,
    finds_hot_pages: bool,
    tracked: Tracked,
    /// Consecutive windows, from `first_open` on.
    open: VecDeque<OpenWindow>,
    first_open: u64,
    /// The window of the latest request, and its end.
    latest: (u64, Duration),
}

struct OpenWindow {
    tally: Tally,
    in_flight: u64,
    /// The requests and their bytes, by `Outcome::index`: that costs less than a branch which
    /// cannot be predicted.
    outcomes: [(u64, u64); Outcome::COUNT],
    latencies: Histogram<u64>,
    /// Microseconds and requests that are not in `latencies` yet, by the low bits of the former.
    /// A simulation has few distinct latencies.
    recent: Box<[(u64, u64); RECENT_LATENCIES]>,
    /// By peer in the high half, and object in the low.
    hot: HashMap<u64, u64>,
}

impl Recorder {
    pub fn new(plan: &Plan) -> Self {
        let (cluster, clients) = (&plan.scenario().cluster, &plan.scenario().clients);
        let groups = clients.groups.iter().enumerate();
        Self {
            grid: Grid::new(plan.scenario()),
            steps: Steps::new(plan.scenario()),
            peers: cluster.peers as usize,
            group_of: groups.flat_map(|(at, group)| vec![at; group.count as usize]).collect(),
            deadline_nanos: nanos(clients.deadline),
            finds_hot_pages: cluster.service_rate.is_some(),
            tracked: Tracked::new(plan.top_objects(TRACKED_OBJECTS)),
            open: VecDeque::new(),
            first_open: 0,
            latest: (0, Duration::ZERO),
        }
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    pub fn steps(&self) -> &Steps {
        &self.steps
    }

    pub fn cut(&mut self, at: Duration) {
        self.grid.cut(at);
    }

    /// Returns the request's window, which stays open until `finish` or `shed`.
    #[inline(always)]
    pub fn begin(&mut self, request: &Request) -> u64 {
        let window = self.open(request);
        self.window(window).in_flight += 1;
        window
    }

    /// As `begin`, for what does not keep its window open.
    #[inline(always)]
    pub fn open(&mut self, request: &Request) -> u64 {
        if request.due >= self.latest.1 {
            let window = self.grid.window_at(request.due);
            self.latest = (window, self.grid.start(window + 1));
            self.open_through(window);
        }
        if request.crowd {
            self.tracked.add(request.object);
        }
        self.latest.0
    }

    /// For the counts that no outcome implies.
    #[inline]
    pub fn counts(&mut self, window: u64) -> &mut Counts {
        &mut self.window(window).tally.counts
    }

    /// Comes before the read's `finish`.
    pub fn stale(&mut self, window: u64, read: StaleRead) {
        let tally = &mut self.window(window).tally;
        tally.counts.stale += 1;
        tally.staleness.record(read);
    }

    pub fn write_troubles(&mut self) -> &mut WriteTroubles {
        &mut self.present().staleness.writes
    }

    pub fn ejection(&mut self, event: Ejection) {
        self.present().ejections.push(event);
    }

    pub fn send_across_zones(&mut self, bytes: u64) {
        self.present().counts.cross_zone_bytes += bytes;
    }

    /// For what belongs to no read.
    fn present(&mut self) -> &mut Tally {
        let window = self.latest.0.max(self.first_open);
        self.open_through(window);
        &mut self.window(window).tally
    }

    pub fn sent(&mut self, window: u64, late: Duration) {
        self.window(window).tally.lateness.record(late);
    }

    pub fn shed(&mut self, window: u64) {
        let window = self.window(window);
        window.in_flight -= 1;
        window.tally.shed += 1;
    }

    #[inline(always)]
    pub fn visit(&mut self, window: u64, peer: PeerIndex, object: u32, bytes: u64, refused: bool) {
        let finds_hot_pages = self.finds_hot_pages;
        let window = self.window(window);
        let load = &mut window.tally.loads[peer as usize];
        load.requests += 1;
        load.bytes += bytes;
        load.refused += u64::from(refused);
        if finds_hot_pages {
            window.count_hot(u64::from(peer) << 32 | u64::from(object));
        }
    }

    #[inline(always)]
    pub fn finish(&mut self, window: u64, request: &Request, result: &Finished) {
        let took = nanos(result.at).saturating_sub(nanos(request.due));
        let window = &mut self.open[(window - self.first_open) as usize];
        window.in_flight -= 1;
        window.count(
            &self.group_of,
            &self.tracked,
            request,
            result.outcome.index(),
            result.hops,
            result.copies,
        );
        window.tally.counts.hit_bytes += result.hit_bytes;
        if !matches!(result.outcome, Outcome::Failed | Outcome::Corrupt) {
            // A simulated request that waits out one deadline can be served in no time after it.
            window.tally.counts.in_time += u64::from(took < self.deadline_nanos);
            window.add_latency(took / 1000, 1);
        }
    }

    /// Counts requests of one window that each took no time, and went to one peer: with that peer,
    /// the cause if it missed, and whether a copy was stored.
    #[inline(always)]
    pub fn add_instant(
        &mut self,
        requests: &[Request],
        results: &[(PeerIndex, Option<MissCause>, bool)],
    ) {
        let Some(first) = requests.first() else { return };
        let number = self.open(first);
        let window = &mut self.open[(number - self.first_open) as usize];
        let hit_bytes = window.outcomes[Outcome::Hit.index()].1;
        for (request, &(peer, cause, stored)) in requests.iter().zip(results) {
            let index = cause.map_or(Outcome::Hit.index(), |cause| Outcome::Miss(cause).index());
            window.count(&self.group_of, &self.tracked, request, index, 1, stored.into());
            let load = &mut window.tally.loads[peer as usize];
            load.requests += 1;
            load.bytes += request.size;
        }
        window.tally.counts.hit_bytes += window.outcomes[Outcome::Hit.index()].1 - hit_bytes;
        window.tally.counts.in_time += requests.len() as u64;
        window.add_latency(0, requests.len() as u64);
    }

    /// The next window's tally, if it ends by `issued_until` and all its requests have finished.
    pub fn close(&mut self, issued_until: Duration) -> Option<Tally> {
        if self.is_done() || self.grid.start(self.first_open + 1) > issued_until {
            return None;
        }
        self.open_through(self.first_open);
        if self.open[0].in_flight > 0 {
            return None;
        }
        self.first_open += 1;
        self.open.pop_front().map(OpenWindow::into_tally)
    }

    /// Whether every window is closed.
    pub fn is_done(&self) -> bool {
        self.grid.start(self.first_open) >= self.grid.end()
    }

    #[cold]
    fn open_through(&mut self, last: u64) {
        let groups = self.group_of.last().map_or(0, |last| last + 1);
        for window in self.first_open + self.open.len() as u64..=last {
            self.open.push_back(OpenWindow {
                tally: Tally {
                    window,
                    loads: vec![Load::default(); self.peers],
                    groups: vec![GroupCounts::default(); groups],
                    ..Tally::default()
                },
                in_flight: 0,
                outcomes: Default::default(),
                recent: Box::new([(0, 0); RECENT_LATENCIES]),
                latencies: latency_histogram(),
                hot: HashMap::new(),
            });
        }
    }

    #[inline(always)]
    fn window(&mut self, window: u64) -> &mut OpenWindow {
        &mut self.open[(window - self.first_open) as usize]
    }
}

impl Tally {
    fn add_to_group(&mut self, group: usize, index: usize) {
        let is_hit = [Outcome::ClientHit, Outcome::Hit, Outcome::Coalesced]
            .map(Outcome::index)
            .contains(&index);
        let counts = &mut self.groups[group];
        counts.requests += 1;
        counts.hits += u64::from(is_hit);
        counts.client_hits += u64::from(index == Outcome::ClientHit.index());
    }

    #[inline(always)]
    fn add_to_page(&mut self, slot: usize, object: u32, missed: bool, hops: u32, copies: u32) {
        if self.pages.len() <= slot {
            self.pages.resize(slot + 1, PageTally::default());
        }
        let page = &mut self.pages[slot];
        page.object = object;
        page.requests += 1;
        page.misses += u64::from(missed);
        page.hops += u64::from(hops);
        page.copies += u64::from(copies);
    }
}

impl OpenWindow {
    /// `index` is the outcome's.
    #[inline(always)]
    fn count(
        &mut self,
        group_of: &[usize],
        tracked: &Tracked,
        request: &Request,
        index: usize,
        hops: u32,
        copies: u32,
    ) {
        let (requests, bytes) = &mut self.outcomes[index];
        (*requests, *bytes) = (*requests + 1, *bytes + request.size);
        if let Some(&group) = group_of.get(request.client as usize) {
            self.tally.add_to_group(group, index);
        }
        let (object, missed) = (request.object, index < MissCause::COUNT);
        self.tally.add_to_page(tracked.slot(object), object, missed, hops, copies);
    }

    #[inline(always)]
    fn add_latency(&mut self, micros: u64, requests: u64) {
        let recent = &mut self.recent[micros as usize % RECENT_LATENCIES];
        if recent.0 != micros {
            record(&mut self.latencies, std::mem::replace(recent, (micros, 0)));
        }
        recent.1 += requests;
    }

    fn count_hot(&mut self, pair: u64) {
        if self.hot.len() < MAX_HOT_CANDIDATES || self.hot.contains_key(&pair) {
            *self.hot.entry(pair).or_default() += 1;
        }
    }

    fn into_tally(mut self) -> Tally {
        let (of, counts) = (|it: Outcome| self.outcomes[it.index()].0, &mut self.tally.counts);
        (counts.client_hits, counts.coalesced) = (of(Outcome::ClientHit), of(Outcome::Coalesced));
        counts.hits = of(Outcome::Hit) + counts.client_hits + counts.coalesced;
        counts.misses = std::array::from_fn(|cause| self.outcomes[cause].0);
        counts.corrupt = of(Outcome::Corrupt);
        counts.failed = of(Outcome::Failed) + counts.corrupt;
        counts.bytes = self.outcomes.iter().map(|(_, bytes)| bytes).sum();
        self.tally.latencies.extend(self.recent.iter().filter(|(_, requests)| *requests > 0));
        if !self.latencies.is_empty() {
            let recorded = self.latencies.iter_recorded();
            self.tally
                .latencies
                .extend(recorded.map(|step| (step.value_iterated_to(), step.count_at_value())));
        }
        let pairs =
            self.hot.into_iter().map(|(pair, count)| ((pair >> 32) as u32, pair as u32, count));
        self.tally.hot = hottest(pairs.collect());
        self.tally.pages.iter_mut().take(1).for_each(|untracked| untracked.requests = 0);
        self.tally.pages.retain(|page| page.requests > 0);
        self.tally
    }
}

/// A run lasts far less than the five centuries that fit.
#[inline(always)]
fn nanos(time: Duration) -> u64 {
    time.as_nanos() as u64
}

#[inline(never)]
fn record(histogram: &mut Histogram<u64>, (micros, requests): (u64, u64)) {
    if requests > 0 {
        histogram.saturating_record_n(micros, requests);
    }
}

/// Microseconds up to an hour, to within 1%.
pub(crate) fn latency_histogram() -> Histogram<u64> {
    Histogram::new_with_max(3_600_000_000, 2).expect("the bounds are valid")
}

/// Keeps each peer's most requested objects, the hottest first.
pub(crate) fn hottest(mut counts: Vec<(PeerIndex, u32, u64)>) -> Vec<(PeerIndex, u32, u64)> {
    counts.sort_unstable_by_key(|&(peer, ..)| peer);
    let mut hottest = Vec::new();
    for pages in counts.chunk_by_mut(|a, b| a.0 == b.0) {
        let heat = |&(_, object, count): &(_, u32, u64)| (std::cmp::Reverse(count), object);
        let kept = pages.len().min(HOT_PAGES_PER_PEER);
        pages.select_nth_unstable_by_key(kept - 1, heat);
        pages[..kept].sort_unstable_by_key(heat);
        hottest.extend_from_slice(&pages[..kept]);
    }
    hottest
}
