//! Puts the workers' tallies together into a history.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_plan::Plan;
use hdrhistogram::Histogram;

use crate::recorder::{hottest, latency_histogram};
use crate::swamping::EpisodeFinder;
use crate::{
    Arrivals, Backend, Ending, Grid, History, HotPage, Latency, Load, OriginQueue, Pace,
    PageCounts, Steps, Symptom, Tally, Window,
};

/// How far back `busiest` looks.
const RECENT: Duration = Duration::from_secs(1);

pub struct Collector {
    pub history: History,
    plan: Plan,
    grid: Grid,
    workers: usize,
    /// Tallies of windows that not every worker has closed yet.
    partial: BTreeMap<u64, Vec<Tally>>,
    /// The origin's counts for measured windows that are not in the history yet.
    early_origin: BTreeMap<usize, u64>,
    early_origin_queues: BTreeMap<usize, OriginQueue>,
    early_swamped: BTreeMap<(usize, PeerIndex), Duration>,
    episodes: EpisodeFinder,
    recent_loads: VecDeque<Vec<Load>>,
    latencies: Histogram<u64>,
    /// For each window, the latencies of its answers added up in seconds, and their number.
    latency_sums: Vec<(f64, u64)>,
    /// The object behind each of `history.pages`.
    page_objects: Vec<u32>,
}

impl Collector {
    pub fn new(
        plan: &Plan,
        backend: Backend,
        initially_up: Vec<PeerIndex>,
        workers: usize,
    ) -> Self {
        let history = History {
            backend,
            ending: Ending::Running,
            initially_up,
            events: Vec::new(),
            windows: Vec::new(),
            late_origin_requests: 0,
            origin_arrivals: Arrivals {
                step: Steps::new(plan.scenario()).length(),
                counts: Vec::new(),
            },
            latency: None,
            pages: Vec::new(),
            pace: (backend != Backend::Sim).then(Pace::default),
            kept: None,
            gossip: None,
            server: None,
            handoffs: Default::default(),
            episodes: Default::default(),
            groups: vec![Default::default(); plan.scenario().clients.groups.len()],
            staleness: Default::default(),
            ejections: Default::default(),
            troubles: Vec::new(),
            not_modelled: Vec::new(),
        };
        Self {
            history,
            plan: plan.clone(),
            grid: Grid::new(plan.scenario()),
            workers,
            partial: BTreeMap::new(),
            early_origin: BTreeMap::new(),
            early_origin_queues: BTreeMap::new(),
            early_swamped: BTreeMap::new(),
            episodes: EpisodeFinder::new(&plan.scenario().cluster),
            recent_loads: VecDeque::new(),
            latencies: latency_histogram(),
            latency_sums: Vec::new(),
            page_objects: Vec::new(),
        }
    }

    pub fn cut(&mut self, at: Duration) {
        self.grid.cut(at);
    }

    /// Each worker sends its tallies in order, one for each window.
    pub fn add_tally(&mut self, tally: Tally) {
        let window = tally.window;
        let tallies = self.partial.entry(window).or_default();
        tallies.push(tally);
        if tallies.len() == self.workers {
            let tallies = self.partial.remove(&window).unwrap_or_default();
            self.close(window, &tallies);
        }
    }

    pub fn add_origin_requests(&mut self, window: u64, requests: u64) {
        let Some(index) = self.grid.measured_index(window) else { return };
        match self.history.windows.get_mut(index) {
            Some(window) => window.origin_requests += requests,
            None => *self.early_origin.entry(index).or_default() += requests,
        }
    }

    pub fn add_origin_queue(&mut self, window: u64, queue: &OriginQueue) {
        let Some(index) = self.grid.measured_index(window) else { return };
        match self.history.windows.get_mut(index) {
            Some(window) => window.origin.add(queue),
            None => self.early_origin_queues.entry(index).or_default().add(queue),
        }
    }

    /// Notes a stretch of time in which more than min(half the queue's limit, 64) requests, and at
    /// least one, waited in the queue of a peer, or with `None` of the origin. One server's spans
    /// come in order and do not overlap. A long stretch may come in pieces, early or late.
    pub fn add_swamped(&mut self, peer: Option<PeerIndex>, span: Range<Duration>) {
        let span = span.start.max(self.plan.scenario().warmup)..span.end.min(self.grid.end());
        if span.is_empty() {
            return;
        }
        for number in self.grid.window_at(span.start)..=self.grid.window_at(span.end) {
            let (start, end) = (self.grid.start(number), self.grid.start(number + 1));
            let swamped = end.min(span.end).saturating_sub(start.max(span.start));
            let Some(peer) = peer else {
                self.add_origin_queue(number, &OriginQueue { swamped, ..OriginQueue::default() });
                continue;
            };
            let Some(index) = self.grid.measured_index(number) else { continue };
            match self.history.windows.get_mut(index) {
                Some(window) => window.loads[peer as usize].swamped += swamped,
                None => *self.early_swamped.entry((index, peer)).or_default() += swamped,
            }
        }
        if let Some(peer) = peer {
            self.episodes.add(peer, span);
        }
    }

    /// Of `candidates`, the peer with the most load lately; the first of equals.
    pub fn busiest(&self, candidates: impl Iterator<Item = PeerIndex>) -> Option<PeerIndex> {
        let load = |peer: PeerIndex| {
            self.recent_loads.iter().map(|loads| loads[peer as usize].requests).sum::<u64>()
        };
        candidates.min_by_key(|&peer| std::cmp::Reverse(load(peer)))
    }

    pub fn finish(mut self, ending: Ending) -> History {
        self.history.events.sort_by_key(|event| event.at);
        if let Some(last) = self.history.windows.last() {
            if !matches!(ending, Ending::Aborted(_)) {
                self.history.late_origin_requests = self.early_origin.values().sum::<u64>();
            }
            let end = last.start + last.length;
            self.history.events.retain(|event| event.at < end);
        }
        self.note_unplanned_latency();
        self.history.ending = ending;
        self.history.episodes = self.episodes.finish();
        self.history.latency = quantiles(&self.latencies);
        self.history
            .pages
            .sort_by(|a, b| b.requests.cmp(&a.requests).then_with(|| a.name.cmp(&b.name)));
        self.history
    }

    /// Where the scenario gives no cause for a request to wait, the machine was the cause.
    fn note_unplanned_latency(&mut self) {
        let expected = self.history.expects(self.plan.scenario(), Symptom::Latency);
        let sums = self.latency_sums.iter().zip(expected).filter(|(_, is_expected)| !is_expected);
        let (seconds, answers) =
            sums.fold((0.0, 0), |all, (one, _)| (all.0 + one.0, all.1 + one.1));
        if let Some(pace) = self.history.pace.as_mut().filter(|_| answers > 0) {
            pace.unplanned_latency = Some(Duration::from_secs_f64(seconds / answers as f64));
        }
    }

    fn close(&mut self, number: u64, tallies: &[Tally]) {
        let scenario = self.plan.scenario();
        let start = self.grid.start(number);
        let mut window = Window {
            start,
            length: self.grid.start(number + 1) - start,
            loads: vec![Load::default(); scenario.cluster.peers as usize],
            ..Window::default()
        };
        for tally in tallies {
            window.counts.add(&tally.counts);
            tally.ejections.iter().for_each(|&event| self.history.ejections.add(event));
            for (sum, load) in window.loads.iter_mut().zip(&tally.loads) {
                sum.requests += load.requests;
                sum.bytes += load.bytes;
                sum.refused += load.refused;
            }
        }
        if self.recent_loads.len() as u128 >= RECENT.as_nanos().div_ceil(scenario.window.as_nanos())
        {
            self.recent_loads.pop_front();
        }
        self.recent_loads.push_back(window.loads.clone());

        let Some(index) = self.grid.measured_index(number) else { return };
        window.origin_requests = self.early_origin.remove(&index).unwrap_or(0);
        window.origin = self.early_origin_queues.remove(&index).unwrap_or_default();
        while let Some(early) = self.early_swamped.first_entry().filter(|it| it.key().0 == index) {
            let ((_, peer), swamped) = early.remove_entry();
            window.loads[peer as usize].swamped = swamped;
        }
        window.hot_pages = self.hot_pages(&window, tallies);
        window.latency = self.add_latencies(tallies);
        self.history.windows.push(window);
        for tally in tallies {
            self.add_pages(tally);
            self.history.staleness.add(&tally.staleness);
            for (sum, group) in self.history.groups.iter_mut().zip(&tally.groups) {
                sum.requests += group.requests;
                sum.hits += group.hits;
                sum.client_hits += group.client_hits;
            }
            if let Some(pace) = &mut self.history.pace {
                pace.requests.add(&tally.lateness);
                pace.shed += tally.shed;
            }
        }
    }

    fn hot_pages(&self, window: &Window, tallies: &[Tally]) -> Vec<HotPage> {
        let Some(rate) = self.plan.scenario().cluster.service_rate else { return Vec::new() };
        // Word of a long queue can come after its window has closed, so other signs count too.
        let swamped = |peer: PeerIndex| {
            let load = window.loads[peer as usize];
            !load.swamped.is_zero()
                || load.refused > 0
                || load.requests as f64 > rate * window.length.as_secs_f64()
        };
        let counts = tallies.iter().flat_map(|tally| &tally.hot).filter(|hot| swamped(hot.0));
        let hottest = hottest(counts.copied().collect()).into_iter();
        hottest
            .map(|(peer, object, requests)| HotPage { peer, name: self.name(object), requests })
            .collect()
    }

    fn add_latencies(&mut self, tallies: &[Tally]) -> Option<Latency> {
        let (mut latencies, mut seconds) = (latency_histogram(), 0.0);
        for &(micros, count) in tallies.iter().flat_map(|tally| &tally.latencies) {
            latencies.saturating_record_n(micros, count);
            self.latencies.saturating_record_n(micros, count);
            seconds += micros as f64 * count as f64 / 1e6;
        }
        self.latency_sums.push((seconds, latencies.len()));
        quantiles(&latencies)
    }

    fn add_pages(&mut self, tally: &Tally) {
        for page in &tally.pages {
            let slot = self
                .page_objects
                .iter()
                .position(|&object| object == page.object)
                .unwrap_or_else(|| {
                    self.page_objects.push(page.object);
                    self.history
                        .pages
                        .push(PageCounts { name: self.name(page.object), ..PageCounts::default() });
                    self.page_objects.len() - 1
                });
            let counts = &mut self.history.pages[slot];
            counts.requests += page.requests;
            counts.misses += page.misses;
            counts.hops += page.hops;
            counts.copies += page.copies;
        }
    }

    fn name(&self, object: u32) -> String {
        let mut name = Vec::new();
        self.plan.write_name(object, 0, &mut name);
        String::from_utf8_lossy(&name).into_owned()
    }
}

fn quantiles(latencies: &Histogram<u64>) -> Option<Latency> {
    let at = |quantile| Duration::from_micros(latencies.value_at_quantile(quantile));
    (!latencies.is_empty()).then(|| Latency { p50: at(0.5), p99: at(0.99), p999: at(0.999) })
}
