//! `mrc`: the miss ratio of one cache against its capacity.

mod show;

use std::fmt;
use std::str::FromStr;

use anyhow::{bail, ensure};
use churnlab_cache::Eviction;
use churnlab_predict::FORMAT;
use churnlab_scenario::Feature::{self, *};
use churnlab_sim::one_cache::{Count, Footprint, Reads};
use serde::Serialize;
use strum::VariantArray;

use super::Traffic;
use crate::numeric::{NumericKind, spaced};
use crate::text::{list, significant};
use crate::{Watch, parallel};

const USUAL_SIZES: u32 = 30;
const MOST_SIZES: usize = 1000;
/// The smallest of the usual sizes holds this part of all the objects.
const SMALLEST: f64 = 1e-3;
/// These cause misses that no capacity avoids, or change what a cache is asked for.
const LEFT_OUT: &[Feature] =
    &[Churning, Faults, Expiry, Writing, ClientCaches, Replicas, Chunks, OtherServer, WarmStart];

#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    Store(Eviction),
    Belady,
}

pub struct Question {
    pub rules: Vec<Rule>,
    /// As the user wrote them. Without any, they span the objects.
    pub capacities: Vec<String>,
    pub in_bytes: bool,
}

#[derive(Serialize)]
pub struct Curves {
    format: u32,
    source: String,
    /// Those that are counted, and the first reads of objects among them.
    requests: u64,
    cold_misses: u64,
    objects: u64,
    /// Of all the objects, if capacities are in bytes.
    bytes: Option<u64>,
    curves: Vec<Curve>,
    notes: Vec<String>,
    cautions: Vec<String>,
}

#[derive(Serialize)]
struct Curve {
    eviction: String,
    points: Vec<Point>,
}

#[derive(Clone, Copy, Serialize)]
struct Point {
    capacity: u64,
    misses: u64,
    miss_ratio: f64,
    byte_miss_ratio: Option<f64>,
}

/// A question that has been checked, with the reads that it is about.
pub struct Measurement {
    rules: Vec<Rule>,
    capacities: Vec<u64>,
    reads: Reads,
    footprint: Footprint,
    admit: f64,
    seed: u64,
    curves: Curves,
}

impl Measurement {
    pub fn new(source: &str, traffic: &Traffic, question: Question) -> anyhow::Result<Self> {
        let (mut capacities, in_bytes) = question.capacities()?;
        ensure!(
            !in_bytes || traffic.has_sizes(),
            "the trace has no sizes, so give capacities in objects"
        );
        let reads = traffic.reads(in_bytes, usize::MAX)?;
        let (footprint, requests) = (reads.footprint(), reads.counted().reads);
        ensure!(requests > 0, "no read comes after the warm-up");
        ensure!(footprint.weight < u64::MAX, "the objects' sizes add up to over 16 EiB");
        if capacities.is_empty() {
            let all = footprint.weight as f64;
            let sizes = spaced((all * SMALLEST).max(1.0), all, USUAL_SIZES - 1, true);
            let rounded =
                sizes.take(USUAL_SIZES as usize - 1).map(|size| significant(size, 2) as u64);
            capacities
                .extend(rounded.filter(|&size| size < footprint.weight).chain([footprint.weight]));
        }
        capacities.sort_unstable();
        capacities.dedup();

        let (mut notes, mut cautions) = traffic.notes_and_cautions();
        let (mut admit, mut seed) = (0.1, 1);
        if let Traffic::Scenario(plan) = traffic {
            let scenario = plan.scenario();
            (admit, seed) = (scenario.cluster.admit, scenario.seed);
            let left_out = scenario.features().iter().filter(|it| LEFT_OUT.contains(it));
            let keys = Vec::from_iter(left_out.map(Feature::key));
            cautions.extend((!keys.is_empty()).then(|| {
                format!("The curves are of one plain cache, and leave out {}.", list(&keys))
            }));
        }
        notes.push(match reads.warmup {
            0 => "The cache starts empty, and every read is counted.".into(),
            _ => "The reads of the warm-up fill the cache, and are not counted.".into(),
        });
        let mut rules = Vec::new();
        question
            .rules
            .into_iter()
            .for_each(|rule| rules.extend((!rules.contains(&rule)).then_some(rule)));
        cautions.extend((in_bytes && rules.contains(&Rule::Belady)).then(|| {
            "Belady's rule ignores sizes, so in bytes it is no bound: another policy can miss less.".into()
        }));
        let curves = Curves {
            format: FORMAT,
            source: source.into(),
            requests,
            cold_misses: footprint.cold,
            objects: footprint.objects,
            bytes: in_bytes.then_some(footprint.weight),
            curves: Vec::new(),
            notes,
            cautions,
        };
        Ok(Self { rules, capacities, reads, footprint, admit, seed, curves })
    }

    /// `None` if it is interrupted.
    pub fn run(self, watch: Watch<'_>) -> Option<Curves> {
        let Self { rules, capacities, reads, footprint, admit, seed, curves } = self;
        let next = if rules.contains(&Rule::Belady) { reads.next_reads() } else { Vec::new() };
        let is_stack = |rule, capacity| {
            rule == Rule::Store(Eviction::Lru)
                && !footprint.sizes_change
                && capacity >= footprint.largest
        };
        let has_stack = rules.iter().any(|&rule| is_stack(rule, u64::MAX));
        let stack = if has_stack { reads.lru_misses(&capacities) } else { Vec::new() };
        let (jobs, counted) = (watch.jobs(rules.len() * capacities.len()), reads.counted());
        let point = |job: usize| {
            let (rule, place) = (rules[job / capacities.len()], job % capacities.len());
            let capacity = capacities[place];
            watch.check().ok()?;
            let Count { reads: misses, weight } = match rule {
                _ if is_stack(rule, capacity) => stack[place],
                Rule::Store(eviction) => reads.misses(eviction, capacity, admit, seed),
                Rule::Belady => reads.belady_misses(&next, capacity),
            };
            jobs.finish_one();
            let miss_ratio = misses as f64 / counted.reads as f64;
            let byte_miss_ratio = curves.bytes.map(|_| weight as f64 / counted.weight as f64);
            Some(Point { capacity, misses, miss_ratio, byte_miss_ratio })
        };
        let all = parallel::map(0..rules.len() * capacities.len(), point);
        let points: Vec<Point> = all.into_iter().collect::<Option<_>>()?;
        let curve = |(rule, points): (&Rule, &[Point])| Curve {
            eviction: rule.to_string(),
            points: points.into(),
        };
        Some(Curves {
            curves: rules.iter().zip(points.chunks(capacities.len())).map(curve).collect(),
            ..curves
        })
    }
}

impl Question {
    /// With whether they are in bytes.
    fn capacities(&self) -> anyhow::Result<(Vec<u64>, bool)> {
        ensure!(
            self.capacities.len() <= MOST_SIZES,
            "--capacities takes at most {MOST_SIZES} sizes"
        );
        let units =
            self.capacities.iter().filter(|it| NumericKind::Whole.read(it).is_none()).count();
        let read = |text: &String| match NumericKind::Bytes.read(text.trim()) {
            Some(size) if (1.0..1e19).contains(&size) && size.fract() == 0.0 => Ok(size as u64),
            _ => bail!(
                "--capacities: {text:?} is neither a number of objects nor a size such as 64MiB"
            ),
        };
        let capacities = self.capacities.iter().map(read).collect::<anyhow::Result<_>>()?;
        ensure!(
            self.in_bytes || units == 0 || units == self.capacities.len(),
            "--capacities are all numbers of objects, or all sizes with a unit"
        );
        Ok((capacities, self.in_bytes || units > 0))
    }
}

impl Rule {
    /// Those of plug-ins come last.
    fn all() -> impl Iterator<Item = Self> {
        let built_in = Eviction::VARIANTS.iter().copied().map(Self::Store).chain([Self::Belady]);
        built_in.chain(Eviction::of_plugins().map(Self::Store))
    }
}

impl FromStr for Rule {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let fold = |name: &str| name.to_lowercase().replace(['-', '_', ' '], "");
        Self::all().find(|rule| fold(&rule.to_string()) == fold(name)).ok_or_else(|| {
            let names = Vec::from_iter(Self::all().map(|rule| rule.to_string()));
            format!("--eviction: there is no policy {name:?}; the choices are {}", list(&names))
        })
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Store(eviction) => eviction.fmt(out),
            Self::Belady => out.write_str("belady"),
        }
    }
}
