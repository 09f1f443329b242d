use anyhow::anyhow;
use churnlab_predict::Prediction;
use churnlab_scenario::words::quote;
use churnlab_study::check;
use churnlab_study::solve::{SolveError, solve};
use clap::Args;

use crate::exit::{BadInput, Outcome, Status};
use crate::input::{self, ScenarioArgs};
use crate::output;

/// Print what the models predict, checked by a simulation of about two seconds
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab model
  churnlab model cluster --set churn.down_rate=0.5 --json
  churnlab model rack-failure                  what a loss does to the origin
  churnlab model --solve workload.rate --target 0.9
  churnlab model production --solve cluster.capacity --target 85%")]
pub(crate) struct Model {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// Find the value of this numeric key that gives the hit rate of --target
    #[arg(long, value_name = "KEY", requires = "target")]
    solve: Option<String>,
    /// The hit rate to reach, as in 0.9 or 90%
    #[arg(long, value_name = "HIT_RATE", requires = "solve", value_parser = input::share)]
    target: Option<f64>,
    /// Do not check the answer by a simulation
    #[arg(long)]
    no_check: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Model {
    pub(crate) fn execute(self) -> Outcome {
        let draft = self.scenario.draft()?;
        let plan = input::plan(&draft)?;
        let arguments = self.scenario_arguments();
        let Some((key, target)) = self.solve.zip(self.target) else {
            let mut prediction = Prediction::with_origin(&plan);
            if !self.no_check {
                check::prediction(&plan, &mut prediction.predicted);
            }
            prediction.sim_command = format!("churnlab sim {arguments}");
            output::print(match self.json {
                true => serde_json::to_string_pretty(&prediction)?,
                false => churnlab_report::text::prediction(&prediction),
            })?;
            return Ok(Status::Done);
        };
        let solution = solve(&draft, &plan, &key, target).and_then(|solution| {
            if self.no_check { Ok(solution) } else { solution.checked(&draft) }
        });
        let solution = solution.map_err(|error| match error {
            SolveError::NoModel { .. } => anyhow!(
                "{error}\nA simulation measures the hit rate, and a search finds the value:\n  \
                 churnlab sim {arguments}\n  \
                 churnlab sweep {arguments} --set expect.min_hit_rate={target} --find {} --between A,B",
                quote(key)
            ),
            error => error.into(),
        });
        output::print_result(&solution.bad_input()?, self.json)?;
        Ok(Status::Done)
    }

    /// Those that choose the same scenario in another command.
    fn scenario_arguments(&self) -> String {
        let ScenarioArgs { scenario, changes } = &self.scenario;
        let sets = changes.set.iter().map(|set| format!(" --set {}", quote(set.clone())));
        let seed = changes.seed.map(|seed| format!(" --seed {seed}"));
        std::iter::once(quote(scenario.clone())).chain(sets).chain(seed).collect()
    }
}
