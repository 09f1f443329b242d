//! What no one key shows: settings that do not go together, and limits on their products.

use bytesize::ByteSize;
use churnlab_cache::{Misplaced, Policy};

use super::sheet::RawSettings;
use crate::plan::Plan;
use crate::trace::Trace;
use crate::{ChurnLaw, Entry, FaultKind, Membership, Rate, Scenario, ScenarioError, Sizes, limits};

const PACE: [&str; 3] = ["workload.rate", "workload.rate_per_peer", "workload.speedup"];
const CHURN: [&str; 3] = ["churn.up_rate", "churn.down_rate", "cluster.peers"];

pub(super) fn check(
    scenario: &Scenario,
    raw: &RawSettings,
    trace: Option<&Trace>,
) -> Result<(), ScenarioError> {
    check_combinations(scenario, raw)?;
    check_expectations(scenario, raw)?;
    check_tables(scenario, raw)?;
    let seconds = scenario.end().as_secs_f64();
    let requests = peak_rate(scenario, trace) * seconds;
    if requests > limits::REQUESTS {
        let most = limits::REQUESTS;
        let cause = format!("the run could make {requests:.1e} requests; the limit is {most:e}");
        return Err(raw.error(&[&PACE[..], &["duration", "warmup"]].concat(), cause));
    }
    let events = churn_rate(scenario) * seconds;
    if events > limits::CHURN_EVENTS {
        let most = limits::CHURN_EVENTS;
        let cause = format!("the run would have {events:.1e} churn events; the limit is {most:e}");
        return Err(raw.error(&[&CHURN[..], &["duration", "warmup"]].concat(), cause));
    }
    Ok(())
}

pub(crate) fn check_live(plan: &Plan, raw: &RawSettings) -> Result<(), ScenarioError> {
    let scenario = plan.scenario();
    let at_most = |keys: &[&str], what: &str, asked: f64, most: f64| {
        if asked <= most {
            return Ok(());
        }
        let asked = asked.ceil();
        let cause =
            format!("a live run takes at most {most} {what}, not {asked}; `sim` takes more");
        Err(raw.error(keys, cause))
    };
    let (peers, clients) = (scenario.cluster.peers.into(), scenario.clients.count.into());
    at_most(&["cluster.peers", "cluster.names"], "peers", peers, limits::LIVE_PEERS.into())?;
    at_most(&["clients.count"], "clients", clients, limits::LIVE_CLIENTS.into())?;
    at_most(&PACE, "requests a second", peak_rate(scenario, plan.trace()), limits::LIVE_RATE)?;
    let (keys, rate) = match plan.replay() {
        Some(replay) => (&["churn.replay"][..], replay.mean_rate()),
        None => (&CHURN[..], churn_rate(scenario)),
    };
    at_most(keys, "joins and departures a second", rate, limits::LIVE_CHURN_RATE)?;

    let largest = plan.largest_size();
    let chunks = largest.div_ceil(limits::LIVE_CHUNK);
    if chunks <= scenario.workload.chunks.into() {
        return Ok(());
    }
    let cause = format!(
        "the largest object has {largest} bytes, and a live run takes at most {} in a chunk",
        ByteSize(limits::LIVE_CHUNK)
    );
    let mend = if chunks <= limits::CHUNKS.into() {
        format!("workload.chunks={chunks}")
    } else {
        "workload.object_size=1MiB".to_owned()
    };
    let keys =
        ["workload.object_size", "workload.size_law", "workload.size_shape", "workload.trace"];
    Err(raw.conflict(&keys, &cause, &[mend]))
}

fn check_combinations(scenario: &Scenario, raw: &RawSettings) -> Result<(), ScenarioError> {
    let Scenario { cluster, clients, .. } = scenario;
    let policy = scenario.routing.policy;
    let slots = policy == Policy::Slots;
    let only_keeps = policy.is_tree() || policy == Policy::Bounded;
    let gossip = cluster.membership == Membership::Gossip;
    let through_peers = clients.entry == Entry::Peer;
    let partial = clients.view < 1.0;
    let delayed = !clients.view_delay.is_zero();

    let routing = ("routing.policy", policy.to_string());
    let entry = ("clients.entry", clients.entry.to_string());
    let membership = ("cluster.membership", cluster.membership.to_string());
    let keep = ("cluster.misplaced", "keep");
    let (full_view, no_delay) = (("clients.view", "1"), ("clients.view_delay", "0s"));
    let rules = [
        (
            only_keeps && cluster.misplaced != Misplaced::Keep,
            &routing,
            "only misplaced = keep",
            keep,
        ),
        (
            policy == Policy::Partition && cluster.misplaced == Misplaced::Handoff,
            &routing,
            "only misplaced = keep or drop",
            keep,
        ),
        (slots && gossip, &routing, "no gossip", ("cluster.membership", "announced")),
        (slots && partial, &routing, "no partial view", full_view),
        (through_peers && partial, &entry, "no partial view", full_view),
        (through_peers && delayed, &entry, "no view_delay", no_delay),
        (gossip && delayed, &membership, "no view_delay", no_delay),
    ];
    let (mut keys, mut causes, mut mends) = (Vec::new(), Vec::new(), Vec::new());
    for (_, (key, value), takes, (other, mend)) in rules.into_iter().filter(|rule| rule.0) {
        keys.extend([*key, other]);
        causes.push(format!("{key} = {value} takes {takes}"));
        mends.push(format!("{other}={mend}"));
    }
    mends.dedup();
    if !causes.is_empty() {
        return Err(raw.conflict(&keys, &causes.join(", and "), &mends));
    }
    let chunks = scenario.workload.chunks;
    match scenario.workload.sizes {
        Sizes::Fixed(size) if size < chunks.into() => Err(raw.error(
            &["workload.object_size", "workload.chunks"],
            format!("an object of {size} bytes cannot be split into {chunks} chunks"),
        )),
        _ => Ok(()),
    }
}

/// Refuses bounds that could never be broken, or never be met.
fn check_expectations(scenario: &Scenario, raw: &RawSettings) -> Result<(), ScenarioError> {
    let expect = &scenario.expect;
    if expect.min_hit_rate.zip(expect.max_hit_rate).is_some_and(|(min, max)| min > max) {
        let keys = ["expect.min_hit_rate", "expect.max_hit_rate"];
        return Err(raw.error(&keys, "expect.min_hit_rate is above expect.max_hit_rate"));
    }
    if scenario.cluster.service_rate.is_none() {
        let why = "without cluster.service_rate, since no peer can then be swamped";
        raw.exclude("cluster.service_rate", why, &["expect.max_swamped_seconds"])?;
    }
    if scenario.faults.is_empty() {
        let why = "without a fault to recover from";
        raw.exclude("expect.max_recovery", why, &["expect.max_recovery"])?;
    }
    Ok(())
}

/// Bounds the memory that the history and the ring take.
fn check_tables(scenario: &Scenario, raw: &RawSettings) -> Result<(), ScenarioError> {
    let peers = u64::from(scenario.cluster.peers);
    let end = scenario.end().as_nanos();
    let windows = end.div_ceil(scenario.window.as_nanos());
    let most = limits::WINDOWS.min(limits::PEER_WINDOWS / peers);
    if windows > most.into() {
        let fitting = end.div_ceil(most.into()).div_ceil(1_000_000_000);
        return Err(raw.conflict(
            &["window", "duration", "warmup", "cluster.peers"],
            &format!("the run has {windows} windows, and with {peers} peers the limit is {most}"),
            &[format!("window={fitting}s")],
        ));
    }
    let policy = scenario.routing.policy;
    let has_ring = policy.is_tree() || matches!(policy, Policy::Ring | Policy::Bounded);
    let points = peers * u64::from(scenario.routing.points);
    if has_ring && points > limits::RING_POINTS {
        return Err(raw.conflict(
            &["routing.points", "cluster.peers"],
            &format!("the ring has {points} points, and the limit is {}", limits::RING_POINTS),
            &[format!("routing.points={}", limits::RING_POINTS / peers)],
        ));
    }
    Ok(())
}

/// The mean rate of the workload, plus the most that flash crowds add at one time.
fn peak_rate(scenario: &Scenario, trace: Option<&Trace>) -> f64 {
    let base = match scenario.workload.rate {
        Rate::Total(rate) => rate,
        Rate::PerPeer(rate) => rate * f64::from(scenario.cluster.peers),
        Rate::Speedup(speedup) => trace.map_or(0.0, |trace| {
            let seconds = trace.span().unwrap_or_default().as_secs_f64() / speedup;
            trace.requests() as f64 / seconds.max(scenario.window.as_secs_f64())
        }),
    };
    let crowds_at = |time| {
        let under_way = scenario.faults.iter().filter(|fault| {
            fault.at <= time && fault.lasts.is_none_or(|lasts| time < fault.at + lasts)
        });
        let rates = under_way.map(|fault| match fault.kind {
            FaultKind::FlashCrowd { rate, .. } => rate,
            _ => 0.0,
        });
        rates.sum::<f64>()
    };
    base + scenario.faults.iter().map(|fault| crowds_at(fault.at)).fold(0.0, f64::max)
}

/// Joins and departures a second: each peer has two in a mean cycle of 1/λ + 1/μ.
fn churn_rate(scenario: &Scenario) -> f64 {
    match &scenario.churn {
        Some(churn) if !matches!(churn.law, ChurnLaw::Replay(_)) => {
            2.0 * f64::from(scenario.cluster.peers)
                / (churn.up_rate.recip() + churn.down_rate.recip())
        }
        _ => 0.0,
    }
}
