//! Everything that is known about a run, as plain data.

use churnlab_cache::MissCause;
use churnlab_history::{Ending, History};
use churnlab_scenario::plan::Plan;
use strum::VariantArray;

use crate::analysis::{
    Evidence, cautions, comparison, events, expect, faults, figures, findings, load, swamping,
    timeline, validity, views,
};
use crate::words::printable;
use crate::{
    EventRow, FORMAT, LoadRow, OriginLoad, PageRow, PeerRow, Predicted, Requests, RunEnding,
    Summary, WindowRow, model_of,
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

impl Run {
    /// `replay` is the simulation of a live run's plan. Either history may be cut short.
    pub fn new(plan: &Plan, history: &History, replay: Option<&History>) -> Self {
        let scenario = plan.scenario();
        let model = model_of(plan);
        let evidence = Evidence::new(scenario, history, replay);
        let counts = evidence.counts;

        let loads = load::rows(&evidence);
        let peers = load::peers(&evidence, &loads);
        let timeline = timeline::rows(&evidence, &model, &loads);
        let churn = load::churn(&evidence, &peers);
        let pages = figures::pages(history);
        let mut predicted = Predicted::new(plan, &model);
        let comparison = comparison::compare(&evidence, &timeline, &churn, &mut predicted);
        let warnings = validity::warnings(&evidence, &model, &churn);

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
            measured_seconds: evidence.seconds,
            windows: timeline.len(),
            requests: Requests {
                total: counts.total(),
                hits: counts.hits,
                misses: counts.missed(),
                failed: counts.failed,
                coalesced: counts.coalesced,
                corrupt: counts.corrupt,
            },
            hit_rate: comparison.hit_rate,
            predicted,
            verdict: comparison.verdict,
            gap: comparison.gap,
            findings: Vec::new(),
            explanation: None,
            misses: (MissCause::VARIANTS.iter())
                .map(|&cause| (cause.to_string(), evidence.misses(cause)))
                .collect(),
            origin: OriginLoad {
                requests: timeline.iter().map(|window| window.origin_requests).sum::<u64>()
                    + history.late_origin_requests,
                peak_rate: timeline::origin_peak(&evidence, &timeline, 0..timeline.len()),
            },
            load: load::summary(&evidence, &peers),
            latency_ms: figures::latencies(history.latency),
            churn,
            kept: figures::kept(&evidence, &model),
            paths: figures::paths(&evidence, &peers, &pages),
            views: views::measure(plan),
            gossip: history.gossip.map(figures::gossip),
            swamping: swamping::find(&evidence, &loads),
            faults: faults::effects(&evidence, &timeline),
            expect: Vec::new(),
            pace: history.pace.map(figures::pace),
            valid: warnings.is_empty(),
            warnings,
            cautions: Vec::new(),
            not_modelled: history.not_modelled.clone(),
        };
        summary.expect = expect::check(&scenario.expect, &summary);
        summary.findings = findings::describe(&evidence, &summary);
        summary.cautions = cautions::list(plan, &evidence, &model, &summary);
        let events = events::rows(&evidence);
        Self { scenario: scenario.to_toml(), summary, timeline, peers, loads, pages, events }
    }
}
