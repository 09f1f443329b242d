//! What a run says of samples, groups, real servers and an origin with a capacity.

use churnlab_analysis::{OriginState, Run};
use churnlab_history::{Backend, Pace, ServerFacts};
use churnlab_report::RunFolder;

use crate::common::assert_near;
use crate::{explained, plan, says, screen, simulated};

/// The report of a run, which must also read back from its folder.
fn report(run: &Run) -> String {
    let folder = tempfile::tempdir().unwrap();
    RunFolder::create(Some(folder.path()), "").unwrap().write(run).unwrap();
    assert_eq!(&churnlab_report::read_run(folder.path()).unwrap(), run);
    std::fs::read_to_string(folder.path().join("report.html")).unwrap()
}

#[test]
fn a_sample_says_what_it_scaled_and_withholds_what_it_distorts() {
    let settings = "workload.objects=1000000 workload.rate=2000 cluster.capacity=20000 \
                    sample=0.01 warmup=10m duration=3h window=1m";
    let run = simulated(settings);
    let summary = &run.summary;
    assert_eq!(summary.sample.as_ref().unwrap().share, 0.01);
    assert_eq!(summary.predicted.parameters.objects, 1_000_000);
    // Four deviations of 216,000 requests.
    assert_near("the full rate", summary.load.offered_rate.unwrap(), 2000.0, 18.0);
    assert_near(
        "the hit rate",
        summary.hit_rate.measured.unwrap(),
        summary.predicted.che.unwrap(),
        0.01,
    );
    assert!(run.pages.is_empty() && summary.load.bytes_cv.is_none());
    says(&run.scenario, "objects = 1000000");
    says(&screen(&run), "workload.objects 1,000,000 to 10,000");
    says(&screen(&run), "requests in 3 h");
    let report = report(&run);
    says(&report, "One part in 100");
    says(&report, "(hours)");

    // Under drift the hottest pages are not known beforehand, so nothing gives the peers' loads.
    let drifting = simulated(&format!("{settings} workload.drift=1"));
    let load = drifting.summary.load;
    assert_eq!([load.cv, load.max_over_mean, load.busiest_share], [None; 3]);
    assert!(drifting.peers.iter().all(|peer| peer.rate.is_none()));
    assert!(report.contains("Mean load on") && !self::report(&drifting).contains("Mean load on"));
}

#[test]
fn each_group_of_clients_has_its_own_hit_rate() {
    // A cache of 100 of 1000 equally popular objects hits a tenth of the time, in a client or a peer.
    let run = simulated(
        "workload.objects=1000 workload.zipf=0 cluster.peers=1 cluster.capacity=1 \
         clients.group.0.count=1 clients.group.0.share=0.75 clients.group.0.cache=100 \
         clients.group.1.count=2 clients.group.1.share=0.25 clients.group.1.cache=500",
    );
    let [first, second] = run.summary.groups[..] else { panic!() };
    assert_eq!(first.requests + second.requests, run.summary.requests.total);
    // Four deviations of 60,000 and of 20,000 requests.
    assert_near("the first", first.client_cache.unwrap(), 0.1, 0.005);
    assert_near("the second", second.hit_rate.unwrap(), 0.5, 0.015);
    says(&screen(&run), "of group 1");
    says(&report(&run), "Groups of clients");
}

#[test]
fn a_real_servers_eviction_is_a_step_of_its_own() {
    let plan = plan("cluster.capacity=50 duration=5s");
    let mut scenario = plan.scenario().clone();
    scenario.cluster.server = churnlab_scenario::Server::Memcached;
    let plan = plan.with_scenario(scenario);
    let mut history = churnlab_sim::simulate(&plan);
    history.backend = Backend::Local;
    history.pace = Some(Pace { slowdown: Some(4.0), ..Pace::default() });
    let counters = [("evictions".to_owned(), 1234)].into();
    history.server = Some(ServerFacts {
        program: "memcached".into(),
        version: "1.6<b>".into(),
        counters,
        attached: None,
    });
    for counts in history.windows.iter_mut().map(|window| &mut window.counts) {
        (counts.hits, counts.misses[2]) = (counts.hits - 50, counts.misses[2] + 50);
    }
    let run = explained(&plan, &history);
    let step = run.summary.explanation.as_ref().unwrap().last().unwrap();
    assert_eq!(step.name, "server_eviction");
    assert_near("its change", step.change, -1000.0 / run.summary.requests.total as f64, 1e-12);
    says(&run.summary.cautions.concat(), "below its simulated replay");
    for words in ["memcached 1.6<b>", "1,234 evictions", "4 times as long"] {
        says(&screen(&run), words);
    }
    assert!(!report(&run).contains("1.6<b>"));
}

/// A warm cache lets 180 requests a second through, of 2000. The origin can serve 280.
const LOOK_ASIDE: &str = "workload.objects=4000 workload.zipf=0 workload.rate=2000 workload.ttl=20s \
    warmup=15s duration=40s origin.service_rate=280 clients.deadline=200ms cluster.coalesce=false \
    cluster.late_fill=false expect.max_origin_queue=1000 expect.min_in_time=0.9 \
    expect.max_origin_swamped_seconds=5";
const FLUSH: &str = "fault.0.kind=crash fault.0.peers=all fault.0.at=2s fault.0.for=1s";

#[test]
fn an_origin_that_copes_meets_its_bounds() {
    let summary = simulated(LOOK_ASIDE).summary;
    assert_eq!(summary.origin.state, Some(OriginState::Coped));
    assert!(summary.expect.len() == 3 && summary.passed(), "{:?}", summary.expect);
    assert_eq!(summary.in_time(), Some(1.0));
}

#[test]
fn a_collapse_is_named_and_each_mechanism_has_its_step() {
    let plan = plan(&format!("{LOOK_ASIDE} {FLUSH}"));
    let run = explained(&plan, &churnlab_sim::simulate(&plan));
    let summary = &run.summary;
    assert_eq!(summary.origin.state, Some(OriginState::Collapsed));
    assert!(summary.expect.iter().all(|bound| !bound.passed), "{:?}", summary.expect);
    // The queue passes 64 within a few hundredths of a second, and never comes back.
    assert_near("swamped", summary.origin.queue.unwrap().swamped_seconds, 38.0, 0.2);
    assert_eq!(summary.faults[0].recovery_seconds, None);
    says(&screen(&run), "metastable failure");
    let report = report(&run);
    assert!(report.contains("Collapse") && report.contains("Requests served in time"));
    let steps: Vec<_> =
        summary.explanation.iter().flatten().map(|step| step.name.as_str()).collect();
    assert!(
        steps.ends_with(&["faults", "origin_capacity", "no_coalescing", "no_late_fill"]),
        "{steps:?}"
    );
}

#[test]
fn requests_that_a_full_queue_refuses_are_load_on_the_origin_too() {
    let summary = simulated("metastable").summary;
    assert!(summary.origin.queue.unwrap().refused > 0 && summary.origin.peak_rate > Some(1400.0));
    assert_eq!((summary.origin.state, summary.kept), (Some(OriginState::Collapsed), None));
    let cured = simulated("metastable origin.queue=64").summary;
    assert_eq!(cured.origin.state, Some(OriginState::Recovered));
}

#[test]
fn an_origin_that_is_too_small_without_any_fault_has_not_collapsed() {
    let summary =
        simulated(&format!("{LOOK_ASIDE} {FLUSH} origin.service_rate=100 duration=10s")).summary;
    assert_eq!(summary.origin.state, Some(OriginState::Overloaded));
}

#[test]
fn doubts_about_an_input_file_stand_beside_the_result() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("keys.txt");
    std::fs::write(&trace, (0..2000).map(|key| format!("/page/{key}\n")).collect::<String>())
        .unwrap();
    let settings = format!("workload.trace={}", trace.display());
    let cautions = plan(&settings).input_cautions();
    let run = simulated(&settings);
    assert!(!cautions.is_empty() && run.summary.cautions.starts_with(&cautions));
    says(&screen(&run), &cautions[0]);
}
