//! `fit`: a synthetic workload that is like a log, and a check of how like it is.

mod check;
mod scenario;

use std::sync::Arc;

use anyhow::ensure;
use check::Size;
use churnlab_model::{ZipfFit, ZipfLaw};
use churnlab_predict::FORMAT;
use churnlab_scenario::limits;
use churnlab_scenario::words::{count, number, percent};
use churnlab_trace::Trace;
use churnlab_trace::availability::ChurnDescription;
use serde::Serialize;

/// Fewer objects than this tell nothing of a law.
const FEWEST_OBJECTS: u32 = 10;
const WIDEST_SIZES: f64 = 5.0;
/// The mean size by reads and that by objects may differ by this ratio unremarked.
const SIZE_RATIO: f64 = 1.5;
/// The share of the reads whose keys may have lives far from the usual one unremarked.
const OTHER_LIVES: f64 = 0.1;

/// What a log is of all the traffic.
#[derive(Clone, Copy)]
pub enum Part {
    Whole,
    /// Every request for this share of the keys.
    Keys(f64),
    /// This share of the requests, whatever their keys.
    Requests(f64),
}

#[derive(Serialize)]
pub struct Fit {
    format: u32,
    /// The text of its file.
    scenario: String,
    /// Of the whole traffic, as are the rest. `None` if the log has no times.
    rate: Option<f64>,
    objects: u64,
    objects_known: bool,
    zipf: f64,
    /// Half of its 95% interval.
    zipf_error: f64,
    object_size: Option<u64>,
    size_shape: Option<f64>,
    write_rate: Option<f64>,
    ttl_seconds: Option<f64>,
    check: Vec<Size>,
    /// `None` if the log is too small for a check.
    describes_log: Option<bool>,
    notes: Vec<String>,
    pub cautions: Vec<String>,
}

impl Fit {
    /// The trace must have been read with its writes. `churn` has its file's path.
    pub fn new(
        source: &str,
        trace: Arc<Trace>,
        part: Part,
        churn: Option<(String, ChurnDescription)>,
    ) -> anyhow::Result<Self> {
        ensure!(
            trace.objects() >= FEWEST_OBJECTS && trace.requests() > trace.objects().into(),
            "a fit needs at least {FEWEST_OBJECTS} keys, and some that are read again"
        );
        let (key_share, read_share) = match part {
            Part::Whole => (1.0, 1.0),
            Part::Keys(share) => (share, 1.0),
            Part::Requests(share) => (1.0, share),
        };
        let found = ZipfFit::new(trace.popularity(), key_share, limits::OBJECTS.into());
        let ZipfLaw { objects, zipf, reads } = found.law;
        let span = trace.span().map(|span| span.as_secs_f64()).filter(|&span| span > 0.0);
        let rate = span.map(|span| reads / read_share / span);
        let writes = trace.write_counts().played as f64 / trace.requests() as f64;
        let mut fit = Self {
            format: FORMAT,
            scenario: String::new(),
            rate,
            objects: objects.round() as u64,
            objects_known: found.is_size_known,
            zipf,
            zipf_error: found.rival.zipf - zipf,
            object_size: None,
            size_shape: None,
            write_rate: rate.map(|rate| rate * writes).filter(|&rate| rate > 0.0),
            ttl_seconds: None,
            check: Vec::new(),
            describes_log: None,
            notes: trace.notes(),
            cautions: trace.cautions(),
        };
        fit.check(&trace, &found, key_share)?;
        fit.take_sizes(&trace);
        fit.take_lives(&trace);
        fit.doubt(&trace, part, objects);
        fit.cautions.extend(churn.iter().flat_map(|(_, churn)| scenario::churn_cautions(churn)));
        fit.scenario = fit.to_toml(source, span, churn.as_ref());
        Ok(fit)
    }

    /// A log-normal law with the mean and the logarithm's deviation of the objects' sizes.
    fn take_sizes(&mut self, trace: &Arc<Trace>) {
        let mut sizes = vec![0; trace.objects() as usize];
        for record in trace.records() {
            sizes[record.object as usize] = record.size.max(sizes[record.object as usize]);
        }
        let known = || sizes.iter().zip(trace.popularity()).filter(|(size, _)| **size > 0);
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            known().map(|(&size, &reads)| of(size as f64, reads as f64)).sum::<f64>()
                / known().count() as f64
        };
        if known().next().is_none() {
            return;
        }
        let (size, centre) = (mean(&|size, _| size), mean(&|size, _| size.ln()));
        let shape = mean(&|size, _| (size.ln() - centre).powi(2)).sqrt();
        self.object_size = Some(size.round() as u64);
        self.size_shape = Some(shape.min(WIDEST_SIZES)).filter(|&shape| shape >= 0.01);
        let by_reads = mean(&|size, reads| size * reads) / mean(&|_, reads| reads);
        if (by_reads / size).ln().abs() > SIZE_RATIO.ln() {
            self.cautions.push(format!(
                "The mean object has {} bytes, but the mean read {}. The scenario draws sizes apart from \
                 popularity, so its figures in bytes will differ from the log's.",
                count(size as u64),
                count(by_reads as u64)
            ));
        }
    }

    /// The life of the median read's key, among the keys that have one.
    fn take_lives(&mut self, trace: &Trace) {
        let of_object =
            |object| Some((trace.ttl(object)?.as_secs_f64(), trace.popularity()[object as usize]));
        let mut lives = Vec::from_iter((0..trace.objects()).filter_map(of_object));
        lives.sort_by(|one, other| one.0.total_cmp(&other.0));
        let (all, mut sum) = (lives.iter().map(|it| it.1).sum::<u64>(), 0);
        let median = lives.iter().find(|it| {
            sum += it.1;
            2 * sum >= all
        });
        let Some(&(life, _)) = median else { return };
        self.ttl_seconds = Some(life);
        let alike = lives.iter().filter(|it| (0.5..=2.0).contains(&(it.0 / life))).map(|it| it.1);
        let others = 1.0 - alike.sum::<u64>() as f64 / trace.requests() as f64;
        if others > OTHER_LIVES {
            self.cautions.push(format!(
                "{} of the reads are of keys whose TTL is far from {} s, or that have none. To keep each \
                 key's own, play the log itself with ttl = \"trace\".",
                percent(others),
                number(life)
            ));
        }
    }

    fn doubt(&mut self, trace: &Trace, part: Part, objects: f64) {
        let writes = trace.write_counts();
        let doubts = [
            (
                !self.objects_known,
                if objects * churnlab_model::CLEARLY_LARGER > f64::from(limits::OBJECTS) {
                    "The log is too short to tell the catalogue's size, or that is beyond the 100,000,000 \
                     objects that a scenario takes. Hit rates hold only for caches that the log fills."
                } else {
                    "The log is too short to tell the catalogue's size: half as many objects again fit it \
                     about as well. Hit rates hold only for caches that the log fills."
                },
            ),
            (self.rate.is_none(), "The log has no times that differ, so set the rates yourself."),
            (
                self.rate.is_some() && trace.span().is_some_and(|span| span.as_secs() < 20),
                "The log lasts under 20 s, so its rate is rough if its clock counts whole seconds.",
            ),
            (
                matches!(part, Part::Requests(share) if share < 1.0),
                "A sample of the requests hides reads that follow each other closely, so the check cannot \
                 see those. The whole traffic may hit more often than the scenario.",
            ),
            (
                writes.doubtful > 0,
                "The log shows no miss, so its sets may be fills and no writes. If so, delete [writes].",
            ),
        ];
        self.cautions.extend(doubts.into_iter().filter(|it| it.0).map(|it| it.1.to_owned()));
    }
}
