//! Decides under `slowdown = "auto"` whether a run has fallen behind in its warm-up, and so must
//! start again more slowly.

use std::time::Duration;

use churnlab_history::{Lag, Lateness, PaceLimits};
use churnlab_plan::{Action, Plan};
use churnlab_scenario::{Feature, OrAuto, Scenario};

/// Past this the run goes on, and is then not valid.
pub(crate) const SLOWEST: f64 = 32.0;
/// The warm-up may use this share of what a valid run may, since the machine's other work varies.
const MARGIN: f64 = 0.5;
/// Lateness is averaged over at least this much of the warm-up, so that one stall early on does
/// not decide.
const TRIAL: Duration = Duration::from_secs(5);
/// With no churn, replies need only keep well clear of their deadline.
const SHARE_OF_DEADLINE: f64 = 0.1;
const MOST_EVENTS_COUNTED: u32 = 10_000;

pub(crate) struct Judge {
    pub(crate) lag: Lag,
    limits: PaceLimits,
    warmup: Duration,
}

pub(crate) fn first(scenario: &Scenario) -> f64 {
    match scenario.slowdown {
        OrAuto::Auto => 1.0,
        OrAuto::Fixed(slowdown) => slowdown,
    }
}

impl Judge {
    /// `None` if a run at this `slowdown` goes on whatever happens.
    pub(crate) fn new(plan: &Plan, slowdown: f64) -> Option<Self> {
        let scenario = plan.scenario();
        if scenario.slowdown != OrAuto::Auto || slowdown >= SLOWEST {
            return None;
        }
        let mut limits = PaceLimits::new(scenario, turnover(plan));
        let replies_wait = !scenario.origin.delay.is_zero()
            || !scenario.network.longest().is_zero()
            || scenario.has(Feature::Vanishing)
            || scenario.cluster.service_rate.is_some()
            || scenario.cluster.membership == churnlab_scenario::Membership::Gossip;
        limits.replies = match replies_wait {
            true => f64::INFINITY,
            false => {
                limits.replies.min(SHARE_OF_DEADLINE * scenario.clients.deadline.as_secs_f64())
            }
        };
        Some(Self { lag: Lag::default(), limits, warmup: scenario.warmup })
    }

    /// What is too late, even if the rest of the trial should be on time.
    pub(crate) fn behind(&self, now: Duration) -> Option<&'static str> {
        if now >= self.warmup {
            return None;
        }
        let done = now.div_duration_f64(self.warmup.min(TRIAL)).min(1.0);
        let (lag, limits) = (&self.lag, &self.limits);
        let parts = [
            ("requests", lag.requests, limits.requests),
            ("replies", lag.replies, limits.replies),
            ("joins and departures", lag.churn, limits.churn),
        ];
        let over = |lateness: Lateness, limit: f64| {
            lateness.mean().is_some_and(|mean| mean.as_secs_f64() * done > MARGIN * limit)
        };
        parts.into_iter().find(|&(_, lateness, limit)| over(lateness, limit)).map(|part| part.0)
    }
}

/// μ, as the plan's churn and faults amount to.
fn turnover(plan: &Plan) -> f64 {
    let (mut schedule, end) = (plan.schedule(), plan.scenario().end());
    let mut up = schedule.initially_up().len() as f64;
    let (mut changes, mut up_seconds, mut last) = (0.0, 0.0, Duration::ZERO);
    for _ in 0..MOST_EVENTS_COUNTED {
        let event = schedule.next_before(end, || None);
        let at = event.as_ref().map_or(end, |event| event.at);
        up_seconds += up * at.saturating_sub(last).as_secs_f64();
        last = at;
        match event.map(|event| event.action) {
            Some(Action::Join(_)) => (up, changes) = (up + 1.0, changes + 1.0),
            Some(Action::Depart(..)) => (up, changes) = (up - 1.0, changes + 1.0),
            Some(_) => {}
            None => break,
        }
    }
    if up_seconds > 0.0 { changes / 2.0 / up_seconds } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use churnlab_scenario::Draft;

    use super::*;

    fn plan(slowdown: &str) -> Plan {
        let mut draft = Draft::open("squirrel").unwrap();
        draft.set(&format!("slowdown={slowdown}")).unwrap();
        Plan::new(&draft).unwrap()
    }

    #[test]
    fn the_turnover_is_the_down_rate() {
        // About 460 changes, so the count is good to 5%.
        assert!((turnover(&plan("auto")) - 2.0).abs() < 0.4);
    }

    #[test]
    fn only_lateness_that_the_rest_of_the_warm_up_cannot_make_up_for_counts() {
        let mut judge = Judge::new(&plan("auto"), 1.0).unwrap();
        judge.lag.churn.record(Duration::from_secs_f64(judge.limits.churn));
        let behind = [1000, 2000, 3000].map(|millis| judge.behind(Duration::from_millis(millis)));
        assert_eq!(behind, [None, Some("joins and departures"), None]);
        assert!(Judge::new(&plan("auto"), SLOWEST).is_none());
        assert!(Judge::new(&plan("2"), 2.0).is_none());
    }
}
