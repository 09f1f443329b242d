//! Everything that is known about a run, as plain data.

use std::collections::BTreeMap;

use churnlab_history::{Ending, History, MissCause};
use churnlab_plan::Plan;
use churnlab_predict::{FORMAT, Predicted, model_of};
use churnlab_scenario::words::printable;
use strum::VariantArray;

use crate::peaks::Peaks;
use crate::{
    EventRow, Evidence, Gap, LoadRow, PageRow, PeerRow, Requests, RunEnding, Summary, WindowRow,
    answer, cautions, clients, comparison, events, expect, faults, figures, findings, load,
    metrics, notes, origin, staleness, swamping, timeline, validity, views,
};

#[derive(Clone, Debug, PartialEq)]
pub struct Run {
    /// The resolved scenario, as TOML.
    pub scenario: String,
    pub summary: Summary,
    pub timeline: Vec<WindowRow>,
    pub peers: Vec<PeerRow>,
    /// For each window in turn, a row for every peer.
    pub loads: Vec<LoadRow>,
    pub pages: Vec<PageRow>,
    pub events: Vec<EventRow>,
}

/// Simulations that a run is held against.
#[derive(Clone, Copy, Default)]
pub struct Controls<'a> {
    /// Of a live run's own plan.
    pub replay: Option<&'a History>,
    /// Of the same seed without the faults. Dips and recoveries are unknown without it.
    pub without_faults: Option<&'a History>,
    /// The long-run hit rate that a long simulation of the same scenario gives.
    pub long_run: Option<Gap>,
}

impl Run {
    /// `replay` is the simulation of a live run's plan. Either history may be cut short.
    pub fn new(plan: &Plan, history: &History, replay: Option<&History>) -> Self {
        Self::with(plan, history, Controls { replay, ..Controls::default() })
    }

    pub fn with(plan: &Plan, history: &History, controls: Controls<'_>) -> Self {
        let scenario = plan.scenario();
        let model = model_of(plan.full());
        let evidence = Evidence::new(plan, history, controls);
        let counts = evidence.counts;

        let loads = load::rows(&evidence);
        let peers = load::peers(plan, &evidence, &loads);
        let timeline = timeline::rows(&evidence, &model, &loads);
        let peaks = Peaks::new(&evidence);
        let churn = load::churn(&evidence, &peers);
        let pages = figures::pages(&evidence);
        let mut predicted = Predicted::new(plan.full(), &model);
        let warnings = validity::warnings(&evidence, &model, &churn);
        let valid = warnings.is_empty();
        let mut comparison =
            comparison::compare(&evidence, &model, &timeline, &churn, &mut predicted, valid);
        let staleness = staleness::describe(plan, &evidence, &timeline, &comparison.hit_rate);
        comparison.add_stale(&evidence, staleness.as_ref(), &mut predicted);

        let mut summary = Summary {
            format: FORMAT,
            scenario: printable(&scenario.name),
            seed: scenario.seed,
            version: env!("CARGO_PKG_VERSION").into(),
            backend: history.backend,
            ending: match history.ending {
                Ending::Running => RunEnding::Running,
                Ending::Complete => RunEnding::Complete,
                Ending::Interrupted => RunEnding::Interrupted,
                Ending::Aborted(_) => RunEnding::Aborted,
            },
            answer: None,
            measured_seconds: evidence.seconds,
            windows: timeline.len(),
            window_seconds: timeline.first().map(|window| window.seconds),
            sample: figures::sample(plan),
            server: history.server.clone(),
            requests: Requests {
                total: counts.total(),
                hits: counts.hits,
                misses: counts.missed(),
                failed: counts.failed,
                coalesced: counts.coalesced,
                corrupt: counts.corrupt,
                in_time: Some(counts.in_time),
                stale: counts.stale,
                writes: counts.writes,
            },
            hit_rate: comparison.hit_rate,
            groups: figures::groups(&evidence),
            predicted,
            verdict: comparison.verdict,
            gap: comparison.gap,
            findings: Vec::new(),
            explanation: None,
            misses: (MissCause::VARIANTS.iter())
                .map(|&cause| (cause.to_string(), evidence.misses(cause)))
                .collect(),
            staleness,
            retries: clients::retries(&evidence),
            ejections: clients::ejections(&evidence),
            cross_zone: clients::cross_zone(&evidence),
            gutter: clients::gutter(&evidence, &peers),
            origin: origin::load(&evidence, &timeline, &peaks),
            load: load::summary(&evidence, &peers),
            latency_ms: figures::latencies(history.latency),
            churn,
            kept: figures::kept(&evidence, &model),
            handoffs: figures::handoffs(history.handoffs),
            paths: figures::paths(&evidence, &peers, &pages),
            views: views::measure(plan),
            gossip: history.gossip.map(figures::gossip),
            swamping: swamping::find(&evidence),
            faults: faults::effects(&evidence, &timeline, &peaks),
            expect: Vec::new(),
            pace: history.pace.map(figures::pace),
            valid,
            warnings,
            cautions: Vec::new(),
            read_first: Vec::new(),
            notes: notes::list(plan, history),
            not_modelled: history.not_modelled.clone(),
            metrics: BTreeMap::new(),
        };
        summary.metrics = metrics::all(&summary, &counts);
        summary.expect = expect::check(&scenario.expect, &summary);
        summary.findings = findings::describe(&evidence, &summary);
        summary.read_first = cautions::read_first(&evidence, &summary);
        summary.cautions = cautions::list(plan, &evidence, &comparison, &timeline, &summary);
        summary.answer = answer::give(&evidence, &summary);
        let events = events::rows(&evidence);
        Self { scenario: plan.to_toml(), summary, timeline, peers, loads, pages, events }
    }
}
