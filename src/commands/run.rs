use churnlab_coordinator::local;
use clap::Args;

use crate::conclude::ResultArgs;
use crate::exit::{BadInput, Outcome};
use crate::input::ScenarioArgs;
use crate::runtime;
use crate::viewing::live::LiveArgs;

/// Run an experiment on live peer processes
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab run
  churnlab run cluster --seed 7 --set churn.down_rate=0.5
  churnlab run my-scenario.toml --out runs/first --json")]
pub(crate) struct Run {
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    results: ResultArgs,
    #[command(flatten)]
    live: LiveArgs,
    /// Load workers; each uses one core at most
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=256))]
    workers: u16,
}

impl Run {
    pub(crate) fn execute(self) -> Outcome {
        let plan = self.scenario.plan()?;
        plan.check_live().bad_input()?;
        let folder = self.results.create_folder(&plan)?;
        let peer = runtime::peer_program()?;
        let history = self.live.watch(&plan, async |controls| {
            local::run(&plan, peer, self.workers.into(), controls).await
        })?;
        self.results.conclude(&plan, &history, &folder)
    }
}
