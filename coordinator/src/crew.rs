//! The members of a run, as the coordinator sees them.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::bail;
use churnlab_chaos::agent::{AGENT_SERVICE, AgentOrder, AgentReport};
use churnlab_wire::control::Post;
use churnlab_wire::{ClusterKey, Inbound, Network};
use tokio::sync::mpsc;

use crate::origin::{ORIGIN_SERVICE, OriginOrder, OriginReport};
use crate::worker::{WORKER_SERVICE, WorkerOrder, WorkerReport};

/// Dropping it dismisses everyone.
pub struct Crew {
    pub address: SocketAddr,
    pub(crate) agents: Vec<Post<AgentOrder>>,
    pub(crate) workers: Vec<Post<WorkerOrder>>,
    pub(crate) origin: Option<Post<OriginOrder>>,
    pub(crate) inbox: mpsc::Receiver<Report>,
    outbox: mpsc::Sender<Report>,
    arrivals: mpsc::Receiver<Inbound>,
    _network: Network,
}

/// Beside these, a run has one origin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Headcount {
    pub agents: usize,
    pub workers: usize,
}

/// An error means that the member is lost.
pub(crate) enum Report {
    Agent(usize, io::Result<AgentReport>),
    Worker(usize, io::Result<WorkerReport>),
    Origin(io::Result<OriginReport>),
}

impl Crew {
    pub async fn listen(socket: SocketAddr, key: &ClusterKey) -> anyhow::Result<Self> {
        let (network, address, arrivals) =
            Network::listen(&key.identity("coordinator"), key.clone(), socket).await?;
        let (outbox, inbox) = mpsc::channel(4096);
        let (agents, workers, origin) = (Vec::new(), Vec::new(), None);
        Ok(Self { address, agents, workers, origin, inbox, outbox, arrivals, _network: network })
    }

    pub async fn gather(&mut self, wanted: Headcount, patience: Duration) -> anyhow::Result<()> {
        let give_up = tokio::time::Instant::now() + patience;
        while self.agents.len() < wanted.agents
            || self.workers.len() < wanted.workers
            || self.origin.is_none()
        {
            let Ok(Some(arrival)) = tokio::time::timeout_at(give_up, self.arrivals.recv()).await
            else {
                bail!(
                    "after {patience:?}, {} of {} agents, {} of {} load workers and {} of 1 origin had registered",
                    self.agents.len(),
                    wanted.agents,
                    self.workers.len(),
                    wanted.workers,
                    usize::from(self.origin.is_some()),
                );
            };
            self.admit(arrival, wanted);
        }
        Ok(())
    }

    /// The agent that runs `peer`.
    pub(crate) fn agent_of(&self, peer: u32) -> &Post<AgentOrder> {
        &self.agents[peer as usize % self.agents.len()]
    }

    pub(crate) fn order_origin(&self, order: OriginOrder) {
        if let Some(origin) = &self.origin {
            origin.order(order);
        }
    }

    pub(crate) fn order_workers(&self, order: &WorkerOrder) {
        self.workers.iter().for_each(|worker| worker.order(order.clone()));
    }

    fn admit(&mut self, arrival: Inbound, wanted: Headcount) {
        let (stream, outbox) = (arrival.stream, self.outbox.clone());
        let (agent, worker) = (self.agents.len(), self.workers.len());
        match arrival.service {
            AGENT_SERVICE if agent < wanted.agents => {
                self.agents
                    .push(Post::new(stream, outbox, move |report| Report::Agent(agent, report)));
            }
            WORKER_SERVICE if worker < wanted.workers => {
                self.workers
                    .push(Post::new(stream, outbox, move |report| Report::Worker(worker, report)));
            }
            ORIGIN_SERVICE if self.origin.is_none() => {
                self.origin = Some(Post::new(stream, outbox, Report::Origin))
            }
            service => {
                tracing::warn!(?service, "turned away a member that this run has no place for")
            }
        }
    }
}
