//! Whether the testbed kept to its plan closely enough. Each limit follows from the bias that the
//! lateness could cause.

use churnlab_history::{Ending, Lateness};
use churnlab_model::Cluster;

use super::{Evidence, per};
use crate::words::{count, printable, time};
use crate::{ChurnCounts, TOLERANCE};

/// The most that lateness may move the hit rate.
const BIAS: f64 = TOLERANCE / 2.0;
/// A change that is late by d misroutes a share μd of the requests. About half of them are hits
/// lost: 5 ms at each join costs 0.45 points when μ is 2.
const COST_OF_LATE_CHURN: f64 = 0.5;
/// Requests that are late by d meet copies up to d older. With copies lost at rate μ + θ, the hit
/// rate h moves by h(1 − h)(μ + θ)d, which is at most this times (μ + θ)d.
const COST_OF_LATE_REQUESTS: f64 = 0.25;
/// A request that is under way for d is overtaken by a crash with chance μd at each peer. On a
/// saturated machine `tree`, where μ is 2, lost up to a quarter of a point for each 10 ms.
const COST_OF_SLOW_REPLIES: f64 = 0.125;
/// Late requests also blur the windows, and add to every latency. The mean may be this share of a
/// window, within these bounds in seconds.
const BLUR: f64 = 0.1;
const BLUR_BOUNDS: (f64, f64) = (0.005, 0.05);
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
    let turnover = turnover(evidence, model, churn);
    let blur = (BLUR * evidence.scenario.window.as_secs_f64()).clamp(BLUR_BOUNDS.0, BLUR_BOUNDS.1);
    let limit = blur.min(BIAS / (COST_OF_LATE_REQUESTS * (turnover + model.expiry_rate)));
    if let Some(late) = over(pace.requests, limit) {
        warnings.push(format!(
            "The load generator fell behind: requests went out {late}. Lower workload.rate, or \
             free up the machine."
        ));
    }
    let limit = BIAS / (COST_OF_SLOW_REPLIES * turnover);
    if let Some(mean) = pace.unplanned_latency.filter(|mean| mean.as_secs_f64() > limit) {
        warnings.push(format!(
            "The peers fell behind: a reply took {} on average with no fault to cause it, and this \
             scenario allows {}. {SLOW_DOWN}",
            time(mean.as_secs_f64()),
            time(limit)
        ));
    }
    if let Some(late) = over(pace.churn, BIAS / (COST_OF_LATE_CHURN * turnover)) {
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
