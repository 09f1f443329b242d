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
use churnlab_scenario::plan::Plan;
use churnlab_scenario::{Membership, Scenario};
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

/// A run with its explanation and, if it was live, its replay. An interrupt leaves the causes that
/// need a simulation together in one step.
pub fn analyse(plan: &Plan, history: &History, effort: Effort, watch: Watch<'_>) -> Run {
    // The plan does not know what a user did during the run.
    let planned = plan.scenario().faults.len() as u32;
    let kept_to_plan = history.events.iter().all(|event| event.fault < Some(planned));
    let replay = (history.backend != Backend::Sim && kept_to_plan && !history.windows.is_empty())
        .then(|| churnlab_sim::replay(plan, history));
    let mut run = Run::new(plan, history, replay.as_ref());
    let budget = match effort {
        Effort::Quick => 0.0,
        _ if history.ending == Ending::Interrupted => BRIEF_BUDGET,
        Effort::Auto => USUAL_BUDGET,
        Effort::Full => f64::INFINITY,
    };
    if kept_to_plan {
        let simulated = replay.as_ref().unwrap_or(history);
        run.summary.explanation = explain(plan, &run.summary, simulated, budget, watch);
    }
    run
}

fn explain(
    plan: &Plan,
    summary: &Summary,
    simulated: &History,
    budget: f64,
    watch: Watch<'_>,
) -> Option<Vec<Step>> {
    let (fluid, measured) = (summary.predicted.fluid?, summary.hit_rate.measured?);
    let last = simulated.windows.last()?;
    let duration = last.start + last.length - plan.scenario().warmup;
    let scenario = Scenario { duration, ..plan.scenario().clone() };
    let breaches = breaches::of(&scenario, &summary.predicted);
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
    let counts = totals(simulated);
    if let Some(first) = rates.first_mut() {
        *first = plain_hit_rate(&scenario, &breaches, &counts);
    }
    let unknown = rates.iter_mut().enumerate().filter(|(_, rate)| rate.is_none());
    let unknown: Vec<_> = unknown.map(|(index, rate)| (stage(index), rate)).collect();
    let costs = unknown.iter().map(|(plan, _)| long_run::cost(plan.scenario(), summary));
    if !unknown.is_empty() && costs.sum::<f64>() <= budget {
        let jobs = watch.jobs(unknown.len());
        unknown.into_par_iter().for_each(|(plan, rate)| {
            *rate = jobs.simulate(&plan).ok().and_then(|history| hit_rate(&totals(&history)));
        });
    }
    rates.push(hit_rate(&counts));

    let causes = std::iter::once(luck(&scenario)).chain(breaches.iter().map(|breach| breach.cause));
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

fn totals(history: &History) -> Counts {
    let mut counts = Counts::default();
    history.windows.iter().for_each(|window| counts.add(&window.counts));
    counts
}

fn hit_rate(counts: &Counts) -> Option<f64> {
    (counts.total() > 0).then(|| counts.hits as f64 / counts.total() as f64)
}
