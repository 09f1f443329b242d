//! A run on this machine. The peers are processes. The agent, the load workers and the origin are
//! threads, which join over loopback just as they would from other hosts.

pub mod soak;

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::Context;
use churnlab_chaos::agent::{self, AGENT_SERVICE, Program};
use churnlab_history::{Backend, History};
use churnlab_plan::Plan;
use churnlab_wire::control::Member;
use churnlab_wire::{ClusterKey, Service};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;

use crate::origin::{self, ORIGIN_SERVICE};
use crate::worker::{self, WORKER_SERVICE};
use crate::{Controls, Headcount, Participants, conduct, resources};

pub(crate) const TIMEOUT: Duration = Duration::from_secs(20);

/// `peer` is the program that runs a peer. When this returns, every peer has been reaped.
pub async fn run(
    plan: &Plan,
    peer: Program,
    workers: usize,
    controls: Controls<'_>,
) -> anyhow::Result<History> {
    resources::check(plan)?;
    let (mut members, joining) = start_threads(plan, workers).await?;
    let agent =
        joining.thread("agent", AGENT_SERVICE, |member, key| agent::run(member, key, peer))?;
    members.gather(Headcount { agents: 1, workers }, TIMEOUT).await?;
    let history = conduct(plan, &mut members, Backend::Local, controls).await;
    drop(members);
    let _ = tokio::time::timeout(TIMEOUT, agent).await;
    history
}

/// Starts the origin and the load workers, which the caller then gathers.
pub(crate) async fn start_threads(
    plan: &Plan,
    workers: usize,
) -> anyhow::Result<(Participants, Joining)> {
    let key = ClusterKey::generate();
    let members = Participants::listen(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)), &key).await?;
    let joining = Joining { address: members.address, key };
    joining.thread("origin", ORIGIN_SERVICE, origin::run)?;
    for _ in 0..workers {
        let plan = plan.clone();
        joining
            .thread("load", WORKER_SERVICE, |member, key| worker::run(member, key, Some(plan)))?;
    }
    Ok((members, joining))
}

pub(crate) struct Joining {
    address: SocketAddr,
    pub(crate) key: ClusterKey,
}

impl Joining {
    /// The receiver resolves when the thread ends.
    fn thread<Order, Report, Work>(
        &self,
        name: &'static str,
        role: Service,
        work: impl FnOnce(Member<Order, Report>, ClusterKey) -> Work + Send + 'static,
    ) -> anyhow::Result<oneshot::Receiver<()>>
    where
        Order: DeserializeOwned + Send + 'static,
        Report: Serialize + 'static,
        Work: Future,
    {
        let (address, key) = (self.address.to_string(), self.key.clone());
        let (ended, end) = oneshot::channel();
        let body = move || {
            let served = crate::block_on(std::pin::pin!(async {
                match Member::join(&address, &key, role, TIMEOUT).await {
                    Ok(member) => drop(work(member, key).await),
                    Err(error) => tracing::error!("{name}: {error}"),
                }
            }));
            served.unwrap_or_else(|error| tracing::error!("{name}: {error}"));
            let _ = ended.send(());
        };
        std::thread::Builder::new()
            .name(name.into())
            .spawn(body)
            .with_context(|| format!("cannot start the {name}"))?;
        Ok(end)
    }
}
