//! A run in containers or pods that one command makes.
//!
//! The coordinator is in one too, since nothing outside can reach the run's network. The command
//! talks to it over its standard streams. So the command alone speaks to Docker or Kubernetes, shows
//! the run and writes its folder.

pub mod docker;
mod host;
mod inside;
pub mod kubernetes;
mod protocol;

use std::net::{IpAddr, SocketAddr};

use anyhow::ensure;
use churnlab_scenario::{FaultKind, Persistence, Scenario};
pub use inside::conduct_for_host;

/// The variable that gives a container the cluster key.
pub const KEY_VARIABLE: &str = "CHURNLAB_KEY";
/// The coordinator's port, unless another is given.
pub const PORT: u16 = 7400;

pub struct Options {
    pub workers: usize,
    /// For each peer's agent.
    pub server_command: Option<String>,
}

/// A member's role, its name, and the arguments with which it joins the coordinator.
type Member = (&'static str, String, Vec<String>);

impl Options {
    /// An agent for each of so many peers, and then the origin and the load workers.
    fn members(&self, peers: u32, coordinator: IpAddr) -> Vec<Member> {
        // Members wait for the coordinator while the others start and it reads its trace.
        let join = |command: &str| {
            let coordinator = format!("--coordinator={}", SocketAddr::new(coordinator, PORT));
            vec![command.to_owned(), coordinator, "--wait=30m".into()]
        };
        let agents = (0..peers).map(|peer| {
            let server = self.server_command.iter().map(|it| format!("--server-command={it}"));
            let arguments =
                join("agent").into_iter().chain([format!("--seat={peer}")]).chain(server);
            ("peer", format!("peer-{peer}"), arguments.collect())
        });
        let workers =
            (0..self.workers).map(|worker| ("load", format!("load-{worker}"), join("load")));
        agents.chain([("origin", "origin".into(), join("origin"))]).chain(workers).collect()
    }
}

/// Refuses what cannot be done to containers.
pub fn check(scenario: &Scenario) -> anyhow::Result<()> {
    ensure!(scenario.plugins().next().is_none(), "containers load no plug-in; use --backend local");
    for path in scenario.input_files() {
        ensure!(path.is_file(), "containers cannot read {}; save it as a file", path.display());
    }
    for (number, fault) in scenario.faults.iter().enumerate() {
        ensure!(
            !(fault.container
                && matches!(fault.kind, FaultKind::Partition { clients } if clients > 0.0)),
            "fault.{number} disconnects containers, which then reach nobody, so no clients can be on \
             their side; set fault.{number}.clients=0 or fault.{number}.container=false"
        );
        ensure!(
            !(fault.container && scenario.cluster.store == Persistence::Kept),
            "fault.{number} strikes containers, whose kept stores are in their memory and can be \
             lost with them; set fault.{number}.container=false or cluster.store=lost"
        );
    }
    Ok(())
}
