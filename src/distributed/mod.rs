//! Commands for runs that span containers or hosts.

use clap::Subcommand;

use crate::exit::Outcome;

#[derive(Subcommand)]
pub(crate) enum Command {}

impl Command {
    pub(crate) fn execute(self) -> Outcome {
        match self {}
    }
}
