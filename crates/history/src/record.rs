//! The history of a run. Times count from the start of the warm-up, and counts cover the measured
//! time. A request belongs, with all the load that it causes, to the window in which it was due.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_plan::{Action, Event};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumCount};

use crate::{Arrivals, MissCause, Staleness};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct History {
    pub backend: Backend,
    pub ending: Ending,
    pub initially_up: Vec<PeerIndex>,
    /// In order of time, those of the warm-up included. While an attached run goes on, what has been
    /// observed can follow what was announced ahead.
    pub events: Vec<Event>,
    /// The measured time, without gaps. The last window can be shorter than the others.
    pub windows: Vec<Window>,
    /// Measured requests that reached the origin after the last window.
    pub late_origin_requests: u64,
    pub origin_arrivals: Arrivals,
    /// Over all measured requests that got an answer.
    pub latency: Option<Latency>,
    /// The most popular objects, and those of flash crowds.
    pub pages: Vec<PageCounts>,
    /// How closely a live run kept to its plan.
    pub pace: Option<Pace>,
    /// Measured in simulation only, where all stores can be read at one instant.
    pub kept: Option<Kept>,
    pub gossip: Option<Gossip>,
    /// Of the real cache server that the peers were, if they were one.
    pub server: Option<ServerFacts>,
    pub handoffs: Handoffs,
    /// Of peers whose queues were long. Only a finished history has them.
    pub episodes: Episodes,
    /// One for each `[[clients.group]]`.
    pub groups: Vec<GroupCounts>,
    pub staleness: Staleness,
    pub ejections: Ejections,
    /// What went wrong with the testbed itself. Any entry makes the run not valid.
    pub troubles: Vec<String>,
    /// What this backend left out of the scenario, such as network timing in a simulation.
    pub not_modelled: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Backend {
    Sim,
    Local,
    /// Agents, load workers and an origin that were started apart, as in containers.
    Distributed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    /// A look at a run that is still going.
    Running,
    Complete,
    Interrupted,
    Aborted(String),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub start: Duration,
    pub length: Duration,
    pub counts: Counts,
    /// Counted by the origin itself, in the window in which they reached it.
    pub origin_requests: u64,
    /// Of an origin that has a `service_rate`.
    pub origin: OriginQueue,
    pub latency: Option<Latency>,
    /// One for each configured peer.
    pub loads: Vec<Load>,
    /// The most requested objects of each peer that was swamped, the hottest first.
    pub hot_pages: Vec<HotPage>,
}

/// Requests for whole objects. One in chunks is a hit when all of its chunks are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    /// Includes `coalesced` and `client_hits`.
    pub hits: u64,
    /// Indexed by `MissCause as usize`.
    pub misses: [u64; MissCause::COUNT],
    /// Includes `corrupt`.
    pub failed: u64,
    pub coalesced: u64,
    pub client_hits: u64,
    pub corrupt: u64,
    /// Bytes asked for.
    pub bytes: u64,
    /// Bytes answered without a fetch from the origin.
    pub hit_bytes: u64,
    /// Hits and misses that were served within `clients.deadline` of when they were due.
    pub in_time: u64,
    /// Of the answered reads.
    pub stale: u64,
    /// They are in no other count.
    pub writes: u64,
    /// The tries after the first, for each chunk.
    pub retries: u64,
    /// Of the bodies that went from one zone to another, for reads and for updates.
    pub cross_zone_bytes: u64,
}

/// The warm-up is included.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ejections {
    /// In order of time. Only the first are kept.
    pub events: Vec<Ejection>,
    pub are_events_cut: bool,
    /// For each peer that was ejected, how often each client did so.
    pub counts: BTreeMap<PeerIndex, BTreeMap<u32, u64>>,
}

/// A client ejects a peer, or takes it back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ejection {
    pub at: Duration,
    pub client: u32,
    pub peer: PeerIndex,
    pub is_return: bool,
}

/// The requests that reached one peer, forwarded and refused ones included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Load {
    pub requests: u64,
    /// The bytes that those requests asked for.
    pub bytes: u64,
    pub refused: u64,
    /// How much of the window the peer's queue was long for. See `Collector::add_swamped`.
    pub swamped: Duration,
}

/// The origin's queue, as the requests that reached it in one window found it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OriginQueue {
    /// From the arrival of each accepted request until its service began.
    pub waits: Lateness,
    /// The most requests that were waiting.
    pub longest: u64,
    pub refused: u64,
    /// As `Load::swamped`.
    pub swamped: Duration,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Episodes {
    pub count: usize,
    /// The longest first.
    pub longest: Vec<Episode>,
}

/// A stretch of time in which a peer was swamped, but for brief gaps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Episode {
    pub peer: PeerIndex,
    pub span: Range<Duration>,
    /// The span less its gaps.
    pub swamped: Duration,
}

/// The requests of one group of clients.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GroupCounts {
    pub requests: u64,
    /// Includes `client_hits`.
    pub hits: u64,
    pub client_hits: u64,
}

/// Copies that peers sent to each other after joins and leaves, the warm-up included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Handoffs {
    pub delivered: u64,
    pub lost: u64,
    /// Those of `lost` whose receiver was up, with no fault between the two.
    pub lost_unplanned: u64,
    /// Of the copies that were sent to another zone in the measured time, replicas included.
    pub cross_zone_bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HotPage {
    pub peer: PeerIndex,
    pub name: String,
    pub requests: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PageCounts {
    pub name: String,
    pub requests: u64,
    pub misses: u64,
    /// Peers that its requests reached, summed over the requests.
    pub hops: u64,
    /// Copies that peers stored on the way back.
    pub copies: u64,
}

/// From the moment a request was due.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Latency {
    pub p50: Duration,
    pub p99: Duration,
    pub p999: Duration,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Pace {
    /// How long after they were due requests were sent.
    pub requests: Lateness,
    /// How long after their planned time signals were sent and newcomers were ready.
    pub churn: Lateness,
    /// Requests that were never sent, being too late or too many. They are in no count.
    pub shed: u64,
    /// The mean latency, where the scenario has no delay of its own, so that all of it is the testbed's.
    pub unplanned_latency: Option<Duration>,
    /// How many times slower than real time the run went. All times are still the scenario's.
    pub slowdown: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ServerFacts {
    pub program: String,
    pub version: String,
    /// The server's own, where it has them: `hits`, `misses` and `evictions` over all lives and the
    /// warm-up, and the `items` that it held at the end.
    pub counters: BTreeMap<String, u64>,
    /// Present if the servers were running already.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub attached: Option<Attached>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Attached {
    /// The addresses or the workload, as they were given.
    pub target: String,
    /// Of every key or path that the run used.
    pub prefix: String,
    pub departures: Departures,
    /// Departures that the plan did not ask for.
    pub unplanned: u32,
    /// Planned departures that found their server down, or on its way down.
    pub skipped: u32,
    /// Departures by faults that had not come about when the run ended.
    pub unfinished: u32,
    /// Returns after which a server still had its copies, and after which it had none.
    pub returns_with_copies: u32,
    pub returns_empty: u32,
}

/// How an attached server is made to depart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Departures {
    /// It stays up, and the clients keep away from it.
    #[default]
    CutOff,
    Commands,
    Kubernetes,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Lateness {
    pub count: u64,
    pub total: Duration,
    pub worst: Duration,
}

/// How late things have been in the warm-up.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Lag {
    pub requests: Lateness,
    /// From when each request was due.
    pub replies: Lateness,
    pub churn: Lateness,
}

impl Lag {
    pub fn add(&mut self, other: &Self) {
        self.requests.add(&other.requests);
        self.replies.add(&other.replies);
        self.churn.add(&other.churn);
    }
}

/// The share of the correctly placed content that was still so after an event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Kept {
    pub joins: KeptShare,
    pub departures: KeptShare,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct KeptShare {
    /// Events measured. Where events are many beside the requests, they are a sample.
    pub events: u64,
    /// The sum over those events of the share kept.
    pub sum: f64,
    /// The sum of the inverse of the peers that were up, counting the one that came or went. The
    /// means of U and D over the same events follow from it.
    pub inverse_peers: f64,
}

/// How well peers tracked each other by gossip.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Gossip {
    /// From a departure until a peer dropped the leaver, over all peers that saw it.
    pub departures: Lateness,
    /// From a join until a peer added the newcomer.
    pub joins: Lateness,
    /// Times that a peer dropped one that was up.
    pub false_suspicions: u64,
    /// Whether every peer's view was right when the run ended.
    pub converged: bool,
}

impl History {
    pub fn attached(&self) -> Option<&Attached> {
        self.server.as_ref()?.attached.as_ref()
    }

    /// Whether peers went and came at times of their own, and not at the plan's.
    pub fn has_own_times(&self) -> bool {
        let has_changes =
            self.events.iter().any(|event| matches!(event.action, Action::Depart(..)));
        let is_own = |it: &Attached| it.departures != Departures::CutOff || it.unplanned > 0;
        self.attached().is_some_and(|it| is_own(it) && (has_changes || it.unfinished > 0))
    }

    /// Over the measured time.
    pub fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        self.windows.iter().for_each(|window| counts.add(&window.counts));
        counts
    }
}

impl Counts {
    pub fn missed(&self) -> u64 {
        self.misses.iter().sum()
    }

    pub fn total(&self) -> u64 {
        self.hits + self.missed() + self.failed
    }

    pub fn add(&mut self, other: &Self) {
        self.hits += other.hits;
        for (sum, misses) in self.misses.iter_mut().zip(other.misses) {
            *sum += misses;
        }
        self.failed += other.failed;
        self.coalesced += other.coalesced;
        self.client_hits += other.client_hits;
        self.corrupt += other.corrupt;
        self.bytes += other.bytes;
        self.hit_bytes += other.hit_bytes;
        self.in_time += other.in_time;
        self.stale += other.stale;
        self.writes += other.writes;
        self.retries += other.retries;
        self.cross_zone_bytes += other.cross_zone_bytes;
    }
}

impl Ejections {
    pub(crate) fn add(&mut self, event: Ejection) {
        const MOST_EVENTS: usize = 100_000;
        if !event.is_return {
            *self.counts.entry(event.peer).or_default().entry(event.client).or_default() += 1;
        }
        self.are_events_cut |= self.events.len() >= MOST_EVENTS;
        if !self.are_events_cut {
            self.events.insert(self.events.partition_point(|other| other.at <= event.at), event);
        }
    }
}

impl OriginQueue {
    pub fn add(&mut self, other: &Self) {
        self.waits.add(&other.waits);
        self.longest = self.longest.max(other.longest);
        self.refused += other.refused;
        self.swamped += other.swamped;
    }
}

impl Lateness {
    pub fn record(&mut self, late: Duration) {
        self.add(&Self { count: 1, total: late, worst: late });
    }

    pub fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.total += other.total;
        self.worst = self.worst.max(other.worst);
    }

    pub fn mean(&self) -> Option<Duration> {
        (self.count > 0).then(|| self.total.div_f64(self.count as f64))
    }
}
