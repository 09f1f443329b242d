//! The `churnlab` command line.

mod cli;
mod commands;
mod conclude;
mod distributed;
mod exit;
mod input;
mod output;
mod runtime;
mod standalone;
mod studies;
mod traffic;
mod viewing;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let cli = cli::Cli::parse();
    output::start_logging(cli.log);
    exit::code(cli.execute())
}
