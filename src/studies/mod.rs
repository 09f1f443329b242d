//! Commands that answer a question from the models, or from many runs.

mod model;

use clap::Subcommand;

use crate::exit::Outcome;

#[derive(Subcommand)]
pub(crate) enum Command {
    Model(model::Model),
}

impl Command {
    pub(crate) fn execute(self) -> Outcome {
        match self {
            Self::Model(command) => command.execute(),
        }
    }
}
