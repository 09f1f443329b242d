//! Commands for a cache that runs with no coordinator.

use clap::Subcommand;

use crate::exit::Outcome;

#[derive(Subcommand)]
pub(crate) enum Command {}

impl Command {
    pub(crate) fn execute(self) -> Outcome {
        match self {}
    }
}
