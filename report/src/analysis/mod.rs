//! Pure functions from a history to the parts of a run.

mod batches;
pub(crate) mod cautions;
pub(crate) mod comparison;
pub(crate) mod events;
pub(crate) mod expect;
pub(crate) mod faults;
pub(crate) mod figures;
pub(crate) mod findings;
pub(crate) mod load;
pub(crate) mod swamping;
pub(crate) mod timeline;
pub(crate) mod validity;
pub(crate) mod views;

use std::time::Duration;

use churnlab_cache::{MissCause, PeerIndex};
use churnlab_history::{Counts, History};
use churnlab_scenario::Scenario;
use churnlab_scenario::plan::{Action, Event};

use crate::words::printable;

/// A history with its scenario and its totals.
pub(crate) struct Evidence<'a> {
    scenario: &'a Scenario,
    history: &'a History,
    replay: Option<&'a History>,
    pub(crate) counts: Counts,
    /// The measured time so far.
    pub(crate) seconds: f64,
}

impl<'a> Evidence<'a> {
    pub(crate) fn new(
        scenario: &'a Scenario,
        history: &'a History,
        replay: Option<&'a History>,
    ) -> Self {
        let length: Duration = history.windows.iter().map(|window| window.length).sum();
        Self { scenario, history, replay, counts: history.counts(), seconds: length.as_secs_f64() }
    }

    pub(crate) fn misses(&self, cause: MissCause) -> u64 {
        self.counts.misses[cause as usize]
    }

    /// Seconds from the end of the warm-up.
    fn time(&self, at: Duration) -> f64 {
        (at.as_nanos() as i128 - self.scenario.warmup.as_nanos() as i128) as f64 / 1e9
    }

    /// Whether a window is long enough for its rates to count as peaks. The last can be a sliver.
    fn is_full(&self, length: Duration) -> bool {
        self.history.windows.first().is_some_and(|first| length >= first.length / 2)
    }

    /// The events that come before `at`.
    fn events_before(&self, at: Duration) -> &'a [Event] {
        let events = &self.history.events;
        &events[..events.partition_point(|event| event.at < at)]
    }

    fn measured_events(&self) -> &'a [Event] {
        let Some(last) = self.history.windows.last() else { return &[] };
        let earlier = self.events_before(self.history.windows[0].start).len();
        &self.events_before(last.start + last.length)[earlier..]
    }

    /// Whether a user made this event during the run, by adding a fault or ending one early.
    fn is_manual(&self, event: &Event) -> bool {
        let Some(number) = event.fault else { return false };
        let Some(planned) = self.scenario.faults.get(number as usize) else { return true };
        let planned_end = planned.lasts.map(|lasts| self.scenario.warmup + planned.at + lasts);
        event.action == Action::End && planned_end.is_none_or(|end| event.at < end)
    }

    fn has_manual_faults(&self) -> bool {
        self.history.events.iter().any(|event| self.is_manual(event))
    }

    fn name(&self, peer: PeerIndex) -> String {
        printable(&self.scenario.cluster.names[peer as usize])
    }
}

/// `None` when there is nothing to divide by.
fn per(amount: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| amount / whole)
}

fn share(part: u64, whole: u64) -> Option<f64> {
    per(part as f64, whole as f64)
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e6
}
