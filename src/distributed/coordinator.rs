//! A run whose members are started apart: by Compose, by Swarm or by hand.

use std::collections::HashSet;
use std::mem::ManuallyDrop;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, ensure};
use churnlab_coordinator::remote::PORT;
use churnlab_coordinator::{Headcount, Participants, conduct, raise_descriptor_limit};
use churnlab_history::Backend;
use churnlab_plan::Plan;
use churnlab_report::RunFolder;
use clap::Args;
use tokio::sync::Notify;

use super::key::KeyArgs;
use super::members::wait_time;
use super::owner::OwnerArgs;
use crate::commands::run::warn_of_container_faults;
use crate::conclude::ResultArgs;
use crate::exit::{BadInput, Failure, Outcome, Status};
use crate::input::{self, ScenarioArgs};
use crate::studies::Watcher;
use crate::viewing::live::LiveArgs;
use crate::{output, runtime};

const LOOKUP_DEADLINE: Duration = Duration::from_secs(30);
/// musl's resolver drops the rest in silence.
const MOST_ADDRESSES_UNDER_MUSL: usize = 48;

/// Direct a run whose agents, load workers and origin are started apart
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab coordinator --key-file run.key --new-key
  churnlab coordinator cluster --key-file run.key --listen 10.0.0.1:7400 --agents 4 --workers 2

Then start `churnlab agent`, `churnlab load` and `churnlab origin` with the same key.")]
pub(crate) struct Coordinator {
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    results: ResultArgs,
    #[command(flatten)]
    live: LiveArgs,
    /// Where the members register
    #[arg(long, value_name = "ADDR", default_value_t = (Ipv4Addr::LOCALHOST, PORT).into())]
    listen: SocketAddr,
    #[command(flatten)]
    key: KeyArgs,
    /// Make a key for this run, and write it to the key file
    #[arg(long, requires = "key_file")]
    new_key: bool,
    /// Agents to wait for; they share the peers evenly
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    agents: u16,
    /// Load workers to wait for
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=256))]
    workers: u16,
    /// Wait for one agent for each address of this DNS name, and set cluster.peers to their number
    #[arg(long, value_name = "NAME", conflicts_with = "agents")]
    peer_service: Option<String>,
    /// Wait for one load worker for each address of this DNS name
    #[arg(long, value_name = "NAME", conflicts_with = "workers")]
    load_service: Option<String>,
    /// How long to wait for the members to register
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = wait_time)]
    wait: Duration,
    #[command(flatten)]
    owner: OwnerArgs,
}

impl Coordinator {
    pub(super) fn execute(self) -> Outcome {
        self.owner.assume()?;
        raise_descriptor_limit();
        // The first process of a container would ignore these signals. Once there is a folder, the
        // command ends in good order instead.
        let (has_folder, interrupt) = (Arc::new(AtomicBool::new(false)), Arc::new(Notify::new()));
        let (in_good_order, notifier) = (has_folder.clone(), interrupt.clone());
        runtime::on_interrupt(move || match in_good_order.load(Ordering::Relaxed) {
            true => notifier.notify_one(),
            false => std::process::exit(Status::Interrupted as i32),
        })?;
        let prepare = |agents| {
            let plan = self.plan(agents)?;
            has_folder.store(true, Ordering::Relaxed);
            Ok::<(RunFolder, Plan), Failure>((self.results.create_folder(&plan)?, plan))
        };
        // Services are gathered even for bad input: members that have registered end with us.
        let prepared = self.peer_service.is_none().then(|| prepare(None)).transpose()?;

        // The members stay connected, and so alive, until this process has ended.
        let network =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let network = ManuallyDrop::new(network);
        let gathered = network.block_on(async {
            tokio::select! {
                gathered = self.gather() => gathered.map(Some),
                () = interrupt.notified() => Ok(None),
            }
        })?;
        let Some((members, agents)) = gathered else { return Ok(Status::Interrupted) };
        let mut members = ManuallyDrop::new(members);

        let (folder, plan) = prepared.map_or_else(|| prepare(Some(agents)), Ok)?;
        let history = self.live.watch(&plan, false, async |controls| {
            conduct(&plan, &mut members, Backend::Distributed, controls).await
        })?;
        self.results.conclude(&plan, &history, &folder)
    }

    /// Also returns the number of agents.
    async fn gather(&self) -> Result<(Participants, usize), Failure> {
        if self.new_key {
            // A run that holds the port would lose its key to one that cannot start.
            std::net::TcpListener::bind(self.listen)
                .with_context(|| format!("cannot listen on {}", self.listen))?;
        }
        let key = if self.new_key { self.key.renew() } else { self.key.read() }.bad_input()?;
        let mut members = Participants::listen(self.listen, &key).await?;
        let agents = count(self.peer_service.as_deref(), self.agents).await?;
        let workers = count(self.load_service.as_deref(), self.workers).await?;
        output::note(format_args!(
            "waiting on {} for the members: {agents} × agent, {workers} × load, 1 × origin",
            members.address
        ));
        members.gather(Headcount { agents, workers }, self.wait).await?;
        Ok((members, agents))
    }

    fn plan(&self, peers: Option<usize>) -> Result<Plan, Failure> {
        let mut draft = self.scenario.draft()?;
        if let Some((peers, service)) = peers.zip(self.peer_service.as_ref()) {
            let written = Plan::new(&draft).map(|plan| plan.scenario().cluster.peers);
            let difference = match written {
                Ok(written) if written as usize != peers => {
                    format!(", not the scenario's {written}")
                }
                _ => String::new(),
            };
            output::note(format_args!(
                "cluster.peers is {peers}{difference}: one for each container of the service {service}"
            ));
            draft.set(&format!("cluster.peers={peers}")).bad_input()?;
        }
        let plan = input::read(&draft)?;
        plan.check_live().and(plan.check_killed_servers()).bad_input()?;
        warn_of_container_faults(&plan);
        let plan = Watcher::checked_sample(plan);
        self.results.preview(&plan, plan.scenario().end());
        Ok(plan)
    }
}

/// A container can have an address of each family.
async fn count(service: Option<&str>, otherwise: u16) -> anyhow::Result<usize> {
    let Some(name) = service else { return Ok(otherwise.into()) };
    let lookup = async {
        let found = tokio::time::timeout(LOOKUP_DEADLINE, tokio::net::lookup_host((name, 0)));
        anyhow::Ok(found.await??)
    };
    let found = lookup.await.with_context(|| format!("cannot find the service {name}"))?;
    let (four, six): (HashSet<_>, HashSet<_>) = found.partition(SocketAddr::is_ipv4);
    ensure!(
        !cfg!(target_env = "musl") || four.len() + six.len() < MOST_ADDRESSES_UNDER_MUSL,
        "a build for musl cannot count {MOST_ADDRESSES_UNDER_MUSL} or more containers of {name}; \
         use a build for glibc"
    );
    Ok(four.len().max(six.len()))
}
