use churnlab_report::Prediction;
use clap::Args;

use crate::exit::{Outcome, Status};
use crate::input::ScenarioArgs;
use crate::output;

/// Print what the models predict, without running anything
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab model
  churnlab model cluster --set churn.down_rate=0.5 --json")]
pub(crate) struct Model {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Model {
    pub(crate) fn execute(self) -> Outcome {
        output::print_result(&Prediction::new(&self.scenario.plan()?), self.json)?;
        Ok(Status::Done)
    }
}
