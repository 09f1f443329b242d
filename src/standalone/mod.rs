//! Commands for a cache that runs with no coordinator.

mod descriptors;
mod files;
mod node;
mod values;

use clap::Subcommand;

use crate::exit::Outcome;

#[derive(Subcommand)]
pub(crate) enum Command {
    Node(Box<node::Node>),
}

impl Command {
    pub(crate) fn execute(self) -> Outcome {
        match self {
            Self::Node(command) => command.execute(),
        }
    }
}
