//! A scenario and its events, in the terms that a cache knows.

use std::sync::Arc;

use churnlab_cache::routing::Router;
use churnlab_cache::{Change, ChangeKind, ClientSettings, PeerSettings};
use churnlab_plan::{Action, Event, Plan};
use churnlab_protocol::{ClusterEvent, Effect, HostSettings, Impairment, QueueSettings};
use churnlab_scenario::{Departure, Direction, FaultKind, Membership, Persistence, Scenario};

pub fn router(plan: &Plan) -> Arc<Router> {
    Arc::new(plan.router())
}

pub fn host_settings(plan: &Plan) -> HostSettings {
    let scenario @ Scenario { cluster, routing, network, .. } = plan.scenario();
    let writes = scenario.writes.as_ref();
    let gossip = cluster.membership == Membership::Gossip;
    let peer = PeerSettings {
        capacity: cluster.capacity,
        allocator: scenario.allocator(),
        eviction: cluster.eviction,
        admit: cluster.admit,
        misplaced: cluster.misplaced,
        threshold: if routing.policy.is_tree() { routing.threshold } else { 1 },
        replicas: cluster.replicas,
        coalesce: cluster.coalesce,
        late_fill: cluster.late_fill,
        // A look-aside cache gives its leases to the clients.
        leases: writes.is_some_and(|writes| writes.leases) && !scenario.looks_aside(),
        entry_keeps: cluster.entry_keeps,
        donor_keeps: cluster.donor_keeps,
        gossip,
        holds_misses: !gossip,
        client: client_settings(scenario),
        seed: plan.salt(),
    };
    let queue = queue(plan, cluster.service_rate, cluster.queue);
    let keeps_store = cluster.store == Persistence::Kept;
    let awaits_backlog = keeps_store && writes.is_some_and(|writes| writes.redeliver);
    let (latency, zone_latency) = (network.latency, network.between_zones());
    let share = plan.share();
    HostSettings { peer, queue, latency, zone_latency, keeps_store, awaits_backlog, share }
}

pub(crate) fn queue(plan: &Plan, service_rate: Option<f64>, limit: u32) -> Option<QueueSettings> {
    let deadline = plan.scenario().clients.deadline;
    service_rate.map(|rate| QueueSettings::new(rate, limit, plan.share(), deadline))
}

pub(crate) fn client_settings(Scenario { clients, .. }: &Scenario) -> ClientSettings {
    ClientSettings {
        attempts: clients.attempts,
        deadline: clients.deadline,
        eject_for: clients.eject_for,
    }
}

/// What an event means to peers and clients, if anything.
pub fn cluster_event(event: &Event) -> Option<ClusterEvent> {
    let change = |peer, kind| Some(ClusterEvent::Change(Change { at: event.at, peer, kind }));
    let injection = match &event.action {
        Action::Join(peer) => return change(*peer, ChangeKind::Join),
        Action::Depart(peer, Departure::Crash) => return change(*peer, ChangeKind::Crash),
        Action::Depart(peer, Departure::Leave) => return change(*peer, ChangeKind::Leave),
        Action::Depart(peer, Departure::Vanish) => {
            return Some(ClusterEvent::Vanish(Change {
                at: event.at,
                peer: *peer,
                kind: ChangeKind::Crash,
            }));
        }
        Action::End => return event.fault.map(ClusterEvent::Repair),
        Action::Begin(injection) => injection,
    };
    let effect = match injection.kind {
        FaultKind::Freeze => Effect::Freeze,
        FaultKind::Partition { .. } => Effect::Partition { clients: injection.clients.clone() },
        FaultKind::Delay { delay, jitter } => Effect::Delay { delay, jitter },
        FaultKind::Throttle { bandwidth } => Effect::Throttle { bandwidth },
        FaultKind::Lossy { share, direction } => Effect::Lossy {
            shares: match direction {
                Direction::Requests => [share, 0.0],
                Direction::Replies => [0.0, share],
                Direction::Both => [share; 2],
            },
        },
        FaultKind::Flush => return Some(ClusterEvent::Flush(injection.peers.clone())),
        FaultKind::Crash
        | FaultKind::Leave
        | FaultKind::Vanish
        | FaultKind::RollingRestart { .. }
        | FaultKind::OriginDown
        | FaultKind::OriginSlow { .. }
        | FaultKind::FlashCrowd { .. } => return None,
    };
    Some(ClusterEvent::Impair(Impairment {
        fault: event.fault?,
        peers: injection.peers.clone(),
        effect,
    }))
}
