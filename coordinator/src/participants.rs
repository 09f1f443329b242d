//! The members of a run, as the coordinator sees them.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{bail, ensure};
use churnlab_cache::PeerIndex;
use churnlab_chaos::agent::{AGENT_SERVICE, AgentOrder, AgentReport};
use churnlab_chaos::docker::Condition;
use churnlab_scenario::Departure;
use churnlab_wire::control::ControlHandle;
use churnlab_wire::{Clock, ClusterKey, Inbound, Network};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use crate::agent_slot::AgentSlot;
use crate::attached::{Monitor, Observation};
use crate::origin::{ORIGIN_SERVICE, OriginOrder, OriginReport};
use crate::worker::{WORKER_SERVICE, WorkerOrder, WorkerReport};

const MAX_UNPLACED_AGENTS: usize = 1 << 16;

/// Dropping it dismisses everyone.
pub struct Participants {
    pub address: SocketAddr,
    pub(crate) agents: Vec<AgentSlot>,
    pub(crate) workers: Vec<ControlHandle<WorkerOrder>>,
    pub(crate) origin: Option<ControlHandle<OriginOrder>>,
    /// Present where someone can act on the peers' containers, or on attached servers.
    pub(crate) requests: Option<mpsc::Sender<(PeerIndex, Request)>>,
    /// Present if the peers are servers that were running already. There is then no agent.
    pub(crate) attached: Option<Arc<Monitor>>,
    pub(crate) outbox: mpsc::Sender<Mail>,
    inbox: mpsc::Receiver<Mail>,
    /// Agents that have yet to say which slot they want, by the number of their connection.
    unplaced: HashMap<u64, ControlHandle<AgentOrder>>,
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

/// What the coordinator cannot do to a peer by itself. Each is answered with `Report::Applied`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Request {
    Container(Condition),
    Stop(Departure),
    Start,
    /// Of all the peers.
    RollOut,
}

/// An `io::Error` means that the member is lost.
pub(crate) enum Report {
    Agent(usize, io::Result<AgentReport>),
    /// An agent has taken this slot.
    Returned(usize),
    /// The last request for this peer has been carried out, or could not be.
    Applied(PeerIndex, Result<(), String>),
    Observed(PeerIndex, Observation),
    Worker(usize, io::Result<WorkerReport>),
    Origin(io::Result<OriginReport>),
}

#[derive(Clone, Copy)]
pub(crate) enum Role {
    Agent(usize),
    Worker(usize),
    Origin,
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
            requests: None,
            attached: None,
            outbox,
            inbox,
            unplaced: HashMap::new(),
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
                Ok(Some(report)) if report.loss().is_some() => {
                    let cause = report.loss().map(ToString::to_string).unwrap_or_default();
                    bail!("lost {} before all had registered: {cause}", self.name(report.role()))
                }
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

    pub(crate) fn request(&self, peer: PeerIndex, request: Request) -> anyhow::Result<()> {
        let is_taken =
            self.requests.as_ref().is_some_and(|it| it.try_send((peer, request)).is_ok());
        ensure!(is_taken, "too many containers or servers are waiting to be stopped or started");
        Ok(())
    }

    /// The agent that runs `peer`.
    pub(crate) fn agent_of(&self, peer: u32) -> &AgentSlot {
        &self.agents[peer as usize % self.agents.len()]
    }

    /// By its role, and its host or container.
    pub(crate) fn name(&self, role: Role) -> String {
        let name = match role {
            Role::Agent(agent) => {
                self.agents[agent].handle().map(|handle| handle.name(&format!("agent {agent}")))
            }
            Role::Worker(worker) => {
                Some(self.workers[worker].name(&format!("load worker {worker}")))
            }
            Role::Origin => self.origin.as_ref().map(|origin| origin.name("the origin")),
        };
        name.unwrap_or("a member".into())
    }

    pub(crate) fn set_clocks(&self, clock: &Clock) {
        self.agents.iter().filter_map(AgentSlot::handle).for_each(|agent| agent.set_clock(clock));
        self.workers.iter().for_each(|worker| worker.set_clock(clock));
        self.origin.iter().for_each(|origin| origin.set_clock(clock));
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
        let agents = self.agents.iter().filter(|slot| slot.is_present()).count();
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
        match (self.unplaced.remove(&connection), report) {
            (Some(handle), Ok(AgentReport::Hello(booked))) => {
                self.place(connection, handle, booked)
            }
            (Some(_), _) => None,
            (None, report) => {
                let holds = |slot: &AgentSlot| slot.connection() == Some(connection);
                Some(Report::Agent(self.agents.iter().position(holds)?, report))
            }
        }
    }

    /// An agent with a booking knocks until its slot is open, so turning it away is no news.
    fn place(
        &mut self,
        connection: u64,
        handle: ControlHandle<AgentOrder>,
        booked: Option<u32>,
    ) -> Option<Report> {
        let any = || self.agents.iter().position(AgentSlot::is_open);
        let Some(index) = booked.map(|index| index as usize).or_else(any) else {
            turn_away("an agent");
            return None;
        };
        self.agents.get_mut(index).filter(|slot| slot.is_open())?.fill(connection, handle);
        Some(Report::Returned(index))
    }

    fn admit(&mut self, arrival: Inbound) {
        let (stream, outbox) = (arrival.stream, self.outbox.clone());
        let (connection, worker) = (self.connections, self.workers.len());
        self.connections += 1;
        match arrival.service {
            AGENT_SERVICE if self.unplaced.len() < MAX_UNPLACED_AGENTS => {
                let handle = ControlHandle::new(stream, outbox, move |report| {
                    Mail::Agent(connection, report)
                });
                self.unplaced.insert(connection, handle);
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

impl Report {
    fn role(&self) -> Role {
        match *self {
            Self::Agent(agent, _) | Self::Returned(agent) => Role::Agent(agent),
            Self::Applied(peer, _) | Self::Observed(peer, _) => Role::Agent(peer as usize),
            Self::Worker(worker, _) => Role::Worker(worker),
            Self::Origin(_) => Role::Origin,
        }
    }

    fn loss(&self) -> Option<&io::Error> {
        match self {
            Self::Agent(_, Err(error)) | Self::Worker(_, Err(error)) | Self::Origin(Err(error)) => {
                Some(error)
            }
            _ => None,
        }
    }
}

fn turn_away(whom: &str) {
    tracing::warn!("turned away {whom} that this run has no place for");
}
