//! Whether the testbed, and not the cache, may have shaped the result.

use churnlab_history::{Counts, Ending, Lateness, MissCause, Pace, PaceLimits, Symptom};
use churnlab_model::Cluster;
use churnlab_predict::TOLERANCE;
use churnlab_scenario::words::{count, number, percent, printable, setting, time};

use super::{Evidence, per};
use crate::ChurnCounts;

/// The share of the requests that the testbed may lose.
const HARMLESS_SHARE: f64 = TOLERANCE / 10.0;
/// The share of the copies that hand-offs may lose for no known cause.
const HARMLESS_HANDOFFS: f64 = 0.01;

/// Each says why the run is not valid, and what to change. Causes come before their effects: a
/// machine that is late also makes requests time out.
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
    let slower = number((2.0 * pace.slowdown.unwrap_or(1.0)).ceil()).replace(',', "");
    let remedy = format!(
        "Lower workload.rate, or run it more slowly, with --set slowdown={slower} or more."
    );
    let limits = PaceLimits::new(evidence.scenario, turnover(evidence, model, churn));
    let of_churn = match history.attached() {
        Some(_) => format!(
            "It takes that long to see that a server is gone; raise clients.view_delay to {}.",
            setting((evidence.scenario.clients.view_delay + pace.churn.worst).as_secs_f64())
        ),
        None => remedy.clone(),
    };
    warnings.extend(lateness(pace, limits, &remedy, &of_churn));

    let failed = |counts: &Counts| counts.failed - counts.corrupt;
    warnings.extend(unplanned(evidence, Symptom::Failure, failed).map(|requests| {
        format!(
            "{requests} failed with no fault under way to cause it. Check that every peer and \
             worker can reach the origin."
        )
    }));
    let timed_out = |counts: &Counts| counts.misses[MissCause::TimedOut as usize];
    warnings.extend(unplanned(evidence, Symptom::TimeOut, timed_out).map(|requests| {
        format!(
            "The peers or the origin fell behind: {requests} timed out with no fault under way to \
             cause it. {remedy}"
        )
    }));
    let handoffs = history.handoffs;
    let (lost, sent) = (handoffs.lost_unplanned, handoffs.delivered + handoffs.lost);
    if lost as f64 > HARMLESS_HANDOFFS * sent as f64 {
        warnings.push(format!(
            "Hand-offs lost {} of {} copies between peers that were up, with no fault between \
             them. Check that the peers can reach each other.",
            count(lost),
            count(sent)
        ));
    }
    warnings
}

fn lateness(pace: Pace, limits: PaceLimits, remedy: &str, of_churn: &str) -> Vec<String> {
    let shed = (pace.shed > 0).then(|| {
        format!(
            "{} requests were never sent, because they were over a second late or too many were \
             waiting for replies",
            count(pace.shed)
        )
    });
    let requests = over(pace.requests, limits.requests)
        .map(|late| format!("The load generator fell behind: requests went out {late}"));
    let replies = pace.unplanned_latency.map(|mean| mean.as_secs_f64());
    let replies = replies.filter(|&mean| mean > limits.replies).map(|mean| {
        format!(
            "The peers fell behind: a reply took {} on average with no fault to cause it, and this \
             scenario allows {}",
            time(mean),
            time(limits.replies)
        )
    });
    let churn = over(pace.churn, limits.churn)
        .map(|late| format!("The churn fell behind: joins and departures took effect {late}"));
    let causes = [(requests, remedy), (shed, remedy), (churn, of_churn), (replies, remedy)];
    causes.into_iter().filter_map(|(cause, remedy)| Some(format!("{}. {remedy}", cause?))).collect()
}

/// The requests with a symptom that nothing in their stretch of time accounts for, if they are many.
fn unplanned(evidence: &Evidence, symptom: Symptom, of: fn(&Counts) -> u64) -> Option<String> {
    let counts = unexpected(evidence, symptom);
    let share = per(of(&counts) as f64, counts.total() as f64)?;
    (of(&counts) as f64 > HARMLESS_SHARE * evidence.counts.total() as f64)
        .then(|| format!("{} requests ({})", count(of(&counts)), percent(share)))
}

/// The counts of the windows in which the plan gives no cause for `symptom`.
pub(super) fn unexpected(evidence: &Evidence, symptom: Symptom) -> Counts {
    let expected = evidence.history.expects(evidence.scenario, symptom);
    let mut counts = Counts::default();
    for (window, _) in evidence.history.windows.iter().zip(expected).filter(|(_, is)| !is) {
        counts.add(&window.counts);
    }
    counts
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
