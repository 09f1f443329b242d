//! Where a live run stands, kept up to date at a cost that does not grow with its length.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_history::{Counts, Latency, Window};
use churnlab_model::{Cluster, Path};
use churnlab_plan::{Action, Event, Injection, Plan};
use churnlab_predict::{Model, Predicted, model_of};
use churnlab_scenario::words::printable;
use churnlab_scenario::{FaultKind, Feature, Scenario};
use serde::Serialize;

use crate::standings::label;

const RECENT_WINDOWS: usize = 32;

#[derive(Clone, Debug, Serialize)]
pub struct Status {
    pub scenario: String,
    /// From the start of the warm-up, as are the next two.
    pub seconds: f64,
    pub warmup_seconds: f64,
    pub total_seconds: f64,
    pub hit_rate: Option<f64>,
    /// The name of the model behind `predicted`.
    pub model: &'static str,
    pub predicted: Option<f64>,
    /// Whether the scenario has any.
    pub writes: bool,
    pub stale_share: Option<f64>,
    pub peers: Vec<PeerStatus>,
    /// Their names, if there are several.
    pub zones: Vec<String>,
    pub busiest: Option<PeerIndex>,
    pub flash_crowd: bool,
    #[serde(skip)]
    pub counts: Counts,
    #[serde(skip)]
    pub origin_requests: u64,
    /// In the latest window.
    #[serde(skip)]
    pub latency: Option<Latency>,
    /// The faults that have been announced, and whose end has not.
    #[serde(skip)]
    pub faults: BTreeMap<u32, Injection>,
    /// The highest number of a fault that has been announced.
    #[serde(skip)]
    latest_fault: Option<u32>,
    #[serde(skip)]
    pub recent_hit_rates: VecDeque<f64>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct PeerStatus {
    pub name: String,
    pub up: bool,
    /// Whether it is in the gutter.
    pub spare: bool,
    pub frozen: bool,
    /// Whether a fault has it among its victims.
    pub held: bool,
    pub requests: u64,
    /// In the latest window, as is `swamped`.
    pub rate: f64,
    pub swamped: bool,
}

/// What is worked out before the run, so that it takes nothing from it.
pub struct Forecast {
    scenario: Scenario,
    model: Cluster,
    /// The model that is shown, and its hit rate unless that follows the run's own events.
    shown: Option<(Model, Option<f64>)>,
    initially_up: Vec<PeerIndex>,
}

pub struct Follower<'a> {
    pub status: Status,
    scenario: &'a Scenario,
    /// Absent where another model is shown, or none.
    path: Option<Path<'a>>,
    /// The hits that the path predicts for the requests so far.
    predicted_hits: f64,
    /// Events come ahead of the clock, and the windows that they fall in behind it.
    ahead_of_clock: VecDeque<Event>,
    ahead_of_path: VecDeque<Event>,
    under_way: BTreeMap<u32, Injection>,
    /// For each window.
    origin_requests: Vec<u64>,
}

impl Forecast {
    pub fn new(plan: &Plan) -> Self {
        let (model, predicted) = (model_of(plan.full()), Predicted::of_hit_rate(plan.full()));
        let path_holds = (predicted.breaches(Model::Fluid))
            .all(|breach| breach.is(Feature::Faults) || breach.is(Feature::ReplayedChurn));
        let shown = match path_holds {
            true => Some((Model::Fluid, None)),
            false => predicted.best.map(|best| (best.model, Some(best.hit_rate))),
        };
        let initially_up = plan.schedule().initially_up().to_vec();
        Self { scenario: plan.scenario().clone(), model, shown, initially_up }
    }

    pub fn follow(&self) -> Follower<'_> {
        let scenario = &self.scenario;
        let peer = |name: &String| PeerStatus { name: printable(name), ..PeerStatus::default() };
        let mut peers: Vec<_> = scenario.cluster.names.iter().map(peer).collect();
        self.initially_up.iter().for_each(|&peer| peers[peer as usize].up = true);
        peers[scenario.cluster.owners() as usize..].iter_mut().for_each(|peer| peer.spare = true);
        let zones = scenario.cluster.zones.names();
        let status = Status {
            scenario: printable(&scenario.name),
            seconds: 0.0,
            warmup_seconds: scenario.warmup.as_secs_f64(),
            total_seconds: scenario.end().as_secs_f64(),
            hit_rate: None,
            model: self.shown.map_or("Prediction", |(model, _)| label(model)),
            predicted: self.shown.and_then(|(_, hit_rate)| hit_rate),
            writes: scenario.writes.is_some(),
            stale_share: None,
            peers,
            zones: zones.iter().filter(|_| zones.len() > 1).map(|zone| printable(zone)).collect(),
            busiest: None,
            flash_crowd: false,
            counts: Counts::default(),
            origin_requests: 0,
            latency: None,
            faults: BTreeMap::new(),
            latest_fault: None,
            recent_hit_rates: VecDeque::new(),
        };
        let has_path = self.shown == Some((Model::Fluid, None));
        Follower {
            status,
            scenario,
            path: has_path.then(|| {
                Path::new(&self.model, self.initially_up.len() as u32 - scenario.cluster.gutter)
            }),
            predicted_hits: 0.0,
            ahead_of_clock: VecDeque::new(),
            ahead_of_path: VecDeque::new(),
            under_way: BTreeMap::new(),
            origin_requests: Vec::new(),
        }
    }
}

impl Follower<'_> {
    /// Takes the events and the windows that are new since the last call, and the origin's counts
    /// as they now stand for the latest windows before those.
    pub fn advance(
        &mut self,
        now: Duration,
        events: Vec<Event>,
        windows: Vec<Window>,
        origin_requests: &[u64],
    ) {
        for (old, &new) in self.origin_requests.iter_mut().rev().zip(origin_requests.iter().rev()) {
            self.status.origin_requests += new.saturating_sub(std::mem::replace(old, new));
        }
        let mut faults_changed = false;
        for event in events {
            faults_changed |= track(&mut self.status.faults, &event);
            self.status.latest_fault = self.status.latest_fault.max(event.fault);
            self.ahead_of_path.extend(self.path.is_some().then(|| event.clone()));
            self.ahead_of_clock.push_back(event);
        }
        let due = self.ahead_of_clock.partition_point(|event| event.at <= now);
        for event in self.ahead_of_clock.drain(..due) {
            faults_changed |= track(&mut self.under_way, &event);
            if let Action::Join(peer) | Action::Depart(peer, _) = event.action {
                self.status.peers[peer as usize].up = matches!(event.action, Action::Join(_));
            }
        }
        if faults_changed {
            self.mark_victims();
        }
        windows.into_iter().for_each(|window| self.add(window));
        self.status.seconds = now.as_secs_f64().min(self.status.total_seconds);
    }

    fn mark_victims(&mut self) {
        let Status { peers, faults, flash_crowd, .. } = &mut self.status;
        peers.iter_mut().for_each(|peer| (peer.held, peer.frozen) = (false, false));
        for &peer in faults.values().flat_map(|injection| &injection.peers) {
            peers[peer as usize].held = true;
        }
        let freezes =
            self.under_way.values().filter(|injection| injection.kind == FaultKind::Freeze);
        for &peer in freezes.flat_map(|injection| &injection.peers) {
            peers[peer as usize].frozen = true;
        }
        *flash_crowd =
            faults.values().any(|injection| matches!(injection.kind, FaultKind::FlashCrowd { .. }));
    }

    fn add(&mut self, window: Window) {
        self.path_until(window.start);
        let predicted = self.path_until(window.start + window.length);
        let (status, requests) = (&mut self.status, window.counts.total() as f64);
        status.counts.add(&window.counts);
        status.origin_requests += window.origin_requests;
        self.origin_requests.push(window.origin_requests);
        if requests > 0.0 {
            let total = status.counts.total() as f64;
            status.hit_rate = Some(status.counts.hits as f64 / total);
            status.stale_share = status.writes.then_some(status.counts.stale as f64 / total);
            self.predicted_hits += predicted.unwrap_or(0.0) * requests;
            status.predicted = predicted.map(|_| self.predicted_hits / total).or(status.predicted);
            if status.recent_hit_rates.len() == RECENT_WINDOWS {
                status.recent_hit_rates.pop_front();
            }
            status.recent_hit_rates.push_back(window.counts.hits as f64 / requests);
        }
        let (seconds, loads) = (window.length.as_secs_f64(), window.loads);
        for (peer, load) in status.peers.iter_mut().zip(&loads) {
            peer.requests += load.requests;
            peer.rate = if seconds > 0.0 { load.requests as f64 / seconds } else { 0.0 };
            peer.swamped = !load.swamped.is_zero() || load.refused > 0;
        }
        let loaded = (0..).zip(&loads).filter(|(_, load)| load.requests > 0);
        status.busiest = loaded.max_by_key(|(_, load)| load.requests).map(|(peer, _)| peer);
        status.latency = window.latency;
    }

    /// The fluid model's hit rate since the last call.
    fn path_until(&mut self, end: Duration) -> Option<f64> {
        let path = self.path.as_mut()?;
        let due = self.ahead_of_path.partition_point(|event| event.at < end);
        for event in self.ahead_of_path.drain(..due) {
            crate::timeline::follow(path, self.scenario, &event);
        }
        path.advance(end.as_secs_f64());
        path.take().hit_rate()
    }
}

impl Status {
    /// For an added fault; those begin in the order of their numbers.
    pub fn has_ended(&self, fault: u32) -> bool {
        Some(fault) <= self.latest_fault && !self.faults.contains_key(&fault)
    }

    /// The peers before the gutter.
    pub fn owners(&self) -> usize {
        self.peers.partition_point(|peer| !peer.spare)
    }

    pub fn peers_up(&self) -> usize {
        self.peers.iter().filter(|peer| peer.up && !peer.spare).count()
    }
}

/// Returns whether the event began or ended a fault.
fn track(faults: &mut BTreeMap<u32, Injection>, event: &Event) -> bool {
    match (&event.action, event.fault) {
        _ if crate::is_flush(event) => return false,
        (Action::Begin(injection), Some(fault)) => drop(faults.insert(fault, injection.clone())),
        (Action::End, Some(fault)) => drop(faults.remove(&fault)),
        _ => return false,
    }
    true
}
