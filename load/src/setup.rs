//! A scenario and its events, in the terms that a cache knows.

use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::routing::Router;
use churnlab_cache::{Change, ChangeKind, ClusterEvent, Effect, Impairment, PeerSettings};
use churnlab_scenario::plan::{Action, Event, Plan};
use churnlab_scenario::{Departure, FaultKind};

pub fn router(plan: &Plan) -> Arc<Router> {
    let scenario = plan.scenario();
    Arc::new(Router::new(&scenario.routing, &scenario.cluster.names, plan.salt()))
}

pub fn peer_settings(plan: &Plan) -> PeerSettings {
    let (cluster, routing) = (&plan.scenario().cluster, &plan.scenario().routing);
    PeerSettings {
        capacity: cluster.capacity,
        eviction: cluster.eviction,
        admit: cluster.admit,
        misplaced: cluster.misplaced,
        threshold: if routing.policy.is_tree() { routing.threshold } else { 1 },
        service_time: cluster
            .service_rate
            .map(|rate| Duration::try_from_secs_f64(1.0 / rate).unwrap_or(Duration::MAX)),
        queue: cluster.queue,
        seed: plan.salt(),
    }
}

/// What an event means to peers and clients, if anything.
pub fn cluster_event(event: &Event) -> Option<ClusterEvent> {
    let change = |peer, kind| Some(ClusterEvent::Change(Change { at: event.at, peer, kind }));
    let strike = match &event.action {
        Action::Join(peer) => return change(*peer, ChangeKind::Join),
        Action::Depart(peer, Departure::Crash) => return change(*peer, ChangeKind::Crash),
        Action::Depart(peer, Departure::Leave) => return change(*peer, ChangeKind::Leave),
        Action::End => return event.fault.map(ClusterEvent::Repair),
        Action::Begin(strike) => strike,
    };
    let effect = match strike.kind {
        FaultKind::Freeze => Effect::Freeze,
        FaultKind::Partition { .. } => Effect::Partition { clients: strike.clients.clone() },
        FaultKind::Delay { delay, jitter } => Effect::Delay { delay, jitter },
        FaultKind::Throttle { bandwidth } => Effect::Throttle { bandwidth },
        _ => return None,
    };
    Some(ClusterEvent::Impair(Impairment {
        fault: event.fault?,
        peers: strike.peers.clone(),
        effect,
    }))
}
