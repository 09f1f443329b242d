//! The windows in which the plan itself can make a request fail, or keep it waiting.

use std::time::Duration;

use churnlab_plan::Action;
use churnlab_scenario::Feature::{self, *};
use churnlab_scenario::Scenario;

use crate::History;

/// Queues drain and links are made again for a moment after a fault.
const AFTERMATH: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Symptom {
    /// A request got no answer, not even from the origin.
    Failure,
    TimeOut,
    /// A reply took any time at all.
    Latency,
}

impl History {
    /// For each window, whether the scenario or a fault then under way accounts for `symptom`.
    pub fn expects(&self, scenario: &Scenario, symptom: Symptom) -> Vec<bool> {
        let mut expected = vec![is_planned(scenario, symptom); self.windows.len()];
        // A request counts in the window in which it was due, and can meet a fault that began later.
        let hops =
            if scenario.routing.policy.is_tree() { scenario.cluster.peers.min(32) } else { 2 };
        let under_way =
            scenario.clients.deadline * scenario.clients.attempts * hops + scenario.origin.delay;
        let stops_attached_servers = self.has_own_times();
        let mut expect = |from: Duration, until: Duration| {
            let from = from.saturating_sub(under_way);
            let first = self.windows.partition_point(|window| window.start + window.length <= from);
            let last = self.windows.partition_point(|window| window.start < until);
            expected[first..last.max(first)].fill(true);
        };
        for (index, event) in self.events.iter().enumerate() {
            // An attached server can stall, or fall silent, on its way down.
            if matches!(event.action, Action::Depart(..))
                && stops_attached_servers
                && symptom.faults().contains(&VanishFaults)
            {
                let from = event.at.saturating_sub(AFTERMATH);
                expect(from, event.at + scenario.clients.view_delay + AFTERMATH);
            }
            let Action::Begin(injection) = &event.action else { continue };
            if !injection.container && !symptom.faults().contains(&injection.kind.feature()) {
                continue;
            }
            let mut later = self.events[index..].iter();
            let end = later.find(|later| later.fault == event.fault && later.action == Action::End);
            // A flush is over as it begins.
            let end = if injection.kind.feature() == Flushes { Some(event) } else { end };
            let until = end.map_or(Duration::MAX, |end| {
                // TCP backs off for about as long as it was cut off.
                let backoff = if injection.container { end.at - event.at } else { Duration::ZERO };
                // A lease that a fault has left unused keeps others waiting until it ends.
                let lease = scenario.lease_life().unwrap_or_default();
                end.at + backoff + scenario.clients.eject_for + lease + AFTERMATH
            });
            expect(event.at, until);
        }
        expected
    }
}

/// A feature that is not named here accounts for nothing.
fn is_planned(scenario: &Scenario, symptom: Symptom) -> bool {
    let is_slow = scenario.fetch_time() >= scenario.fetch_deadline() / 2;
    let causes: &[Feature] = match symptom {
        Symptom::Failure => &[OriginQueue],
        Symptom::TimeOut => &[OriginQueue, PeerQueues, Vanishing],
        Symptom::Latency => &[OriginQueue, PeerQueues, OriginDelay, Latency, Vanishing],
    };
    is_slow || scenario.features().has_any(causes)
}

impl Symptom {
    /// The faults that account for it.
    fn faults(self) -> &'static [Feature] {
        match self {
            // Past an impaired peer, the client ends up at the origin, which answers.
            Self::Failure => &[OriginFaults],
            Self::TimeOut => &[OriginFaults, Impairments, VanishFaults],
            // A burst of hand-offs, misses or requests is what the last two are meant to show.
            Self::Latency => {
                &[OriginFaults, Impairments, DepartureFaults, VanishFaults, Flushes, FlashCrowds]
            }
        }
    }
}
