//! Ways to look at a run, while it goes and afterwards.

pub(crate) mod live;

use clap::Subcommand;

use crate::exit::Outcome;

#[derive(Subcommand)]
pub(crate) enum Command {}

impl Command {
    pub(crate) fn execute(self) -> Outcome {
        match self {}
    }
}
