//! Whether the testbed kept to its plan closely enough. Each limit follows from the bias that the
//! lateness could cause.

use churnlab_history::{Ending, Lateness, PaceLimits};
use churnlab_model::Cluster;

use super::{Evidence, per};
use crate::ChurnCounts;
use crate::words::{count, printable, time};

const SLOW_DOWN: &str = "Divide the churn rates and workload.rate by one factor, which keeps the \
                         hit rate, or free up the machine.";

/// Each says why the run is not valid, and what to change.
pub(crate) fn warnings(evidence: &Evidence, model: &Cluster, churn: &ChurnCounts) -> Vec<String> {
    let history = evidence.history;
    let mut warnings: Vec<String> = history.troubles.iter().map(|text| printable(text)).collect();
    match &history.ending {
        Ending::Aborted(cause) => {
            warnings.insert(0, format!("The run was aborted: {}", printable(cause)));
        }
        Ending::Complete if evidence.counts.total() == 0 => warnings
            .push("No request fell in the measured time. Raise duration or workload.rate.".into()),
        Ending::Interrupted if evidence.counts.total() == 0 => {
            warnings.push("The run was interrupted before any request was measured.".into());
        }
        Ending::Running | Ending::Complete | Ending::Interrupted => {}
    }
    let Some(pace) = history.pace else { return warnings };

    if pace.shed > 0 {
        warnings.push(format!(
            "{} requests were never sent, because they were over a second late or too many were \
             waiting for replies. Lower workload.rate or clients.deadline, or free up the machine.",
            count(pace.shed)
        ));
    }
    let limits = PaceLimits::new(evidence.scenario, turnover(evidence, model, churn));
    if let Some(late) = over(pace.requests, limits.requests) {
        warnings.push(format!(
            "The load generator fell behind: requests went out {late}. Lower workload.rate, or \
             free up the machine."
        ));
    }
    let limit = limits.replies;
    if let Some(mean) = pace.unplanned_latency.filter(|mean| mean.as_secs_f64() > limit) {
        warnings.push(format!(
            "The peers fell behind: a reply took {} on average with no fault to cause it, and this \
             scenario allows {}. {SLOW_DOWN}",
            time(mean.as_secs_f64()),
            time(limit)
        ));
    }
    if let Some(late) = over(pace.churn, limits.churn) {
        warnings.push(format!(
            "The churn fell behind: joins and departures took effect {late}. {SLOW_DOWN}"
        ));
    }
    warnings
}

/// μ: the scenario's, or where faults or a replay make more changes, the one that they amount to.
fn turnover(evidence: &Evidence, model: &Cluster, churn: &ChurnCounts) -> f64 {
    let planned = model.churn.map(|churn| churn.down_rate);
    if let Some(rate) = planned.filter(|_| evidence.scenario.faults.is_empty()) {
        return rate;
    }
    let up_seconds = churn.mean_up_peers.unwrap_or(0.0) * evidence.seconds;
    let seen = per((churn.ups + churn.downs) as f64 / 2.0, up_seconds);
    planned.into_iter().chain(seen).fold(0.0, f64::max)
}

fn over(lateness: Lateness, limit: f64) -> Option<String> {
    let mean = lateness.mean()?.as_secs_f64();
    (mean > limit).then(|| {
        format!("{} late on average, and this scenario allows {}", time(mean), time(limit))
    })
}
