//! Turns the plan's events into orders for agents and peers.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use churnlab_cache::{Belief, ChangeKind, ClusterEvent, Incarnation, PeerIndex, Roster};
use churnlab_chaos::agent::{AgentOrder, ProcessId, Signal};
use churnlab_load::{ORIGIN_DEADLINE, peer_settings};
use churnlab_node::orders::{PeerOrder, Setup};
use churnlab_scenario::Membership;
use churnlab_scenario::plan::Plan;
use churnlab_wire::{Multiaddr, codec};

use crate::Participants;
use crate::worker::WorkerOrder;
use churnlab_history::DetectionStats;

/// How long a leaver may take over its hand-off before it is killed.
const LEAVE_GRACE: Duration = Duration::from_secs(10);

/// What every peer of a run is told, apart from its own life.
pub fn peer_setup(plan: &Plan, roster: Roster, origin: SocketAddr) -> Setup {
    let scenario = plan.scenario();
    let gossip = scenario.cluster.membership == Membership::Gossip;
    Setup {
        life: Incarnation::default(),
        names: scenario.cluster.names.clone(),
        routing: scenario.routing,
        salt: plan.salt(),
        settings: peer_settings(plan),
        deadline: scenario.clients.deadline,
        attempts: scenario.clients.attempts,
        probe_period: gossip.then_some(scenario.cluster.probe_period),
        origin,
        origin_deadline: ORIGIN_DEADLINE,
        roster,
        impairments: Default::default(),
        addresses: Vec::new(),
    }
}

/// The cluster as it will be after all that has been announced.
pub(crate) struct Dispatcher {
    /// What the next newcomer is told.
    setup: Setup,
    /// Processes that are not listening yet, and when they should be.
    starting: HashMap<Incarnation, Duration>,
    /// Present under gossip.
    pub(crate) beliefs: Option<DetectionStats>,
}

impl Dispatcher {
    /// Starts the peers that are up from the beginning.
    pub(crate) fn open(
        plan: &Plan,
        crew: &Participants,
        up: &[PeerIndex],
        origin: SocketAddr,
    ) -> anyhow::Result<Self> {
        let scenario = plan.scenario();
        let setup = peer_setup(plan, Roster::new(&churnlab_load::router(plan), up), origin);
        let mut stage = Self {
            beliefs: setup
                .probe_period
                .map(|_| DetectionStats::new(scenario.warmup..scenario.end())),
            starting: HashMap::new(),
            setup,
        };
        for &peer in up {
            stage.spawn(crew, stage.roster().life(peer), Duration::ZERO)?;
        }
        Ok(stage)
    }

    pub(crate) fn roster(&self) -> &Roster {
        &self.setup.roster
    }

    pub(crate) fn all_listening(&self) -> bool {
        self.starting.is_empty()
    }

    /// Call this ahead of `at`: a newcomer's process starts now, so that it is ready by then.
    pub(crate) fn announce(
        &mut self,
        crew: &Participants,
        at: Duration,
        cluster_event: ClusterEvent,
    ) -> anyhow::Result<()> {
        match &cluster_event {
            ClusterEvent::Change(change) => {
                let life = self.roster().life(change.peer);
                match change.kind {
                    ChangeKind::Join => {
                        let life = Incarnation { incarnation: life.incarnation + 1, ..life };
                        self.spawn(crew, life, at)?;
                        if self.setup.impairments.is_frozen(life.peer) {
                            signal(crew, at, life, Signal::Stop);
                        }
                    }
                    ChangeKind::Crash => signal(crew, at, life, Signal::Kill),
                    ChangeKind::Leave if self.setup.impairments.is_frozen(life.peer) => {
                        signal(crew, at, life, Signal::Kill)
                    }
                    ChangeKind::Leave => signal(crew, at + LEAVE_GRACE, life, Signal::Kill),
                }
                if let Some(beliefs) =
                    self.beliefs.as_mut().filter(|_| change.kind != ChangeKind::Join)
                {
                    beliefs.departs(life, at);
                }
                self.setup.roster.apply(change);
                self.setup.addresses.retain(|(known, _)| known.peer != change.peer);
            }
            ClusterEvent::Impair(impairment) => {
                self.refreeze(crew, at, |setup| setup.impairments.begin(impairment.clone()))
            }
            ClusterEvent::Repair(fault) => {
                self.refreeze(crew, at, |setup| setup.impairments.end(*fault))
            }
        }
        broadcast(crew, &PeerOrder::Schedule(at, cluster_event))
    }

    /// Tells everyone where a peer is, and returns when it was due to join.
    pub(crate) fn locate(
        &mut self,
        crew: &Participants,
        life: Incarnation,
        address: Multiaddr,
    ) -> anyhow::Result<Option<Duration>> {
        crew.order_workers(&WorkerOrder::Address(life, address.clone()));
        broadcast(crew, &PeerOrder::Address(life, address.clone()))?;
        if self.roster().is_alive(life) {
            self.setup.addresses.push((life, address));
        }
        Ok(self.starting.remove(&life))
    }

    /// Has the first peers find each other, if they gossip.
    pub(crate) fn mingle(&self, crew: &Participants) -> anyhow::Result<()> {
        broadcast(crew, &PeerOrder::Mingle)
    }

    pub(crate) fn hear(&mut self, crew: &Participants, belief: Belief) {
        crew.order_workers(&WorkerOrder::Believes(belief));
        if let Some(beliefs) = &mut self.beliefs {
            beliefs.hear(&belief);
        }
    }

    /// Gives up on the processes that should have been listening by `time`, and counts them.
    pub(crate) fn take_overdue(&mut self, time: Duration) -> usize {
        self.starting.extract_if(|_, due| *due < time).count()
    }

    fn spawn(
        &mut self,
        crew: &Participants,
        life: Incarnation,
        due: Duration,
    ) -> anyhow::Result<()> {
        let setup = PeerOrder::Setup(Box::new(Setup { life, ..self.setup.clone() }));
        crew.agent_of(life.peer)
            .order(AgentOrder::Spawn(process(life), codec::encode(&setup)?.into()));
        self.starting.insert(life, due);
        if let Some(beliefs) = &mut self.beliefs {
            beliefs.joins(life, due);
        }
        Ok(())
    }

    /// Stops or continues the peers whose being frozen `change` changes.
    fn refreeze(&mut self, crew: &Participants, at: Duration, change: impl FnOnce(&mut Setup)) {
        let before = self.setup.impairments.clone();
        change(&mut self.setup);
        for peer in self.roster().view().peers() {
            let frozen = self.setup.impairments.is_frozen(peer);
            if frozen != before.is_frozen(peer) {
                signal(
                    crew,
                    at,
                    self.roster().life(peer),
                    if frozen { Signal::Stop } else { Signal::Continue },
                );
            }
        }
    }
}

fn process(life: Incarnation) -> ProcessId {
    ProcessId(life.peer, life.incarnation)
}

fn signal(crew: &Participants, at: Duration, life: Incarnation, signal: Signal) {
    crew.agent_of(life.peer).order(AgentOrder::Signal { at, process: process(life), signal });
}

fn broadcast(crew: &Participants, order: &PeerOrder) -> anyhow::Result<()> {
    let message = Bytes::from(codec::encode(order)?);
    crew.agents.iter().for_each(|agent| agent.order(AgentOrder::Broadcast(message.clone())));
    Ok(())
}
