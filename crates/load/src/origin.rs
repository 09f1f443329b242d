//! Whether the origin answers, how soon, and with which version.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use churnlab_history::{Collector, Grid, OriginQueue, Steps};
use churnlab_plan::{Action, Event, Plan};
use churnlab_protocol::{QueueSettings, RequestQueue};
use churnlab_scenario::{FaultKind, Scenario};
use serde::{Deserialize, Serialize};

/// How long anyone waits for the origin before the request fails.
pub const ORIGIN_DEADLINE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct OriginSettings {
    grid: Grid,
    steps: Steps,
    delay: Duration,
    queue: Option<QueueSettings>,
    /// Before this the queue is passed by, so that a cache can be warmed whatever the capacity.
    warmup: Duration,
    objects: u32,
    chunks: u64,
}

pub struct Origin {
    settings: OriginSettings,
    announced: VecDeque<Event>,
    /// The faults in force, each with the delay that it adds; `None` is an outage.
    faults: Vec<(Option<u32>, Option<Duration>)>,
    queue: Option<RequestQueue>,
    /// By object; empty until the first write.
    versions: Vec<u32>,
    windows: Vec<OriginWindow>,
    /// When the last of `windows` ends.
    window_end: Duration,
    /// Steps with their arrivals, and the times of the last.
    arrivals: Vec<(u64, u64)>,
    step: Range<Duration>,
}

/// What the origin has done since it last told.
#[derive(Serialize, Deserialize)]
pub struct OriginTally {
    windows: Vec<OriginWindow>,
    arrivals: Vec<(u64, u64)>,
    swamped: Vec<Range<Duration>>,
}

#[derive(Default, Serialize, Deserialize)]
struct OriginWindow {
    number: u64,
    requests: u64,
    queue: OriginQueue,
}

impl OriginSettings {
    pub fn new(plan: &Plan) -> Self {
        let scenario @ Scenario { origin, .. } = plan.scenario();
        Self {
            grid: Grid::new(scenario),
            steps: Steps::new(scenario),
            delay: origin.delay,
            queue: crate::setup::queue(plan, origin.service_rate, origin.queue),
            warmup: scenario.warmup,
            objects: scenario.workload.objects,
            chunks: scenario.workload.chunks.into(),
        }
    }
}

impl Origin {
    pub fn new(settings: OriginSettings) -> Self {
        Self {
            settings,
            announced: VecDeque::new(),
            faults: Vec::new(),
            queue: settings.queue.map(RequestQueue::new),
            versions: Vec::new(),
            windows: Vec::new(),
            window_end: Duration::ZERO,
            arrivals: Vec::new(),
            step: Range::default(),
        }
    }

    /// Events come in order of time, and each takes effect at its own.
    pub fn announce(&mut self, event: Event) {
        self.announced.push_back(event);
    }

    #[cold]
    pub fn catch_up(&mut self, now: Duration) {
        while let Some(event) = self.announced.front().filter(|event| event.at <= now).cloned() {
            self.announced.pop_front();
            self.apply(&event);
        }
    }

    fn apply(&mut self, event: &Event) {
        match &event.action {
            Action::Begin(injection) => match injection.kind {
                FaultKind::OriginDown => self.faults.push((event.fault, None)),
                FaultKind::OriginSlow { delay } => self.faults.push((event.fault, Some(delay))),
                _ => {}
            },
            Action::End => self.faults.retain(|(fault, _)| *fault != event.fault),
            Action::Join(_) | Action::Depart(..) => {}
        }
    }

    #[inline(always)]
    pub fn has_queue(&self) -> bool {
        self.queue.is_some()
    }

    #[inline(always)]
    pub fn is_up(&self) -> bool {
        self.faults.iter().all(|(_, delay)| delay.is_some())
    }

    /// Whether it answers every request in no time.
    #[inline(always)]
    pub fn is_instant(&self) -> bool {
        self.faults.is_empty() && self.queue.is_none() && self.settings.delay.is_zero()
    }

    /// Takes a request on and tells how long it takes, unless the origin is down or its queue is
    /// full. It is served even if its sender gives up meanwhile.
    #[inline(always)]
    pub fn accept(&mut self, now: Duration, counted: bool) -> Option<Duration> {
        if !self.announced.is_empty() {
            self.catch_up(now);
        }
        let mut faults = self.faults.iter();
        let mut delay = faults.try_fold(self.settings.delay, |sum, fault| Some(sum + fault.1?))?;
        if now >= self.settings.warmup
            && let (Some(queue), Some(settings)) = (&mut self.queue, self.settings.queue)
        {
            let done_in = queue.enter(now);
            if done_in.is_none() {
                self.arrive(now, 1);
            }
            let figures = &mut self.window(now).queue;
            figures.refused += u64::from(done_in.is_none());
            let wait = done_in?.saturating_sub(settings.own_time);
            figures.waits.record(wait);
            let waiting = wait.as_nanos().div_ceil(settings.service_time.as_nanos().max(1));
            figures.longest = figures.longest.max(waiting as u64);
            delay = delay.saturating_add(done_in?);
        }
        if counted {
            self.count(now, 1);
        }
        Some(delay)
    }

    /// A fetch gets the version that it finds when it is accepted.
    #[inline(always)]
    pub fn version(&self, page: u64) -> u32 {
        let object = if self.settings.chunks == 1 { page } else { page / self.settings.chunks };
        self.versions.get(object as usize).copied().unwrap_or(0)
    }

    /// A write takes no time and no place in the queue. It fails while the origin is down.
    #[inline]
    pub fn write(&mut self, now: Duration, object: u32, version: u32) -> bool {
        if !self.announced.is_empty() {
            self.catch_up(now);
        }
        if self.versions.is_empty() {
            self.versions = vec![0; self.settings.objects as usize];
        }
        let is_up = self.is_up();
        let held = self.versions.get_mut(object as usize).filter(|_| is_up);
        held.map(|held| *held = version.max(*held)).is_some()
    }

    /// Counts requests of the measured time, all of one window and one step.
    #[inline(always)]
    pub fn count(&mut self, now: Duration, requests: u64) {
        self.window(now).requests += requests;
        self.arrive(now, requests);
    }

    pub fn take_tally(&mut self, now: Duration) -> OriginTally {
        OriginTally {
            windows: std::mem::take(&mut self.windows),
            arrivals: std::mem::take(&mut self.arrivals),
            swamped: self.queue.as_mut().map_or_else(Vec::new, |queue| queue.take_swamped(now)),
        }
    }

    #[inline]
    fn arrive(&mut self, now: Duration, requests: u64) {
        match self.arrivals.last_mut() {
            Some((_, count)) if self.step.contains(&now) => *count += requests,
            _ if requests == 0 => {}
            _ => {
                let (step, times) = self.settings.steps.at(now);
                self.step = times;
                self.arrivals.push((step, requests));
            }
        }
    }

    #[inline]
    fn window(&mut self, now: Duration) -> &mut OriginWindow {
        if self.windows.is_empty() || now >= self.window_end {
            let number = self.settings.grid.measured_window_at(now);
            self.window_end = self.settings.grid.start(number + 1);
            if self.windows.last().is_none_or(|last| last.number != number) {
                self.windows.push(OriginWindow { number, ..OriginWindow::default() });
            }
        }
        self.windows.last_mut().expect("a window was opened")
    }
}

impl OriginTally {
    pub fn is_empty(&self) -> bool {
        self.windows.is_empty() && self.swamped.is_empty()
    }

    pub fn add_to(self, collector: &mut Collector) {
        for OriginWindow { number, requests, queue } in self.windows {
            collector.add_origin_requests(number, requests);
            collector.add_origin_queue(number, &queue);
        }
        for (step, requests) in self.arrivals {
            collector.history.origin_arrivals.add(step, requests);
        }
        self.swamped.into_iter().for_each(|span| collector.add_swamped(None, span));
    }
}
