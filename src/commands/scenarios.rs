use anyhow::anyhow;
use churnlab_scenario::builtins;
use clap::Args;

use crate::exit::{BadInput, Outcome, Status};
use crate::output;

/// List the built-in scenarios, or print one to start from
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab scenarios
  churnlab scenarios rack-failure > my-scenario.toml")]
pub(crate) struct Scenarios {
    name: Option<String>,
}

impl Scenarios {
    pub(crate) fn execute(self) -> Outcome {
        let Some(name) = self.name else {
            for builtin in builtins() {
                output::print(format_args!("{:<17}{}", builtin.name, builtin.description))?;
            }
            return Ok(Status::Done);
        };
        let builtin = builtins()
            .iter()
            .find(|builtin| builtin.name.eq_ignore_ascii_case(&name))
            .ok_or_else(|| {
                let names: Vec<_> = builtins().iter().map(|builtin| builtin.name).collect();
                anyhow!("no built-in scenario is called `{name}`; there are {}", names.join(", "))
            });
        output::print(builtin.bad_input()?.text)?;
        Ok(Status::Done)
    }
}
