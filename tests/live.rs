//! Real peers, beside the models and their own replay.

mod common;

use common::{assert_near, run_ok};

/// A lifetime of half a second is short beside a stall of a busy machine, so these runs are slower
/// and smaller than the built-in ones, at the same γ = 2.
const GENTLE: [&str; 6] = [
    "warmup=1s",
    "duration=5s",
    "churn.up_rate=1",
    "churn.down_rate=1",
    "workload.objects=1000",
    "workload.rate=2000",
];

/// Live and replay see the same requests and the same churn, so they differ only by the requests
/// that race with an event. This is the tolerance of a verdict.
const ONE_POINT: f64 = 0.01;

#[test]
fn live_peers_match_their_replay() {
    let cases: [(&str, &[&str]); 8] = [
        ("squirrel", &[]),
        ("squirrel", &["churn.departure=leave", "workload.ttl=2s", "workload.chunks=2"]),
        ("calibration", &["cluster.capacity=60"]),
        ("cluster", &["workload.ttl=1s", "workload.ttl_law=fixed", "clients.cache=50"]),
        ("cluster", &["clients.view=0.6", "clients.view_delay=100ms"]),
        ("tree", &[]),
        ("cluster", &["cluster.replicas=2", "cluster.capacity=150", "network.latency=2ms"]),
        ("cluster", &["cluster.misplaced=pull", "churn.identity=new", "clients.shun=50ms"]),
    ];
    for (scenario, sets) in cases {
        let live = run_ok("run", scenario, &[&GENTLE, sets].concat());
        let what = format!("{scenario} {sets:?}");
        assert!(live.number("churn.downs") > 10.0, "{what}");
        assert_eq!(live.number("requests.failed"), 0.0, "{what}");
        assert_near(
            &what,
            live.number("hit_rate.measured"),
            live.number("predicted.replay"),
            ONE_POINT,
        );
    }
}

#[test]
fn without_churn_each_object_misses_once_and_the_origin_agrees() {
    let scratch = tempfile::TempDir::new().unwrap();
    let sets = [
        "churn=none",
        "warmup=0",
        "duration=2s",
        "workload.objects=100",
        "workload.zipf=0",
        "workload.rate=2000",
    ];
    let mut command = common::command(scratch.path(), "run", "squirrel", &sets);
    let _turn = common::live_turn();
    let live = common::Finished::read(command.args(["--workers", "3"]).output().unwrap(), scratch);
    for field in ["requests.misses", "misses.cold", "origin.requests"] {
        assert_eq!(live.number(field), 100.0, "{field}");
    }
    let simulated = run_ok("sim", "squirrel", &sets);
    assert_eq!(live.number("requests.total"), simulated.number("requests.total"));
    assert_eq!(live.column("peers.csv", "requests"), simulated.column("peers.csv", "requests"));
}

#[test]
fn a_cache_that_is_too_small_for_the_model_differs_from_it() {
    let sets = [
        "warmup=1s",
        "duration=10s",
        "churn.up_rate=4",
        "churn.down_rate=4",
        "workload.rate=2000",
        "workload.objects=250",
        "cluster.capacity=5",
    ];
    let live = run_ok("run", "calibration", &sets);
    assert_eq!(live.field("verdict.fluid"), "differs");
    assert!(live.number("misses.evicted") > 0.5 * live.number("requests.misses"));
}

#[test]
fn misses_share_a_fetch_that_the_store_does_not_take() {
    let sets = [
        "churn=none",
        "warmup=200ms",
        "duration=2s",
        "workload.objects=1",
        "workload.rate=200",
        "cluster.capacity=512B",
        "origin.delay=200ms",
        "clients.deadline=2s",
    ];
    let live = run_ok("run", "squirrel", &sets);
    // One fetch of 200 ms serves about 41 requests.
    assert_near("live", live.number("hit_rate.measured"), 40.0 / 41.0, ONE_POINT);
    assert_near("replay", live.number("predicted.replay"), 40.0 / 41.0, ONE_POINT);
}

#[test]
fn a_live_cache_collapses_and_a_short_queue_cures_it() {
    let sets = ["warmup=2s", "duration=6s", "fault.0.at=1s", "workload.objects=2000"];
    let in_time_at_last = |queue| {
        let live = run_ok("run", "metastable", &[&sets[..], &[queue]].concat());
        let [in_time, requests] =
            ["in_time", "requests"].map(|column| live.column("timeline.csv", column)[5]);
        in_time / requests
    };
    assert!(in_time_at_last("origin.queue=450") < 0.05);
    assert!(in_time_at_last("origin.queue=64") > 0.95);
}

/// Karger's bound. The origin is slow, so that hundreds of requests are on the tree at once.
#[test]
fn one_hot_page_costs_the_origin_at_most_d_times_q_requests() {
    let sets = [
        "churn=none",
        "warmup=0",
        "duration=2s",
        "cluster.peers=32",
        "workload.objects=1",
        "origin.delay=200ms",
        "clients.deadline=5s",
    ];
    for backend in common::BACKENDS {
        let finished = run_ok(backend, "tree", &sets);
        assert!((1.0..=8.0).contains(&finished.number("origin.requests")), "{backend}");
        assert!(finished.number("requests.coalesced") > 500.0, "{backend}");
        assert_eq!(finished.number("requests.failed"), 0.0);
        assert!(finished.number("load.busiest_share") <= 0.3, "{backend}");
    }
}

#[test]
fn a_ring_swamps_the_owner_of_a_hot_page_and_a_tree_swamps_nobody() {
    let sets = [
        "warmup=1s",
        "duration=3s",
        "window=500ms",
        "fault.0.at=1s",
        "fault.0.for=2s",
        "cluster.queue=256",
    ];
    for backend in common::BACKENDS {
        let ring = run_ok(backend, "flash-crowd", &sets);
        assert_eq!(ring.number("swamping.episode_count"), 1.0, "{backend}");
        assert_eq!(ring.field("swamping.episodes.0.hottest_pages.0.name"), "/object/500");
        // The queue grows by 2100 requests a second, so it passes 64 about 30 ms into the crowd.
        assert_near(backend, ring.number("load.swamped_seconds"), 1.97, 0.1);
        assert!(ring.number("load.refused") > 0.0 && ring.number("requests.failed") == 0.0);

        let tree = run_ok(backend, "flash-crowd", &[&sets[..], &["routing.policy=tree"]].concat());
        assert_eq!(tree.number("load.swamped_seconds"), 0.0, "{backend}");
    }
}

#[test]
fn a_generator_that_cannot_keep_up_voids_the_run() {
    // That is 16 GB a second to decrypt and hash on one core.
    let sets = [
        "churn=none",
        "warmup=0",
        "duration=300ms",
        "workload.rate=1000000",
        "workload.object_size=16KiB",
        "slowdown=1",
    ];
    let live = common::run("run", "squirrel", &sets);
    assert_eq!(live.field("valid"), false);
    assert!(
        live.field("warnings.0").as_str().unwrap().contains("workload.rate"),
        "{}",
        live.field("warnings")
    );
}

#[test]
fn requests_can_enter_through_the_peers() {
    for scenario in ["squirrel", "tree"] {
        let sets = [&GENTLE[..], &["duration=3s"]].concat();
        let direct = run_ok("sim", scenario, &sets);
        let live = run_ok("run", scenario, &[&sets[..], &["clients.entry=peer"]].concat());
        assert_near(
            scenario,
            live.number("hit_rate.measured"),
            direct.number("hit_rate.measured"),
            ONE_POINT,
        );
        // An entry is one hop more, except when it owns the page, as one in about five does.
        let added = live.number("paths.mean_hops") - direct.number("paths.mean_hops");
        assert!((0.6..1.05).contains(&added), "{scenario}: {added}");
    }
}

#[test]
fn gossip_finds_a_crash_and_a_join_and_mends_a_partition() {
    let scenario = r#"
        warmup = "500ms"
        duration = "9s"
        cluster = { peers = 6, membership = "gossip", probe_period = "100ms", misplaced = "handoff" }
        workload = { rate = 500, objects = 100 }
        clients.deadline = "100ms"
        fault = [
            { kind = "crash", at = "200ms", for = "2s", peers = [5] },
            { kind = "partition", at = "3s", for = "2s", peers = [0, 1], clients = 0.5 },
        ]
    "#;
    let live = run_ok("run", scenario, &[]);
    // Nobody is declared down before three periods of suspicion.
    assert!(live.number("gossip.departure_detection_ms.mean") >= 300.0);
    assert!(live.number("gossip.join_detection_ms.mean") > 0.0);
    // Two peers drop four, and four drop two.
    assert!(live.number("gossip.false_suspicions") >= 16.0);
    assert_eq!(live.field("gossip.converged"), true);
    assert_eq!(live.number("requests.failed"), 0.0);
}
