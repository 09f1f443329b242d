//! Public traces, against the miss counts that other simulators give.

mod common;

use common::{assert_near, run_ok};

const NO_CHURN: &str = "cluster.peers = 1\n";

fn trace(file: &str) -> String {
    let folder =
        std::env::var("CHURNLAB_TRACES").expect("CHURNLAB_TRACES names the folder of traces");
    format!("workload.trace={folder}/{file}")
}

fn misses(file: &str, eviction: &str, capacity: &str) -> f64 {
    let sets = [
        &trace(file)[..],
        &format!("cluster.eviction={eviction}"),
        &format!("cluster.capacity={capacity}"),
    ];
    run_ok("sim", NO_CHURN, &sets).number("requests.misses")
}

#[test]
#[ignore = "needs the traces in CHURNLAB_TRACES"]
fn capacity_in_objects() {
    let cases = [
        ("cloudPhysicsIO.oracleGeneral.bin", "lru", "128", 99_411),
        ("cloudPhysicsIO.oracleGeneral.bin", "lru", "1024", 94_816),
        ("cloudPhysicsIO.oracleGeneral.bin", "sieve", "1024", 93_958),
        ("cloudPhysicsIO.oracleGeneral.bin", "lfu", "1024", 95_498),
        ("adaptsize-request.tr", "lru", "1000", 48_267),
        ("adaptsize-request.tr", "lru", "10000", 40_083),
        ("apache-combined.log", "lru", "100", 3_858),
        ("apache-combined.log", "lru", "500", 2_060),
    ];
    for (file, eviction, capacity, expected) in cases {
        assert_eq!(
            misses(file, eviction, capacity),
            f64::from(expected),
            "{file} {eviction} {capacity}"
        );
    }
}

/// The counts that libCacheSim's own tests expect.
#[test]
#[ignore = "needs the traces in CHURNLAB_TRACES"]
fn capacity_in_bytes() {
    let cases = [
        ("lru", [93_374, 89_783, 81_722, 71_704]),
        ("fifo", [93_403, 89_386, 84_025, 72_140]),
        ("clock", [93_313, 89_775, 81_328, 64_456]),
        ("lfu", [91_699, 86_720, 76_707, 64_376]),
        ("sieve", [91_699, 86_720, 76_707, 64_376]),
        ("s3-fifo", [89_307, 82_387, 76_791, 70_355]),
    ];
    for (eviction, counts) in cases {
        for (capacity, expected) in
            ["128MiB", "256MiB", "512MiB", "1024MiB"].into_iter().zip(counts)
        {
            let misses = misses("cloudPhysicsIO.oracleGeneral.bin", eviction, capacity);
            assert_eq!(misses, f64::from(expected), "{eviction} {capacity}");
        }
    }
}

#[test]
#[ignore = "needs the traces in CHURNLAB_TRACES"]
fn a_log_on_live_peers_under_churn_matches_its_replay() {
    let scenario = "cluster.misplaced = 'handoff'\nchurn = { up_rate = 2, down_rate = 2 }\n\
                    workload = { rate = 1000, object_size = '1KiB' }";
    let live = run_ok("run", scenario, &[&trace("apache-combined.log")]);
    assert_eq!((live.number("requests.total"), live.number("requests.failed")), (9952.0, 0.0));
    assert_near(
        "hit rate",
        live.number("hit_rate.measured"),
        live.number("predicted.replay"),
        0.01,
    );
}
