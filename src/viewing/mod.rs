//! Ways to look at a run, while it goes and afterwards.

pub(crate) mod live;
mod report;
mod terminal;

use clap::Subcommand;

use crate::exit::Outcome;

#[derive(Subcommand)]
pub(crate) enum Command {
    Report(report::Report),
}

impl Command {
    pub(crate) fn execute(self) -> Outcome {
        match self {
            Self::Report(command) => command.execute(),
        }
    }
}
