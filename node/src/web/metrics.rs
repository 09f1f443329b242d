//! What a peer counts, for Prometheus.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use strum::VariantArray;

use super::request::Asker;

#[derive(Clone, Copy, strum::IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Outcome {
    Hit,
    Coalesced,
    Revalidated,
    Miss,
    /// Sent on, and the reply was not for keeping.
    Pass,
    Tunnel,
    Error,
}

#[derive(Default)]
pub(super) struct Metrics {
    /// By outcome, from clients and from peers.
    requests: [[Counter; 2]; Outcome::VARIANTS.len()],
    pub(super) origin_requests: Counter,
    pub(super) peer_failures: Counter,
    pub(super) resumed: Counter,
    pub(super) invalidations: Counter,
    pub(super) copies_sent: Counter,
    pub(super) copies_adopted: Counter,
}

impl Metrics {
    pub(super) fn count(&self, asker: Asker, outcome: Outcome) {
        self.requests[outcome as usize][usize::from(asker == Asker::Peer)].inc();
    }

    pub(super) fn register(&self, registry: &mut Registry) {
        let requests = Family::<Vec<(&str, &str)>, Counter>::default();
        for (&outcome, counters) in Outcome::VARIANTS.iter().zip(&self.requests) {
            for (from, counter) in ["client", "peer"].into_iter().zip(counters) {
                let labels = vec![("from", from), ("outcome", outcome.into())];
                requests.get_or_create(&labels).inc_by(counter.get());
            }
        }
        registry.register("requests", "Requests answered", requests);
        for (name, help, counter) in [
            ("origin_requests", "Requests sent to an origin", &self.origin_requests),
            (
                "peer_failures",
                "Requests that another peer broke off or sat on",
                &self.peer_failures,
            ),
            ("resumed_bodies", "Bodies begun by a peer and finished by the origin", &self.resumed),
            ("invalidations", "Unsafe requests announced to the cluster", &self.invalidations),
            ("handoff_sent", "Copies handed to other peers", &self.copies_sent),
            ("handoff_adopted", "Copies taken over from other peers", &self.copies_adopted),
        ] {
            registry.register(name, help, counter.clone());
        }
    }
}
