use churnlab_chaos::docker::{self, Leftovers};
use clap::Args;

use crate::exit::{Outcome, Status};
use crate::{output, runtime};

/// Remove what killed runs of `run --backend docker` have left in the Docker Engine
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab clean
  churnlab clean --dry-run

Runs that are still going are left alone, and so is all that churnlab did not make.")]
pub(crate) struct Clean {
    /// Say what would be removed, and remove nothing
    #[arg(long)]
    dry_run: bool,
}

impl Clean {
    pub(super) fn execute(self) -> Outcome {
        runtime::block_on(async {
            let (runs, mut status) = (docker::survey().await?, Status::Done);
            if runs.is_empty() {
                output::print("nothing to remove")?;
            }
            for run in runs {
                let done = if run.is_alive() {
                    "still going, kept"
                } else if self.dry_run {
                    "would remove"
                } else if let Err(error) = docker::remove(&run.mark).await {
                    output::note(format_args!("error: run {}: {error:#}", run.mark.run));
                    status = Status::NotCarriedOut;
                    continue;
                } else {
                    "removed"
                };
                output::print(format_args!("run {}: {done} {}", run.mark.run, inventory(&run)))?;
            }
            Ok(status)
        })?
    }
}

fn inventory(run: &Leftovers) -> String {
    let kinds =
        [(&run.containers, "container"), (&run.networks, "network"), (&run.images, "image")];
    let parts = kinds.into_iter().filter_map(|(ids, kind)| match ids.len() {
        0 => None,
        1 => Some(format!("1 {kind}")),
        count => Some(format!("{count} {kind}s")),
    });
    Vec::from_iter(parts).join(", ")
}
