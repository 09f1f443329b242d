//! Figures that must not depend on `window`, beyond its resolution.

use crate::common::assert_near;
use crate::simulated;

#[test]
fn peers_at_half_load_are_never_swamped() {
    let half = "workload.rate=50 workload.zipf=0 cluster.service_rate=10 duration=600s";
    for window in ["250ms", "1m"] {
        let load = simulated(&format!("{half} window={window}")).summary.load;
        assert_eq!((load.refused, load.swamped_seconds), (0, Some(0.0)), "{window}");
    }
}

/// The owner gets 6100 requests a second for 10 s, and serves 4000. Its queue passes 32 after 15 ms,
/// and is back there 8 ms after the crowd has gone.
#[test]
fn a_flash_crowd_swamps_its_peer_for_as_long_at_any_window() {
    let [fine, coarse] =
        ["250ms", "1m"].map(|window| simulated(&format!("flash-crowd window={window}")).summary);
    assert_near("swamped", fine.load.swamped_seconds.unwrap(), 10.0, 0.05);
    assert_eq!(fine.load.swamped_seconds, coarse.load.swamped_seconds);
    for summary in [fine, coarse] {
        let swamping = summary.swamping.unwrap();
        let [episode] = &swamping.episodes[..] else { panic!("{swamping:?}") };
        assert_near("its start", episode.start, 5.015, 0.015);
        assert_eq!(episode.fault, Some(0));
        assert!(episode.hottest_pages[0].requests > 50_000);
    }
}

/// A tenth of the objects are lost, and each is asked for once in 20 s. So the loss is
/// 0.1 e^(−t/20), which is a point at t = 46 s.
#[test]
fn recovery_is_that_of_the_mean_path_at_any_window() {
    let crash = "workload.objects=20000 workload.rate=1000 workload.zipf=0 routing.policy=rendezvous \
                 warmup=150s duration=130s fault.0.kind=crash fault.0.at=10s fault.0.peers=[3]";
    let recoveries = |window: &str| {
        let recovery = |seed| {
            let summary = simulated(&format!("{crash} seed={seed} window={window}")).summary;
            summary.faults[0].recovery_seconds.unwrap()
        };
        (1..=6).map(recovery).sum::<f64>() / 6.0
    };
    // The loss passes a point with a slope of 0.5 hits a second squared, against a noise of 3 hits
    // in a second. That leaves one seed a deviation of about 3 s, and six of 1.2 s.
    for window in ["50ms", "250ms", "5s"] {
        assert_near(window, recoveries(window), 46.0, 4.0);
    }
}

#[test]
fn churn_does_not_hide_a_fault_nor_pass_for_one() {
    let harmless =
        "squirrel duration=8s fault.0.kind=crash fault.0.at=0s fault.0.for=1us fault.0.peers=[0]";
    let fault = &simulated(harmless).summary.faults[0];
    // One peer in about five loses its copies, and they live for half a second.
    assert!(fault.dip < Some(0.2) && fault.recovery_seconds <= Some(1.5), "{fault:?}");
    let fault = &simulated(&format!("{harmless} fault.0.peers=all fault.0.at=2s fault.0.for=1s"))
        .summary
        .faults[0];
    assert!(fault.dip > Some(0.6) && fault.recovery_seconds <= Some(2.0), "{fault:?}");
}
