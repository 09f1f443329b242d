//! What a program other than our own peer cannot do. The simulator refuses it too, since a
//! simulation of such a scenario is the replay of its live run.

use std::fmt::Display;
use std::time::Duration;

use churnlab_cache::{Capacity, Eviction, Misplaced, Policy, Routing};

use super::combinations::{Conflicts, Setting};
use crate::{
    Entry, FaultKind, Feature, Identity, Membership, Persistence, RawSettings, Reach, Scenario,
    ScenarioError, Server, WriteAction,
};

const MIB: u64 = 1 << 20;
/// A copy can be a second off, which then moves the hit rate by less than half a point.
const SHORTEST_HTTP_TTL: Duration = Duration::from_secs(60);

struct Rules<'a> {
    scenario: &'a Scenario,
    conflicts: &'a mut Conflicts,
}

pub(super) fn check(scenario: &Scenario, conflicts: &mut Conflicts) {
    let mut rules = Rules { scenario, conflicts };
    let (cluster, lru) = (&scenario.cluster, &[Eviction::Lru]);
    match cluster.server {
        Server::Peer => return,
        Server::Node => rules.of_node(),
        Server::Memcached => {
            rules.of_real_server(false, lru);
            if let Capacity::Bytes(bytes @ MIB..) = cluster.capacity {
                let whole = format!("{}MiB", bytes.div_ceil(MIB));
                let takes = "only a capacity in whole MiB";
                rules.add(bytes % MIB != 0, takes, ("cluster.capacity", &whole));
            }
        }
        Server::Redis => {
            rules.of_real_server(false, &[Eviction::Lru, Eviction::Lfu, Eviction::Random]);
            rules.of_redis();
        }
        Server::Nginx => {
            rules.of_real_server(false, lru);
            rules.of_nginx();
        }
        Server::Varnish => {
            rules.of_real_server(true, lru);
            rules.only("cluster.late_fill", cluster.late_fill, true);
            rules.only_purges();
        }
    }
    rules.only("cluster.replicas", cluster.replicas, 1);
    rules.add(cluster.service_rate.is_some(), "no service_rate", ("cluster.service_rate", &"none"));
}

/// These hold where the run starts the servers. An attached one can depart and keep its memory.
pub fn check_killed_servers(scenario: &Scenario, raw: &RawSettings) -> Result<(), ScenarioError> {
    let (cluster, mut conflicts) = (&scenario.cluster, Conflicts::default());
    let mut rules = Rules { scenario, conflicts: &mut conflicts };
    let reloads = cluster.capacity != Capacity::Unbounded && cluster.store == Persistence::Kept;
    match cluster.server {
        Server::Peer | Server::Node => {}
        Server::Memcached => {
            rules.loses_store("it saves its memory only on SIGUSR1, and a departure kills it")
        }
        Server::Varnish => rules.loses_store("its copies end with its process"),
        Server::Redis => rules.add(
            reloads && cluster.eviction != Eviction::Random,
            "a kept store with a capacity only under eviction = random, since its append-only file \
             does not tell which keys were in use",
            ("cluster.eviction", &Eviction::Random),
        ),
        Server::Nginx => rules.add(
            reloads,
            "no capacity with a kept store, since it counts the old files only after a minute",
            ("cluster.capacity", &"unbounded"),
        ),
    }
    conflicts.finish(raw)
}

impl Rules<'_> {
    fn of_real_server(&mut self, coalesces: bool, evictions: &[Eviction]) {
        let Scenario { cluster, clients, routing, .. } = self.scenario;
        self.only("cluster.misplaced", cluster.misplaced, Misplaced::Keep);
        self.only("cluster.membership", cluster.membership, Membership::Announced);
        self.only("clients.entry", clients.entry, Entry::Direct);
        self.only("cluster.coalesce", cluster.coalesce, coalesces);
        self.add(routing.policy.is_tree(), "no tree", ("routing.policy", &Policy::Ring));
        let names: Vec<_> = evictions.iter().map(Eviction::to_string).collect();
        let takes = format!("only eviction = {}", names.join(" or "));
        self.add(!evictions.contains(&cluster.eviction), &takes, ("cluster.eviction", &"lru"));
        self.capacity_from(2 * MIB, "2MiB");
    }

    fn of_redis(&mut self) {
        let cluster = &self.scenario.cluster;
        let evicts = cluster.capacity != Capacity::Unbounded;
        let overwrites = self.scenario.features().has_any(&[Feature::Leases, Feature::Updates]);
        self.add(
            evicts && overwrites && cluster.eviction == Eviction::Lfu,
            "no eviction = lfu with leases or updates, since it counts those as uses of the key",
            ("cluster.eviction", &Eviction::Lru),
        );
    }

    fn of_nginx(&mut self) {
        self.only_purges();
        let Scenario { cluster, writes, faults, .. } = self.scenario;
        let purges = writes.as_ref().is_some_and(|writes| writes.action != WriteAction::None)
            || faults.iter().any(|fault| fault.kind == FaultKind::Flush);
        self.add(
            purges && cluster.capacity != Capacity::Unbounded,
            "no capacity with deletes or a flush, since a deleted file keeps its room",
            ("cluster.capacity", &"unbounded"),
        );
    }

    fn only_purges(&mut self) {
        self.takes_no_update();
        let takes = "no leases, since a purge does not reach a fetch that is under way";
        self.add(self.scenario.has(Feature::Leases), takes, ("writes.leases", &false));
    }

    fn takes_no_update(&mut self) {
        let takes = "no action = update, since an HTTP cache stores only what it has fetched";
        self.add(
            self.scenario.has(Feature::Updates),
            takes,
            ("writes.action", &WriteAction::Delete),
        );
    }

    fn loses_store(&mut self, why: &str) {
        let (is_kept, takes) =
            (self.scenario.has(Feature::KeptStores), format!("no kept store, since {why}"));
        self.add(is_kept, &takes, ("cluster.store", &Persistence::Lost));
    }

    fn of_node(&mut self) {
        let Scenario { cluster, clients, routing, writes, .. } = self.scenario;
        self.only("cluster.membership", cluster.membership, Membership::Gossip);
        self.only("clients.entry", clients.entry, Entry::Peer);
        self.only("cluster.misplaced", cluster.misplaced, Misplaced::Handoff);
        self.only("cluster.entry_keeps", cluster.entry_keeps, true);
        self.only("cluster.donor_keeps", cluster.donor_keeps, true);
        self.only("cluster.coalesce", cluster.coalesce, true);
        self.only("cluster.late_fill", cluster.late_fill, true);
        self.only("cluster.admit", cluster.admit, 0.1);
        self.only("routing.points", routing.points, Routing::default().points);
        self.only("churn.identity", cluster.identity, Identity::Same);
        let routes = [Policy::Ring, Policy::Rendezvous].contains(&routing.policy);
        self.add(!routes, "only policy = ring or rendezvous", ("routing.policy", &Policy::Ring));
        let is_plugin = matches!(cluster.eviction, Eviction::Plugin(_));
        self.add(is_plugin, "no plug-in", ("cluster.eviction", &Eviction::Lru));
        self.add(!cluster.weights.is_empty(), "no weights", ("cluster.weights", &"none"));
        self.capacity_from(64 << 10, "64KiB");
        let brief = self.scenario.workload.ttl.is_some_and(|ttl| ttl < SHORTEST_HTTP_TTL);
        self.add(
            brief,
            "no ttl under 1 minute, since HTTP counts whole seconds",
            ("workload.ttl", &"1m"),
        );
        self.loses_store("its copies end with its process");
        self.takes_no_update();
        if let Some(writes) = writes {
            self.only("writes.reach", writes.reach, Reach::All);
            self.only("writes.leases", writes.leases, true);
        }
        let takes =
            "only one zone, since it does not tell where it sends the copies that it hands off";
        self.add(cluster.zones.count() > 1, takes, ("cluster.zones", &1));
        self.between_nodes();
    }

    fn between_nodes(&mut self) {
        const NOTHING: &str = "nothing stands between two of its peers";
        let Scenario { faults, writes, network, .. } = self.scenario;
        let takes = format!("no latency, since {NOTHING}");
        self.add(!network.latency.is_zero(), &takes, ("network.latency", &"0s"));
        let takes = format!("no departure = vanish, since {NOTHING}");
        self.add(self.scenario.has(Feature::Vanishing), &takes, ("churn.departure", &"crash"));
        let takes = faults.iter().find_map(|fault| {
            let why = match fault.kind {
                FaultKind::Partition { .. }
                | FaultKind::Delay { .. }
                | FaultKind::Throttle { .. }
                | FaultKind::Lossy { .. }
                | FaultKind::Vanish => NOTHING,
                FaultKind::Flush => "it cannot be told to empty its store",
                FaultKind::Freeze if writes.is_some() => {
                    "with writes its peers then wait out each other's leases, which is not simulated"
                }
                FaultKind::Freeze
                | FaultKind::Crash
                | FaultKind::Leave
                | FaultKind::RollingRestart { .. }
                | FaultKind::OriginDown
                | FaultKind::OriginSlow { .. }
                | FaultKind::FlashCrowd { .. } => return None,
            };
            Some(format!("no fault of kind {}, since {why}", fault.kind))
        });
        if let Some(takes) = takes {
            self.add(true, &takes, ("cluster.server", &Server::Peer));
        }
    }

    fn capacity_from(&mut self, least: u64, written: &str) {
        let fits = match self.scenario.cluster.capacity {
            Capacity::Unbounded => true,
            Capacity::Objects(_) => false,
            Capacity::Bytes(bytes) => bytes >= least,
        };
        let takes = format!("only a capacity in bytes, of {written} or more");
        self.add(!fits, &takes, ("cluster.capacity", &written));
    }

    fn only<T: PartialEq + Display>(&mut self, key: &'static str, given: T, wanted: T) {
        self.add(given != wanted, &format!("only {key} = {wanted}"), (key, &wanted));
    }

    fn add(&mut self, broken: bool, takes: &str, mend: Setting) {
        let server = ("cluster.server", &self.scenario.cluster.server as &dyn Display);
        self.conflicts.add(broken, server, takes, mend);
    }
}
