//! The simulations that a run is held against.

use std::time::Duration;

use churnlab_analysis::{Controls, Gap, Run, Summary, Withheld};
use churnlab_history::{Backend, History};
use churnlab_plan::{Action, Plan};
use churnlab_predict::TOLERANCE;
use churnlab_scenario::{Scenario, Target, limits};

use super::long_run::{WINDOWS, cost, lifetime};
use crate::Watch;

/// A long simulation is this many times as long as the run, which leaves it a fifth of the noise.
const LONGER: f64 = 25.0;
/// One that is less than this many times as long is not worth making.
const LEAST_LONGER: f64 = 4.0;
/// It also spans this many lifetimes, however slow the churn is beside the run.
const LIFETIMES: f64 = 200.0;

pub(super) struct Simulations {
    /// The plan as it ran. `None` if nothing was measured, or a user added faults.
    pub(super) plan: Option<Plan>,
    pub(super) replay: Option<History>,
    without_faults: Option<History>,
}

impl Simulations {
    /// An interrupt gives up those that are not done yet.
    pub(super) fn of(plan: &Plan, history: &History, watch: Watch<'_>) -> Self {
        let as_run = as_it_ran(plan, history);
        let planned = plan.scenario().faults.len() as u32;
        let last_fault = history.events.iter().filter_map(|event| event.fault).max();
        let without_faults = as_run.as_ref().filter(|_| last_fault.is_some()).map(|plan| {
            plan.with_scenario(Scenario { faults: Vec::new(), ..plan.scenario().clone() })
        });
        let plan = as_run.filter(|_| last_fault < Some(planned));
        let observed = plan.as_ref().filter(|_| history.attached().is_some());
        let observed = observed.map(|plan| plan.with_events(&history.events));
        let replay =
            observed.as_ref().or(plan.as_ref().filter(|_| history.backend != Backend::Sim));
        let jobs = watch.jobs(replay.iter().count() + without_faults.iter().count());
        let simulate = |plan: Option<&Plan>| jobs.simulate(plan?).ok();
        let (replay, without_faults) = (simulate(replay), simulate(without_faults.as_ref()));
        Self { plan, replay, without_faults }
    }

    pub(super) fn controls(&self) -> Controls<'_> {
        let (replay, without_faults) = (self.replay.as_ref(), self.without_faults.as_ref());
        Controls { replay, without_faults, long_run: None }
    }
}

/// The long-run hit rate of a live run's scenario, if a simulation within `budget` can give the run
/// a tighter estimate than it has.
pub(super) fn long_run(plan: &Plan, run: &Summary, budget: f64, watch: Watch<'_>) -> Option<Gap> {
    let (scenario, hit_rate) = (plan.scenario(), &run.hit_rate);
    let has_long_run = match hit_rate.withheld {
        None | Some(Withheld::Unsettled | Withheld::TooShort) => true,
        Some(Withheld::NotValid | Withheld::Faults | Withheld::Played) => false,
        Some(Withheld::Overload | Withheld::HeavyTails | Withheld::FewBursts) => false,
    };
    let width = |[low, high]: [f64; 2]| high - low;
    let (own, least) = (hit_rate.long_run_ci95.map(width), width(run.gap.replay?.ci95?));
    if !has_long_run || own.is_some_and(|own| own <= least.max(TOLERANCE / 5.0)) {
        return None;
    }
    let end = scenario.end().as_secs_f64();
    let lifetime = scenario.churn.as_ref().map(|churn| lifetime(scenario, churn));
    let lifetimes = lifetime.filter(|time| time.is_finite()).map_or(0.0, |time| LIFETIMES * time);
    let settling = 2.0 * hit_rate.warmup_needed_seconds.unwrap_or(0.0);
    let affordable = (budget / cost(plan, run) * end).min(limits::DURATION.as_secs_f64());
    let total = (LONGER * end).max(lifetimes).max(2.0 * settling).min(affordable);
    // It has the run's seed, and so its hash and sizes, but begins after the run's luck has ended.
    let warmup = end.max(settling).max(total / 20.0);
    (total - warmup >= LEAST_LONGER * end).then_some(())?;
    let window = Duration::from_secs_f64(total - warmup) / WINDOWS;
    let (warmup, duration) = (Duration::from_secs_f64(warmup), window * WINDOWS);
    let long = plan.with_scenario(Scenario { warmup, duration, window, ..scenario.clone() });
    let hit_rate = Run::new(&long, &watch.jobs(1).simulate(&long).ok()?, None).summary.hit_rate;
    Some(Gap { value: hit_rate.long_run?, ci95: Some(hit_rate.long_run_ci95?) })
}

/// The plan for as long as it ran, in which a fault of the busiest peer strikes the one that it
/// struck. `None` if nothing was measured.
fn as_it_ran(plan: &Plan, history: &History) -> Option<Plan> {
    let (mut scenario, last) = (plan.scenario().clone(), history.windows.last()?);
    scenario.duration = last.start + last.length - scenario.warmup;
    for event in &history.events {
        if let (Action::Begin(injection), Some(number)) = (&event.action, event.fault)
            && let Some(fault) = scenario.faults.get_mut(number as usize)
            && fault.peers == Target::Busiest
        {
            fault.peers = Target::Listed(injection.peers.clone());
        }
    }
    Some(plan.with_scenario(scenario))
}
