//! The members of a run, as the coordinator sees them.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::bail;
use churnlab_cache::PeerIndex;
use churnlab_chaos::agent::{AGENT_SERVICE, AgentOrder, AgentReport};
use churnlab_chaos::docker::Condition;
use churnlab_wire::control::ControlHandle;
use churnlab_wire::{ClusterKey, Inbound, Network};
use tokio::sync::mpsc;

use crate::origin::{ORIGIN_SERVICE, OriginOrder, OriginReport};
use crate::seat::AgentSlot;
use crate::worker::{WORKER_SERVICE, WorkerOrder, WorkerReport};

const MAX_UNSEATED_AGENTS: usize = 1 << 16;

/// Dropping it dismisses everyone.
pub struct Participants {
    pub address: SocketAddr,
    pub(crate) agents: Vec<AgentSlot>,
    pub(crate) workers: Vec<ControlHandle<WorkerOrder>>,
    pub(crate) origin: Option<ControlHandle<OriginOrder>>,
    /// Takes the wishes for peers' containers, where each peer has one that can be struck.
    pub(crate) engine: Option<mpsc::Sender<(PeerIndex, Condition)>>,
    pub(crate) outbox: mpsc::Sender<Mail>,
    inbox: mpsc::Receiver<Mail>,
    /// Agents that have yet to say which seat they want, by the number of their connection.
    unseated: HashMap<u64, ControlHandle<AgentOrder>>,
    connections: u64,
    wanted_workers: usize,
    arrivals: mpsc::Receiver<Inbound>,
    _network: Network,
}

/// Beside these, a run has one origin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Headcount {
    pub agents: usize,
    pub workers: usize,
}

/// An `io::Error` means that the member is lost.
pub(crate) enum Report {
    Agent(usize, io::Result<AgentReport>),
    /// An agent has taken this seat.
    Returned(usize),
    /// The engine has done what was last wished for this peer's container, or could not.
    Applied(PeerIndex, Result<(), String>),
    Worker(usize, io::Result<WorkerReport>),
    Origin(io::Result<OriginReport>),
}

pub(crate) enum Mail {
    /// From the agent on this connection.
    Agent(u64, io::Result<AgentReport>),
    Report(Report),
}

impl Participants {
    pub async fn listen(socket: SocketAddr, key: &ClusterKey) -> anyhow::Result<Self> {
        let identity = key.identity("coordinator");
        let (network, address, arrivals) = Network::listen(&identity, key.clone(), socket).await?;
        let (outbox, inbox) = mpsc::channel(4096);
        Ok(Self {
            address,
            agents: Vec::new(),
            workers: Vec::new(),
            origin: None,
            engine: None,
            outbox,
            inbox,
            unseated: HashMap::new(),
            connections: 0,
            wanted_workers: 0,
            arrivals,
            _network: network,
        })
    }

    pub async fn gather(&mut self, wanted: Headcount, timeout: Duration) -> anyhow::Result<()> {
        let give_up = tokio::time::Instant::now() + timeout;
        self.agents.resize_with(wanted.agents, AgentSlot::new);
        self.wanted_workers = wanted.workers;
        while self.headcount() != wanted || self.origin.is_none() {
            match tokio::time::timeout_at(give_up, self.next_news()).await {
                Ok(Some(
                    Report::Agent(_, Err(error))
                    | Report::Worker(_, Err(error))
                    | Report::Origin(Err(error)),
                )) => bail!("lost a member before all had registered: {error}"),
                Ok(_) => {}
                Err(_) => bail!(
                    "after {timeout:?}, {} of {} agents, {} of {} load workers and {} of 1 origin had registered",
                    self.headcount().agents,
                    wanted.agents,
                    self.workers.len(),
                    wanted.workers,
                    usize::from(self.origin.is_some()),
                ),
            }
        }
        Ok(())
    }

    /// Loses nothing when it is cancelled.
    pub(crate) async fn next_report(&mut self) -> Report {
        loop {
            if let Some(report) = self.next_news().await {
                return report;
            }
        }
    }

    /// The agent that runs `peer`.
    pub(crate) fn agent_of(&self, peer: u32) -> &AgentSlot {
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

    fn headcount(&self) -> Headcount {
        let agents = self.agents.iter().filter(|seat| seat.is_present()).count();
        Headcount { agents, workers: self.workers.len() }
    }

    async fn next_news(&mut self) -> Option<Report> {
        let mail = tokio::select! {
            Some(arrival) = self.arrivals.recv() => {
                self.admit(arrival);
                return None;
            }
            mail = self.inbox.recv() => mail?,
        };
        let (connection, report) = match mail {
            Mail::Report(report) => return Some(report),
            Mail::Agent(connection, report) => (connection, report),
        };
        match (self.unseated.remove(&connection), report) {
            (Some(post), Ok(AgentReport::Hello(booked))) => self.seat(connection, post, booked),
            (Some(_), _) => None,
            (None, report) => {
                let holds = |seat: &AgentSlot| seat.connection() == Some(connection);
                Some(Report::Agent(self.agents.iter().position(holds)?, report))
            }
        }
    }

    /// An agent with a booking knocks until its seat is open, so turning it away is no news.
    fn seat(
        &mut self,
        connection: u64,
        post: ControlHandle<AgentOrder>,
        booked: Option<u32>,
    ) -> Option<Report> {
        let any = || self.agents.iter().position(AgentSlot::is_open);
        let Some(index) = booked.map(|index| index as usize).or_else(any) else {
            turn_away("an agent");
            return None;
        };
        self.agents.get_mut(index).filter(|seat| seat.is_open())?.fill(connection, post);
        Some(Report::Returned(index))
    }

    fn admit(&mut self, arrival: Inbound) {
        let (stream, outbox) = (arrival.stream, self.outbox.clone());
        let (connection, worker) = (self.connections, self.workers.len());
        self.connections += 1;
        match arrival.service {
            AGENT_SERVICE if self.unseated.len() < MAX_UNSEATED_AGENTS => {
                let post = ControlHandle::new(stream, outbox, move |report| {
                    Mail::Agent(connection, report)
                });
                self.unseated.insert(connection, post);
            }
            WORKER_SERVICE if worker < self.wanted_workers => {
                let wrap = move |report| Mail::Report(Report::Worker(worker, report));
                self.workers.push(ControlHandle::new(stream, outbox, wrap));
            }
            ORIGIN_SERVICE if self.origin.is_none() => {
                let wrap = |report| Mail::Report(Report::Origin(report));
                self.origin = Some(ControlHandle::new(stream, outbox, wrap));
            }
            WORKER_SERVICE => turn_away("a load worker"),
            ORIGIN_SERVICE => turn_away("an origin"),
            _ => turn_away("a member"),
        }
    }
}

fn turn_away(whom: &str) {
    tracing::warn!("turned away {whom} that this run has no place for");
}
