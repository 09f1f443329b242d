//! Writes, kept stores and the clients' keys in live runs, each held to the simulation of its plan.

mod common;

use common::{Finished, assert_near, run, run_ok};

/// Peers return with copies that have missed writes.
const FLAPPING: &str = r#"
warmup = "0s"
duration = "4s"
cluster = { peers = 4, store = "kept" }
churn = { up_rate = 2, down_rate = 1 }
workload = { rate = 1500, objects = 200, zipf = 0.5, ttl = "3s" }
writes.rate = 150
"#;

/// Writes overtake fills, and miss a peer that is cut off.
const RACES: &str = r#"
warmup = "0s"
duration = "3s"
slowdown = 2
cluster.peers = 3
workload = { rate = 1500, objects = 150, zipf = 0.5, ttl = "1s" }
writes = { rate = 200 }
origin.delay = "40ms"
clients = { deadline = "300ms", eject_for = "400ms" }
fault = [
    { kind = "partition", at = "700ms", for = "700ms", peers = [0] },
    { kind = "flush", at = "2s", peers = [1] },
]
"#;

/// Each fault has a peer ejected, probed and taken back.
const EJECTION: &str = r#"
warmup = "0s"
duration = "4s"
cluster = { peers = 4, gutter = 1, gutter_ttl = "300ms", zones = 2 }
workload = { rate = 1000, objects = 200, zipf = 0.5, ttl = "2s", ttl_jitter = 0.5 }
clients = { deadline = "100ms", eject_after = 3, health_probe = "200ms", view_delay = "1s" }
network = { latency = "2ms", zone_latency = "10ms" }
fault = [
    { kind = "vanish", at = "500ms", for = "700ms", peers = [0] },
    { kind = "lossy", at = "1s", for = "1s", peers = [1], share = 0.4 },
    { kind = "freeze", at = "2s", for = "600ms", peers = [2] },
    { kind = "flush", at = "3s", peers = [3] },
]
"#;

/// Requests wait for peers that have vanished, and retry while the origin is down.
const RETRIES: &str = r#"
warmup = "0s"
duration = "4s"
cluster.peers = 4
churn = { up_rate = 2, down_rate = 0.5, departure = "vanish" }
workload = { rate = 1000, objects = 300, zipf = 0.5, ttl = "1s" }
clients = { deadline = "100ms", view_delay = "200ms", eject_for = "300ms", on_ejection = "origin", slow_start = "500ms", retries = 3, backoff = "100ms", retry_budget = 0.5 }
fault = [{ kind = "origin-down", at = "2s", for = "500ms" }]
"#;

/// A slow peer sheds load.
const IN_FLIGHT: &str = r#"
warmup = "0s"
duration = "3s"
cluster.peers = 4
routing = { policy = "bounded", bound = "in-flight" }
workload = { rate = 1000, objects = 300, zipf = 0.5, ttl = "1s" }
network.latency = "25ms"
fault = [{ kind = "delay", at = "500ms", peers = [0], delay = "100ms" }]
"#;

/// A zone vanishes, and its replicas are made again elsewhere.
const ZONES: &str = r#"
warmup = "0s"
duration = "3s"
cluster = { peers = 6, zones = 3, replicas = 2, replica_placement = "zones", misplaced = "handoff" }
workload = { rate = 1000, objects = 300, zipf = 0.5 }
clients = { count = 6, prefer_zone = true, deadline = "200ms" }
network.zone_latency = "10ms"
fault = [{ kind = "vanish", at = "1s", for = "1s", zone = 0 }]
"#;

/// Most objects are never asked for twice, so nearly every hit is on a copy from before the start.
const WARM: &str = r#"
start = "warm"
warmup = "0s"
duration = "2s"
cluster.peers = 3
workload = { rate = 1000, objects = 4000, zipf = 0.3, ttl = "4s", ttl_law = "fixed" }
origin.service_rate = 2000
fault = [{ kind = "crash", at = "1s", peers = [0] }]
"#;

/// Live and replay see the same requests, so only those that race with an event can differ.
const HALF_A_POINT: f64 = 0.005;
const ONE_POINT: f64 = 0.01;

/// Live, and simulated. `sets` are apart by spaces.
#[track_caller]
fn pair(scenario: &str, server: &str, sets: &str, tolerance: f64) -> [Finished; 2] {
    let what = format!("cluster.server={server} {sets}");
    let sets = Vec::from_iter(what.split_whitespace());
    let [live, replay] = ["run", "sim"].map(|backend| run_ok(backend, scenario, &sets));
    // A busy machine makes a run late, but what the plan causes must not be blamed on the testbed.
    let warnings = live.field("warnings").to_string();
    assert!(!warnings.contains("no fault under way"), "{what}: {warnings}");
    let total = replay.number("requests.total");
    for field in ["requests.misses", "requests.stale", "requests.failed"] {
        let [live, replay] = [&live, &replay].map(|run| run.number(field) / total);
        println!("{what}: {field} {live:.4}, replayed {replay:.4}");
        assert_near(&format!("{what}: {field}"), live, replay, tolerance);
    }
    println!("{what}: warnings {warnings}");
    [live, replay]
}

#[track_caller]
fn assert_stale_as_replayed(scenario: &str, server: &str, sets: &str) {
    let [_, replay] = pair(scenario, server, sets, HALF_A_POINT);
    assert!(replay.number("staleness.share") > 2.0 * HALF_A_POINT, "too few to tell anything");
}

#[track_caller]
fn assert_never_stale(scenario: &str, server: &str, sets: &str) {
    let [live, _] = pair(scenario, server, sets, HALF_A_POINT);
    assert_eq!(live.number("staleness.after_delivery"), 0.0, "{server} {sets}");
    assert!(live.number("misses.invalidated") > 50.0, "{server} {sets}");
}

/// A count that each of some hundred races can move by one is good to a tenth.
#[track_caller]
fn assert_like(field: &str, [live, replay]: &[Finished; 2]) {
    assert!(replay.number(field) > 0.0, "{field}");
    assert_near(field, live.number(field), replay.number(field), 0.1 * replay.number(field));
}

fn assert_clients_as_replayed(server: &str) {
    let runs = pair(EJECTION, server, "", ONE_POINT);
    assert_like("cross_zone.request_bytes", &runs);
    assert!(runs[0].number("gutter.requests") > 100.0 && runs[0].number("misses.flushed") > 0.0);
    // Timers are late and never early. A read goes there and back.
    assert!(runs[0].number("latency_ms.p50") >= 4.0);
    assert_like("retries.count", &pair(RETRIES, server, "", ONE_POINT));
    pair(IN_FLIGHT, server, "", ONE_POINT);
}

const SAFE: &str = "writes.reach=all writes.redeliver=true";
const CALM_RACES: &str = "fault=none writes.leases=true";

#[test]
fn killed_peers_return_with_their_copies() {
    assert_stale_as_replayed(FLAPPING, "peer", "");
    assert_stale_as_replayed(
        FLAPPING,
        "peer",
        "churn.departure=leave writes.action=update cluster.capacity=80",
    );
    // A successor's process starts while its predecessor still serves.
    assert_never_stale(FLAPPING, "peer", &format!("{SAFE} writes.leases=true churn.up_rate=20"));
}

#[test]
fn writes_race_with_fills_unless_there_are_leases() {
    assert_stale_as_replayed(RACES, "peer", "");
    assert_never_stale(RACES, "peer", CALM_RACES);
}

#[test]
fn clients_eject_retry_and_shed_load_as_replayed() {
    assert_clients_as_replayed("peer");
}

#[test]
fn copies_cross_zones_and_peers_wait_for_those_that_have_vanished() {
    assert_like("cross_zone.copy_bytes", &pair(ZONES, "peer", "", ONE_POINT));
    let indirect = "clients.prefer_zone=false clients.entry=peer cluster.membership=gossip";
    let [live, _] = pair(ZONES, "peer", indirect, ONE_POINT);
    assert!(live.number("misses.timed_out") > 10.0);
}

#[test]
fn a_write_through_one_node_reaches_all() {
    let sets = "fault=none clients.eject_for=0s workload.ttl=none workload.rate=300 writes.rate=50 slowdown=1";
    assert_never_stale(RACES, "node", &format!("{sets} clients.deadline=5s"));
}

#[test]
#[ignore = "needs memcached and Redis"]
fn look_aside_caches_take_writes_and_give_leases() {
    assert_stale_as_replayed(RACES, "memcached", "");
    assert_stale_as_replayed(RACES, "redis", "writes.action=update");
    for server in ["memcached", "redis"] {
        assert_never_stale(RACES, server, CALM_RACES);
    }
}

#[test]
#[ignore = "needs nginx and Varnish"]
fn http_caches_take_purges_and_probes_at_a_distance() {
    for server in ["nginx", "varnish"] {
        // Each of a fetch's waits ends up to a real millisecond late, and nginx's misses grow with it.
        let sets = "network.latency=10ms origin.delay=0s clients.health_probe=500ms slowdown=3";
        assert_stale_as_replayed(RACES, server, sets);
    }
}

#[test]
#[ignore = "needs Redis and nginx"]
fn killed_servers_return_with_their_copies() {
    for server in ["redis", "nginx"] {
        assert_stale_as_replayed(FLAPPING, server, "");
    }
    assert_never_stale(FLAPPING, "redis", &format!("{SAFE} writes.leases=true"));
    // Without leases, a write can overtake a fill now and then.
    let [live, _] = pair(FLAPPING, "nginx", SAFE, HALF_A_POINT);
    assert!(live.number("staleness.redelivered_actions") > 50.0);
}

#[test]
#[ignore = "needs memcached"]
fn memcacheds_clients_eject_retry_and_shed_load_as_replayed() {
    assert_clients_as_replayed("memcached");
}

#[test]
#[ignore = "needs Docker"]
fn peers_in_containers_return_with_their_copies() {
    let (_turn, scratch) = (common::live_turn(), tempfile::TempDir::new().unwrap());
    let mut command = common::command(scratch.path(), "run", FLAPPING, &[]);
    let live = Finished::read(command.arg("--backend=docker").output().unwrap(), scratch);
    let replay = live.number("staleness.replay");
    assert!(replay > 2.0 * HALF_A_POINT && live.number("staleness.causes.peer_down") > 0.0);
    assert_near("the stale share", live.number("staleness.share"), replay, HALF_A_POINT);
}

#[test]
fn what_a_server_cannot_do_is_refused_with_a_setting_that_it_takes() {
    const SMALL: &str = "warmup = '0s'\nduration = '1s'\nwrites.rate = 1";
    for (server, sets, reason) in [
        ("redis", "writes.leases=true cluster.eviction=lfu cluster.capacity=8MiB", "as uses"),
        ("nginx", "cluster.capacity=8MiB writes.action=update", "keeps its room"),
        ("varnish", "writes.leases=true", "under way"),
        ("node", "writes.reach=owner cluster.zones=2 network.latency=1ms", "nothing stands"),
        ("node", "fault.0.kind=flush fault.0.at=0s fault.0.peers=[0]", "empty its store"),
    ] {
        let given = format!("cluster.server={server} {sets}");
        let mut sets = Vec::from_iter(given.split(' '));
        let refused = run("sim", SMALL, &sets);
        assert!(refused.status == Some(2) && refused.stderr.contains(reason), "{}", refused.stderr);
        let (_, mends) = refused.stderr.split_once("to mend it, add").unwrap();
        sets.extend(mends.split_whitespace().filter(|&word| word != "--set"));
        run_ok("sim", SMALL, &sets);
    }
}

#[test]
fn a_store_that_a_killed_server_cannot_keep_is_refused_only_where_it_is_killed() {
    for (server, reason) in [
        ("memcached", "SIGUSR1"),
        ("redis", "append-only"),
        ("nginx", "after a minute"),
        ("varnish", "end with its process"),
    ] {
        let server = format!("cluster.server={server}");
        let sets = [&server, "cluster.store=kept", "cluster.capacity=8MiB"];
        let refused = run("run", "warmup = '0s'\nduration = '1s'", &sets);
        assert!(refused.status == Some(2) && refused.stderr.contains(reason), "{}", refused.stderr);
        run_ok("sim", "warmup = '0s'\nduration = '1s'", &sets);
    }
}

#[test]
fn what_load_workers_cannot_do_is_refused() {
    for (scenario, flag, reason) in [
        (EJECTION, "--workers=2", "clients.eject_after and clients.health_probe"),
        (RETRIES, "--workers=2", "clients.retry_budget"),
        (IN_FLIGHT, "--set=network.latency=0s", "network.latency=2ms"),
    ] {
        let scratch = tempfile::TempDir::new().unwrap();
        let output = common::command(scratch.path(), "run", scenario, &[]).arg(flag).output();
        let refused = Finished::read(output.unwrap(), scratch);
        assert!(refused.status == Some(2) && refused.stderr.contains(reason), "{}", refused.stderr);
    }
}

#[track_caller]
fn assert_warm_as_replayed(server: &str, sets: &str) {
    let [live, _] = pair(WARM, server, sets, ONE_POINT);
    // From a cold start it would be under 0.2.
    assert!(live.number("hit_rate.measured") > 0.35, "{}", live.stdout);
    assert_eq!(live.number("misses.cold"), 0.0);
}

#[test]
fn live_peers_start_warm() {
    assert_warm_as_replayed("peer", "");
    assert_warm_as_replayed(
        "peer",
        "cluster.capacity=700 workload.ttl=none workload.ttl_law=none cluster.store=kept",
    );
}

#[test]
#[ignore = "needs memcached, Redis, nginx and Varnish"]
fn real_servers_start_warm() {
    ["memcached", "redis", "nginx", "varnish"]
        .into_iter()
        .for_each(|server| assert_warm_as_replayed(server, ""));
}
