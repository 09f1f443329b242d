//! From a history to the run folder, the screen and the exit status.

use std::path::PathBuf;

use churnlab_history::{Backend, Ending, History};
use churnlab_report::{Run, RunFolder};
use churnlab_scenario::plan::Plan;
use clap::Args;

use crate::exit::{BadInput, Failure, Outcome, Status};
use crate::output;

#[derive(Args)]
pub(crate) struct ResultArgs {
    /// The run folder, which must be new or empty [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    pub(crate) out: Option<PathBuf>,
    /// Print the summary as JSON, and nothing else, on standard output
    #[arg(long)]
    pub(crate) json: bool,
}

impl ResultArgs {
    /// Call this before the run, so that a folder that cannot be written costs no time.
    pub(crate) fn create_folder(&self, plan: &Plan) -> Result<RunFolder, Failure> {
        RunFolder::create(self.out.as_deref(), &plan.scenario().name).bad_input()
    }

    /// Prints the results even when the folder cannot take them.
    pub(crate) fn conclude(&self, plan: &Plan, history: &History, folder: &RunFolder) -> Outcome {
        let replay = (history.backend != Backend::Sim && !history.windows.is_empty())
            .then(|| churnlab_sim::replay(plan, history));
        let run = Run::new(plan, history, replay.as_ref());
        let written = folder.write(&run);
        self.print(&run)?;
        written?;
        output::note(format_args!("wrote {}", folder.path().display()));
        match &history.ending {
            Ending::Interrupted => Ok(Status::Interrupted),
            Ending::Aborted(cause) => Err(anyhow::anyhow!("the run broke off: {cause}").into()),
            _ if run.summary.passed() => Ok(Status::Done),
            _ => Ok(Status::CheckFailed),
        }
    }

    pub(crate) fn print(&self, run: &Run) -> std::io::Result<()> {
        output::print(if self.json {
            serde_json::to_string_pretty(&run.summary)?
        } else {
            run.text(console::colors_enabled())
        })
    }
}
