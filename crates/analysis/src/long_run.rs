//! The measured hit rate's interval, and the estimate of the long run. Each is given only where
//! it is known to hold.

use churnlab_model::{Cluster, Retention};
use churnlab_plan::settling::fixed_life;
use churnlab_predict::{Model, Predicted, TOLERANCE};
use churnlab_scenario::ChurnLaw;
use churnlab_scenario::Feature::{self, *};

use super::batches::{Batches, batch_mean};
use super::settling::Settling;
use super::{Evidence, share};
use crate::{ChurnCounts, Gap, HitRate, Method, WindowRow, Withheld};

/// These break an assumption of the fluid model, and yet leave the cluster so like its path that the
/// two share their luck. Any value of `cluster.misplaced` does.
const LIKE_THE_PATH: [Feature; 7] =
    [KeepMisplaced, Gossip, OtherServer, NewNames, LateViews, Latency, OriginDelay];
/// An origin that is this busy has a queue that takes longer to settle than any batch.
const BUSY_ORIGIN: f64 = 0.9;
/// With fewer outages of the whole cluster than this, a run can miss them all.
const ENOUGH_OUTAGES: f64 = 10.0;

pub(super) struct Estimates {
    pub(super) hit_rate: HitRate,
    pub(super) long_run: Option<Gap>,
    /// The measurement less the fluid path, and less the replay.
    pub(super) over_path: Option<Gap>,
    pub(super) over_replay: Option<Gap>,
    /// The windows that an interval needs.
    pub(super) windows_needed: usize,
    /// A copy's fixed life in seconds, if the run is too short to see its waves of expiry.
    pub(super) fixed_life: Option<f64>,
}

pub(super) fn estimate(
    evidence: &Evidence,
    model: &Cluster,
    timeline: &[WindowRow],
    churn: &ChurnCounts,
    predicted: &Predicted,
    valid: bool,
) -> Estimates {
    let (scenario, counts) = (evidence.scenario, evidence.counts);
    let settling = Settling::new(evidence, model, churn);
    let batches = Batches::new(evidence, churn, settling.fill_time);
    let measured = batch_mean(timeline, batches, |window| window.hit_rate);
    let over_path = batch_mean(timeline, batches, |it| Some(it.hit_rate? - it.fluid_on_path?));
    let over_replay =
        batch_mean(timeline, Batches::paired(evidence), |it| Some(it.hit_rate? - it.replay?));

    let bias = settling.bias();
    let noise = measured.filter(|_| scenario.churn.is_some()).and_then(Gap::half_width);
    let is_settled = bias <= (noise.unwrap_or(0.0) / 4.0).clamp(TOLERANCE / 4.0, TOLERANCE);
    let sampling_bias = evidence.sampling_bias;
    let bias = bias + sampling_bias;
    let withheld = withheld(evidence, measured, valid, is_settled);
    let is_steady = !matches!(
        withheld,
        Some(Withheld::NotValid | Withheld::Faults | Withheld::Played | Withheld::Overload)
    );
    let has_interval = withheld.is_none();
    let measured = measured.map(|measured| match has_interval {
        true => measured.at_least(unseen_outages(evidence, model) * measured.value).allowing(bias),
        false => Gap { ci95: None, ..measured },
    });

    let by_path = over_path.and_then(|gap| match path_as_control(evidence, predicted)? {
        Likeness::Exact => Some(gap.plus(model.fluid()).allowing(sampling_bias)),
        Likeness::Close => is_settled.then(|| gap.plus(model.fluid()).allowing(bias)),
    });
    let own = (by_path.map(|estimate| (Method::FluidPath, estimate)))
        .or(measured.filter(|_| is_settled).map(|estimate| (Method::Measured, estimate)));
    // A real server's eviction shows beside the replay's only once its stores are full.
    let is_like_replay = is_settled || !scenario.has(OtherServer);
    let by_replay = (over_replay.filter(|_| is_like_replay).zip(evidence.controls.long_run))
        .and_then(|(gap, simulated)| Some((Method::Replay, gap.plus_independent(simulated)?)));
    let width = |(_, estimate): &(Method, Gap)| estimate.half_width().unwrap_or(f64::INFINITY);
    let long_run = (own.into_iter().chain(by_replay))
        .min_by(|one, other| width(one).total_cmp(&width(other)))
        .filter(|_| is_steady);

    let bounded = |value: f64| value.clamp(0.0, 1.0);
    let interval = |estimate: Option<Gap>| Some(estimate?.ci95?.map(bounded));
    let is_unsettled = withheld == Some(Withheld::Unsettled);
    let (method, long_run) = long_run.unzip();
    let has_client_caches = scenario.clients.have_caches();
    let hit_rate = HitRate {
        measured: share(counts.hits, counts.total()),
        ci95: interval(measured),
        withheld,
        warmup_needed_seconds: is_unsettled.then(|| settling.warmup_needed()).flatten(),
        long_run: long_run.map(|estimate| bounded(estimate.value)),
        long_run_ci95: interval(long_run),
        long_run_method: method,
        client_cache: share(counts.client_hits, counts.total()).filter(|_| has_client_caches),
        // In a sample, one drawn size stands for all of the hottest objects.
        bytes: share(counts.hit_bytes, counts.bytes)
            .filter(|_| !evidence.is_sampled() || !scenario.has(VaryingSizes)),
        batch_seconds: has_interval
            .then_some(scenario.window.as_secs_f64() * batches.length as f64),
    };
    Estimates {
        hit_rate,
        long_run,
        over_path,
        over_replay,
        windows_needed: batches.needed,
        fixed_life: fixed_life(scenario).filter(|_| settling.waves() > TOLERANCE / 10.0),
    }
}

fn withheld(
    evidence: &Evidence,
    measured: Option<Gap>,
    valid: bool,
    is_settled: bool,
) -> Option<Withheld> {
    let (scenario, windows) = (evidence.scenario, &evidence.history.windows);
    let is_overloaded = scenario.origin.service_rate.is_some_and(|rate| {
        let asked: u64 =
            windows.iter().map(|window| window.origin_requests + window.origin.refused).sum();
        evidence.rate(asked) > Some(BUSY_ORIGIN * rate)
            || windows.iter().any(|window| !window.origin.swamped.is_zero())
    });
    let has_heavy_tails = match scenario.churn.as_ref().map(|churn| &churn.law) {
        Some(&ChurnLaw::Pareto { shape }) => shape <= 2.0,
        Some(&ChurnLaw::Weibull { shape }) => shape < 0.44,
        _ => false,
    };
    let reasons = [
        (!valid, Withheld::NotValid),
        (!scenario.faults.is_empty() || evidence.has_manual_faults(), Withheld::Faults),
        (evidence.history.has_own_times(), Withheld::Faults),
        (scenario.features().has_any(&[Trace, ReplayedChurn]), Withheld::Played),
        (is_overloaded, Withheld::Overload),
        (!is_settled, Withheld::Unsettled),
        (has_heavy_tails, Withheld::HeavyTails),
        (measured.is_none_or(|measured| measured.ci95.is_none()), Withheld::TooShort),
    ];
    reasons.into_iter().find_map(|(applies, reason)| applies.then_some(reason))
}

enum Likeness {
    /// The cluster also fills as the path does, so the run need not have settled.
    Exact,
    Close,
}

/// Measured − path + fluid estimates the long run only if the fluid model is the path's mean, and
/// gains something only if the cluster shares the path's luck.
fn path_as_control(evidence: &Evidence, predicted: &Predicted) -> Option<Likeness> {
    let scenario = evidence.scenario;
    if scenario.can_evict()
        || scenario.features().has_any(&[OtherChurnLaw, ReplayedChurn, FixedLives])
    {
        return None;
    }
    let mut broken = predicted.breaches(Model::Fluid).peekable();
    if broken.peek().is_none() {
        let starts_alike = !scenario.has(WarmStart) || scenario.churn.is_none();
        return Some(if starts_alike { Likeness::Exact } else { Likeness::Close });
    }
    let is_close = broken.all(|breach| LIKE_THE_PATH.iter().any(|&feature| breach.is(feature)));
    (is_close && scenario.churn.is_some()).then_some(Likeness::Close)
}

/// The share of the hits that the long run loses to moments when every peer is down, if those are
/// too rare for a run's batches to show.
fn unseen_outages(evidence: &Evidence, model: &Cluster) -> f64 {
    let Some(churn) = model.churn else { return 0.0 };
    let peers = f64::from(model.peers);
    let rate = peers * churn.up_rate * (1.0 - churn.availability()).powf(peers);
    let outages = rate * evidence.seconds;
    if !(1e-9..ENOUGH_OUTAGES).contains(&outages) {
        return 0.0;
    }
    let lossless = Cluster { retention: Retention::HANDOFF_LEAVES, ..model.clone() };
    1.0 - lossless.fluid() / Cluster { churn: None, ..at_mean_load(model) }.fluid()
}

fn at_mean_load(model: &Cluster) -> Cluster {
    let load = churnlab_model::Load::Total(model.load.rate(model.mean_up_peers()));
    Cluster { load, ..model.clone() }
}

impl Gap {
    pub(super) fn plus(self, amount: f64) -> Self {
        let ci95 = self.ci95.map(|ends| ends.map(|end| end + amount));
        Self { value: self.value + amount, ci95 }
    }

    fn half_width(self) -> Option<f64> {
        self.ci95.map(|[low, high]| (high - self.value).max(self.value - low))
    }

    fn resized(self, half_width: impl Fn(f64) -> f64) -> Self {
        let half_width = self.half_width().map(half_width);
        Self { ci95: half_width.map(|half| [self.value - half, self.value + half]), ..self }
    }

    fn at_least(self, half_width: f64) -> Self {
        self.resized(|own| own.max(half_width))
    }

    /// A bias of a tenth of the half-width costs under half a point of coverage.
    fn allowing(self, bias: f64) -> Self {
        self.resized(|own| own + (bias - own / 10.0).max(0.0))
    }

    fn plus_independent(self, other: Self) -> Option<Self> {
        let (other_half, _) = other.half_width().zip(self.ci95)?;
        Some(self.plus(other.value).resized(|own| own.hypot(other_half)))
    }
}
