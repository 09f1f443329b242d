//! What a reader should bear in mind about a run, though it does not void it.

use churnlab_history::{MissCause, Symptom};
use churnlab_plan::Plan;
use churnlab_predict::TOLERANCE;
use churnlab_scenario::words::{count, percent, points, printable, setting, time};

use super::Evidence;
use super::comparison::Comparison;
use super::settling::FIXED_LIVES;
use super::staleness::over_replay;
use super::validity::unexpected;
use crate::{RunEnding, Summary, WindowRow, Withheld};

/// With no interval, a live run must be this far from its replay to be suspect.
const FAR: f64 = 5.0 * TOLERANCE;

pub(crate) fn list(
    plan: &Plan,
    evidence: &Evidence,
    comparison: &Comparison,
    timeline: &[WindowRow],
    summary: &Summary,
) -> Vec<String> {
    let mut cautions = plan.input_cautions();
    cautions.extend(summary.read_first.clone());
    let check = plan.sample_check().filter(|check| check.agrees && !check.rough.is_empty());
    cautions.extend(check.map(|check| check.text.clone()));
    if summary.ending == RunEnding::Interrupted {
        let planned = evidence.scenario.duration.as_secs_f64();
        let (done, planned) = (time(evidence.seconds), time(planned));
        cautions.push(format!("The run was interrupted after {done} of its {planned}."));
    }
    // Once a run is void, its other symptoms would only hide the cause.
    if summary.valid {
        cautions.extend(far_from_replay(evidence, summary));
        cautions.extend(staler_than_replay(evidence, timeline, summary));
        cautions.extend(no_interval(evidence, comparison));
        cautions.extend(testbed(evidence));
        cautions.extend(plan.server_caution());
        if summary.gossip.is_some_and(|gossip| !gossip.converged) {
            cautions.push("Some peer's view was still wrong when the run ended.".into());
        }
    }
    cautions.iter().map(|caution| printable(caution)).collect()
}

pub(crate) fn read_first(evidence: &Evidence, summary: &Summary) -> Vec<String> {
    let sample = summary.failed_sample().map(|check| check.text.clone());
    let first = sample.into_iter().chain(crate::attached::cautions(evidence));
    first.chain(mostly_cold(evidence, summary).filter(|_| summary.valid)).collect()
}

fn mostly_cold(evidence: &Evidence, summary: &Summary) -> Option<String> {
    let workload = &evidence.scenario.workload;
    let cause = match workload.trace {
        Some(_) => "The trace is too short, or is a sample of the requests.",
        // Drift brings objects that nobody has asked for, long after any warm-up.
        None if workload.drift > 0.0 => "Raise warmup, unless workload.drift is meant to do that.",
        None => "The run is too short for its objects; raise warmup.",
    };
    summary.is_mostly_cold().then(|| {
        format!(
            "Nearly all misses are cold: first requests, which no cache can hit. So the hit rate \
             says little about the cluster. {cause}"
        )
    })
}

fn no_interval(evidence: &Evidence, comparison: &Comparison) -> Option<String> {
    let hit_rate = &comparison.hit_rate;
    let for_batches = comparison.windows_needed as f64 * evidence.scenario.window.as_secs_f64();
    Some(match hit_rate.withheld? {
        // The line of the hit rate says so, and there is nothing to mend.
        Withheld::NotValid | Withheld::Faults | Withheld::Played | Withheld::FewBursts => {
            return None;
        }
        _ if hit_rate.measured.is_none() => return None,
        Withheld::Overload => {
            "The origin was at or near its capacity. Its queue may not have settled, so the run \
             has no interval and no long-run estimate."
                .into()
        }
        Withheld::Unsettled => {
            let duration =
                Some(for_batches.max(FIXED_LIVES * comparison.fixed_life.unwrap_or(0.0)))
                    .filter(|&needed| needed > evidence.seconds)
                    .map(|needed| format!(", and duration to {}", setting(needed)));
            let remedy = match hit_rate.warmup_needed_seconds {
                Some(needed) => {
                    format!("Raise warmup to {}{}.", setting(needed), duration.unwrap_or_default())
                }
                None => "No warm-up is known to be enough for these stores.".into(),
            };
            format!(
                "The stores may not have settled since the start, so the measured hit \
                 rate holds for this stretch of time only. {remedy}"
            )
        }
        Withheld::HeavyTails => {
            "Lifetimes this heavy-tailed outlast any batch, so one run gives no interval. \
             `churnlab sweep` gives one over several seeds."
                .into()
        }
        Withheld::TooShort if hit_rate.long_run_ci95.is_some() => return None,
        Withheld::TooShort => {
            format!("An interval needs a duration of at least {}.", setting(for_batches))
        }
    })
}

fn far_from_replay(evidence: &Evidence, summary: &Summary) -> Option<String> {
    let (scenario, gap) = (evidence.scenario, summary.gap.replay?);
    let is_known = scenario.faults.iter().any(|fault| fault.container)
        || !crate::attached::cautions(evidence).is_empty();
    let is_real = gap.ci95.is_some_and(|[low, high]| low * high > 0.0);
    let is_far = gap.value.abs() > if is_real { TOLERANCE } else { FAR };
    (is_far && !is_known).then(|| {
        format!(
            "The run is {} {} its simulated replay, and nothing in the scenario is known to cause \
             that. Check the set-up before you rely on it: the causes of the misses show where \
             the two part.",
            points(gap.value),
            if gap.value < 0.0 { "below" } else { "above" }
        )
    })
}

/// Or fresher. A burst gives the gap a wide interval, so a factor of two counts too.
fn staler_than_replay(
    evidence: &Evidence,
    timeline: &[WindowRow],
    summary: &Summary,
) -> Option<String> {
    let (gap, replay) = (over_replay(evidence, timeline)?, summary.staleness.as_ref()?.replay?);
    let (own, size) = (replay + gap.value, gap.value.abs());
    let is_real = gap.ci95.is_some_and(|[low, high]| low * high > 0.0);
    let is_far = size > TOLERANCE / 2.0 && (is_real || size > own.min(replay).min(FAR));
    (is_far && !evidence.has_manual_faults()).then(|| {
        format!(
            "{} of the reads were stale, against {} in the simulated replay. Real messages take \
             time, so a write can race a read; the causes of the stale reads show whether that is all.",
            percent(own.max(0.0)),
            percent(replay)
        )
    })
}

/// What the testbed did wrong, too little to void the run.
fn testbed(evidence: &Evidence) -> Vec<String> {
    let Some(pace) = evidence.history.pace else { return Vec::new() };
    let mut cautions = Vec::new();
    let stall = pace.requests.worst.max(pace.churn.worst).as_secs_f64();
    if stall > evidence.scenario.window.as_secs_f64().max(0.1) {
        let stall = time(stall);
        cautions.push(format!("The testbed stalled for up to {stall}, which shows in latency."));
    }
    let timed_out = unexpected(evidence, Symptom::TimeOut).misses[MissCause::TimedOut as usize];
    if timed_out > 0 {
        cautions.push(format!(
            "{} requests timed out with no fault under way. Raise clients.deadline if the machine \
             is busy or the origin slow.",
            count(timed_out)
        ));
    }
    if let lost @ 1.. = evidence.history.handoffs.lost_unplanned {
        cautions.push(format!("Hand-offs lost {} copies for no known cause.", count(lost)));
    }
    cautions
}
