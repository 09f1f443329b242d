//! What each fault did. Only measurements are used: a fault is held against the windows before it.

use std::ops::Range;

use churnlab_scenario::plan::Action;

use super::{Evidence, share, timeline};
use crate::{FaultEffect, TOLERANCE, WindowRow};

/// A reading of the hit rate pools windows until it has this many requests, so that chance alone
/// moves it by at most 1.6 points.
const READING_REQUESTS: f64 = 1000.0;
const LONGEST_READING: usize = 8;
/// The baseline reaches this many readings back.
const BASELINE_READINGS: usize = 32;
/// A recovery must hold, on average, for this many readings.
const HOLD_READINGS: usize = 4;

pub(crate) fn effects(evidence: &Evidence, timeline: &[WindowRow]) -> Vec<FaultEffect> {
    let (events, windows) = (&evidence.history.events, &evidence.history.windows);
    let per_window = evidence.counts.total() as f64 / timeline.len().max(1) as f64;
    let reading = ((READING_REQUESTS / per_window).round() as usize).clamp(1, LONGEST_READING);
    let series = Series { timeline, reading };
    let containing = |at| windows.partition_point(|window| window.start + window.length <= at);

    let mut disturbed = vec![false; timeline.len()];
    let mut effects = Vec::new();
    for (index, event) in events.iter().enumerate() {
        let (Action::Begin(strike), Some(fault)) = (&event.action, event.fault) else { continue };
        let own = events[index..].iter().filter(|later| later.fault == Some(fault));
        let end = own.clone().find(|later| later.action == Action::End).map(|end| end.at);
        let last_act = own.map(|later| later.at).next_back().unwrap_or(event.at);
        let first = containing(event.at);

        let calm = (0..first).rev().filter(|&window| !disturbed[window]);
        let calm: Vec<_> = calm.take(BASELINE_READINGS * reading).map(|at| &timeline[at]).collect();
        let baseline = Baseline::new(&calm, reading);
        let recovered = baseline.and_then(|baseline| {
            let from = containing(last_act);
            let straddles = windows.get(from).is_some_and(|window| window.start < last_act);
            series.recovery(from, straddles, baseline.floor())
        });
        // A fault that is still in force goes on doing harm, whatever the hit rate does.
        let after = match (end, recovered) {
            (Some(_), Some(window)) => window.max(containing(last_act) + 1),
            _ => timeline.len(),
        };
        let struck = first..after;
        let unsettled = match (baseline, recovered) {
            (Some(_), Some(window)) => first..window.max(first + 1),
            (Some(_), None) => first..after,
            (None, _) => first..containing(last_act),
        };
        disturbed[unsettled.clone()].fill(true);

        let readings = || unsettled.clone().filter_map(|at| Some((at, series.rate(at, 1)?)));
        effects.push(FaultEffect {
            fault,
            kind: strike.kind.to_string(),
            peers: strike.peers.clone(),
            manual: evidence.is_manual(event),
            start: evidence.time(event.at),
            end: end.map(|end| evidence.time(end)),
            baseline: baseline.map(|baseline| baseline.level),
            noise: baseline.map(|baseline| baseline.noise),
            dip: baseline.and_then(|baseline| {
                let lowest = readings().map(|(_, rate)| rate).reduce(f64::min)?;
                Some((baseline.level - lowest).max(0.0))
            }),
            degraded_seconds: baseline.map(|baseline| {
                let low = readings().filter(|&(_, rate)| rate < baseline.floor());
                low.map(|(at, _)| windows[at].length).sum::<std::time::Duration>().as_secs_f64()
            }),
            recovery_seconds: recovered
                .map(|at| windows[at].start.saturating_sub(last_act).as_nanos() as f64 / 1e9),
            origin_peak_rate: timeline::origin_peak(evidence, timeline, struck.clone()),
            failed: timeline[struck].iter().map(|window| window.failed).sum(),
        });
    }
    effects
}

#[derive(Clone, Copy)]
struct Baseline {
    level: f64,
    noise: f64,
}

impl Baseline {
    fn new(calm: &[&WindowRow], reading: usize) -> Option<Self> {
        let level = pooled(calm.iter().copied())?;
        let readings: Vec<f64> =
            calm.windows(reading).filter_map(|run| pooled(run.iter().copied())).collect();
        let squares: f64 = readings.iter().map(|rate| (rate - level).powi(2)).sum();
        let seen = squares / (readings.len().max(2) - 1) as f64;
        let requests: u64 = calm.iter().map(|window| window.requests).sum();
        let readings = calm.len() as f64 / reading as f64;
        let binomial = level * (1.0 - level) * readings / requests as f64;
        // Two deviations of a new reading from a level that is itself an estimate.
        let noise = 2.0 * (seen.max(binomial) * (1.0 + readings.recip())).sqrt();
        Some(Self { level, noise: noise.max(TOLERANCE) })
    }

    fn floor(self) -> f64 {
        self.level - self.noise
    }
}

struct Series<'a> {
    timeline: &'a [WindowRow],
    /// The windows in one reading.
    reading: usize,
}

impl Series<'_> {
    /// The first window from which the hit rate is at the floor and stays there. The window of the
    /// fault's last act may be mostly from before it, so it counts only if the next one does too.
    fn recovery(&self, from: usize, straddles: bool, floor: f64) -> Option<usize> {
        let holds = |at: usize| {
            [1, HOLD_READINGS].into_iter().all(|count| self.rate(at, count) >= Some(floor))
        };
        (from..self.timeline.len())
            .find(|&at| holds(at) && (at > from || !straddles || holds(at + 1)))
    }

    fn rate(&self, from: usize, readings: usize) -> Option<f64> {
        pooled(self.timeline.get(self.span(from, readings)?)?)
    }

    /// `None` when not even one whole reading is left.
    fn span(&self, from: usize, readings: usize) -> Option<Range<usize>> {
        let left = self.timeline.len().checked_sub(from).filter(|&left| left >= self.reading)?;
        Some(from..from + left.min(readings * self.reading))
    }
}

fn pooled<'a>(windows: impl IntoIterator<Item = &'a WindowRow>) -> Option<f64> {
    let add = |(hits, all), window: &WindowRow| (hits + window.hits, all + window.requests);
    let (hits, requests) = windows.into_iter().fold((0, 0), add);
    share(hits, requests)
}
