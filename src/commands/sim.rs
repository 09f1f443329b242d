use std::ops::ControlFlow;
use std::sync::atomic::Ordering;

use clap::Args;

use crate::conclude::ResultArgs;
use crate::exit::Outcome;
use crate::input::ScenarioArgs;
use crate::output::Progress;
use crate::runtime;

/// Run the same plan as `run` in virtual time, without a network
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab sim
  churnlab sim cluster --set duration=1h --set window=10s
  churnlab sim --set cluster.peers=10000 --json")]
pub(crate) struct Sim {
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    results: ResultArgs,
}

impl Sim {
    pub(crate) fn execute(self) -> Outcome {
        let plan = self.scenario.plan()?;
        let folder = self.results.create_folder(&plan)?;
        let interrupted = runtime::interrupt_flag()?;
        let (mut progress, end) = (Progress::new("simulating"), plan.scenario().end());
        let history = churnlab_sim::simulate_watched(&plan, &mut |now| {
            progress.set(now.as_millis() as u64, end.as_millis() as u64);
            if interrupted.load(Ordering::Relaxed) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        drop(progress);
        self.results.conclude(&plan, &history, &folder)
    }
}
