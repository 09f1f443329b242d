use std::time::Duration;

use churnlab_plan::{Action, Event, Plan};
use churnlab_scenario::{Departure, Fault, FaultKind, Target};

use crate::{assert_near, assert_share, events, plan, seconds};

fn all_events(plan: &Plan) -> Vec<Event> {
    events(&mut plan.schedule(), Duration::MAX)
}

/// Who is up just before `time`. Also checks that the events are in order and make sense.
fn up_at(plan: &Plan, time: Duration) -> Vec<bool> {
    let mut schedule = plan.schedule();
    let mut up = vec![false; plan.scenario().cluster.peers as usize];
    schedule.initially_up().iter().for_each(|&peer| up[peer as usize] = true);
    let events = events(&mut schedule, time);
    assert!(events.is_sorted_by_key(|event| event.at));
    for event in events {
        match event.action {
            Action::Join(peer) => assert!(!std::mem::replace(&mut up[peer as usize], true)),
            Action::Depart(peer, _) => assert!(std::mem::replace(&mut up[peer as usize], false)),
            _ => {}
        }
    }
    up
}

fn outline(events: &[Event]) -> String {
    let words = events.iter().map(|event| {
        let action = match &event.action {
            Action::Join(peer) => format!("join {peer}"),
            Action::Depart(peer, how) => format!("{how} {peer}"),
            Action::Begin(injection) => format!("begin {:?}", injection.peers),
            Action::End => "end".to_owned(),
        };
        format!("{} {action}", event.at.as_secs_f64())
    });
    words.collect::<Vec<_>>().join(", ")
}

#[test]
fn churn_is_stationary_from_the_start() {
    const PEERS: usize = 20_000;
    for law in ["exponential", "weibull", "pareto"] {
        let plan = plan(&format!(
            "cluster.peers={PEERS} churn.up_rate=3 churn.down_rate=1 churn.law={law}"
        ));
        for time in [0.0, 0.05, 0.3, 2.0] {
            assert_share(up_at(&plan, seconds(time)).iter().filter(|&&up| up).count(), PEERS, 0.75);
        }
        // In the steady state a peer has 2λμ/(λ+μ) events a second, in any span and under any law.
        for span in [0.1, 2.0] {
            let mut counts = vec![0.0f64; PEERS];
            for event in events(&mut plan.schedule(), seconds(span)) {
                if let Action::Join(peer) | Action::Depart(peer, _) = event.action {
                    counts[peer as usize] += 1.0;
                }
            }
            let mean = counts.iter().sum::<f64>() / PEERS as f64;
            let variance =
                counts.iter().map(|count| (count - mean).powi(2)).sum::<f64>() / PEERS as f64;
            assert_near(mean, 1.5 * span, variance / PEERS as f64);
        }
    }
}

#[test]
fn spells_follow_their_law() {
    // The chance that a spell outlasts its mean: e^−1, e^−√2 and 0.6^2.5.
    for (law, chance) in [("exponential", 0.367879), ("weibull", 0.243117), ("pareto", 0.278855)] {
        let plan = plan(&format!("cluster.peers=1 duration=3h churn.law={law}"));
        let events = all_events(&plan);
        let long = events.windows(2).filter(|pair| pair[1].at - pair[0].at > seconds(0.5));
        assert_share(long.count(), events.len() - 1, chance);
    }
}

#[test]
fn a_peers_churn_does_not_depend_on_the_others() {
    let mut among_many = all_events(&plan("churn.up_rate=2 workload.rate=5"));
    among_many.retain(|event| matches!(event.action, Action::Join(0) | Action::Depart(0, _)));
    assert!(!among_many.is_empty());
    assert_eq!(among_many, all_events(&plan("churn.up_rate=2 cluster.peers=1")));
}

#[test]
fn overlapping_faults_compose() {
    let plan = plan(
        "fault.0.kind=crash fault.0.at=1s fault.0.for=4s fault.0.peers=1,2 \
         fault.1.kind=leave fault.1.at=2s fault.1.for=5s fault.1.peers=2,3 \
         fault.2.kind=freeze fault.2.at=9s fault.2.for=1h fault.2.peers=busiest",
    );
    assert_eq!(
        outline(&all_events(&plan)),
        "4 begin [1, 2], 4 crash 1, 4 crash 2, 5 begin [2, 3], 5 leave 3, 8 end, 8 join 1, \
         10 end, 10 join 2, 10 join 3, 12 begin [7]"
    );
}

#[test]
fn a_fault_overrides_the_churn_only_while_it_lasts() {
    let churn = plan("churn.up_rate=2");
    let both =
        plan("churn.up_rate=2 fault.0.kind=crash fault.0.at=1s fault.0.for=4s fault.0.peers=0,1,2");
    for time in (0..46).map(|step| 0.25 + 0.5 * f64::from(step)) {
        let mut expected = up_at(&churn, seconds(time));
        if (4.0..8.0).contains(&time) {
            expected[..3].fill(false);
        }
        assert_eq!(up_at(&both, seconds(time)), expected);
    }
}

#[test]
fn a_rolling_restart_fills_its_time() {
    let plan = plan(
        "warmup=0s cluster.peers=3 fault.0.kind=rolling-restart fault.0.for=6s fault.0.down=2s",
    );
    assert_eq!(
        outline(&all_events(&plan)),
        "0 begin [0, 1, 2], 0 leave 0, 2 join 0, 2 leave 1, 4 join 1, 4 leave 2, 6 end, 6 join 2"
    );
    let mut lifted = plan.schedule();
    events(&mut lifted, seconds(3.0));
    lifted.lift(0, seconds(3.0));
    assert_eq!(outline(&events(&mut lifted, Duration::MAX)), "3 end, 3 join 1");
}

#[test]
fn shares_are_drawn_evenly_and_nest() {
    let injection = |seed: usize, share: &str| {
        let flags =
            format!("seed={seed} fault.0.kind=partition fault.0.peers={share} fault.0.clients=0.5");
        let Action::Begin(injection) = all_events(&plan(&flags)).remove(0).action else { panic!() };
        injection
    };
    let mut last_struck = 0;
    for seed in 0..500 {
        let (few, many) = (injection(seed, "30%"), injection(seed, "60%"));
        assert_eq!((few.peers.len(), many.peers.len(), few.clients.len()), (3, 6, 2));
        assert!(few.peers.iter().all(|peer| many.peers.contains(peer)));
        last_struck += usize::from(few.peers.contains(&9));
    }
    assert_share(last_struck, 500, 0.3);
    assert_eq!(injection(1, "1%").peers.len(), 1);
}

#[test]
fn a_user_adds_and_lifts_faults_during_the_run() {
    let mut schedule = plan("fault.0.kind=origin-down fault.0.at=15s").schedule();
    assert_eq!(events(&mut schedule, seconds(5.0)), []);
    let peers = Target::Listed(vec![4]);
    let fault =
        Fault { at: seconds(2.0), lasts: None, kind: FaultKind::Crash, peers, container: false };
    assert_eq!(schedule.inject(fault), 1);
    assert_eq!(events(&mut schedule, seconds(5.0)), []);
    let crash =
        Event { at: seconds(5.0), action: Action::Depart(4, Departure::Crash), fault: Some(1) };
    assert_eq!(events(&mut schedule, seconds(6.0))[1..], [crash]);
    for fault in [0, 1, 1] {
        schedule.lift(fault, seconds(6.0));
    }
    assert_eq!(outline(&events(&mut schedule, Duration::MAX)), "6 end, 6 join 4");
}
