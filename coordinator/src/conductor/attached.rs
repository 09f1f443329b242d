//! The conductor's part where the peers are servers that were running already.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::{PeerIndex, Roster};
use churnlab_history::{Attached, ServerFacts};
use churnlab_load::cluster_event;
use churnlab_plan::{Action, Event};
use churnlab_protocol::ClusterState;
use churnlab_wire::tcp_address;

use super::Conductor;
use crate::attached::{Monitor, Observation, Tracker};
use crate::participants::Request;
use crate::worker::WorkerOrder;

pub(super) struct AttachedRun {
    pub(super) tracker: Tracker,
    monitor: Arc<Monitor>,
    /// As it is after all that has been published.
    cluster: ClusterState,
    /// Where each server last answered.
    addresses: Vec<SocketAddr>,
    facts: ServerFacts,
}

impl AttachedRun {
    pub(super) fn facts(&self) -> ServerFacts {
        let attachment = &self.monitor.attachment;
        let attached = Attached {
            target: attachment.target.clone(),
            prefix: attachment.prefix(),
            ..self.tracker.record()
        };
        let counters = self.monitor.evictions().map(|count| ("evictions".into(), count));
        ServerFacts {
            counters: counters.into_iter().collect(),
            attached: Some(attached),
            ..self.facts.clone()
        }
    }
}

impl Conductor<'_, '_> {
    /// The origin must be listening.
    pub(super) async fn attach(
        &mut self,
        monitor: Arc<Monitor>,
        up: &[PeerIndex],
    ) -> anyhow::Result<()> {
        let survey = monitor.start(self.plan, &self.clock, &self.members.outbox).await?;
        let roster = Roster::new(&churnlab_load::router(self.plan), up);
        let addresses = Vec::from_iter(survey.servers.iter().map(|server| server.0));
        for &peer in up {
            let address = tcp_address(addresses[peer as usize]);
            self.members.order_workers(&WorkerOrder::Address(roster.life(peer), address));
        }
        let program = self.plan.scenario().cluster.server.to_string();
        self.attached = Some(AttachedRun {
            tracker: Tracker::new(monitor.attachment.departures, addresses.len(), up),
            facts: ServerFacts { program, version: survey.version(), ..ServerFacts::default() },
            cluster: ClusterState::new(roster),
            monitor,
            addresses,
        });
        Ok(())
    }

    pub(super) fn drive_attached(&mut self, now: Duration) -> anyhow::Result<()> {
        let Some(AttachedRun { tracker, cluster, .. }) = &mut self.attached else { return Ok(()) };
        while let Some(event) = self.schedule.next_before(self.announced_until, || {
            self.collector.busiest(cluster.roster.view().peers())
        }) {
            tracker.announce(event)?;
        }
        // Nothing more is stopped for a run that is over.
        if now < self.end && !self.interrupted {
            tracker.advance(now);
        }
        self.follow_tracker()
    }

    pub(super) fn observe(
        &mut self,
        peer: PeerIndex,
        observation: Observation,
    ) -> anyhow::Result<()> {
        let (now, scenario) = (self.clock.now(), self.plan.scenario());
        let Some(attached) = self.attached.as_mut().filter(|_| now < self.end) else {
            return Ok(());
        };
        attached.tracker.observe(peer, observation);
        match observation {
            Observation::Back { address, .. } => attached.addresses[peer as usize] = address,
            // In the replay the clients learn of it at its time.
            Observation::Gone { at, .. } => {
                self.record_churn(at, now.saturating_sub(at + scenario.clients.view_delay))
            }
        }
        self.follow_tracker()
    }

    fn follow_tracker(&mut self) -> anyhow::Result<()> {
        let Some(attached) = &mut self.attached else { return Ok(()) };
        for (peer, request) in std::mem::take(&mut attached.tracker.requests) {
            match request {
                Request::Stop(_) => attached.monitor.expect_departures(peer..peer + 1),
                Request::RollOut => {
                    attached.monitor.expect_departures(0..attached.addresses.len() as u32)
                }
                Request::Start | Request::Container(_) => {}
            }
            self.members.request(peer, request)?;
        }
        let (events, mut addresses): (Vec<Event>, _) =
            (std::mem::take(&mut attached.tracker.events), Vec::new());
        for event in &events {
            cluster_event(event).inspect(|event| attached.cluster.apply(event));
            if let Action::Join(peer) = event.action {
                let address = tcp_address(attached.addresses[peer as usize]);
                addresses.push(WorkerOrder::Address(attached.cluster.roster.life(peer), address));
            }
        }
        self.publish(events);
        addresses.iter().for_each(|order| self.members.order_workers(order));
        Ok(())
    }
}
