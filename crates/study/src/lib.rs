//! Questions that take many runs: explanations, sweeps and reproductions.
#![doc(hidden)]

pub mod baseline;
pub mod check;
mod course;
mod explain;
mod memory;
mod numeric;
mod parallel;
pub mod reproduce;
mod seeds;
pub mod solve;
pub mod sweep;
mod text;
pub mod traffic;
mod watch;

use churnlab_history::History;
use churnlab_model::statistics::student;
use churnlab_plan::Plan;
use churnlab_scenario::{Draft, ScenarioError};
pub use explain::{Effort, analyse, assess};
use serde::Serialize;
pub use watch::Watch;

/// Carries out a plan on real peers.
pub type Live<'a> = &'a (dyn Fn(&Plan) -> anyhow::Result<History> + Sync);

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Estimate {
    value: f64,
    ci95: Option<[f64; 2]>,
}

impl Estimate {
    /// The mean of independent samples, with Student's interval.
    fn of(samples: &[f64]) -> Option<Self> {
        let value = samples.iter().sum::<f64>() / samples.len() as f64;
        let ci95 = student(samples).map(|interval| [interval.low(), interval.high()]);
        (!samples.is_empty()).then_some(Self { value, ci95 })
    }

    fn half_width(self) -> Option<f64> {
        self.ci95.map(|[low, high]| (high - self.value).max(self.value - low))
    }
}

/// The plan once `assignments` are applied as `--set` does.
fn plan_with(draft: &Draft, assignments: &[String]) -> Result<Plan, ScenarioError> {
    let mut draft = draft.clone();
    assignments.iter().try_for_each(|assignment| draft.set(assignment))?;
    Plan::new(&draft)
}
