//! How large a scenario is: its rates, its length and its tables.

use std::time::Duration;

use churnlab_cache::{BATCH_BYTES, Capacity, Misplaced};
use churnlab_trace::Trace;

use crate::schema::field::Field;
use crate::{ChurnLaw, FaultKind, Grain, Rate, Scenario, Sizes, limits};

impl Scenario {
    /// Passes each quantity that grows with the workload through `change`, with its key.
    pub fn rescaled(&self, mut change: impl FnMut(&'static str, f64, Grain) -> f64) -> Self {
        let mut scenario = self.clone();
        scenario.scale("", &mut change);
        scenario
    }

    /// The whole objects that one peer has room for; `None` when that depends on which they are.
    pub fn objects_per_store(&self) -> Option<f64> {
        match (self.cluster.capacity, self.workload.sizes) {
            (Capacity::Unbounded, _) => Some(f64::INFINITY),
            (Capacity::Objects(pages), _) => Some(pages as f64 / f64::from(self.workload.chunks)),
            (Capacity::Bytes(bytes), Sizes::Fixed(size)) => {
                Some(self.objects_in(bytes, size) as f64)
            }
            (Capacity::Bytes(_), _) => None,
        }
    }

    /// Whether a store could run out of room, were it to own every object.
    pub fn can_evict(&self) -> bool {
        self.objects_per_store().is_none_or(|room| room < f64::from(self.workload.objects))
    }

    /// The batches in which a peer with this many objects of this size hands them to each of the
    /// others, or gets them.
    pub fn hand_off_batches(&self, objects: f64, size: f64) -> f64 {
        const COPY_OVERHEAD: f64 = 96.0;
        let chunks = f64::from(self.workload.chunks);
        let in_batch = (BATCH_BYTES as f64 / (size / chunks + COPY_OVERHEAD)).ceil();
        objects * chunks / in_batch / (peers_up(self) - 1.0).max(1.0)
    }

    /// All pairs send at once, each a batch for every round trip.
    pub fn hand_off_seconds(&self, objects: f64, size: f64) -> f64 {
        self.hand_off_batches(objects, size) * 2.0 * self.network.longest().as_secs_f64()
    }

    /// How long a fetch may take before the client or the peer gives up on it.
    pub fn fetch_deadline(&self) -> Duration {
        self.clients.deadline.min(limits::ORIGIN_DEADLINE)
    }

    /// The longest that a miss takes where nothing queues or fails: a round trip to the owner, one
    /// to each other peer that it asks for a copy, and one to the origin. An entry peer is on its
    /// client's machine, and each further hop of a tree has a deadline of its own.
    pub fn fetch_time(&self) -> Duration {
        let cluster = &self.cluster;
        // A pull goes from each previous owner to the one before. One chain in a hundred is longer.
        let pulled =
            if cluster.misplaced == Misplaced::Pull { 1 + cluster.peers.ilog2() } else { 0 };
        let asked = cluster.replicas - 1 + pulled;
        self.origin.delay + self.network.longest() * 2 * (2 + asked)
    }
}

pub fn table_entries(scenario: &Scenario) -> u64 {
    let cluster = &scenario.cluster;
    match &cluster.weights[..] {
        [] => scenario.routing.table_entries(&vec![1; cluster.peers as usize]),
        weights => scenario.routing.table_entries(weights),
    }
}

pub fn drawn_churn_rate(scenario: &Scenario) -> f64 {
    match &scenario.churn {
        Some(churn) if !matches!(churn.law, ChurnLaw::Replay(_)) => {
            2.0 * peers_up(scenario) * churn.down_rate
        }
        _ => 0.0,
    }
}

/// On average; a replay counts as all.
pub fn peers_up(scenario: &Scenario) -> f64 {
    let drawn = scenario.churn.as_ref().filter(|churn| !matches!(churn.law, ChurnLaw::Replay(_)));
    let share = drawn.map_or(1.0, |churn| churn.up_rate / (churn.up_rate + churn.down_rate));
    share * f64::from(scenario.cluster.peers)
}

/// The mean rate of the workload's reads and writes, plus the most that flash crowds add at one time.
pub fn peak_rate(scenario: &Scenario, trace: Option<&Trace>) -> f64 {
    let base = match scenario.workload.rate {
        Rate::Total(rate) => rate,
        Rate::PerPeer(rate) => rate * f64::from(scenario.cluster.peers),
        Rate::Speedup(speedup) => trace.map_or(0.0, |trace| {
            let seconds = trace.span().unwrap_or_default().as_secs_f64() / speedup;
            trace.requests() as f64 / seconds.max(scenario.window.as_secs_f64())
        }),
    };
    let writes = match (&scenario.writes, trace) {
        (None, _) => 0.0,
        (Some(writes), None) => writes.rate,
        (Some(_), Some(trace)) => base * writes_per_read(trace),
    };
    let crowds_at = |time| {
        let under_way = scenario.faults.iter().filter(|fault| {
            fault.at <= time && fault.lasts.is_none_or(|lasts| time < fault.at + lasts)
        });
        let rates = under_way.map(|fault| match fault.kind {
            FaultKind::FlashCrowd { rate, .. } => rate,
            _ => 0.0,
        });
        rates.sum::<f64>()
    };
    base + writes + scenario.faults.iter().map(|fault| crowds_at(fault.at)).fold(0.0, f64::max)
}

pub fn writes_per_read(trace: &Trace) -> f64 {
    trace.write_counts().played as f64 / trace.requests() as f64
}

/// How long a trace takes at this pace: every record is due before then. `None` past the limit.
pub fn playing_time(trace: &Trace, rate: Rate) -> Option<Duration> {
    let length = match rate {
        Rate::Speedup(speedup) => sped_up(trace.span()?, speedup).saturating_add(1),
        Rate::Total(rate) | Rate::PerPeer(rate) => {
            (trace.requests() as f64 * 1e9 / rate).ceil() as u64
        }
    };
    Some(Duration::from_nanos(length)).filter(|&length| length <= limits::DURATION)
}

/// In nanoseconds.
#[inline]
pub fn sped_up(recorded: Duration, speedup: f64) -> u64 {
    (recorded.as_nanos() as f64 / speedup) as u64
}
