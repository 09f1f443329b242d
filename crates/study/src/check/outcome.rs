//! Whether a sample can tell how an incident ends. Next to a threshold its own noise tips the
//! result, and two shares can be tipped alike. So the queues' capacities are varied too.

use std::time::Duration;

use churnlab_analysis::{LOAD_MARGIN, OriginState, Outcome, Run, Summary};
use churnlab_plan::{Plan, SampleCheck};
use churnlab_scenario::Bounded;
use churnlab_scenario::Feature::{Faults, OriginQueue, PeerQueues};
use churnlab_scenario::words::{number, time};

use super::figures::{error_over_gap, name_of};
use crate::{Watch, assess};

pub(super) struct Doubt {
    /// Otherwise it is only of how well the cluster held, or of how it failed.
    pub(super) is_of_failure: bool,
    pub(super) cause: String,
}

pub(super) fn is_incident(plan: &Plan) -> bool {
    plan.scenario().features().has_any(&[Faults, OriginQueue, PeerQueues])
}

/// The gravest reason to think that the whole may end otherwise than `own`.
pub(super) fn doubt(plan: &Plan, own: &Run, second: &Run, watch: Watch<'_>) -> Option<Doubt> {
    let (own, second) = (&own.summary, &second.summary);
    let by_share = differing(own, second, &format!("in {}", name_of(second.share())));
    let mut doubts = Vec::from_iter(near_bound(own, second).into_iter().chain(by_share));
    let scenario = plan.scenario();
    if scenario.features().has_any(&[OriginQueue, PeerQueues])
        && !doubts.iter().any(|it| it.is_of_failure)
    {
        let unseen = plan
            .full()
            .scenario()
            .origin
            .service_rate
            .map_or(0.0, |rate| plan.unseen_misses() / rate);
        let is_worst =
            own.expect.iter().all(|line| !line.passed) && ending(own) == Ending::Overloaded;
        let is_best = own.passed()
            && ending(own) == Ending::Coped
            && outcome(own).is_none_or(|it| it == Outcome::Held);
        let changes = [
            (!is_worst).then_some(-(LOAD_MARGIN + unseen).min(0.5)),
            (!is_best).then_some(LOAD_MARGIN),
        ];
        doubts.extend(changes.into_iter().flatten().filter_map(|change| {
            let more = if change > 0.0 { "more" } else { "less" };
            let how = format!("with {}% {more} capacity", number((100.0 * change.abs()).round()));
            differing(own, &with_capacity(plan, 1.0 + change, watch)?, &how)
        }));
    }
    doubts.into_iter().min_by_key(|doubt| !doubt.is_of_failure)
}

impl Doubt {
    pub(super) fn mark(self, check: &mut SampleCheck, whole: Duration) {
        if self.is_of_failure {
            (check.agrees, check.near_threshold) = (false, true);
            check.text = format!(
                "The outcome is too near a threshold for a sample to tell: {}. Set sample=1, which \
                 takes roughly {}.",
                self.cause,
                time(whole.as_secs_f64().max(1.0).round())
            );
        }
    }
}

fn with_capacity(plan: &Plan, factor: f64, watch: Watch<'_>) -> Option<Summary> {
    let mut scenario = plan.scenario().clone();
    for rate in [&mut scenario.origin.service_rate, &mut scenario.cluster.service_rate] {
        *rate = rate.map(|rate| rate * factor);
    }
    let needs_twin = scenario.expect.bounds().any(|(bound, _)| bound.figure == Bounded::Recovery);
    let plan = plan.with_scenario(scenario);
    let history = watch.jobs(1).simulate(&plan).ok()?;
    Some(
        if needs_twin { assess(&plan, &history, watch) } else { Run::new(&plan, &history, None) }
            .summary,
    )
}

/// How a run ends, as far as that shows without its twin.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Coped,
    Recovered,
    Overloaded,
}

fn ending(run: &Summary) -> Ending {
    match run.origin.state {
        None | Some(OriginState::Coped) => Ending::Coped,
        Some(OriginState::Recovered) => Ending::Recovered,
        Some(OriginState::Recovering | OriginState::Collapsed | OriginState::Overloaded) => {
            Ending::Overloaded
        }
    }
}

fn outcome(run: &Summary) -> Option<Outcome> {
    run.answer.as_ref().map(|answer| answer.outcome)
}

fn differing(own: &Summary, other: &Summary, how: &str) -> Option<Doubt> {
    // A bound on the hit rate has a finer check of its own.
    let mut lines =
        own.expect.iter().zip(&other.expect).filter(|(line, _)| !line.key.ends_with("hit_rate"));
    let is_overloaded = |run| ending(run) == Ending::Overloaded;
    let (is_of_failure, what) = match lines.find(|(own, other)| own.passed != other.passed) {
        Some((line, _)) => {
            (true, format!("{} is {}", line.key, if line.passed { "broken" } else { "met" }))
        }
        None if is_overloaded(own) != is_overloaded(other) => (
            true,
            format!(
                "the origin {}",
                if is_overloaded(own) { "recovers" } else { "stays overloaded" }
            ),
        ),
        None if ending(own) != ending(other) || outcome(own) != outcome(other) => {
            (false, "it ends otherwise".into())
        }
        None => return None,
    };
    Some(Doubt { is_of_failure, cause: format!("{what} {how}") })
}

/// A bound that lies within the error which the two shares suggest.
fn near_bound(own: &Summary, second: &Summary) -> Option<Doubt> {
    let factor = error_over_gap(own.share(), second.share());
    let mut lines =
        own.expect.iter().zip(&second.expect).filter(|(line, _)| !line.key.ends_with("hit_rate"));
    let (line, _) = lines.find(|(line, other)| {
        let Some((value, other)) = line.value.zip(other.value) else { return false };
        // A peak's count is all that there is to go by.
        let chance =
            line.span_seconds.map_or(0.0, |span| 3.0 * (value / own.share() / span).sqrt());
        (value - line.bound).abs() < chance.max((value - other).abs() * factor)
    })?;
    Some(Doubt {
        is_of_failure: true,
        cause: format!("{} lies within the sample's error", line.key),
    })
}
