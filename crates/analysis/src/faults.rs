//! What each fault did, beside the same seed without faults (Zhang, Yang, Blasiak, McCall and
//! Vigfusson 2020).

use std::ops::Range;
use std::time::Duration;

use churnlab_plan::{Action, Event};
use churnlab_predict::TOLERANCE;

use super::{Evidence, is_flush, per, timeline};
use crate::peaks::Peaks;
use crate::{FaultEffect, WindowRow};

/// A reading pools windows until it has this many requests, so that one request is a tenth of a point.
const READING_REQUESTS: f64 = 1000.0;
/// A live run's usual distance from the simulation is taken from at least this many requests.
const OFFSET_REQUESTS: f64 = 10_000.0;

pub(crate) fn effects(
    evidence: &Evidence,
    timeline: &[WindowRow],
    peaks: &Peaks,
) -> Vec<FaultEffect> {
    let (events, windows) = (&evidence.history.events, &evidence.history.windows);
    let containing = |at| windows.partition_point(|window| window.start + window.length <= at);
    let begins = events.iter().filter(|event| matches!(event.action, Action::Begin(_)));
    let begins: Vec<Duration> = begins.map(|event| event.at).collect();
    let losses = Losses::new(timeline, begins.first().map_or(0, |&at| containing(at)));

    let mut effects = Vec::new();
    for (index, event) in events.iter().enumerate() {
        let (Action::Begin(injection), Some(fault)) = (&event.action, event.fault) else {
            continue;
        };
        let own = events[index..].iter().filter(|later| later.fault == Some(fault));
        let end = own.clone().find(|later| later.action == Action::End).map(|end| end.at);
        let last_act = own.map(|later| later.at).next_back().unwrap_or(event.at);
        let (end, last_act) =
            if is_flush(event) { (Some(event.at), event.at) } else { (end, last_act) };
        let (first, last) = (containing(event.at), containing(last_act));

        // A later fault's dip is not this one's, unless this one's has lasted until then.
        let later = begins.iter().filter(|&&at| at > last_act).map(|&at| containing(at));
        let recovered = losses.as_ref().and_then(|losses| {
            later.chain([timeline.len()]).find_map(|horizon| losses.recovery(last..horizon))
        });
        let disturbed = first..recovered.map_or(timeline.len(), |at| at.max(first + 1));
        // A fault that is still in force goes on doing harm, whatever the hit rate does.
        let struck = match (end, recovered, &losses) {
            (Some(_), Some(at), _) => first..at.max(last + 1),
            _ => first..timeline.len(),
        };
        let losses = losses.as_ref().filter(|_| first < timeline.len());
        let readings = |losses: &'_ Losses| {
            let readings = disturbed.clone().filter_map(|at| Some((at, losses.reading(at)?)));
            readings.collect::<Vec<_>>()
        };
        effects.push(FaultEffect {
            fault,
            kind: injection.kind.to_string(),
            peers: injection.peers.clone(),
            zone: evidence.zone_of(event, injection),
            manual: evidence.is_manual(event),
            start: evidence.time(event.at),
            end: end.map(|end| evidence.time(end)),
            baseline: losses.and_then(|losses| {
                let hits = timeline[disturbed.clone()].iter().map(|window| window.hits as f64);
                let (lost, requests) = losses.over(disturbed.clone());
                per(hits.sum::<f64>() + lost, requests)
            }),
            noise: losses.map(|_| TOLERANCE),
            dip: losses.map(|losses| {
                readings(losses).into_iter().map(|(_, loss)| loss).fold(0.0, f64::max)
            }),
            degraded_seconds: losses.map(|losses| {
                let low = readings(losses).into_iter().filter(|&(_, loss)| loss > TOLERANCE);
                low.map(|(at, _)| windows[at].length).sum::<Duration>().as_secs_f64()
            }),
            recovery_seconds: recovered
                .map(|at| windows[at].start.saturating_sub(last_act).as_nanos() as f64 / 1e9),
            origin_peak_rate: timeline::origin_peak(evidence, timeline, struck.clone()),
            origin_peak: (timeline[struck.clone()].last())
                .and_then(|last| peaks.between(evidence.time(event.at)..last.end())),
            failed: timeline[struck].iter().map(|window| window.failed).sum(),
        });
    }
    effects
}

/// The latest fault that these events begin and do not end.
pub(crate) fn under_way(events: &[Event]) -> Option<u32> {
    let mut open = Vec::new();
    for event in events.iter().filter(|event| !is_flush(event)) {
        match event.action {
            Action::Begin(_) => open.push(event.fault),
            Action::End => open.retain(|&fault| fault != event.fault),
            Action::Join(_) | Action::Depart(..) => {}
        }
    }
    open.pop()?
}

/// The hits that the faults cost, and the requests, summed up to the start of each window.
struct Losses {
    sums: Vec<(f64, f64)>,
    /// The windows in one reading.
    reading: usize,
}

impl Losses {
    /// `calm` windows come before the first fault. `None` with no run to compare with.
    fn new(timeline: &[WindowRow], calm: usize) -> Option<Self> {
        timeline.iter().find_map(|window| window.without_faults)?;
        let mut sums = vec![(0.0, 0.0)];
        for window in timeline {
            let (lost, requests) = sums[sums.len() - 1];
            sums.push(match window.without_faults {
                Some(rate) => {
                    let asked = window.requests as f64;
                    (lost + rate * asked - window.hits as f64, requests + asked)
                }
                None => (lost, requests),
            });
        }
        let (lost, requests) = sums[calm];
        let offset = if requests >= OFFSET_REQUESTS { lost / requests } else { 0.0 };
        sums.iter_mut().for_each(|(lost, requests)| *lost -= offset * *requests);
        let each = sums[timeline.len()].1 / timeline.len() as f64;
        let reading = ((READING_REQUESTS / each).round() as usize).clamp(1, timeline.len());
        Some(Self { sums, reading })
    }

    /// The window from which the loss stays under the tolerance, if the run shows that it does.
    ///
    /// The loss in excess of the tolerance, summed over time, grows until the mean loss falls below
    /// it and shrinks from then on. Unlike the first quiet window, that peak does not come sooner
    /// when windows are shorter and noisier (Page 1954).
    fn recovery(&self, windows: Range<usize>) -> Option<usize> {
        let excess = |at: usize| self.sums[at].0 - TOLERANCE * self.sums[at].1;
        let ends = (windows.start..=windows.end).rev();
        let peak = ends.max_by(|&one, &other| excess(one).total_cmp(&excess(other)))?;
        // Two deviations of the count of a loss that stayed at the tolerance.
        let chance = 2.0 * (TOLERANCE * self.over(peak..windows.end).1).sqrt();
        (excess(peak) - excess(windows.end) > chance).then_some(peak)
    }

    /// The share of the requests lost around a window.
    fn reading(&self, window: usize) -> Option<f64> {
        let start = window.saturating_sub(self.reading / 2).min(self.sums.len() - 1 - self.reading);
        let (lost, requests) = self.over(start..start + self.reading);
        per(lost, requests)
    }

    fn over(&self, windows: Range<usize>) -> (f64, f64) {
        let (start, end) = (self.sums[windows.start], self.sums[windows.end]);
        (end.0 - start.0, end.1 - start.1)
    }
}
