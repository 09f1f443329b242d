//! `--server-command`, and the hidden command that runs a real server for an agent.

use anyhow::anyhow;
use churnlab_chaos::agent::Program;
use churnlab_scenario::Server;
use clap::Args;

use crate::exit::{BadInput, Failure, Outcome, Status};
use crate::runtime;

#[derive(Args)]
pub(crate) struct ServerArgs {
    /// A shell command that starts each peer on $HOST:$PORT; cluster.server names its protocol
    #[arg(long, value_name = "COMMAND")]
    server_command: Option<String>,
}

impl ServerArgs {
    /// Compose passes a variable that is not set as an empty one.
    pub(crate) fn command(&self) -> Option<String> {
        self.server_command.clone().filter(|command| !command.trim().is_empty())
    }

    pub(crate) fn check(&self, server: Server) -> Result<(), Failure> {
        match (self.command(), server) {
            (Some(_), Server::Peer | Server::Node) => Err(anyhow!(
                "--server-command needs the protocol that its server speaks: \
                 set cluster.server to memcached, redis, nginx or varnish"
            ))
            .bad_input(),
            _ => Ok(()),
        }
    }

    pub(crate) fn program(&self) -> std::io::Result<Program> {
        Ok(Program { server_command: self.command(), ..runtime::peer_program()? })
    }

    pub(crate) fn run_sidecar(&self) -> Outcome {
        runtime::block_on(churnlab_servers::sidecar::run(self.command()))??;
        Ok(Status::Done)
    }
}
