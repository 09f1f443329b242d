//! A seed keeps its requests and its churn from version to version.

use churnlab_plan::{Action, Plan};

use crate::{events, plan};

/// The digests were taken with version 0.1.0, at commit 806e896. Never take them anew.
const KNOWN: [(u64, &str); 10] = [
    (0xc553_ae81_5998_f6c0, ""),
    (
        0x5fe0_3b49_2f70_4f7d,
        "seed=7 workload.zipf=0 clients.count=9 churn.up_rate=3 churn.down_rate=0.5",
    ),
    (
        0xebfd_3aab_3a33_2358,
        "workload.objects=50000000 workload.zipf=1.1 churn.law=weibull churn.departure=leave",
    ),
    (
        0xbf0a_6142_74e1_76c9,
        "workload.drift=40 workload.size_law=log-normal churn.law=pareto cluster.peers=33",
    ),
    (
        0x2f9c_48fc_2227_97aa,
        "workload.rate_per_peer=90 workload.size_law=pareto workload.chunks=3 churn.up_rate=1",
    ),
    (
        0xb2d3_4b38_5b27_6cf7,
        "seed=18446744073709551615 warmup=0s duration=1500ms churn.down_rate=9",
    ),
    (
        0x44cc_28d4_254d_8e03,
        "churn.down_rate=0.2 fault.0.kind=crash fault.0.peers=40% fault.0.at=2s fault.0.for=3s",
    ),
    (
        0x3f3e_7c24_216e_6c2e,
        "fault.0.kind=rolling-restart fault.0.at=1s fault.0.for=10s fault.0.down=500ms",
    ),
    (
        0x2363_e2f3_e5c6_345a,
        "fault.0.kind=partition fault.0.peers=30% fault.0.clients=0.5 fault.0.at=1s",
    ),
    (
        0xec46_7ffe_0245_1417,
        "workload.rate=10 duration=1h window=1m churn.up_rate=0.01 churn.down_rate=0.001",
    ),
];

/// FNV-1a, over words.
fn digest(plan: &Plan) -> u64 {
    let mut digest = 0xcbf2_9ce4_8422_2325_u64;
    let mut add = |word: u64| digest = (digest ^ word).wrapping_mul(0x100_0000_01b3);
    add(plan.salt());
    for it in plan.requests() {
        let words =
            [it.due.as_nanos() as u64, it.client.into(), it.object.into(), it.size, it.draw];
        words.into_iter().for_each(&mut add);
    }
    let mut schedule = plan.schedule();
    schedule.initially_up().iter().for_each(|&peer| add(peer.into()));
    for event in events(&mut schedule, plan.scenario().end()) {
        add(event.at.as_nanos() as u64);
        let words = match event.action {
            Action::Join(peer) => vec![0, peer],
            Action::Depart(peer, departure) => vec![1, peer, departure as u32],
            Action::Begin(injection) => [vec![2], injection.peers, injection.clients].concat(),
            Action::End => vec![3],
        };
        words.into_iter().for_each(|word| add(word.into()));
    }
    digest
}

#[test]
fn a_seed_gives_the_requests_and_the_churn_that_it_always_has() {
    for (known, flags) in KNOWN {
        assert_eq!(digest(&plan(flags)), known, "{flags}");
    }
}
