//! Commands for runs that span containers or hosts.

mod clean;
mod coordinator;
pub(crate) mod docker;
mod key;
mod members;
mod owner;

use clap::Subcommand;

use crate::exit::Outcome;

#[derive(Subcommand)]
pub(crate) enum Command {
    Coordinator(coordinator::Coordinator),
    Agent(members::Agent),
    Load(members::Load),
    Origin(members::Origin),
    Clean(clean::Clean),
    /// The coordinator of `run --backend docker`, in its container
    #[command(hide = true)]
    Conduct(key::KeyArgs),
}

impl Command {
    pub(crate) fn execute(self) -> Outcome {
        match self {
            Self::Coordinator(command) => command.execute(),
            Self::Agent(command) => command.execute(),
            Self::Load(command) => command.execute(),
            Self::Origin(command) => command.execute(),
            Self::Clean(command) => command.execute(),
            Self::Conduct(key) => docker::conduct(&key),
        }
    }
}
