//! churnlab's own peer.

use std::net::SocketAddr;
use std::time::Duration;

use churnlab_cache::{Capacity, ChangeKind, Eviction, Incarnation, Roster};
use churnlab_chaos::agent::{AgentOrder, ProcessKind};
use churnlab_history::{Collector, DetectionStats};
use churnlab_load::{ORIGIN_DEADLINE, host_settings};
use churnlab_node::orders::{PeerOrder, PeerReport, PeerTally, Setup};
use churnlab_plan::Plan;
use churnlab_protocol::{ClusterEvent, ClusterState};
use churnlab_scenario::Membership;
use churnlab_wire::{Multiaddr, codec};

use super::{Server, broadcast, encode};
use crate::Participants;
use crate::dispatcher::process;
use crate::worker::WorkerOrder;

const LEAVE_GRACE: Duration = Duration::from_secs(10);
const EVICTION_FORGETS: &str = "what the eviction policy knew of a kept store: a live peer returns with only its copies' order";

pub(super) struct OwnPeer {
    /// What the next newcomer is told, apart from the state of the cluster.
    setup: Setup,
    /// Present under gossip.
    detection: Option<DetectionStats>,
    /// Whether the first peers are still to find each other.
    is_joining: bool,
}

/// What every peer of a run is told, apart from its own life.
pub fn peer_setup(plan: &Plan, roster: Roster, origin: SocketAddr) -> Setup {
    let scenario = plan.scenario();
    let gossip = scenario.cluster.membership == Membership::Gossip;
    Setup {
        life: Incarnation::default(),
        due: Duration::ZERO,
        measured: scenario.warmup..scenario.end(),
        members: plan.members(),
        routing: scenario.routing,
        salt: plan.salt(),
        settings: host_settings(plan),
        probe_period: gossip.then_some(scenario.cluster.probe_period),
        origin,
        origin_deadline: ORIGIN_DEADLINE,
        cluster: ClusterState::new(roster),
        addresses: Vec::new(),
    }
}

impl OwnPeer {
    pub(super) fn new(plan: &Plan, roster: &Roster, origin: SocketAddr) -> Self {
        let (scenario, setup) = (plan.scenario(), peer_setup(plan, roster.clone(), origin));
        let detection =
            setup.probe_period.map(|_| DetectionStats::new(scenario.warmup..scenario.end()));
        Self { setup, detection, is_joining: false }
    }
}

impl Server for OwnPeer {
    fn spawn(
        &mut self,
        life: Incarnation,
        due: Duration,
        cluster: &ClusterState,
    ) -> anyhow::Result<AgentOrder> {
        if let Some(detection) = &mut self.detection {
            detection.joins(life, due);
        }
        let setup = Setup { life, due, cluster: cluster.clone(), ..self.setup.clone() };
        Ok(AgentOrder::Spawn {
            process: process(life),
            kind: ProcessKind::Peer,
            keeps_store: setup.settings.keeps_store,
            setup: encode(&PeerOrder::Setup(Box::new(setup)))?,
        })
    }

    fn announce(
        &mut self,
        members: &Participants,
        at: Duration,
        event: &ClusterEvent,
        cluster: &ClusterState,
    ) -> anyhow::Result<()> {
        if let Some(change) = event.change() {
            if let Some(detection) =
                self.detection.as_mut().filter(|_| change.kind != ChangeKind::Join)
            {
                detection.departs(cluster.roster.life(change.peer), at);
            }
            self.setup.addresses.retain(|(known, _)| known.peer != change.peer);
        }
        broadcast(members, &PeerOrder::Schedule(at, event.clone()))
    }

    fn hear(
        &mut self,
        members: &Participants,
        life: Incarnation,
        report: &[u8],
        cluster: &ClusterState,
        collector: &mut Collector,
    ) -> anyhow::Result<Option<Multiaddr>> {
        match codec::decode(report)? {
            PeerReport::Listening(address) => {
                broadcast(members, &PeerOrder::Address(life, address.clone()))?;
                if cluster.roster.is_alive(life) {
                    self.setup.addresses.push((life, address.clone()));
                }
                return Ok(Some(address));
            }
            PeerReport::Tally(PeerTally {
                swamped,
                delivered,
                lost,
                lost_unplanned,
                cross_zone_bytes,
            }) => {
                swamped.into_iter().for_each(|span| collector.add_swamped(Some(life.peer), span));
                let handoffs = &mut collector.history.handoffs;
                handoffs.delivered += delivered;
                handoffs.lost += lost;
                handoffs.lost_unplanned += lost_unplanned;
                handoffs.cross_zone_bytes += cross_zone_bytes;
            }
            PeerReport::Relay(to, batch) => {
                let order = encode(&PeerOrder::Relayed(batch))?;
                members.agent_of(to.peer).order(AgentOrder::Tell(process(to), order));
            }
            PeerReport::Believes(belief) => {
                members.order_workers(&WorkerOrder::Believes(belief));
                self.detection.iter_mut().for_each(|detection| detection.hear(&belief));
            }
        }
        Ok(None)
    }

    fn leave_grace(&self) -> Duration {
        LEAVE_GRACE
    }

    fn prepare(&mut self, members: &Participants) -> anyhow::Result<()> {
        self.is_joining = self.detection.is_some();
        if self.is_joining { broadcast(members, &PeerOrder::JoinByGossip) } else { Ok(()) }
    }

    fn wind_down(&mut self, _: &Participants, _: &ClusterState) -> anyhow::Result<()> {
        self.is_joining = false;
        Ok(())
    }

    fn is_ready(&self) -> bool {
        !self.is_joining || self.detection.as_ref().is_some_and(DetectionStats::agree)
    }

    fn conclude(&self, collector: &mut Collector) {
        collector.history.gossip = self.detection.as_ref().map(DetectionStats::figures);
        let settings = &self.setup.settings;
        let knows_more = !matches!(
            settings.peer.eviction,
            Eviction::Lru | Eviction::QLru | Eviction::Fifo | Eviction::Random
        );
        if settings.keeps_store && knows_more && settings.peer.capacity != Capacity::Unbounded {
            collector.history.not_modelled.push(EVICTION_FORGETS.into());
        }
    }
}
