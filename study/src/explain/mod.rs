//! The way from the fluid model's prediction to a run's measurement, in steps that add up.
//!
//! It starts from the plain scenario, which breaks none of the model's assumptions but those about
//! churn. The long run of that comes first, then this run of it, then one breach after another.

mod breaches;
mod long_run;
mod steps;

use churnlab_cache::MissCause;
use churnlab_history::{Backend, Counts, Ending, History};
use churnlab_report::{Run, Step, Summary};
use churnlab_scenario::plan::{Action, Plan};
use churnlab_scenario::{Membership, Scenario, Target};
use rayon::prelude::*;
use strum::{Display, EnumString};

use crate::Watch;
use breaches::Breach;
use steps::{Cause, Steps};

/// In simulated requests: a few seconds of one core.
const USUAL_BUDGET: f64 = 12e6;
/// Who has interrupted a run does not want to wait.
const BRIEF_BUDGET: f64 = 1e6;

/// How much may be simulated to tell causes apart.
#[derive(Clone, Copy, Debug, PartialEq, Display, EnumString)]
#[strum(serialize_all = "kebab-case")]
pub enum Effort {
    Quick,
    Auto,
    Full,
}

/// A run with its explanation and, if it was live, its replay. An interrupt gives up the replay,
/// and leaves the causes that need a simulation together in one step.
pub fn analyse(plan: &Plan, history: &History, effort: Effort, watch: Watch<'_>) -> Run {
    // The plan does not know what a user did during the run.
    let planned = plan.scenario().faults.len() as u32;
    let kept_to_plan = history.events.iter().all(|event| event.fault < Some(planned));
    let plan_as_run = as_it_ran(plan, history).filter(|_| kept_to_plan);
    let is_live = history.backend != Backend::Sim;
    let replay = (plan_as_run.as_ref().filter(|_| is_live))
        .and_then(|plan| watch.jobs(1).simulate(plan).ok());
    let mut run = Run::new(plan, history, replay.as_ref());
    let budget = match effort {
        Effort::Quick => 0.0,
        _ if history.ending == Ending::Interrupted => BRIEF_BUDGET,
        Effort::Auto => USUAL_BUDGET,
        Effort::Full => f64::INFINITY,
    };
    let simulated = if is_live { replay.as_ref() } else { Some(history) };
    run.summary.explanation = plan_as_run.and_then(|plan| {
        explain(&plan, &run.summary, simulated.map(History::counts), budget, watch)
    });
    run
}

/// The plan for as long as it ran, in which a fault of the busiest peer strikes the one that it
/// struck. `None` if nothing was measured.
fn as_it_ran(plan: &Plan, history: &History) -> Option<Plan> {
    let (mut scenario, last) = (plan.scenario().clone(), history.windows.last()?);
    scenario.duration = last.start + last.length - scenario.warmup;
    for event in &history.events {
        if let (Action::Begin(strike), Some(number)) = (&event.action, event.fault)
            && let Some(fault) = scenario.faults.get_mut(number as usize)
            && fault.peers == Target::Busiest
        {
            fault.peers = Target::Listed(strike.peers.clone());
        }
    }
    Some(plan.with_scenario(scenario))
}

/// `simulated` counts the run itself or its replay.
fn explain(
    plan: &Plan,
    summary: &Summary,
    simulated: Option<Counts>,
    budget: f64,
    watch: Watch<'_>,
) -> Option<Vec<Step>> {
    let (fluid, measured) = (summary.predicted.fluid?, summary.hit_rate.measured?);
    let scenario = plan.scenario();
    let breaches = breaches::of(scenario, &summary.predicted);
    // Stage i has the first i breaches put back.
    let stage = |index: usize| {
        let mut scenario = scenario.clone();
        breaches[index..].iter().for_each(|breach| (breach.mend)(&mut scenario));
        plan.with_scenario(scenario)
    };
    let plain = stage(0);

    let mut steps = Steps::new(fluid);
    long_run::add_steps(&mut steps, &plain, summary, budget, watch);
    add_this_run(&mut steps, &plain, fluid);

    let mut rates = vec![None; breaches.len()];
    if let (Some(first), Some(counts)) = (rates.first_mut(), &simulated) {
        *first = plain_hit_rate(scenario, &breaches, counts);
    }
    let unknown = rates.iter_mut().enumerate().filter(|(_, rate)| rate.is_none());
    let unknown: Vec<_> = unknown.map(|(index, rate)| (stage(index), rate)).collect();
    let costs = unknown.iter().map(|(plan, _)| long_run::cost(plan.scenario(), summary));
    if !unknown.is_empty() && costs.sum::<f64>() <= budget {
        let jobs = watch.jobs(unknown.len());
        unknown.into_par_iter().for_each(|(plan, rate)| {
            *rate = jobs.simulate(&plan).ok().and_then(|history| hit_rate(&history.counts()));
        });
    }
    rates.push(simulated.as_ref().and_then(hit_rate));

    let causes = std::iter::once(luck(scenario)).chain(breaches.iter().map(|breach| breach.cause));
    causes.zip(rates).for_each(|(cause, rate)| steps.add(cause, rate));
    if summary.backend != Backend::Sim {
        let label = match scenario.cluster.membership {
            Membership::Announced => "real processes and a real network",
            Membership::Gossip => "real processes, a real network and the delays of gossip",
        };
        steps.add(Cause { name: "live", label }, Some(measured));
    }
    Some(steps.finish())
}

/// What the fluid equation knows of this run: that it began empty, and how its churn fell.
fn add_this_run(steps: &mut Steps, plain: &Plan, fluid: f64) {
    let (warm, empty) = long_run::paths(plain);
    let filled = if warm > 0.0 { (empty / warm).min(1.0) } else { 1.0 };
    steps.add_cold_start(filled);
    if plain.scenario().churn.is_some() {
        steps.expect_luck((warm - fluid) * filled);
    }
}

/// What lies between the expected hit rate of the plain scenario and this run of it.
fn luck(scenario: &Scenario) -> Cause {
    let is_random = scenario.churn.is_some() || scenario.workload.ttl.is_some();
    let (name, label) = match (&scenario.workload.trace, &scenario.churn) {
        (Some(_), _) if is_random => ("trace", "the trace's own order, mixed with some luck"),
        (Some(_), _) => ("trace", "the trace's own order"),
        (None, Some(_)) => ("luck", "the luck of this run's churn and requests"),
        (None, None) => ("luck", "the luck of this run's requests"),
    };
    Cause { name, label }
}

/// Where nothing is ever lost only first requests miss, and the run has counted those already.
fn plain_hit_rate(scenario: &Scenario, breaches: &[&Breach], counts: &Counts) -> Option<f64> {
    let loses_nothing = scenario.churn.is_none() && scenario.workload.ttl.is_none();
    let (total, cold) = (counts.total(), counts.misses[MissCause::Cold as usize]);
    let same_firsts = breaches.iter().all(|breach| (breach.keeps_cold_misses)(scenario));
    (loses_nothing && same_firsts && total > 0).then(|| (total - cold) as f64 / total as f64)
}

fn hit_rate(counts: &Counts) -> Option<f64> {
    (counts.total() > 0).then(|| counts.hits as f64 / counts.total() as f64)
}
