use clap::{Args, CommandFactory};
use clap_complete::Shell;

use crate::cli::Cli;
use crate::exit::{Outcome, Status};
use crate::output;

/// Print a shell's completion script
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab completions bash > ~/.local/share/bash-completion/completions/churnlab
  churnlab completions fish > ~/.config/fish/completions/churnlab.fish")]
pub(crate) struct Completions {
    shell: Shell,
}

impl Completions {
    pub(crate) fn execute(self) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "churnlab", &mut script);
        output::print(String::from_utf8_lossy(&script))?;
        Ok(Status::Done)
    }
}
