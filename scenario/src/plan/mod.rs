//! The seeded plan: what every backend carries out. Times count from the start of the warm-up.

mod catalogue;
mod churn;
mod event;
mod popularity;
mod replay;
mod requests;
mod schedule;
mod stream;
mod supply;
mod traffic;

use std::cmp::Reverse;
use std::io::Write;
use std::sync::Arc;

use catalogue::Catalogue;
pub use event::{Action, Event, Request, Strike};
use rand::Rng;
pub(crate) use replay::Replay;
pub use requests::Requests;
pub use schedule::Schedule;
use stream::Stream;
pub(crate) use traffic::playing_time;

use crate::read::{RawSettings, check_live};
use crate::trace::Trace;
use crate::{Churn, ChurnLaw, FaultKind, Place, Scenario, ScenarioError};

/// A scenario with the files that it names. Cheap to clone.
#[derive(Clone)]
pub struct Plan {
    scenario: Arc<Scenario>,
    /// Where each key was given, for messages.
    raw: Arc<RawSettings>,
    catalogue: Arc<Catalogue>,
    replay: Option<Arc<Replay>>,
}

impl Plan {
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// The plan of a variant made in code, which is not checked again.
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
        Self {
            raw: Arc::new(RawSettings::new(Place::File(scenario.name.as_str().into()))),
            catalogue: Arc::new(self.catalogue.variant(&scenario)),
            replay: path.and(self.replay.clone()),
            scenario: Arc::new(scenario),
        }
    }

    /// Applies the tighter limits of a run on real peers.
    pub fn check_live(&self) -> Result<(), ScenarioError> {
        check_live(self, &self.raw)
    }

    pub fn trace(&self) -> Option<&Trace> {
        self.catalogue.trace.as_deref()
    }

    /// For the hashes that place pages.
    pub fn salt(&self) -> u64 {
        Stream::Salt.generator(self.scenario.seed, 0).next_u64()
    }

    /// Appends the name by which a chunk of an object is routed and stored.
    pub fn write_name(&self, object: u32, chunk: u32, into: &mut Vec<u8>) {
        const INFALLIBLE: &str = "a vector takes any write";
        let workload = &self.scenario.workload;
        match self.trace() {
            Some(trace) if object < workload.objects => trace.write_name(object, into),
            Some(_) => write!(into, "/churnlab/flash-crowd/{object}").expect(INFALLIBLE),
            None => write!(into, "/object/{object}").expect(INFALLIBLE),
        }
        if workload.chunks > 1 {
            write!(into, "/chunk/{chunk}").expect(INFALLIBLE);
        }
    }

    /// An object's size in bytes. Where a trace gives it several, this is the first.
    pub fn size(&self, object: u32) -> u64 {
        self.catalogue.size(object)
    }

    /// The `count` most popular objects, the most popular first. Under drift, as the run starts.
    pub fn top_objects(&self, count: usize) -> Vec<u32> {
        let objects = 0..self.scenario.workload.objects;
        let Some(trace) = self.trace() else {
            return objects.take(count).collect();
        };
        let rank = |&object: &u32| (Reverse(trace.popularity()[object as usize]), object);
        let mut objects: Vec<u32> = objects.collect();
        if count < objects.len() {
            objects.select_nth_unstable_by_key(count, rank);
            objects.truncate(count);
        }
        objects.sort_unstable_by_key(rank);
        objects
    }

    pub fn requests(&self) -> Requests {
        Requests::new(&self.scenario, self.catalogue.clone())
    }

    pub fn schedule(&self) -> Schedule {
        Schedule::new(&self.scenario, self.replay.clone())
    }

    pub(crate) fn new(
        scenario: Scenario,
        raw: RawSettings,
        trace: Option<Arc<Trace>>,
        replay: Option<Replay>,
    ) -> Self {
        let catalogue = Catalogue::new(&scenario, trace);
        for fault in &scenario.faults {
            if let FaultKind::FlashCrowd { page: Some(page), .. } = fault.kind {
                // The first look-up in a trace reads all of it, which must not stall a live run.
                catalogue.size(page);
            }
        }
        Self {
            scenario: Arc::new(scenario),
            raw: Arc::new(raw),
            catalogue: Arc::new(catalogue),
            replay: replay.map(Arc::new),
        }
    }

    pub(crate) fn replay(&self) -> Option<&Replay> {
        self.replay.as_deref()
    }

    pub(crate) fn largest_size(&self) -> u64 {
        self.catalogue.largest_size(self.scenario.faults.len() as u32)
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Plan").field("scenario", &self.scenario).finish_non_exhaustive()
    }
}
