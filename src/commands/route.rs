use churnlab_load::Routes;
use clap::Args;

use crate::exit::{BadInput, Outcome, Status};
use crate::input::{self, Changes};
use crate::output;

/// Print the route of a page, and how much moves if a peer leaves
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab route /index.html /object/0
  churnlab route /index.html --leave peer-3
  churnlab route /index.html --scenario tree
  churnlab route /some/path --set routing.policy=ketama \\
      --set 'cluster.names=[\"127.0.0.1:7777\", \"127.0.0.1:7778\"]' --set cluster.peers=2")]
pub(crate) struct Route {
    /// The names of pages; a run calls its objects /object/0, /object/1 and so on
    #[arg(required = true, value_name = "KEY")]
    keys: Vec<String>,
    /// A scenario file, or the name of a built-in one. All its peers count as up
    #[arg(long, default_value = "squirrel")]
    scenario: String,
    #[command(flatten)]
    changes: Changes,
    /// Also show what changes when this peer leaves; a name or an index
    #[arg(long, value_name = "PEER")]
    leave: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Route {
    pub(crate) fn execute(self) -> Outcome {
        let plan = input::plan(&self.changes.apply_to(&self.scenario)?)?;
        output::print_result(
            &Routes::new(&plan, &self.keys, self.leave.as_deref()).bad_input()?,
            self.json,
        )?;
        Ok(Status::Done)
    }
}
