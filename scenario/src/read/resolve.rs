//! Filling in the defaults.

use std::path::Path;
use std::time::Duration;

use churnlab_cache::{Capacity, Eviction, Misplaced, PeerIndex, Routing};
use humantime::format_duration;

use super::draft::Draft;
use super::faults::fault;
use super::keys::ChurnLawName;
use super::sheet::Sheet;
use super::value::Value;
use super::workload::workload;
use crate::plan::playing_time;
use crate::trace::Trace;
use crate::{
    Churn, ChurnLaw, ClientCache, Clients, Cluster, Departure, Entry, Expect, Membership, Origin,
    Rate, Scenario, ScenarioError, limits,
};

pub(crate) fn default_name(peer: PeerIndex) -> String {
    format!("peer-{peer}")
}

pub(super) fn resolve(draft: &Draft, trace: Option<&Trace>) -> Result<Scenario, ScenarioError> {
    let sheet = &draft.sheet;
    let stem = Path::new(&*draft.label).file_stem().unwrap_or_default().to_string_lossy();
    let mut scenario = Scenario {
        name: sheet.text("name").unwrap_or_else(|| stem.into_owned()),
        description: sheet.text("description").unwrap_or_default(),
        seed: sheet.whole("seed").unwrap_or(1),
        warmup: sheet.duration("warmup").unwrap_or(Duration::from_secs(3)),
        duration: sheet.duration("duration").unwrap_or(Duration::from_secs(20)),
        window: sheet.duration("window").unwrap_or(Duration::from_millis(250)),
        cluster: cluster(sheet)?,
        routing: routing(sheet),
        churn: churn(draft)?,
        workload: workload(sheet, trace)?,
        clients: clients(sheet),
        origin: Origin { delay: sheet.duration("origin.delay").unwrap_or_default() },
        faults: Vec::new(),
        expect: expect(sheet),
    };
    if let Some(trace) = trace {
        fit_to_trace(&mut scenario, sheet, trace)?;
    }
    for (number, given) in draft.faults.iter().enumerate() {
        if let Some(given) = given {
            let fault = fault(given, number, &scenario)?;
            scenario.faults.push(fault);
        }
    }
    Ok(scenario)
}

fn cluster(sheet: &Sheet) -> Result<Cluster, ScenarioError> {
    let peers = sheet.whole::<u32>("cluster.peers");
    let names = match sheet.value("cluster.names") {
        Some(Value::Names(names)) => names.clone(),
        _ => (0..peers.unwrap_or(10)).map(default_name).collect(),
    };
    if let Some(peers) = peers.filter(|&peers| peers as usize != names.len()) {
        return Err(sheet.conflict(
            &["cluster.peers", "cluster.names"],
            &format!("cluster.peers is {peers}, but cluster.names holds {}", names.len()),
            &[format!("cluster.peers={}", names.len())],
        ));
    }
    Ok(Cluster {
        peers: names.len() as u32,
        names,
        capacity: match sheet.value("cluster.capacity") {
            Some(Value::Capacity(capacity)) => *capacity,
            _ => Capacity::Unbounded,
        },
        eviction: sheet.text("cluster.eviction").unwrap_or(Eviction::Lru),
        admit: sheet.real("cluster.admit").unwrap_or(0.1),
        misplaced: sheet.text("cluster.misplaced").unwrap_or(Misplaced::Keep),
        membership: sheet.text("cluster.membership").unwrap_or(Membership::Announced),
        service_rate: sheet.real("cluster.service_rate"),
        queue: sheet.whole("cluster.queue").unwrap_or(64),
        probe_period: sheet.duration("cluster.probe_period").unwrap_or(Duration::from_millis(200)),
    })
}

fn routing(sheet: &Sheet) -> Routing {
    let default = Routing::default();
    Routing {
        policy: sheet.text("routing.policy").unwrap_or(default.policy),
        points: sheet.whole("routing.points").unwrap_or(default.points),
        degree: sheet.whole("routing.degree").unwrap_or(default.degree),
        threshold: sheet.whole("routing.threshold").unwrap_or(default.threshold),
        balance: sheet.real("routing.balance").unwrap_or(default.balance),
    }
}

fn churn(draft: &Draft) -> Result<Option<Churn>, ScenarioError> {
    let sheet = &draft.sheet;
    if !draft.has_churn_table && !sheet.given().any(|key| key.is_in("churn")) {
        return Ok(None);
    }
    let law = churn_law(sheet)?;
    let down_rate = sheet.real("churn.down_rate").unwrap_or(2.0);
    // Peers that never go down are all up in the steady state.
    let churns = down_rate > 0.0 || matches!(law, ChurnLaw::Replay(_));
    Ok(churns.then(|| Churn {
        up_rate: sheet.real("churn.up_rate").unwrap_or(2.0),
        down_rate,
        departure: sheet.text("churn.departure").unwrap_or(Departure::Crash),
        law,
    }))
}

fn churn_law(sheet: &Sheet) -> Result<ChurnLaw, ScenarioError> {
    if let Some(path) = sheet.path("churn.replay") {
        sheet.exclude("churn.replay", "with churn.replay", &["churn.law", "churn.shape"])?;
        return Ok(ChurnLaw::Replay(path));
    }
    let shape = sheet.real("churn.shape");
    Ok(match sheet.text("churn.law") {
        None => {
            sheet.exclude("churn.law", "without churn.law", &["churn.shape"])?;
            ChurnLaw::Exponential
        }
        Some(ChurnLawName::Exponential) => ChurnLaw::Exponential,
        Some(ChurnLawName::Weibull) => ChurnLaw::Weibull { shape: shape.unwrap_or(0.5) },
        Some(ChurnLawName::Pareto) => {
            ChurnLaw::Pareto { shape: pareto_shape(sheet, "churn.law", "churn.shape")? }
        }
    })
}

pub(super) fn pareto_shape(sheet: &Sheet, law: &str, key: &str) -> Result<f64, ScenarioError> {
    let shape = sheet.real(key).unwrap_or(2.5);
    if shape <= 1.0 {
        let cause = format!("{key} must be above 1 for a Pareto law to have a mean, not {shape}");
        return Err(sheet.error(&[law, key], cause));
    }
    Ok(shape)
}

fn clients(sheet: &Sheet) -> Clients {
    Clients {
        count: sheet.whole("clients.count").unwrap_or(4),
        cache: sheet.whole("clients.cache").unwrap_or(0),
        cache_policy: sheet.text("clients.cache_policy").unwrap_or(ClientCache::Lru),
        view: sheet.real("clients.view").unwrap_or(1.0),
        view_delay: sheet.duration("clients.view_delay").unwrap_or_default(),
        deadline: sheet.duration("clients.deadline").unwrap_or(Duration::from_millis(500)),
        attempts: sheet.whole("clients.attempts").unwrap_or(2),
        entry: sheet.text("clients.entry").unwrap_or(Entry::Direct),
    }
}

fn expect(sheet: &Sheet) -> Expect {
    Expect {
        min_hit_rate: sheet.real("expect.min_hit_rate"),
        max_hit_rate: sheet.real("expect.max_hit_rate"),
        max_failed: sheet.whole("expect.max_failed"),
        max_p99: sheet.duration("expect.max_p99"),
        max_swamped_seconds: sheet.real("expect.max_swamped_seconds"),
        max_origin_rate: sheet.real("expect.max_origin_rate"),
        max_recovery: sheet.duration("expect.max_recovery"),
    }
}

/// Under a trace, the defaults of the warm-up, the duration and the window follow from its length.
fn fit_to_trace(
    scenario: &mut Scenario,
    sheet: &Sheet,
    trace: &Trace,
) -> Result<(), ScenarioError> {
    const PACE: [&str; 3] = ["workload.trace", "workload.rate", "workload.speedup"];
    let blame = |more: &[&'static str]| [&PACE, more].concat();
    let Some(length) = playing_time(trace, scenario.workload.rate) else {
        return Err(sheet.error(&PACE, "at this pace the trace would last over ten years"));
    };
    let lasts = format!("at this pace the trace lasts {}", format_duration(length));
    scenario.warmup = sheet.duration("warmup").unwrap_or_default();
    if scenario.warmup >= length {
        let cause = format!("{lasts}, and the warm-up would take all of it");
        let mends = ["warmup=none".into(), "duration=none".into()];
        return Err(sheet.conflict(&blame(&["warmup"]), &cause, &mends));
    }
    let mut whole = length - scenario.warmup;
    if !sheet.has("duration") && !sheet.has("window") {
        scenario.window = readable_window(whole, scenario.cluster.peers);
    }
    if let Rate::Speedup(_) = scenario.workload.rate {
        // The last records must not get a sliver of a window, in which they would read as a spike.
        let window = scenario.window.as_nanos();
        whole = Duration::from_nanos(whole.as_nanos().next_multiple_of(window) as u64);
    }
    scenario.duration = sheet.duration("duration").unwrap_or(whole);
    if scenario.duration > whole {
        let asked = format_duration(scenario.end());
        let cause = format!("{lasts}, but the warm-up and the duration come to {asked}");
        let keys = blame(&["warmup", "duration"]);
        return Err(sheet.conflict(&keys, &cause, &["duration=none".into()]));
    }
    Ok(())
}

fn readable_window(duration: Duration, peers: u32) -> Duration {
    const MILLISECONDS: [u64; 6] = [250, 1000, 10_000, 60_000, 600_000, 3_600_000];
    let most = (limits::PEER_WINDOWS / 2 / u64::from(peers)).min(10_000) as u32;
    let mut steps = MILLISECONDS.into_iter().map(Duration::from_millis);
    steps.find(|&window| window * most >= duration).unwrap_or(Duration::from_secs(86_400))
}
