use churnlab_report::Prediction;
use churnlab_study::solve::solve;
use clap::Args;

use crate::exit::{BadInput, Outcome, Status};
use crate::input::{self, ScenarioArgs};
use crate::output;

/// Print what the models predict, without running anything
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab model
  churnlab model cluster --set churn.down_rate=0.5 --json
  churnlab model --solve workload.rate --target 0.9")]
pub(crate) struct Model {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// Find the value of this numeric key that gives the hit rate of --target
    #[arg(long, value_name = "KEY", requires = "target")]
    solve: Option<String>,
    /// The hit rate to reach, as in 0.9 or 90%
    #[arg(long, value_name = "HIT_RATE", requires = "solve", value_parser = hit_rate)]
    target: Option<f64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Model {
    pub(crate) fn execute(self) -> Outcome {
        let draft = self.scenario.draft()?;
        let plan = input::plan(&draft)?;
        match self.solve.zip(self.target) {
            Some((key, target)) => {
                let solution = solve(&draft, plan.scenario(), &key, target).bad_input()?;
                output::print_result(&solution, self.json)?;
            }
            None => output::print_result(&Prediction::new(&plan), self.json)?,
        }
        Ok(Status::Done)
    }
}

fn hit_rate(text: &str) -> Result<f64, &'static str> {
    let number = match text.trim().strip_suffix('%') {
        Some(percentage) => format!("{}e-2", percentage.trim_end()),
        None => text.trim().to_owned(),
    };
    let share = number.parse().ok().filter(|&share| share > 0.0 && share < 1.0);
    share.ok_or("expected a share above 0 and below 1, as in 0.9 or 90%")
}
