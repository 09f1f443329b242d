//! How the long run under churn differs from the fluid model's: by formula where one is exact, and
//! otherwise by a simulation that is long enough to have little luck of its own.

use std::time::Duration;

use churnlab_analysis::{Run, Summary};
use churnlab_cache::{Misplaced, Policy};
use churnlab_model::{Displaced, Path};
use churnlab_plan::{Action, Plan};
use churnlab_predict::model_of;
use churnlab_scenario::{Churn, ChurnLaw, Scenario, limits};

use super::steps::{Cause, Steps};
use crate::{Estimate, Watch, parallel};

const RANKING: Cause =
    Cause { name: "ranking", label: "pages whose owner ranks high are rarely displaced" };
const PARTITION: Cause =
    Cause { name: "partition", label: "the share that partition hashing really moves" };
const PLACEMENT: Cause =
    Cause { name: "placement", label: "the pages that this routing really moves" };
const RETURNED: Cause = Cause { name: "returned", label: "displaced copies that hit again" };
const CHURN_LAW: Cause =
    Cause { name: "churn_law", label: "times up and down that are not exponential" };

/// This many lives of peers, all told, give an interval of about ±0.3 points.
const LIVES: f64 = 10_000.0;
/// The least and the most of a long simulation, in lifetimes.
const LIFETIMES: (f64, f64) = (100.0, 1000.0);
const WARMUP_LIFETIMES: f64 = 10.0;
/// What a second of `Plan::simulation_time` counts for.
const REQUESTS_A_SECOND: f64 = 3e6;
pub(super) const WINDOWS: u32 = 100;

pub(super) fn add_steps(
    steps: &mut Steps,
    plain: &Plan,
    summary: &Summary,
    budget: f64,
    watch: Watch<'_>,
) {
    let scenario = plain.scenario();
    let Some(churn) = &scenario.churn else { return };
    let (policy, misplaced) = (scenario.routing.policy, scenario.cluster.misplaced);
    let variant = |misplaced: Misplaced, law: ChurnLaw| {
        let mut variant =
            Scenario { churn: Some(Churn { law, ..churn.clone() }), ..scenario.without_gutter() };
        variant.cluster.misplaced = misplaced;
        variant
    };

    let mut unsolved = Vec::new();
    if misplaced != Misplaced::Handoff && scenario.cluster.owners() > 1 {
        let model = model_of(plain.full());
        let moving = match policy {
            Policy::Slots => None,
            Policy::Partition => Some((PARTITION, Displaced::Dropped, Misplaced::Drop)),
            _ if !policy.ranks_peers() => Some((PLACEMENT, Displaced::Dropped, Misplaced::Drop)),
            _ => Some((RANKING, Displaced::Dropped, Misplaced::Drop)),
        };
        let keeping =
            (misplaced == Misplaced::Keep).then_some((RETURNED, Displaced::Kept, Misplaced::Keep));
        for (cause, displaced, misplaced) in moving.into_iter().chain(keeping) {
            match policy.ranks_peers().then(|| model.ranked(displaced)).flatten() {
                Some(exact) => steps.add(cause, Some(exact)),
                None => unsolved.push((cause, variant(misplaced, ChurnLaw::Exponential))),
            }
        }
    }
    if churn.law != ChurnLaw::Exponential {
        unsolved.push((CHURN_LAW, scenario.clone()));
    }

    let (jobs, each) = (watch.jobs(unsolved.len()), budget / unsolved.len() as f64);
    let simulate = |scenario: Scenario| {
        let plan =
            plain.with_scenario(lengthened(&plain.with_scenario(scenario), churn, summary, each)?);
        let hit_rate = Run::new(&plan, &jobs.simulate(&plan).ok()?, None).summary.hit_rate;
        Some(Estimate { value: hit_rate.long_run?, ci95: Some(hit_rate.long_run_ci95?) })
    };
    let solved = parallel::map(unsolved, |(cause, scenario)| (cause, simulate(scenario)));
    for (cause, estimate) in solved {
        steps.add(cause, estimate.map(|estimate| estimate.value));
        if let Some(half_width) = estimate.and_then(Estimate::half_width) {
            steps.remark(&format!(" (simulated, ±{:.1})", half_width * 100.0));
        }
    }
}

/// The fluid model's hit rate along a plan's own churn: from stores in their long-run state, and
/// from empty ones.
pub(super) fn paths(plan: &Plan) -> (f64, f64) {
    let (scenario, model) = (plan.scenario(), model_of(plan.full()));
    let mut schedule = plan.schedule();
    let up = schedule.initially_up().len() as u32 - scenario.cluster.gutter;
    let mut paths = [Path::warm(&model, up), Path::new(&model, up)];
    let mut served_until = |end: Duration| {
        while let Some(event) = schedule.next_before(end, || None) {
            for path in &mut paths {
                path.advance(event.at.as_secs_f64());
                match event.action {
                    Action::Join(_) => path.join(),
                    Action::Depart(..) => path.depart(model.retention.departure),
                    Action::Begin(_) | Action::End => {}
                }
            }
        }
        paths.each_mut().map(|path| {
            path.advance(end.as_secs_f64());
            path.take().hit_rate().unwrap_or(0.0)
        })
    };
    served_until(scenario.warmup);
    served_until(scenario.end()).into()
}

/// Roughly the work of simulating a variant of the run, in requests.
pub(super) fn cost(plan: &Plan, summary: &Summary) -> f64 {
    let scenario = plan.scenario();
    let (workload, peers) = (&scenario.workload, f64::from(scenario.cluster.peers));
    let chunks = f64::from(workload.chunks);
    let events = (scenario.churn.iter())
        .map(|churn| 2.0 * peers / (churn.up_rate.recip() + churn.down_rate.recip()));
    // Unless copies stay where they are, an event goes through the stores.
    let per_event = match scenario.cluster.misplaced {
        Misplaced::Keep | Misplaced::Pull => 20.0,
        Misplaced::Drop | Misplaced::Handoff => {
            20.0 + (f64::from(workload.objects) * chunks + peers) / 20.0
        }
    };
    let share = summary.sample.as_ref().map_or(1.0, |sample| sample.share);
    let requests = summary.predicted.parameters.request_rate * share * chunks;
    let own = scenario.end().as_secs_f64() * (requests + events.sum::<f64>() * per_event);
    // The plan knows of the tables that a change rebuilds, and of gossip.
    own.max(plan.simulation_time().as_secs_f64() * REQUESTS_A_SECOND)
}

/// For how many seconds the luck of the churn lasts.
pub(super) fn lifetime(scenario: &Scenario, churn: &Churn) -> f64 {
    churn.down_rate.min(f64::from(scenario.cluster.peers) * churn.up_rate).recip()
}

/// `None` when even the shortest that is of use would be over the budget.
fn lengthened(plan: &Plan, churn: &Churn, summary: &Summary, budget: f64) -> Option<Scenario> {
    let scenario = plan.scenario().clone();
    let peers = f64::from(scenario.cluster.peers);
    let lifetime = lifetime(&scenario, churn);
    let affordable = budget / cost(plan, summary) * scenario.end().as_secs_f64();
    let room = affordable.min(limits::DURATION.as_secs_f64()) / lifetime - WARMUP_LIFETIMES;
    let lifetimes = (LIVES / peers).clamp(LIFETIMES.0, LIFETIMES.1).min(room);
    if lifetimes < LIFETIMES.0 || scenario.workload.trace.is_some() {
        return None;
    }
    let window = Duration::from_secs_f64(lifetimes * lifetime) / WINDOWS;
    (!window.is_zero()).then(|| Scenario {
        // With the run's own seed it would begin with the run's own luck.
        seed: !scenario.seed,
        warmup: Duration::from_secs_f64(WARMUP_LIFETIMES * lifetime),
        duration: window * WINDOWS,
        window,
        ..scenario
    })
}
