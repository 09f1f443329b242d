//! What every part of the analysis starts from.

use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_history::{Counts, Departures, History, MissCause};
use churnlab_plan::{Action, Event, Injection, Plan};
use churnlab_scenario::words::printable;
use churnlab_scenario::{FaultKind, Scenario, Target};

use crate::Controls;

/// A history with its scenario and its totals.
pub(crate) struct Evidence<'a> {
    /// As it was written, of which the history may be a sample.
    pub(crate) scenario: &'a Scenario,
    /// The share of the workload that was run.
    pub(crate) share: f64,
    pub(crate) sampling_bias: f64,
    pub(crate) warm_start_bias: Option<f64>,
    /// About the misses a second of the whole workload that a sample lacks.
    pub(crate) unseen_misses: f64,
    pub(crate) ends_before_its_churn: bool,
    pub(crate) history: &'a History,
    pub(crate) controls: Controls<'a>,
    pub(crate) counts: Counts,
    /// The measured time so far.
    pub(crate) seconds: f64,
}

impl<'a> Evidence<'a> {
    pub(crate) fn new(plan: &'a Plan, history: &'a History, controls: Controls<'a>) -> Self {
        let length: Duration = history.windows.iter().map(|window| window.length).sum();
        Self {
            scenario: plan.full().scenario(),
            share: plan.sampling().map_or(1.0, |sampling| sampling.share),
            sampling_bias: plan.sampling_bias(),
            warm_start_bias: plan.warm_start_bias(),
            unseen_misses: plan.sampling().map_or(0.0, |_| plan.unseen_misses()),
            ends_before_its_churn: plan.ends_before_its_churn(),
            history,
            controls,
            counts: history.counts(),
            seconds: length.as_secs_f64(),
        }
    }

    /// A sample has other hot objects than the whole, and its counts are smaller.
    pub(crate) fn is_sampled(&self) -> bool {
        self.share < 1.0
    }

    /// How often the full workload has what the run had `count` times.
    pub(crate) fn rate(&self, count: u64) -> Option<f64> {
        per(count as f64 / self.share, self.seconds)
    }

    pub(crate) fn misses(&self, cause: MissCause) -> u64 {
        self.counts.misses[cause as usize]
    }

    /// Seconds from the end of the warm-up.
    pub(crate) fn time(&self, at: Duration) -> f64 {
        (at.as_nanos() as i128 - self.scenario.warmup.as_nanos() as i128) as f64 / 1e9
    }

    /// Whether a window is long enough for its rates to count as peaks. The last can be a sliver.
    pub(crate) fn is_full(&self, length: Duration) -> bool {
        self.history.windows.first().is_some_and(|first| length >= first.length / 2)
    }

    /// The events that come before `at`.
    pub(crate) fn events_before(&self, at: Duration) -> &'a [Event] {
        let events = &self.history.events;
        &events[..events.partition_point(|event| event.at < at)]
    }

    pub(crate) fn measured_events(&self) -> &'a [Event] {
        let Some(last) = self.history.windows.last() else { return &[] };
        let earlier = self.events_before(self.history.windows[0].start).len();
        &self.events_before(last.start + last.length)[earlier..]
    }

    /// Whether a user made this event during the run, by adding a fault or ending one early.
    pub(crate) fn is_manual(&self, event: &Event) -> bool {
        let Some(number) = event.fault else { return false };
        let Some(planned) = self.scenario.faults.get(number as usize) else { return true };
        let planned_end = planned.lasts.map(|lasts| self.scenario.warmup + planned.at + lasts);
        // Such a fault ends when Kubernetes has replaced its pods.
        let ends_by_itself = planned.kind.takes_peers_down()
            && self.history.attached().is_some_and(|it| it.departures == Departures::Kubernetes);
        event.action == Action::End
            && !ends_by_itself
            && planned_end.is_none_or(|end| event.at < end)
    }

    pub(crate) fn has_manual_faults(&self) -> bool {
        self.history.events.iter().any(|event| self.is_manual(event))
    }

    /// The name of the zone that a fault was aimed at. Of one made by hand only the victims are known.
    pub(crate) fn zone_of(&self, event: &Event, injection: &Injection) -> Option<String> {
        let Scenario { faults, cluster, .. } = self.scenario;
        let zones = cluster.zones.names();
        let zone = match faults.get(event.fault? as usize).map(|fault| &fault.peers) {
            Some(&Target::Zone(zone)) => zone,
            None if injection.peers.len() > 1 => injection.peers[0] % cluster.zones.count(),
            Some(_) | None => return None,
        };
        zones.get(zone as usize).filter(|_| zones.len() > 1).map(|name| printable(name))
    }

    pub(crate) fn name(&self, peer: PeerIndex) -> String {
        printable(&self.scenario.cluster.names[peer as usize])
    }
}

/// Whether the event begins a fault that is over at once.
pub(crate) fn is_flush(event: &Event) -> bool {
    matches!(&event.action, Action::Begin(injection) if injection.kind == FaultKind::Flush)
}

/// `None` when there is nothing to divide by.
pub(crate) fn per(amount: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| amount / whole)
}

pub(crate) fn share(part: u64, whole: u64) -> Option<f64> {
    per(part as f64, whole as f64)
}

/// Exact to the last digit, so that a bound of 0.3 s is not broken by three tenths.
pub(crate) fn seconds(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e9
}

pub(crate) fn milliseconds(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e6
}
