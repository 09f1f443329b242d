//! What a fault is said to have done, and the bounds on it.

use churnlab_report::Run;
use churnlab_scenario::Scenario;

use crate::histories::{played, scripted};
use crate::{near, plan_of, says};

const OUTAGE: &str = "[[fault]]\nat = '5s'\nfor = '2s'\nkind = 'origin-down'\n";
const CRASH: &str = "[[fault]]\nat = '10s'\nkind = 'crash'\npeers = '50%'\n";

#[test]
fn recovery_counts_from_the_end_of_a_fault() {
    let plan = plan_of(OUTAGE, "expect.max_recovery=500ms expect.max_failed=7");
    // One good window amid the bad ones is no recovery.
    let mut history = scripted(&plan, |window| match window {
        20..28 => 300,
        28 | 30 | 31 => 600,
        _ => 800,
    });
    history.windows[21].counts.failed = 7;
    history.windows[21].counts.misses[0] -= 7;
    let summary = Run::new(&plan, &history, None).summary;
    let fault = &summary.faults[0];
    assert_eq!((fault.start, fault.end, fault.failed), (5.0, Some(7.0), 7));
    near(fault.dip, 0.5, 1e-12);
    assert_eq!(fault.recovery_seconds, Some(1.0));
    assert_eq!(fault.degraded_seconds, Some(2.75));
    assert_eq!(fault.origin_peak_rate, Some(2800.0));

    let results: Vec<_> = summary.expect.iter().map(|line| (line.passed, &*line.text)).collect();
    assert_eq!(
        results,
        [
            (true, "max_failed is 7; the run had 7"),
            (false, "max_recovery is 0.5 s; the run had 1 s")
        ]
    );
    assert!(!summary.passed());
}

#[test]
fn a_lasting_loss_never_recovers() {
    let plan = plan_of(CRASH, "expect.max_recovery=1h");
    let history = scripted(&plan, |window| if window < 40 { 800 } else { 700 });
    let summary = Run::new(&plan, &history, None).summary;
    assert_eq!(summary.faults[0].recovery_seconds, None);
    assert!(!summary.passed());
}

#[test]
fn a_later_fault_is_not_held_against_an_earlier_ones_dip() {
    let plan = plan_of(&format!("{OUTAGE}{CRASH}"), "");
    let history = scripted(&plan, |window| if (20..30).contains(&window) { 100 } else { 800 });
    let second = &Run::new(&plan, &history, None).summary.faults[1];
    assert_eq!((second.baseline, second.dip), (Some(0.8), Some(0.0)));
    assert_eq!(second.recovery_seconds, Some(0.0));
}

#[test]
fn a_fault_at_the_start_has_no_baseline() {
    let plan = plan_of(&OUTAGE.replace("5s", "0s"), "");
    let summary = Run::new(&plan, &scripted(&plan, |_| 800), None).summary;
    assert_eq!((summary.faults[0].dip, summary.faults[0].recovery_seconds), (None, None));
    says(&summary.cautions, "no undisturbed window");
}

/// Half of the objects are lost, and each is asked for twice a second: the window from t misses
/// 0.39 e^(−2t) of its requests, which is a point at t = 1.8.
#[test]
fn half_of_a_warm_cluster_refills_at_the_rate_of_its_requests() {
    let plan = plan_of(CRASH, "workload.zipf=0 routing.policy=rendezvous");
    let fault = &Run::new(&plan, &played(&plan), None).summary.faults[0];
    near(fault.dip, 0.39, 0.05);
    near(fault.recovery_seconds, 2.0, 0.5);
}

#[test]
fn noise_alone_rarely_delays_a_recovery() {
    // The toy cluster ignores the origin, so this fault does nothing.
    let base = plan_of(OUTAGE, "workload.objects=200 workload.ttl=200ms duration=10s warmup=1s");
    let at_once = (1..=40).filter(|&seed| {
        let plan = base.with_scenario(Scenario { seed, ..base.scenario().clone() });
        let summary = Run::new(&plan, &played(&plan), None).summary;
        summary.faults[0].recovery_seconds.unwrap() == 0.0
    });
    // A reading is two deviations low 3% of the time; five of forty would be a 1% event.
    assert!(at_once.count() >= 36);
}
