//! Each mechanism against an answer that follows from theory.

use std::time::Duration;

use churnlab_history::{History, MissCause, Window};

use super::plan;
use crate::simulate;

/// Every object is asked for 20 times on average in the warm-up, and again in the measured time.
const WARM: &str =
    "warmup=2s duration=3s workload.objects=2000 workload.zipf=0 workload.rate=20000";

fn history(scenario: &str, sets: &str) -> History {
    simulate(&plan(scenario, sets))
}

fn misses(history: &History, cause: MissCause) -> u64 {
    history.counts().misses[cause as usize]
}

fn share(windows: &[Window], part: impl Fn(&Window) -> u64) -> f64 {
    let total: u64 = windows.iter().map(|window| window.counts.total()).sum();
    windows.iter().map(part).sum::<u64>() as f64 / total as f64
}

fn hit_rate(windows: &[Window]) -> f64 {
    share(windows, |window| window.counts.hits)
}

/// One fetch of 200 ms serves its leader and the 40 requests that come meanwhile. Their number is
/// Poisson, so over 500 fetches the share of leaders has a standard error of 0.00017.
#[test]
fn misses_share_a_fetch_even_if_the_store_does_not_take_its_result() {
    let sets = "duration=100s workload.objects=1 cluster.capacity=512B origin.delay=200ms \
                workload.rate=200";
    let shared = history("", sets);
    assert!((hit_rate(&shared.windows) - 40.0 / 41.0).abs() < 4.0 * 0.00017);
    assert_eq!(history("", &format!("{sets} cluster.coalesce=false")).counts().hits, 0);
}

#[test]
fn without_coalescing_the_misses_that_overlap_a_fetch_are_blamed_on_that() {
    let sets = "warmup=0 duration=2s workload.objects=1 origin.delay=200ms workload.rate=200";
    let (shared, apart) =
        (history("", sets), history("", &format!("{sets} cluster.coalesce=false")));
    assert!(shared.counts().coalesced > 0);
    assert_eq!(misses(&apart, MissCause::NotCoalesced), shared.counts().coalesced);
    assert_eq!(apart.counts().missed(), 1 + shared.counts().coalesced);
}

/// Pollaczek and Khinchine: at load u, the mean wait is u / (2 (1 − u)) service times. The error
/// comes from 40 batches, each of which is hundreds of busy periods long.
#[test]
fn the_origins_waits_are_those_of_an_m_d_1_queue() {
    for load in [0.3, 0.8] {
        let sets = format!(
            "duration=200s window=5s cluster.capacity=512B cluster.coalesce=false \
             origin.service_rate=1000 workload.rate={}",
            1000.0 * load
        );
        let windows = history("", &sets).windows;
        let wait = |window: &Window| window.origin.waits.mean().unwrap().as_secs_f64() * 1000.0;
        let mean = windows.iter().map(wait).sum::<f64>() / 40.0;
        let variance = windows.iter().map(|it| (wait(it) - mean).powi(2)).sum::<f64>() / 39.0;
        let (expected, error) = (load / (2.0 * (1.0 - load)), (variance / 40.0).sqrt());
        assert!(error < 0.03 * expected, "the test could not tell M/D/1 from much else");
        assert!((mean - expected).abs() < 4.0 * error, "{mean} for {expected} ± {error}");
    }
}

/// Each object is lost, or not, independently of the others.
#[test]
fn a_crash_of_k_peers_loses_the_objects_whose_replicas_are_all_among_them() {
    let scenario = r#"
        cluster.peers = 6
        routing.policy = "rendezvous"
        fault = [{ kind = "crash", at = "500ms", peers = [0, 2, 5] }]
    "#;
    // C(3, r) / C(6, r).
    for (replicas, lost) in [(1, 0.5), (2, 0.2), (3, 0.05), (4, 0.0_f64)] {
        let crashed = history(scenario, &format!("{WARM} cluster.replicas={replicas}"));
        let found = misses(&crashed, MissCause::LostWithPeer);
        let error = (2000.0 * lost * (1.0 - lost)).sqrt();
        assert!((found as f64 - 2000.0 * lost).abs() <= 4.0 * error, "r = {replicas}: {found}");
        assert_eq!(crashed.counts().missed(), found);
    }
}

/// Under even popularity the hit rate is the share of the objects that have a copy. That is 1000
/// of 2000 without replicas, and half as many with two, but for the pages whose copies part.
#[test]
fn replicas_take_the_room_of_other_pages() {
    let sets = format!("{WARM} cluster.peers=5 cluster.capacity=200 cluster.eviction=fifo");
    let [one, two] =
        [1, 2].map(|r| hit_rate(&history("", &format!("{sets} cluster.replicas={r}")).windows));
    assert!((one - 0.5).abs() < 4.0 * (0.25_f64 / 60_000.0).sqrt(), "{one}");
    assert!((0.25..0.3).contains(&two), "{two}");
}

#[test]
fn with_joins_only_a_pull_finds_every_page() {
    // The later joins come before the earlier newcomers have been asked for much.
    let scenario = r#"
        cluster.peers = 6
        fault = [
            { kind = "crash", at = "0s", for = "2s", peers = [1, 2] },
            { kind = "crash", at = "0s", for = "2001ms", peers = [3] },
            { kind = "crash", at = "0s", for = "2010ms", peers = [4, 5] },
        ]
    "#;
    let [kept, pulled] =
        ["keep", "pull"].map(|rule| history(scenario, &format!("{WARM} cluster.misplaced={rule}")));
    assert!(misses(&kept, MissCause::Displaced) > 1000);
    assert_eq!(misses(&pulled, MissCause::Displaced), 0);
    assert_eq!(pulled.handoffs.delivered, 0);
}

#[test]
fn each_side_of_a_partition_settles_under_gossip() {
    let sets = "cluster.membership=gossip fault.0.for=12s window=1s workload.zipf=0";
    let windows = history("split-brain", sets).windows;
    // Each side has then asked for each page 8 times on average since it dropped the other.
    assert!(hit_rate(&windows[15..17]) > 0.99, "{}", hit_rate(&windows[15..17]));
}

/// A hit at the first peer takes one round trip. A page that is never kept passes every node of a
/// path, and 14 nodes of degree 2 are three deep.
#[test]
fn each_hop_costs_a_round_trip() {
    let median = |sets: &str| {
        let sets = format!("{WARM} workload.rate=2000 workload.objects=50 cluster.peers=14 {sets}");
        let history = history("network.latency = '5ms'", &sets);
        history.latency.unwrap().p50.as_millis()
    };
    assert_eq!(median(""), 10);
    let missing = "cluster.capacity=512B cluster.coalesce=false";
    assert_eq!(median(missing), 20);
    // Nodes that one peer plays are no trip apart, but that is the lesser share of the paths.
    assert_eq!(median(&format!("{missing} routing.policy=tree routing.degree=2")), 40);
}

#[test]
fn an_ejected_peer_costs_each_client_one_deadline() {
    let scenario = r#"
        clients = { count = 3, deadline = "10ms" }
        fault = [{ kind = "freeze", at = "0s", peers = [0] }]
    "#;
    let late = |sets: &str| {
        let counts = history(scenario, &format!("{WARM} workload.rate=1000 {sets}")).counts();
        counts.total() - counts.in_time
    };
    // A tenth of 3000 requests go to the frozen peer, and one in a deadline on average.
    assert!(late("") > 200);
    assert!((3..10).contains(&late("clients.shun=1m")));
}

#[test]
fn a_request_that_found_no_peer_is_blamed_on_that_however_late_its_answer() {
    let scenario = r#"fault = [{ kind = "crash", at = "0s", for = "100ms", peers = "100%" }]"#;
    let history = history(scenario, &format!("{WARM} origin.delay=200ms"));
    assert!(misses(&history, MissCause::NoPeerUp) > 1000);
    assert_eq!(misses(&history, MissCause::StaleView), 0);
}

#[test]
fn no_view_is_stale_where_all_learn_of_each_change_at_once() {
    for sets in ["origin.delay=200ms", "origin.delay=600ms cluster.late_fill=false"] {
        let churned = history("cluster", &format!("{sets} clients.attempts=1 duration=5s"));
        assert!(misses(&churned, MissCause::LostWithPeer) > 0);
        assert_eq!(misses(&churned, MissCause::StaleView), 0, "{sets}");
    }
}

#[test]
fn a_collapse_outlasts_its_cause_unless_it_is_cured() {
    let served_at_last = |sets: &str| {
        let windows = history("metastable", sets).windows;
        assert!(share(&windows[..4], |window| window.counts.in_time) > 0.99);
        let last = &windows[windows.len() - 5..];
        (share(last, |window| window.counts.in_time), last[0].origin.swamped)
    };
    let (collapsed, swamped) = served_at_last("duration=200s");
    assert!(collapsed < 0.05 && swamped == Duration::from_secs(1), "{collapsed}");
    for cure in ["cluster.late_fill=true", "origin.queue=64"] {
        let (cured, _) = served_at_last(cure);
        assert!(cured > 0.99, "{cure}: {cured}");
    }
}
