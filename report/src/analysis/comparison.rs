//! The measured hit rate, its distance from each prediction, and the verdicts.

use churnlab_cache::{Eviction, MissCause};
use churnlab_model::statistics::{Part, ratio};

use super::batches::Batches;
use super::{Evidence, share};
use crate::{ByModel, ChurnCounts, Gap, HitRate, Predicted, TOLERANCE, Verdict, WindowRow};

pub(crate) struct Comparison {
    pub(crate) hit_rate: HitRate,
    pub(crate) verdict: ByModel<Verdict>,
    pub(crate) gap: ByModel<Gap>,
}

/// Also fills in the predictions that depend on the run.
pub(crate) fn compare(
    evidence: &Evidence,
    timeline: &[WindowRow],
    churn: &ChurnCounts,
    predicted: &mut Predicted,
) -> Comparison {
    let batches = Batches::new(evidence, churn);
    let measured = excess(timeline, batches, |_| Some(0.0));
    let over_path = excess(timeline, batches, |window| window.fluid_on_path);
    let over_replay = excess(timeline, Batches::paired(evidence), |window| window.replay);
    predicted.fluid_on_path = weighted(timeline, |window| window.fluid_on_path);
    predicted.replay = weighted(timeline, |window| window.replay);

    // The plan does not know what a user did by hand, and so neither does any prediction.
    let planned = !evidence.has_manual_faults();
    let long_run = predicted.fluid.filter(|_| planned).and_then(|fluid| {
        if path_is_a_guide(evidence) { over_path.map(|gap| gap.plus(fluid)) } else { measured }
    });
    let less = |estimate: Option<Gap>, prediction: Option<f64>| Some(estimate?.plus(-prediction?));
    let gap = ByModel {
        fluid: less(long_run, predicted.fluid).or(over_path).filter(|_| planned),
        exact: less(long_run, predicted.exact),
        replay: over_replay.filter(|_| planned),
        che: less(measured, predicted.che).filter(|_| planned),
    };

    let judge = |prediction: Option<f64>, gap: Option<Gap>| {
        prediction.filter(|_| planned).map(|_| Verdict::of(gap.and_then(|gap| gap.ci95)))
    };
    let verdict = ByModel {
        fluid: judge(predicted.fluid.or(predicted.fluid_on_path), gap.fluid),
        exact: judge(predicted.exact, gap.exact),
        replay: judge(predicted.replay, gap.replay),
        che: judge(predicted.che, gap.che).map(|verdict| match verdict {
            Verdict::Differs if stores_were_filling(evidence, predicted) => Verdict::Inconclusive,
            verdict => verdict,
        }),
    };

    let counts = evidence.counts;
    let bounded = |value: f64| value.clamp(0.0, 1.0);
    let interval = |estimate: Option<Gap>| Some(estimate?.ci95?.map(bounded));
    let has_client_caches = evidence.scenario.clients.cache > 0;
    let hit_rate = HitRate {
        measured: share(counts.hits, counts.total()),
        ci95: interval(measured),
        long_run: long_run.map(|estimate| bounded(estimate.value)),
        long_run_ci95: interval(long_run),
        client_cache: share(counts.client_hits, counts.total()).filter(|_| has_client_caches),
        bytes: share(counts.hit_bytes, counts.bytes),
        batch_seconds: interval(measured)
            .map(|_| evidence.scenario.window.as_secs_f64() * batches.length as f64),
    };
    Comparison { hit_rate, verdict, gap }
}

/// Whether the stores took a part of the measured time that could matter to reach the steady state
/// that the characteristic time describes.
pub(super) fn stores_were_filling(evidence: &Evidence, predicted: &Predicted) -> bool {
    let scenario = evidence.scenario;
    // LRU has forgotten its start after one characteristic time; the others only tend to.
    let times = if scenario.cluster.eviction == Eviction::Lru { 1.0 } else { 3.0 };
    match predicted.characteristic_seconds {
        Some(time) => times * time - scenario.warmup.as_secs_f64() > TOLERANCE * evidence.seconds,
        // Everything fits, so the steady state has no cold miss.
        None => {
            let cold = share(evidence.misses(MissCause::Cold), evidence.counts.total());
            predicted.che.is_some() && cold > Some(TOLERANCE / 2.0)
        }
    }
}

/// Without churn, all that the path can remove is the filling of unbounded stores. Stores that
/// evict, or face ever new objects, do not fill that way, and the correction would be an error.
fn path_is_a_guide(evidence: &Evidence) -> bool {
    let scenario = evidence.scenario;
    let fills_like_the_path = evidence.misses(MissCause::Evicted) == 0
        && scenario.workload.drift == 0.0
        && scenario.workload.trace.is_none();
    scenario.churn.is_some() || fills_like_the_path
}

impl Verdict {
    /// From the interval of a hit rate less its prediction.
    pub fn of(interval: Option<[f64; 2]>) -> Self {
        match interval {
            Some([low, high]) if low >= -TOLERANCE && high <= TOLERANCE => Self::Agrees,
            Some([low, high]) if low > TOLERANCE || high < -TOLERANCE => Self::Differs,
            _ => Self::Inconclusive,
        }
    }
}

/// The hit rate less a reference, window by window, over the windows that have one.
fn excess(
    timeline: &[WindowRow],
    batches: Batches,
    reference: impl Fn(&WindowRow) -> Option<f64>,
) -> Option<Gap> {
    let parts = parts(timeline, |window| Some(window.hit_rate? - reference(window)?));
    let ci95 = batches.interval(&parts).map(|interval| [interval.low(), interval.high()]);
    Some(Gap { value: ratio(&parts)?, ci95 })
}

/// The mean of a hit rate over the run's own requests.
fn weighted(timeline: &[WindowRow], rate: impl Fn(&WindowRow) -> Option<f64>) -> Option<f64> {
    ratio(&parts(timeline, rate))
}

fn parts(timeline: &[WindowRow], rate: impl Fn(&WindowRow) -> Option<f64>) -> Vec<Part> {
    let part = |window: &WindowRow| match rate(window) {
        Some(rate) => {
            Part { amount: rate * window.requests as f64, weight: window.requests as f64 }
        }
        None => Part { amount: 0.0, weight: 0.0 },
    };
    let mut parts: Vec<Part> = timeline.iter().map(part).collect();
    // A replay that stopped early must not seem to have more batches than it has.
    parts.truncate(parts.iter().rposition(|part| part.weight > 0.0).map_or(0, |last| last + 1));
    parts
}

impl Gap {
    fn plus(self, amount: f64) -> Self {
        let ci95 = self.ci95.map(|ends| ends.map(|end| end + amount));
        Self { value: self.value + amount, ci95 }
    }
}
