//! The program that each peer is. The rest of the coordinator knows it only as a `Server`.

mod peer;

use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use churnlab_cache::{ClusterEvent, Impairments, Incarnation, Roster};
use churnlab_chaos::agent::AgentOrder;
use churnlab_history::Collector;
use churnlab_scenario::plan::Plan;
use churnlab_wire::{Multiaddr, codec};
pub use peer::peer_setup;
use serde::Serialize;

use crate::Participants;

/// The cluster as it will be after all that has been announced.
pub(crate) struct Announced {
    pub(crate) roster: Roster,
    pub(crate) impairments: Impairments,
}

/// What the coordinator and one kind of process say to each other.
pub(crate) trait Server {
    /// The order that starts a process, which is to join `cluster` at `due`.
    fn spawn(
        &mut self,
        life: Incarnation,
        due: Duration,
        cluster: &Announced,
    ) -> anyhow::Result<AgentOrder>;

    /// Comes ahead of `at`, with the cluster as it is before the event.
    fn announce(
        &mut self,
        members: &Participants,
        at: Duration,
        event: &ClusterEvent,
        cluster: &Announced,
    ) -> anyhow::Result<()>;

    /// Takes in a process's report. Returns its address, if the report says that it now listens.
    fn hear(
        &mut self,
        members: &Participants,
        life: Incarnation,
        report: &[u8],
        cluster: &Announced,
        collector: &mut Collector,
    ) -> anyhow::Result<Option<Multiaddr>>;

    /// How long a leaver may take over its hand-off before it is killed.
    fn leave_grace(&self) -> Duration;

    /// The first peers listen. The run starts once `is_ready`.
    fn prepare(&mut self, _members: &Participants) -> anyhow::Result<()> {
        Ok(())
    }

    /// The load has ended. The peers are killed once `is_ready`.
    fn wind_down(&mut self, _members: &Participants, _cluster: &Announced) -> anyhow::Result<()> {
        Ok(())
    }

    fn is_ready(&self) -> bool;

    /// Adds to the history what only this kind of peer can tell.
    fn conclude(&self, collector: &mut Collector);
}

pub(crate) fn of(plan: &Plan, roster: &Roster, origin: SocketAddr) -> Box<dyn Server> {
    Box::new(peer::OwnPeer::new(plan, roster, origin))
}

fn encode(order: &impl Serialize) -> anyhow::Result<Bytes> {
    Ok(codec::encode(order)?.into())
}

fn broadcast(members: &Participants, order: &impl Serialize) -> anyhow::Result<()> {
    let message = encode(order)?;
    members.agents.iter().for_each(|agent| agent.order(AgentOrder::Broadcast(message.clone())));
    Ok(())
}
