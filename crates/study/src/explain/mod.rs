//! The way from the fluid model's prediction to a run's measurement, in steps that add up.
//!
//! It starts from the plain scenario, which breaks none of the model's assumptions but those about
//! churn. The long run of that comes first, then this run of it, then one breach after another.

mod breaches;
mod controls;
mod long_run;
mod steps;

use breaches::Breach;
use churnlab_analysis::{Controls, Run, Step, Summary};
use churnlab_history::{Backend, Counts, Ending, History, MissCause};
use churnlab_plan::Plan;
use churnlab_scenario::{Scenario, Server, Start};
use controls::Simulations;
use steps::{Cause, LUCK, Steps};
use strum::{Display, EnumString};

use crate::{Watch, parallel};

/// In simulated requests: a few seconds of one core.
const USUAL_BUDGET: f64 = 12e6;
/// Who has interrupted a run does not want to wait.
const BRIEF_BUDGET: f64 = 1e6;
/// Slow churn could otherwise ask for a simulation of any length.
const MOST_FOR_A_CONTROL: f64 = 1e9;

/// How much may be simulated to tell causes apart.
#[derive(Clone, Copy, Debug, PartialEq, Display, EnumString)]
#[strum(serialize_all = "kebab-case")]
pub enum Effort {
    Quick,
    Auto,
    Full,
}

/// A run with all its figures but the explanation. It simulates the replay of a live run, and for a
/// run with faults the same seed without them.
pub fn assess(plan: &Plan, history: &History, watch: Watch<'_>) -> Run {
    Run::with(plan, history, Simulations::of(plan, history, watch.silent()).controls())
}

/// As `assess`, and a valid run is explained. An interrupt gives up the simulations, and leaves the
/// causes that need one together in one step.
pub fn analyse(plan: &Plan, history: &History, effort: Effort, watch: Watch<'_>) -> Run {
    let simulations = Simulations::of(plan, history, watch);
    let mut run = Run::with(plan, history, simulations.controls());
    let Some(plan_as_run) = simulations.plan.as_ref().filter(|_| run.summary.valid) else {
        return run;
    };
    let budget = match effort {
        Effort::Quick => 0.0,
        _ if history.ending == Ending::Interrupted => BRIEF_BUDGET,
        Effort::Auto => USUAL_BUDGET,
        Effort::Full => f64::INFINITY,
    };
    let long_run =
        controls::long_run(plan_as_run, &run.summary, budget.min(MOST_FOR_A_CONTROL), watch);
    if long_run.is_some() {
        run = Run::with(plan, history, Controls { long_run, ..simulations.controls() });
    }
    let simulated = match history.backend {
        Backend::Sim => Some(history),
        Backend::Local | Backend::Distributed => simulations.replay.as_ref(),
    };
    run.summary.explanation =
        explain(plan_as_run, &run.summary, simulated.map(History::counts), budget, watch);
    run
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
    let breaches = breaches::of(scenario, &summary.predicted)?;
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
    let costs = unknown.iter().map(|(plan, _)| long_run::cost(plan, summary));
    if !unknown.is_empty() && costs.sum::<f64>() <= budget {
        let jobs = watch.jobs(unknown.len());
        parallel::map(unknown, |(plan, rate)| {
            *rate = jobs.simulate(&plan).ok().and_then(|history| hit_rate(&history.counts()));
        });
    }
    rates.push(simulated.as_ref().and_then(hit_rate));

    let causes =
        std::iter::once(luck(scenario, summary)).chain(breaches.iter().map(|breach| breach.cause));
    causes.zip(rates).for_each(|(cause, rate)| steps.add(cause, rate));
    if summary.backend != Backend::Sim {
        add_live(&mut steps, scenario, summary, simulated, measured);
    }
    Some(steps.finish())
}

/// The distance from the replay. A real server tells nobody what it evicts, so its own way of
/// evicting cannot be told apart from the rest of that distance.
fn add_live(
    steps: &mut Steps,
    scenario: &Scenario,
    summary: &Summary,
    replay: Option<Counts>,
    measured: f64,
) {
    let server = summary.server.as_ref();
    let evictions = server.and_then(|server| server.counters.get("evictions").copied());
    let has_evicted = evictions > Some(0)
        || summary.misses.get(&MissCause::Evicted.to_string()) > Some(&0) && evictions.is_none()
        || replay.is_some_and(|counts| counts.misses[MissCause::Evicted as usize] > 0);
    if scenario.cluster.server == Server::Peer || !has_evicted {
        let cause = Cause { name: "live", label: "real processes and a real network" };
        return steps.add(cause, Some(measured));
    }
    let label = "the real server's eviction beside the simulated one, and a real network";
    steps.add(Cause { name: "server_eviction", label }, Some(measured));
    if let Some(evictions) = evictions {
        steps.remark(&format!(" ({} counted {evictions} evictions)", scenario.cluster.server));
    }
}

/// What the fluid equation knows of this run: that it began empty, and how its churn fell.
fn add_this_run(steps: &mut Steps, plain: &Plan, fluid: f64) {
    let (warm, empty) = long_run::paths(plain);
    let began_empty = plain.scenario().start == Start::Cold;
    let filled = if began_empty && warm > 0.0 { (empty / warm).min(1.0) } else { 1.0 };
    steps.add_cold_start(filled);
    if plain.scenario().churn.is_some() {
        steps.expect_luck((warm - fluid) * filled);
    }
}

/// What lies between the expected hit rate of the plain scenario and this run of it.
fn luck(scenario: &Scenario, summary: &Summary) -> Cause {
    let is_random = scenario.churn.is_some() || scenario.workload.ttl.is_some();
    let (name, label) = match (&scenario.workload.trace, &scenario.churn) {
        // Where nothing is lost, the order of the requests changes no count.
        (Some(_), _) if !is_random => ("trace", "the trace's first requests for each object"),
        (Some(_), _) if summary.is_mostly_cold() => {
            ("trace", "the trace's first requests, mixed with its order and some luck")
        }
        (Some(_), _) => ("trace", "the trace's own order, mixed with some luck"),
        (None, Some(_)) => (LUCK, "the luck of this run's churn and requests"),
        (None, None) => (LUCK, "the luck of this run's requests"),
    };
    Cause { name, label }
}

/// Where nothing is ever lost only first requests miss, and the run has counted those already.
fn plain_hit_rate(scenario: &Scenario, breaches: &[&Breach], counts: &Counts) -> Option<f64> {
    let loses_nothing = scenario.churn.is_none() && scenario.workload.ttl.is_none();
    let (total, cold) = (counts.total(), counts.misses[MissCause::Cold as usize]);
    let same_firsts = breaches.iter().all(|breach| breach.keeps_cold_misses(scenario));
    (loses_nothing && same_firsts && total > 0).then(|| (total - cold) as f64 / total as f64)
}

fn hit_rate(counts: &Counts) -> Option<f64> {
    (counts.total() > 0).then(|| counts.hits as f64 / counts.total() as f64)
}
