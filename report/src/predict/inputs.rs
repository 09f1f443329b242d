//! A scenario in the terms of the models.

use churnlab_cache::{Capacity, Misplaced, Policy};
use churnlab_model::{Churn, Cluster, Kept, Load, Popularity, Retention};
use churnlab_scenario::plan::Plan;
use churnlab_scenario::{ChurnLaw, Departure, Rate, Scenario, Sizes};

/// The cluster that the models see. Replayed churn has no rates, so it counts as none.
pub fn model_of(plan: &Plan) -> Cluster {
    let scenario = plan.scenario();
    let workload = &scenario.workload;
    let churn = scenario.churn.as_ref();
    let departure = churn.map_or(Departure::Crash, |churn| churn.departure);
    Cluster {
        peers: scenario.cluster.peers,
        churn: churn
            .filter(|_| !is_replayed(scenario))
            .map(|churn| Churn { up_rate: churn.up_rate, down_rate: churn.down_rate }),
        load: match workload.rate {
            Rate::Total(rate) => Load::Total(rate),
            Rate::PerPeer(rate) => Load::PerPeer(rate),
            Rate::Speedup(speedup) => Load::Total(plan.trace().map_or(0.0, |trace| {
                let span = trace.span().unwrap_or_default().as_secs_f64();
                trace.requests() as f64 / (span / speedup).max(1e-9)
            })),
        },
        expiry_rate: workload.ttl.map_or(0.0, |ttl| ttl.as_secs_f64().recip()),
        retention: retention(scenario, departure),
        popularity: match plan.trace() {
            Some(trace) => Popularity::from_counts(trace.popularity()),
            None => Popularity::zipf(workload.objects.into(), workload.zipf),
        },
    }
}

pub(crate) fn kept_at_departure(scenario: &Scenario, departure: Departure) -> Kept {
    retention(scenario, departure).departure
}

/// The whole objects that one peer has room for; `None` when that depends on which they are.
pub(crate) fn capacity(scenario: &Scenario) -> Option<f64> {
    match (scenario.cluster.capacity, scenario.workload.sizes) {
        (Capacity::Unbounded, _) => Some(f64::INFINITY),
        (Capacity::Objects(pages), _) => Some(pages as f64 / f64::from(scenario.workload.chunks)),
        (Capacity::Bytes(bytes), Sizes::Fixed(size)) => Some((bytes as f64 / size as f64).floor()),
        (Capacity::Bytes(_), _) => None,
    }
}

pub(crate) fn is_replayed(scenario: &Scenario) -> bool {
    scenario.churn.as_ref().is_some_and(|churn| matches!(churn.law, ChurnLaw::Replay(_)))
}

/// Without hand-off a leaver takes its copies with it, just as a crash does.
fn retention(scenario: &Scenario, departure: Departure) -> Retention {
    match (scenario.cluster.misplaced, departure, scenario.routing.policy) {
        (Misplaced::Handoff, Departure::Crash, _) => Retention::HANDOFF_CRASHES,
        (Misplaced::Handoff, Departure::Leave, _) => Retention::HANDOFF_LEAVES,
        (_, _, Policy::Partition) => Retention::PARTITION,
        _ => Retention::WINNING,
    }
}
