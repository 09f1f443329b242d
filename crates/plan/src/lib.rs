//! The seeded plan: what every backend carries out. Times count from the start of the warm-up.
#![doc(hidden)]

mod blocks;
mod catalogue;
mod check;
mod churn;
mod cost;
mod event;
mod groups;
mod loads;
mod popularity;
mod recorded;
mod replay;
mod requests;
mod sample;
mod schedule;
mod server;
pub mod settling;
mod stream;
mod supply;
mod traffic;
mod warm;

use std::cmp::Reverse;
use std::io::Write;
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use blocks::Blocks;
use catalogue::Catalogue;
use check::check_live;
use churnlab_cache::routing::{Members, Router, ZoneMap};
use churnlab_scenario::{
    Churn, ChurnLaw, Draft, Fault, FaultKind, Identity, OrAuto, Place, RawSettings,
    ReplicaPlacement, Resolved, Scenario, ScenarioError, Target,
};
use churnlab_trace::Trace;
pub use cost::available_memory;
pub use event::{Action, Event, Injection, Request};
pub use groups::Order;
pub use loads::HotPages;
use rand::Rng;
pub(crate) use replay::Replay;
pub use requests::Requests;
pub(crate) use sample::Objection;
use sample::{Choice, KeySample};
pub use sample::{Difference, SampleCheck, Sampling, Scaled};
pub use schedule::Schedule;
pub use server::FEWEST_REDIS_PAGES;
use stream::Stream;
use warm::SteadyState;
pub use warm::{LastCopy, Past};

const INFALLIBLE: &str = "a vector takes any write";

/// A scenario with the files that it names. Cheap to clone.
#[derive(Clone)]
pub struct Plan {
    scenario: Arc<Scenario>,
    /// Where each key was given, for messages.
    raw: Arc<RawSettings>,
    catalogue: Arc<Catalogue>,
    replay: Option<Arc<Replay>>,
    /// See `with_events`.
    recorded: Option<Arc<[Event]>>,
    extent: Extent,
    steady: Arc<OnceLock<SteadyState>>,
}

/// How much of the workload a plan runs.
#[derive(Clone)]
enum Extent {
    Whole,
    /// A sample was asked for, but would mislead.
    Unsampled(Arc<Objection>),
    Sample(Arc<Sample>),
}

#[derive(Clone)]
struct Sample {
    sampling: Sampling,
    full: Plan,
    /// Picking a trace's keys takes a pass over it, which a prediction has no need of.
    keys: Option<Arc<LazyKeys>>,
    is_auto: bool,
    check: Option<SampleCheck>,
}

type LazyKeys = LazyLock<Arc<KeySample>, Box<dyn FnOnce() -> Arc<KeySample> + Send>>;

impl Plan {
    /// As it is run: under `sample`, scaled down.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// The plan of the workload as it was written, which is what predictions are about.
    pub fn full(&self) -> &Self {
        self.sample().map_or(self, |sample| &sample.full)
    }

    pub fn sampling(&self) -> Option<&Sampling> {
        self.sample().map(|sample| &sample.sampling)
    }

    /// How far sampling may have moved the hit rate.
    pub fn sampling_bias(&self) -> f64 {
        let found = self.sample_check().map_or(0.0, |check| check.hit_rate_error);
        self.sample().map_or(0.0, |it| sample::bias(&it.full, it.sampling.share).max(found))
    }

    pub fn sample_check(&self) -> Option<&SampleCheck> {
        self.sample()?.check.as_ref()
    }

    /// Whether it is a sample whose share the scenario left open.
    pub fn is_auto_sample(&self) -> bool {
        self.sample().is_some_and(|sample| sample.is_auto)
    }

    /// A clearly larger share of the same workload, which may be the whole.
    pub fn larger_sample(&self) -> Self {
        self.sample_times(sample::CLEARLY)
    }

    /// A clearly smaller share, even if that is too small to be run for its own sake.
    pub fn smaller_sample(&self) -> Self {
        self.full().clone().sampled(sample::smaller(self.share()))
    }

    /// The least round share that is this many times as large, which may be the whole.
    pub fn sample_times(&self, factor: f64) -> Self {
        self.full().clone().sampled(sample::rounded_up(factor * self.share()))
    }

    pub fn whole(&self) -> Self {
        self.full().clone().sampled(1.0)
    }

    /// Whether it is a sample in which each peer has its own share of the load.
    pub fn keeps_loads(&self) -> bool {
        self.catalogue.blocks.has_head()
    }

    pub fn with_check(mut self, check: SampleCheck) -> Self {
        if let Extent::Sample(sample) = &mut self.extent {
            Arc::make_mut(sample).check = Some(check);
        }
        self
    }

    /// For a whole plan that stands in for a sample.
    pub fn unsampled_since(self, cause: String) -> Self {
        Self { extent: Extent::Unsampled(Arc::new(Objection { cause, least_share: 1.0 })), ..self }
    }

    /// What was scaled, or why `sample` had no effect.
    pub fn sampling_note(&self) -> Option<String> {
        let refusal = |it: &Objection| format!("no sample is taken, since {}", it.cause);
        self.sampling().map(Sampling::to_string).or(self.objection().map(refusal))
    }

    /// A scenario file that gives this plan again.
    pub fn to_toml(&self) -> String {
        self.full().scenario.to_toml()
    }

    /// The plan of a variant of `scenario()` made in code, which is not checked again. It is the
    /// same share of its own full workload as this plan is.
    ///
    /// # Panics
    /// If the variant names a trace or a replay other than this plan's. It may drop them.
    pub fn with_scenario(&self, scenario: Scenario) -> Self {
        let replayed = |scenario: &Scenario| match &scenario.churn {
            Some(Churn { law: ChurnLaw::Replay(path), .. }) => Some(path.clone()),
            _ => None,
        };
        let (source, path) = (&scenario.workload.trace, replayed(&scenario));
        assert!(source.is_none() || *source == self.scenario.workload.trace, "another trace");
        assert!(path.is_none() || path == replayed(&self.scenario), "another replay");
        let extent = self.sample().map_or(Extent::Whole, |sample| {
            let full = sample.full.with_scenario(sample.sampling.restore(&scenario));
            let (sampling, _) = Sampling::new(full.scenario(), sample.sampling.share);
            let keys = sample.keys.clone().filter(|_| source.is_some());
            Extent::Sample(Arc::new(Sample { sampling, full, keys, ..sample.clone() }))
        });
        let ranks = match &extent {
            Extent::Sample(sample) => sample.full.catalogue.objects,
            Extent::Whole | Extent::Unsampled(_) => scenario.workload.objects,
        };
        // A variant keeps the grouping, and so the requests.
        let (known, objects) = (&self.catalogue.blocks, scenario.workload.objects);
        let blocks = match (known.ranks, known.objects) == (ranks, objects) {
            true => known.clone(),
            false => Arc::new(Blocks::even(ranks, objects)),
        };
        Self {
            raw: Arc::new(RawSettings::new(Place::File(scenario.name.as_str().into()))),
            catalogue: Arc::new(self.catalogue.variant(&scenario, blocks)),
            replay: path.and(self.replay.clone()),
            recorded: None,
            scenario: Arc::new(scenario),
            extent,
            steady: Arc::default(),
        }
    }

    /// The same requests, with these events in place of its own. It is only for simulating.
    pub fn with_events(&self, events: &[Event]) -> Self {
        let mut scenario = self.scenario().clone();
        // Shortcuts go by the scenario's features, so it gets those of any such events.
        for kind in [FaultKind::Crash, FaultKind::Vanish] {
            let (at, peers) = (scenario.duration, Target::Nobody);
            scenario.faults.push(Fault { at, lasts: None, kind, peers, container: false });
        }
        Self { recorded: Some(events.into()), ..self.with_scenario(scenario) }
    }

    /// Refuses what a real server cannot do if the run kills it at each departure.
    pub fn check_killed_servers(&self) -> Result<(), ScenarioError> {
        churnlab_scenario::check_killed_servers(&self.scenario, &self.raw)
    }

    /// Adds the tighter limits of a run on real peers to those of its replay.
    pub fn check_live(&self) -> Result<(), ScenarioError> {
        check_live(self, &self.raw)
    }

    /// The whole trace, even where the plan is a sample of it.
    pub fn trace(&self) -> Option<&Trace> {
        self.catalogue.trace.as_deref()
    }

    /// For the hashes that place pages.
    pub fn salt(&self) -> u64 {
        Stream::Salt.generator(self.scenario.seed, 0).next_u64()
    }

    pub fn members(&self) -> Members {
        let cluster = &self.scenario.cluster;
        let renamed = cluster.identity == Identity::New;
        let spreads_replicas = cluster.replica_placement == ReplicaPlacement::Zones;
        let zones = ZoneMap { count: cluster.zones.count(), spreads_replicas };
        Members { names: cluster.names.clone(), weights: cluster.weights.clone(), renamed, zones }
    }

    pub fn router(&self) -> Router {
        Router::of(&self.scenario.routing, &self.members(), self.salt())
    }

    /// Counted from 0, which is also the answer where there are no groups.
    pub fn group_of(&self, client: u32) -> usize {
        self.scenario.clients.group_of(client)
    }

    /// The object that a group ranks here as the run starts. Ranks count from 0.
    pub fn object_at(&self, group: usize, rank: u32) -> u32 {
        Order::new(&self.scenario, group).object(rank, Duration::ZERO)
    }

    /// Appends the name by which a chunk of an object is routed and stored.
    pub fn write_name(&self, object: u32, chunk: u32, into: &mut Vec<u8>) {
        self.write_object_name(object, into);
        if self.scenario.workload.chunks > 1 {
            write!(into, "/chunk/{chunk}").expect(INFALLIBLE);
        }
    }

    pub fn write_object_name(&self, object: u32, into: &mut Vec<u8>) {
        let workload = &self.scenario.workload;
        match self.trace() {
            Some(trace) if object < workload.objects => trace.write_name(self.key(object), into),
            Some(_) => write!(into, "/churnlab/flash-crowd/{object}").expect(INFALLIBLE),
            None => write!(into, "/object/{}", self.catalogue.blocks.namesake(object))
                .expect(INFALLIBLE),
        }
    }

    /// An object's size in bytes. Where a trace gives it several, this is the first.
    pub fn size(&self, object: u32) -> u64 {
        match self.key_sample() {
            Some(_) => self.full().size(self.key(object)),
            None => self.catalogue.size(object),
        }
    }

    /// The mean life of an object's copies, if they expire.
    #[inline]
    pub fn ttl(&self, object: u32) -> Option<Duration> {
        let workload = &self.scenario.workload;
        match workload.own_ttls.as_ref().zip(self.trace()) {
            None => workload.ttl,
            // A flash crowd's own page is no key of the trace.
            Some(_) if workload.ttl.is_none() || object >= workload.objects => None,
            Some((own, trace)) => trace.ttl(self.key(object)).map(|ttl| own.played(ttl)),
        }
    }

    /// The `count` most popular objects, the most popular first. Under drift, as the run starts.
    pub fn top_objects(&self, count: usize) -> Vec<u32> {
        let objects = 0..self.scenario.workload.objects;
        match self.trace() {
            Some(trace) if self.sample().is_none() => {
                let requests = |object: u32| Reverse(trace.popularity()[object as usize]);
                least(objects.collect(), count, |&object| (requests(object), object))
            }
            None if !self.scenario.clients.groups.is_empty() => groups::top_objects(self, count),
            _ => objects.take(count).collect(),
        }
    }

    /// The reads alone.
    pub fn requests(&self) -> Requests {
        Requests::new(self, false)
    }

    /// The same reads, with the writes among them.
    pub fn operations(&self) -> Requests {
        Requests::new(self, true)
    }

    pub fn schedule(&self) -> Schedule {
        Schedule::new(&self.scenario, self.replay.clone(), self.recorded.as_deref())
    }

    pub fn new(draft: &Draft) -> Result<Self, ScenarioError> {
        Self::reading(draft, &mut |_, _| {})
    }

    /// See `Draft::resolve` for `progress`.
    pub fn reading(
        draft: &Draft,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Self, ScenarioError> {
        let mut resolved = draft.resolve(progress)?;
        let replay = match (&resolved.scenario.churn, &resolved.churn_file) {
            (Some(churn @ Churn { law: ChurnLaw::Replay(path), .. }), Some(file)) => {
                Some(Replay::new(file, path, churn, &resolved.scenario.cluster)?)
            }
            _ => None,
        };
        // A fault in a churn file can break a limit too, and is then the better message.
        resolved.check()?;
        let Resolved { scenario, raw, trace, churn_file: _ } = &resolved;
        let blocks = Blocks::even(scenario.workload.objects, scenario.workload.objects);
        let catalogue = Catalogue::new(scenario, Arc::new(blocks), trace.clone());
        for fault in &scenario.faults {
            if let FaultKind::FlashCrowd { page: Some(page), .. } = fault.kind {
                // The first look-up in a trace reads all of it, which must not stall a live run.
                catalogue.size(page);
            }
        }
        let mut whole = Self {
            scenario: Arc::new(scenario.clone()),
            raw: Arc::new(raw.clone()),
            catalogue: Arc::new(catalogue),
            replay: replay.map(Arc::new),
            recorded: None,
            extent: Extent::Whole,
            steady: Arc::default(),
        };
        if let Some(warmup) = whole.settling_time().filter(|&time| time > scenario.warmup) {
            resolved.scenario.warmup = warmup;
            resolved.check()?;
            whole.scenario = Arc::new(resolved.scenario);
        }
        Ok(match sample::choose(&whole, whole.scenario.sample) {
            Choice::Whole => whole,
            Choice::Objection(it) => Self { extent: Extent::Unsampled(Arc::new(it)), ..whole },
            Choice::Share(share) => whole.sampled(share),
        })
    }

    /// The smallest sample that `auto` would accept, if there is one.
    pub fn least_sample(&self) -> Option<Self> {
        sample::least(self.full()).map(|share| self.full().clone().sampled(share))
    }

    /// The share that `sample = "auto"` would take.
    pub(crate) fn auto_share(&self) -> Result<f64, Objection> {
        match sample::choose(self.full(), OrAuto::Auto) {
            Choice::Whole => Ok(1.0),
            Choice::Share(share) => Ok(share),
            Choice::Objection(objection) => Err(objection),
        }
    }

    pub(crate) fn raw(&self) -> &RawSettings {
        &self.raw
    }

    pub(crate) fn objection(&self) -> Option<&Objection> {
        match &self.extent {
            Extent::Unsampled(objection) => Some(objection),
            Extent::Whole | Extent::Sample(_) => None,
        }
    }

    pub(crate) fn replay(&self) -> Option<&Replay> {
        self.replay.as_deref()
    }

    pub(crate) fn largest_size(&self) -> u64 {
        let sized = if self.trace().is_some() { self.full() } else { self };
        sized.catalogue.largest_size(self.scenario.faults.len() as u32)
    }

    /// The mean of the reads a second, for a synthetic workload.
    pub(crate) fn read_rate(&self) -> f64 {
        self.expected_requests() / self.scenario.end().as_secs_f64()
    }

    /// Of the workload that it runs.
    pub fn share(&self) -> f64 {
        self.sampling().map_or(1.0, |sampling| sampling.share)
    }

    fn sampled(mut self, share: f64) -> Self {
        let is_auto = self.scenario.sample == OrAuto::Auto;
        Arc::make_mut(&mut self.scenario).sample = OrAuto::Fixed(share);
        if share == 1.0 {
            return self;
        }
        let (sampling, small) = Sampling::new(&self.scenario, share);
        let blocks = Arc::new(sample::blocks(&self, small.workload.objects));
        let keys = self.trace().map(|_| {
            let (full, objects) = (self.clone(), small.workload.objects);
            Arc::new(LazyKeys::new(Box::new(move || Arc::new(KeySample::new(&full, objects)))))
        });
        Self {
            catalogue: Arc::new(self.catalogue.variant(&small, blocks)),
            steady: Arc::default(),
            scenario: Arc::new(small),
            raw: self.raw.clone(),
            replay: self.replay.clone(),
            recorded: self.recorded.clone(),
            extent: Extent::Sample(Arc::new(Sample {
                sampling,
                full: self,
                keys,
                is_auto,
                check: None,
            })),
        }
    }

    fn sample(&self) -> Option<&Sample> {
        match &self.extent {
            Extent::Sample(sample) => Some(sample),
            Extent::Whole | Extent::Unsampled(_) => None,
        }
    }

    fn key_sample(&self) -> Option<&Arc<KeySample>> {
        self.sample()?.keys.as_deref().map(LazyLock::force)
    }

    /// The object that stands for one of the whole catalogue.
    fn stand_in(&self, object: u32) -> u32 {
        let Blocks { ranks, objects, .. } = *self.catalogue.blocks;
        match object.checked_sub(ranks) {
            Some(beyond) => objects + beyond,
            None => self.catalogue.blocks.object_of(object, 0),
        }
    }

    /// The trace's own number for an object.
    fn key(&self, object: u32) -> u32 {
        self.key_sample().and_then(|keys| keys.key(object)).unwrap_or(object)
    }
}

/// The `count` items with the least keys, in order.
fn least<Key: Ord>(mut items: Vec<u32>, count: usize, key: impl Fn(&u32) -> Key) -> Vec<u32> {
    if count < items.len() {
        items.select_nth_unstable_by_key(count, &key);
        items.truncate(count);
    }
    items.sort_unstable_by_key(key);
    items
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Plan").field("scenario", &self.scenario).finish_non_exhaustive()
    }
}
