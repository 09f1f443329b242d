//! Scenarios whose hit rates are known from an independent simulation.

use churnlab_report::Model;

use crate::common::assert_near;
use crate::predicted;

/// The simulated values are within 0.003, and the model is meant to be within a point.
#[test]
fn finite_stores_under_churn_meet_their_reference_table() {
    for (peers, up, down, rate, objects, zipf, capacity, ttl, truths) in [
        (10, 2.0, 2.0, 8000, 2000, 0.8, 200, "none", &[0.621, 0.631, 0.690][..]),
        (20, 9.0, 1.0, 20_000, 100_000, 0.9, 200, "none", &[0.438, 0.443, 0.456]),
        (50, 0.2, 1.0, 5000, 20_000, 1.0, 150, "2s", &[0.544, 0.548, 0.579]),
        (10, 1.0, 1.0, 20_000, 20_000, 0.8, 150, "none", &[0.295, 0.297, 0.301]),
        (4, 3.0, 1.0, 3000, 5000, 0.6, 400, "500ms", &[0.236, 0.239, 0.261]),
        (100, 0.0033, 0.000046, 500_000, 100_000_000, 0.9, 262_144, "none", &[0.792]),
        (20, 0.05, 0.01, 20_000, 2_000_000, 0.9, 20_000, "none", &[0.654]),
    ] {
        for (misplaced, &truth) in ["keep", "drop", "handoff"].into_iter().zip(truths) {
            let settings = format!(
                "cluster.peers={peers} churn.up_rate={up} churn.down_rate={down} \
                 workload.rate={rate} workload.objects={objects} workload.zipf={zipf} \
                 cluster.capacity={capacity} workload.ttl={ttl} cluster.misplaced={misplaced}"
            );
            let best = predicted(&settings).best.expect(&settings);
            println!("{:.4} against {truth}", best.hit_rate);
            assert_eq!(best.model, Model::FiniteChurn);
            assert_near(&settings, best.hit_rate, truth, 0.01);
        }
    }
}
