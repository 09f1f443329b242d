//! Commands for runs that span containers or hosts.

mod clean;
mod coordinator;
mod inside;
mod key;
mod members;
mod owner;

use clap::Subcommand;
pub(crate) use members::wait_time;

use crate::exit::Outcome;

#[derive(Subcommand)]
pub(crate) enum Command {
    Coordinator(coordinator::Coordinator),
    Agent(members::Agent),
    Load(members::Load),
    Origin(members::Origin),
    Clean(clean::Clean),
    #[command(flatten)]
    Inside(inside::Command),
}

impl Command {
    pub(crate) fn execute(self) -> Outcome {
        match self {
            Self::Coordinator(command) => command.execute(),
            Self::Agent(command) => command.execute(),
            Self::Load(command) => command.execute(),
            Self::Origin(command) => command.execute(),
            Self::Clean(command) => command.execute(),
            Self::Inside(command) => command.execute(),
        }
    }
}
