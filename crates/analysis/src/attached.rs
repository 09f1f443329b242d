//! What a reader must know of a run against servers that were running already.

use churnlab_cache::Capacity;
use churnlab_history::{Attached, Departures, History};
use churnlab_plan::{Action, Event, Plan};
use churnlab_scenario::words::count;
use churnlab_scenario::{Departure, FaultKind, Feature, Persistence};

use crate::Evidence;

pub(crate) fn notes(plan: &Plan, history: &History, attached: &Attached) -> Vec<String> {
    let mut notes = vec![format!(
        "The peers were the running servers of {}. The run's keys expire by themselves.",
        attached.target
    )];
    if history.events.iter().any(|event| matches!(event.action, Action::Depart(..))) {
        let text = match attached.departures {
            Departures::CutOff => {
                "No server was stopped, since there was no --stop-command. A departure only cut the \
                 clients off, and the server kept its copies."
            }
            Departures::Commands => {
                "Departures and returns are at the times when the servers were seen to go and come \
                 back, and so are the replay's."
            }
            Departures::Kubernetes => {
                "Kubernetes decided when each pod went and came back, whatever `for` and `down` say. \
                 The replay has the same times."
            }
        };
        notes.push(text.into());
    }
    if plan.scenario().faults.iter().any(|fault| fault.kind == FaultKind::Freeze) {
        notes.push("A freeze only cut the clients off, and is shown as a partition.".into());
    }
    notes
}

/// Where the servers did not do as the scenario says.
pub(crate) fn cautions(evidence: &Evidence) -> Vec<String> {
    const ASSUMED: &str = "The replay, the models and the causes of misses assume otherwise";
    let Some(attached) = evidence.history.attached() else { return Vec::new() };
    let cluster = &evidence.scenario.cluster;
    let (surprises, state, store) = match cluster.store {
        Persistence::Lost => (attached.returns_with_copies, "with its copies", Persistence::Kept),
        Persistence::Kept => (attached.returns_empty, "empty", Persistence::Lost),
    };
    let counters = evidence.history.server.as_ref().map(|server| &server.counters);
    let evictions = counters.and_then(|it| it.get("evictions").copied()).unwrap_or(0);
    let has_stopped = attached.departures != Departures::CutOff;
    let cautions = [
        (
            attached.unplanned.into(),
            "Departures that the scenario did not ask for",
            "The figures include them.".into(),
        ),
        (
            attached.skipped.into(),
            "Planned departures that found their server down, or on its way down",
            "Give the servers more time between them.".into(),
        ),
        (
            attached.unfinished.into(),
            "Servers that were still to depart when the run ended",
            "Raise duration to see all of the fault.".into(),
        ),
        (
            u64::from(surprises) * u64::from(has_stopped),
            &*format!("Times that a server came back {state}"),
            format!("{ASSUMED}; set cluster.store={store}."),
        ),
        (
            evictions * u64::from(cluster.capacity == Capacity::Unbounded),
            "Keys that the servers evicted, which may be the run's or others",
            format!("{ASSUMED}; set cluster.capacity to the room that the run has in each."),
        ),
    ];
    let given = cautions.into_iter().filter(|&(times, ..)| times > 0);
    let mut cautions = Vec::from_iter(
        given.map(|(times, what, remedy)| format!("{what}: {}. {remedy}", count(times))),
    );
    let scenario = evidence.scenario;
    if has_stopped && scenario.churn.is_some() {
        let text = "The servers went and came in their own time, so the churn was not quite the \
                    scenario's. The predictions for the long run assume that it was.";
        cautions.push(text.into());
    }
    let has_refused = |event: &Event| matches!(event.action, Action::Depart(_, Departure::Crash));
    let was_to_vanish = |event: &&Event| match event.fault {
        Some(fault) => {
            scenario.faults.get(fault as usize).is_some_and(|it| it.kind == FaultKind::Vanish)
        }
        None => scenario.has(Feature::Vanishing),
    };
    if has_stopped && evidence.history.events.iter().filter(was_to_vanish).any(has_refused) {
        let text = "Servers that were to vanish refused connections, so they count as crashed. To \
                    vanish, a server must fall silent, as when its packets are dropped.";
        cautions.push(text.into());
    }
    cautions
}
