//! A run against servers that are running already.
//!
//! Such a server departs and returns when it does, and not when the plan says. The plan only decides
//! when it is asked to. The `Monitor` sees what it then does, and the `Tracker` makes events of that.

mod commands;
mod monitor;
mod survey;
mod tracker;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use anyhow::ensure;
use churnlab_cache::Capacity;
use churnlab_history::{Backend, Departures, Ending, History};
use churnlab_plan::Plan;
use churnlab_scenario::{FaultKind, Server};
use churnlab_servers::Access;
pub use commands::Commands;
use commands::Runner;
pub(crate) use monitor::{Monitor, Observation};
use serde::{Deserialize, Serialize};
pub use survey::{intentions, preview};
use tokio::sync::mpsc;
pub(crate) use tracker::Tracker;

use crate::{Controls, Headcount, conduct, local, raise_descriptor_limit};

const NO_FLUSH: &str = "attached servers are never flushed";

#[derive(Clone, Serialize, Deserialize)]
pub struct Attachment {
    /// The addresses or the workload, for the reader of the results.
    pub target: String,
    pub server: Server,
    /// `HOST:PORT` of each peer, as the run starts.
    pub addresses: Vec<String>,
    pub access: Access,
    pub departures: Departures,
    /// Where HTTP caches expect the origin.
    pub origin: Option<SocketAddr>,
    /// Whether the run may store more than a server has room for.
    pub may_evict: bool,
}

impl Attachment {
    pub fn is_http(&self) -> bool {
        !matches!(self.server, Server::Memcached | Server::Redis)
    }

    pub(crate) fn prefix(&self) -> String {
        if self.is_http() { self.access.path_prefix() } else { self.access.key_prefix() }
    }

    pub(crate) fn for_new_run(&self) -> Self {
        Self { access: self.access.for_new_run(), ..self.clone() }
    }
}

/// Refuses what cannot be done to servers that belong to others.
pub fn check(plan: &Plan) -> anyhow::Result<()> {
    let scenario = plan.scenario();
    if let Some(number) = scenario.faults.iter().position(|it| it.kind == FaultKind::Flush) {
        anyhow::bail!("fault.{number} is a flush, and {NO_FLUSH}; set fault.{number}.kind=crash");
    }
    ensure!(
        plan.sampling().is_none() || scenario.cluster.capacity == Capacity::Unbounded,
        "a sample needs smaller stores, and attached servers keep their size; set sample=1"
    );
    Ok(())
}

/// With the origin and the load workers on this machine. However it ends, it first starts again
/// what it has stopped, and until then a file in `folder` says what that is.
pub async fn run(
    plan: &Plan,
    attachment: &Attachment,
    commands: Option<&Commands>,
    workers: usize,
    folder: &Path,
    controls: Controls<'_>,
) -> anyhow::Result<History> {
    raise_descriptor_limit();
    let (mut members, joining) = local::start_threads(plan, workers).await?;
    members.gather(Headcount { agents: 0, workers }, local::TIMEOUT).await?;
    let monitor = Arc::new(Monitor::new(attachment.for_new_run(), joining.key));
    let (sender, requests) = mpsc::channel(attachment.addresses.len());
    let runner = commands.map(|commands| {
        Runner::new(commands, monitor.clone(), folder).serve(requests, members.outbox.clone())
    });
    (members.requests, members.attached) = (Some(sender), Some(monitor));
    let run = async move {
        // The runner goes on to restore the servers once these are dropped.
        let mut members = members;
        conduct(plan, &mut members, Backend::Local, controls).await
    };
    let (history, restored) = tokio::join!(run, futures::future::OptionFuture::from(runner));
    let Some(Err(failure)) = restored else { return history };
    let mut history = history.map_err(|error| error.context(failure.to_string()))?;
    history.ending = Ending::Aborted(match history.ending {
        Ending::Aborted(cause) => format!("{cause}; afterwards {failure}"),
        _ => failure.to_string(),
    });
    Ok(history)
}
