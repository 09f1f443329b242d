//! `/metrics` and `/health`. They have a port of their own, so they shadow no page of a site.

use http::{Response, StatusCode};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::Node;
use super::body::Body;
use super::reply::text;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

impl Node {
    pub(super) fn serve_admin(&self, path: &str) -> Response<Body> {
        match path {
            "/metrics" => text(StatusCode::OK, OPEN_METRICS, self.exposition()),
            "/health" => text(StatusCode::OK, "application/json", self.health()),
            _ => text(StatusCode::NOT_FOUND, "text/plain", "Try /metrics or /health.\n".into()),
        }
    }

    fn health(&self) -> String {
        let roster = self.members.roster();
        let others = roster.others.iter().map(|other| &other.member.name);
        let mut members: Vec<_> = others.chain([&roster.me]).collect();
        members.sort();
        serde_json::json!({ "status": "ok", "name": roster.me, "members": members }).to_string()
            + "\n"
    }

    fn exposition(&self) -> String {
        let mut registry = Registry::with_prefix("churnlab");
        self.metrics.register(&mut registry);
        let members = self.members.roster().others.len() as u64 + 1;
        let shelf = self.shelf.lock();
        registry.register("evictions", "Pages evicted", ConstCounter::new(shelf.evictions));
        for (name, help, value) in [
            ("members", "Members believed to be up, this one included", members),
            ("stored_pages", "Pages in the store", shelf.pages() as u64),
            ("stored_bytes", "Size of the store", shelf.bytes()),
            ("used_bytes", "Size of the copies stored and in flight", self.memory.used()),
            ("capacity_bytes", "The limit on used_bytes", self.memory.capacity),
        ] {
            registry.register(name, help, ConstGauge::new(value as i64));
        }
        let mut exposition = String::new();
        encode(&mut exposition, &registry).expect("a string takes any text");
        exposition
    }
}
