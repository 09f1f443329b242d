//! What a reader should bear in mind about a run, though it does not void it.

use churnlab_cache::MissCause;
use churnlab_model::{Cluster, Kept, Load, Path};
use churnlab_scenario::ChurnLaw;
use churnlab_scenario::plan::Plan;

use super::Evidence;
use super::batches::Batches;
use super::comparison::stores_were_filling;
use crate::predict::is_replayed;
use crate::words::{count, points, printable, time};
use crate::{RunEnding, Summary, TOLERANCE};

pub(crate) fn list(
    plan: &Plan,
    evidence: &Evidence,
    model: &Cluster,
    summary: &Summary,
) -> Vec<String> {
    let scenario = evidence.scenario;
    let window = scenario.window.as_secs_f64();
    let mut cautions = Vec::new();
    if summary.ending == RunEnding::Interrupted {
        let (done, planned) = (time(evidence.seconds), time(scenario.duration.as_secs_f64()));
        cautions.push(format!("The run was interrupted after {done} of its {planned}."));
    }
    if summary.requests.total > 0 {
        if summary.hit_rate.ci95.is_none() {
            let needed = Batches::new(evidence, &summary.churn).needed as f64 * window;
            cautions.push(format!("An interval needs a duration of at least {}.", time(needed)));
        }
        cautions.extend(short_warmup(evidence, model, summary));
    }
    let law = scenario.churn.as_ref().map(|churn| &churn.law);
    if matches!(law, Some(&ChurnLaw::Pareto { shape }) if shape <= 2.0)
        || matches!(law, Some(&ChurnLaw::Weibull { shape }) if shape < 0.44)
    {
        let text =
            "Lifetimes this heavy-tailed outlast any batch, so the intervals are too narrow.";
        cautions.push(text.into());
    }
    for fault in summary.faults.iter().filter(|fault| fault.baseline.is_none()) {
        cautions.push(format!(
            "Fault {} has no undisturbed window before it, so its dip and recovery are unknown. \
             Give it a later `at`.",
            fault.fault
        ));
    }
    if let Some(pace) = evidence.history.pace {
        let stall = pace.requests.worst.max(pace.churn.worst).as_secs_f64();
        if stall > window.max(0.1) {
            let stall = time(stall);
            cautions
                .push(format!("The testbed stalled for up to {stall}, which shows in latency."));
        }
        let timed_out = evidence.misses(MissCause::TimedOut);
        if timed_out > 0 && summary.faults.is_empty() && scenario.cluster.service_rate.is_none() {
            cautions.push(format!(
                "{} requests timed out with no fault under way. Raise clients.deadline if the \
                 machine is busy or the origin slow.",
                count(timed_out)
            ));
        }
    }
    if summary.gossip.is_some_and(|gossip| !gossip.converged) {
        cautions.push("Some peer's view was still wrong when the run ended.".into());
    }
    let notes = plan.trace().into_iter().flat_map(|trace| trace.notes());
    cautions.extend(notes.map(|note| printable(&note)));
    cautions
}

fn short_warmup(evidence: &Evidence, model: &Cluster, summary: &Summary) -> Option<String> {
    let scenario = evidence.scenario;
    if stores_were_filling(evidence, &summary.predicted) {
        let text = "The stores were still settling after the warm-up, so the measured hit rate is \
                    below its steady state. Raise warmup.";
        return Some(text.into());
    }
    // What is played from a file has no steady state, and stores that evict are full.
    let is_played = scenario.workload.trace.is_some() || is_replayed(scenario);
    if is_played || evidence.misses(MissCause::Evicted) > 0 {
        return None;
    }
    // On average, churn takes copies away as steadily as expiry does.
    let losses = [model.retention.join, model.retention.departure];
    let losses = losses.into_iter().filter(|&kept| kept != Kept::All).count() as f64;
    let steady = Cluster {
        churn: None,
        load: Load::Total(summary.predicted.parameters.request_rate),
        expiry_rate: model.expiry_rate + losses * model.churn.map_or(0.0, |churn| churn.down_rate),
        ..model.clone()
    };
    let mut path = Path::new(&steady, 1);
    path.advance(scenario.warmup.as_secs_f64());
    path.take();
    path.advance(scenario.warmup.as_secs_f64() + evidence.seconds);
    let shortfall = steady.fluid() - path.take().hit_rate()?;
    (shortfall > TOLERANCE / 4.0).then(|| {
        format!(
            "The stores were still filling after the warm-up, which lowers the measured hit rate \
             by about {}. Raise warmup.",
            points(shortfall)
        )
    })
}
