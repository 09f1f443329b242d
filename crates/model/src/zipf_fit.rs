//! The Zipf law that best explains how often each object of a log was read.
//!
//! Object k is read a Poisson number of times, with a mean in proportion to k^-zipf. That gives the
//! number of objects to expect in each range of counts, and the fit is the law under which the log's
//! numbers are likeliest. It uses no ranks, so it also works for a sample of the keys, and the objects
//! that were read once or twice tell of those that were never read.

use statrs::function::erf::erfc;
use statrs::function::gamma::gamma_lr;

use crate::Popularity;
use crate::solve::{minimum, power_integral, root};

/// Twice the loss of log-likelihood at the ends of a 95% interval.
const DEVIANCE: f64 = 3.84;
const BIN_RATIO: f64 = 1.3;
/// The hottest objects share one range, since each alone would fill or miss a narrow one.
const IN_LAST_BIN: usize = 20;
const STEEPEST: f64 = 10.0;
const ZIPF_STEP: f64 = 0.02;
/// A catalogue this many times as large must fit clearly worse for its size to be known.
pub const CLEARLY_LARGER: f64 = 1.5;
const SIMPSON_STEPS: u32 = 48;

/// Of all keys, sampled or not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ZipfLaw {
    pub objects: f64,
    pub zipf: f64,
    pub reads: f64,
}

pub struct ZipfFit {
    pub law: ZipfLaw,
    /// The best one at an end of the exponent's 95% interval.
    pub rival: ZipfLaw,
    pub is_size_known: bool,
}

struct Histogram {
    /// The least count of each range, and the objects in it.
    bins: Vec<(f64, f64)>,
    reads: f64,
    key_share: f64,
    /// The bounds of the catalogue's size.
    objects: [f64; 2],
}

impl ZipfFit {
    /// `counts` are those of the share `key_share` of the keys, and at least one is above 0.
    pub fn new(counts: &[u64], key_share: f64, most_objects: f64) -> Self {
        let histogram = Histogram::new(counts, key_share, most_objects);
        let (seen, reads) = (histogram.bins.iter().map(|bin| bin.1).sum::<f64>(), histogram.reads);
        let starts = [(1.0, 0.1), (1.2, 0.7), (3.0, 0.9), (10.0, 1.3)].map(|(factor, zipf)| {
            let start =
                ZipfLaw { objects: factor * seen / key_share, zipf, reads: reads / key_share };
            histogram.best(start, None)
        });
        let best = starts.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are starts");
        let (law, deviance) = histogram.best(best.0, None);

        let larger = ZipfLaw { objects: law.objects * CLEARLY_LARGER, ..law };
        let is_size_known = larger.objects <= most_objects
            && histogram.best(larger, Some(0)).1 - deviance > DEVIANCE;
        let steeper = |step| histogram.best(ZipfLaw { zipf: law.zipf + step, ..law }, Some(1));
        // The deviance is about a parabola.
        let step = ZIPF_STEP * (DEVIANCE / (steeper(ZIPF_STEP).1 - deviance).max(0.01)).sqrt();
        Self { law, rival: steeper(step).0, is_size_known }
    }
}

impl ZipfLaw {
    /// The share of its reads that miss in an LRU cache of so many objects, which starts empty.
    pub fn cold_miss_ratio(&self, capacity: f64) -> f64 {
        let popularity = Popularity::zipf(self.objects.round() as u64, self.zipf);
        // Che's approximation holds from the moment when the cache is full.
        let filled = root(1e-3, self.reads, |reads| popularity.distinct(reads) - capacity);
        let later = (self.reads - filled) * popularity.mean(|chance| (-chance * filled).exp());
        (popularity.distinct(filled) + later) / self.reads
    }

    /// The number of objects that are expected to be read at least `count` times.
    fn read_at_least(&self, count: f64) -> f64 {
        const SUMMED: f64 = 16.0;
        let summed = self.objects.min(SUMMED).floor();
        let head: f64 = (1..=summed as u32).map(|rank| f64::from(rank).powf(-self.zipf)).sum();
        let first =
            self.reads / (head + power_integral(summed + 0.5, self.objects + 0.5, self.zipf));
        // Above the first of these ranks all are, and below the second none.
        let reach = 7.0 * count.sqrt();
        let [from, to] = [count + reach + 7.0, (count - reach).max(0.0)].map(|mean| {
            ((first / mean).ln() / self.zipf.max(1e-9))
                .clamp(0.5_f64.ln(), (self.objects + 0.5).ln())
        });
        let step = (to - from) / f64::from(SIMPSON_STEPS);
        let term = |index: u32| {
            let log_rank = from + step * f64::from(index);
            let weight = if index.is_multiple_of(SIMPSON_STEPS) { 1 } else { 2 + 2 * (index % 2) };
            let mean = first * (-self.zipf * log_rank).exp();
            f64::from(weight) * log_rank.exp() * poisson_at_least(count, mean)
        };
        from.exp() - 0.5 + step / 3.0 * (0..=SIMPSON_STEPS).map(term).sum::<f64>()
    }
}

fn poisson_at_least(count: f64, mean: f64) -> f64 {
    if count < 200.0 {
        return gamma_lr(count, mean.max(f64::MIN_POSITIVE));
    }
    // Wilson and Hilferty's cube root makes it nearly normal.
    let variance = (9.0 * count).recip();
    erfc((1.0 - variance - (mean / count).cbrt()) / (2.0 * variance).sqrt()) / 2.0
}

impl Histogram {
    fn new(counts: &[u64], key_share: f64, most_objects: f64) -> Self {
        let mut counts = Vec::from_iter(counts.iter().copied().filter(|&count| count > 0));
        counts.sort_unstable();
        let last = counts[counts.len().saturating_sub(IN_LAST_BIN)].max(2) as f64;
        let edges = std::iter::successors(Some(1.0_f64), |edge| Some((edge * BIN_RATIO).ceil()));
        let edges = Vec::from_iter(edges.take_while(|&edge| edge <= last));
        let below = |edge: f64| counts.partition_point(|&count| (count as f64) < edge) as f64;
        let ends = edges[1..].iter().copied().chain([f64::INFINITY]);
        Self {
            bins: edges
                .iter()
                .zip(ends)
                .map(|(&from, to)| (from, below(to) - below(from)))
                .collect(),
            reads: counts.iter().sum::<u64>() as f64,
            key_share,
            objects: [most_objects.min(counts.len() as f64), most_objects],
        }
    }

    /// The likeliest law near `start`, and its deviance. `held` is a parameter that stays as it is.
    fn best(&self, start: ZipfLaw, held: Option<usize>) -> (ZipfLaw, f64) {
        let law = |[objects, zipf, reads]: [f64; 3]| ZipfLaw {
            objects: objects.exp().clamp(self.objects[0], self.objects[1]),
            zipf: zipf.abs().min(STEEPEST),
            // A sample's own reads turn on whether it happens to have the hottest keys.
            reads: if self.key_share < 1.0 { reads.exp().max(self.reads) } else { self.reads },
        };
        let mut steps = [0.3, 0.1, 0.3];
        held.into_iter().for_each(|parameter| steps[parameter] = 0.0);
        let start = [start.objects.ln(), start.zipf, start.reads.ln()];
        let best = law(minimum(start, steps, |point| self.deviance(&law(point))));
        (best, self.deviance(&best))
    }

    fn deviance(&self, law: &ZipfLaw) -> f64 {
        let (mut above, mut deviance) = (0.0, 0.0);
        for &(least, found) in self.bins.iter().rev() {
            let at_least = self.key_share * law.read_at_least(least);
            // The floor keeps one odd object from ruling a law out.
            let expected = (at_least - above).max(0.0) + 1e-3;
            deviance += expected - found + found * (found.max(1.0) / expected).ln();
            above = at_least;
        }
        2.0 * deviance
    }
}
