//! What no one key shows: settings that do not go together, and limits on their products.

mod clients;
mod combinations;
mod servers;

use churnlab_trace::Trace;
pub use servers::check_killed_servers;

use super::RawSettings;
use crate::{OrAuto, Scenario, ScenarioError, drawn_churn_rate, limits, peak_rate, table_entries};

pub const PACE_KEYS: [&str; 4] =
    ["workload.rate", "workload.rate_per_peer", "workload.speedup", "writes.rate"];
pub const CHURN_KEYS: [&str; 5] =
    ["churn.up_rate", "churn.down_rate", "churn.mean_up", "churn.mean_down", "cluster.peers"];

pub(super) fn check(
    scenario: &Scenario,
    raw: &RawSettings,
    trace: Option<&Trace>,
) -> Result<(), ScenarioError> {
    let mut conflicts = combinations::Conflicts::default();
    servers::check(scenario, &mut conflicts);
    combinations::check(scenario, &mut conflicts);
    clients::check(scenario, &mut conflicts);
    conflicts.finish(raw)?;
    crate::expect::check(scenario, raw)?;
    check_tables(scenario, raw)?;
    let seconds = scenario.end().as_secs_f64();
    let requests = peak_rate(scenario, trace) * seconds;
    // What a sample leaves of them is checked before a run.
    if requests > limits::REQUESTS && scenario.sample == OrAuto::Fixed(1.0) {
        let most = limits::REQUESTS;
        let cause = format!(
            "the run could make {requests:.1e} requests; the limit is {most:e} without `sample`"
        );
        return Err(raw.error(&[&PACE_KEYS[..], &["duration", "warmup"]].concat(), cause));
    }
    let events = drawn_churn_rate(scenario) * seconds;
    if events > limits::CHURN_EVENTS {
        let most = limits::CHURN_EVENTS;
        let cause = format!("the run would have {events:.1e} churn events; the limit is {most:e}");
        return Err(raw.error(&[&CHURN_KEYS[..], &["duration", "warmup"]].concat(), cause));
    }
    Ok(())
}

/// Bounds the memory that the history and the ring take.
fn check_tables(scenario: &Scenario, raw: &RawSettings) -> Result<(), ScenarioError> {
    let peers = u64::from(scenario.cluster.peers);
    let end = scenario.end().as_nanos();
    let windows = end.div_ceil(scenario.window.as_nanos());
    let most = limits::WINDOWS.min(limits::PEER_WINDOWS / peers);
    if windows > most.into() {
        let fitting = end.div_ceil(most.into()).div_ceil(1_000_000_000);
        return Err(raw.conflict(
            &["window", "duration", "warmup", "cluster.peers"],
            &format!("the run has {windows} windows, and with {peers} peers the limit is {most}"),
            &[format!("window={fitting}s")],
        ));
    }
    let (points, most) = (table_entries(scenario), limits::RING_POINTS);
    if points <= most {
        return Ok(());
    }
    let keys = ["routing.points", "routing.policy", "cluster.peers", "cluster.weights"];
    let cause = format!("the ring has {points} points, and the limit is {most}");
    Err(match scenario.cluster.weights.is_empty() {
        true => raw.conflict(&keys, &cause, &[format!("routing.points={}", most / peers)]),
        false => raw.error(&keys, format!("{cause}; give smaller numbers in cluster.weights")),
    })
}
