use churnlab_coordinator::local::soak;
use churnlab_coordinator::{Command, Controls, local};
use churnlab_history::Ending;
use clap::{Args, value_parser};
use tokio::sync::mpsc;

use crate::exit::{Outcome, Status};
use crate::output::{self, Progress};
use crate::runtime;

/// Kill peers under load for a long time, and look for wrong replies and leaks
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab soak
  churnlab soak --kills 500 --json")]
pub(crate) struct Soak {
    /// How many peers to kill
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u64).range(1..=1_000_000))]
    kills: u64,
    /// Kills a second
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = value_parser!(u32).range(1..=400))]
    kill_rate: u32,
    /// Draw the churn and the requests from this seed
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(..=i64::MAX as u64))]
    seed: u64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Soak {
    pub(crate) fn execute(self) -> Outcome {
        let scratch = tempfile::tempdir()?;
        let mut soak =
            soak::Soak::new(self.kills, self.kill_rate.into(), self.seed, scratch.path())?;
        let (interrupts, commands) = mpsc::channel(4);
        runtime::on_interrupt(move || drop(interrupts.try_send(Command::Interrupt)))?;
        let (plan, mut progress) = (soak.plan.clone(), Progress::new("soaking"));
        let watch = &mut |now, _: &_| {
            soak.watch(now);
            progress.set(now.as_secs(), plan.scenario().end().as_secs());
        };
        let history = runtime::block_on(local::run(
            &plan,
            runtime::peer_program()?,
            1,
            Controls { commands, watch },
        ))??;
        drop(progress);
        let report = soak.report(&history);
        output::print_result(&report, self.json)?;
        Ok(match history.ending {
            Ending::Interrupted => Status::Interrupted,
            Ending::Aborted(_) => Status::NotCarriedOut,
            _ if report.passed => Status::Done,
            _ => Status::CheckFailed,
        })
    }
}
