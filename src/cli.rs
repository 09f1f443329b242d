//! The commands, and the flags that all of them take.

use std::path::PathBuf;

use churnlab_cache::{Eviction, Policy, plugin};
use clap::{Parser, Subcommand};
use strum::VariantArray;
use tracing::level_filters::LevelFilter;

use crate::exit::{BadInput, Outcome};
use crate::{commands, distributed, standalone, studies, traffic, viewing};

/// A testbed for cooperative caches under churn
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Examples:
  churnlab run                   ten live peers under churn, beside the fluid model
  churnlab sim flash-crowd       a built-in scenario, without a network
  churnlab scenarios squirrel    a scenario to start from

Exit status: 0 done; 1 an [expect] line or an integrity check failed; 2 bad input;
3 the run could not be carried out; 130 interrupted."
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How much to log on standard error: off, error, warn, info, debug or trace
    #[arg(
        long,
        global = true,
        env = "CHURNLAB_LOG",
        default_value = "warn",
        value_name = "LEVEL",
        display_order = 900
    )]
    pub(crate) log: LevelFilter,
    /// Load a routing or an eviction policy from this shared library; can be repeated
    #[arg(long, global = true, value_name = "FILE", display_order = 899)]
    plugin: Vec<PathBuf>,
}

impl Cli {
    pub(crate) fn execute(self) -> Outcome {
        let evictions = Eviction::VARIANTS.iter().map(Eviction::to_string);
        let others =
            Policy::VARIANTS.iter().map(Policy::to_string).chain(["belady".into(), "none".into()]);
        // Hyphens do not count in a scenario's choices.
        let taken = Vec::from_iter(evictions.chain(others).map(|name| name.replace('-', "")));
        let loaded = plugin::load(&self.plugin, |name| taken.contains(&name.replace('-', "")));
        loaded.map_err(anyhow::Error::msg).bad_input()?;
        self.command.execute()
    }
}

#[derive(Subcommand)]
enum Command {
    Run(Box<commands::run::Run>),
    Sim(commands::sim::Sim),
    Scenarios(commands::scenarios::Scenarios),
    #[command(flatten)]
    Studies(studies::Command),
    #[command(flatten)]
    Viewing(viewing::Command),
    Route(commands::route::Route),
    #[command(flatten)]
    Traffic(Box<traffic::Command>),
    #[command(flatten)]
    Standalone(standalone::Command),
    #[command(flatten)]
    Distributed(distributed::Command),
    Soak(commands::soak::Soak),
    Completions(commands::completions::Completions),
    /// One peer of a run, started by an agent
    #[command(hide = true)]
    Peer,
    /// Runs one real server of a run, started by an agent
    #[command(hide = true)]
    Sidecar(commands::sidecar::ServerArgs),
}

impl Command {
    fn execute(self) -> Outcome {
        match self {
            Self::Run(command) => command.execute(),
            Self::Sim(command) => command.execute(),
            Self::Scenarios(command) => command.execute(),
            Self::Studies(command) => command.execute(),
            Self::Viewing(command) => command.execute(),
            Self::Route(command) => command.execute(),
            Self::Traffic(command) => command.execute(),
            Self::Standalone(command) => command.execute(),
            Self::Distributed(command) => command.execute(),
            Self::Soak(command) => command.execute(),
            Self::Completions(command) => command.execute(),
            Self::Peer => commands::peer::execute(),
            Self::Sidecar(command) => command.run_sidecar(),
        }
    }
}
