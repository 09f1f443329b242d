//! Churn and faults, merged into one series of events.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_scenario::{Departure, Fault, FaultKind, Scenario, Target};
use rand::Rng;

use super::churn::Changes;
use super::replay::Replay;
use super::stream::{Generator, Stream, below};
use super::{Action, Event, Injection};

/// A peer is up when its churn says so and no fault holds it down.
pub struct Schedule {
    changes: Changes,
    initially_up: Vec<PeerIndex>,
    peers: Vec<Peer>,
    faults: Vec<(Fault, Stage)>,
    steps: BinaryHeap<Reverse<(Duration, Step)>>,
    /// The events of the latest step that the caller has yet to take.
    ready: VecDeque<Event>,
    /// Present if these stand in for the churn and the faults.
    recorded: Option<VecDeque<Event>>,
    /// The time of the latest step or change.
    now: Duration,
    warmup: Duration,
    end: Duration,
    clients: u32,
    /// The peers before the gutter.
    owners: u32,
    zones: u32,
    seed: u64,
}

struct Peer {
    churn_says_up: bool,
    /// The faults that hold it down.
    holds: u32,
}

enum Stage {
    Waiting,
    UnderWay { held: BTreeSet<PeerIndex> },
    Over,
}

/// Of the steps that are due together, those that undo come first. Each names its fault.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    End(u32),
    Release(u32, PeerIndex),
    Begin(u32),
    Hold(u32, PeerIndex),
}

impl Schedule {
    /// In order of index.
    pub fn initially_up(&self) -> &[PeerIndex] {
        &self.initially_up
    }

    /// The next event, if it comes before `limit` and before the end of the run. `busiest` is
    /// asked only when that event begins a fault on the busiest peer.
    pub fn next_before(
        &mut self,
        limit: Duration,
        busiest: impl FnOnce() -> Option<PeerIndex>,
    ) -> Option<Event> {
        let limit = limit.min(self.end);
        if let Some(events) = &mut self.recorded {
            return if events.front()?.at < limit { events.pop_front() } else { None };
        }
        let mut busiest = Some(busiest);
        while self.ready.is_empty() {
            self.now = self.next_due().filter(|&due| due < limit)?;
            match self.steps.peek() {
                Some(&Reverse((due, step))) if due == self.now => {
                    self.steps.pop();
                    self.take_step(step, || busiest.take()?());
                }
                _ => self.take_change(),
            }
        }
        if self.now < limit { self.ready.pop_front() } else { None }
    }

    /// No event comes before this time, though none need come at it.
    pub fn next_due(&self) -> Option<Duration> {
        if let Some(events) = &self.recorded {
            return events.front().map(|event| event.at);
        }
        if !self.ready.is_empty() {
            return Some(self.now);
        }
        let step = self.steps.peek().map(|step| step.0.0);
        step.into_iter().chain(self.changes.next_due()).min().filter(|&due| due < self.end)
    }

    /// Adds a fault, and returns its number. As in a scenario, its `at` counts from the end of the
    /// warm-up.
    pub fn inject(&mut self, fault: Fault) -> u32 {
        let number = self.faults.len() as u32;
        let begin = self.warmup.saturating_add(fault.at).max(self.now);
        self.steps.push(Reverse((begin, Step::Begin(number))));
        if let Some(lasts) = fault.lasts {
            self.steps.push(Reverse((begin.saturating_add(lasts), Step::End(number))));
        }
        self.faults.push((fault, Stage::Waiting));
        number
    }

    /// Ends a fault early; one that has not begun by then never does. As in an event, `at` counts
    /// from the start of the warm-up.
    pub fn lift(&mut self, fault: u32, at: Duration) {
        if (fault as usize) < self.faults.len() {
            self.steps.push(Reverse((at.max(self.now), Step::End(fault))));
        }
    }

    pub(super) fn new(
        scenario: &Scenario,
        replay: Option<Arc<Replay>>,
        recorded: Option<&[Event]>,
    ) -> Self {
        let (changes, mut up) = Changes::new(scenario, replay);
        up.resize(scenario.cluster.peers as usize, true);
        let mut schedule = Self {
            changes,
            initially_up: (0..scenario.cluster.peers).filter(|&peer| up[peer as usize]).collect(),
            peers: up.into_iter().map(|churn_says_up| Peer { churn_says_up, holds: 0 }).collect(),
            faults: Vec::new(),
            steps: BinaryHeap::new(),
            ready: VecDeque::new(),
            recorded: recorded.map(|events| events.iter().cloned().collect()),
            now: Duration::ZERO,
            warmup: scenario.warmup,
            end: scenario.end(),
            clients: scenario.clients.count,
            owners: scenario.cluster.owners(),
            zones: scenario.cluster.zones.count(),
            seed: scenario.seed,
        };
        for fault in &scenario.faults {
            schedule.inject(fault.clone());
        }
        schedule
    }

    fn take_change(&mut self) {
        let Some(change) = self.changes.pop() else { return };
        // A variant of a plan may have fewer peers than its replay.
        if change.peer < self.owners {
            let departure = change.departure.unwrap_or(Departure::Crash);
            let up = change.departure.is_none();
            self.update(change.peer, departure, None, |peer| peer.churn_says_up = up);
        }
    }

    fn take_step(&mut self, step: Step, busiest: impl FnOnce() -> Option<PeerIndex>) {
        match step {
            Step::Begin(number) => self.begin(number, busiest),
            Step::Hold(number, peer) => self.hold(number, peer),
            Step::Release(number, peer) => {
                if let Stage::UnderWay { held } = &mut self.faults[number as usize].1
                    && held.remove(&peer)
                {
                    self.release(number, peer);
                }
            }
            Step::End(number) => {
                let stage = std::mem::replace(&mut self.faults[number as usize].1, Stage::Over);
                if let Stage::UnderWay { held } = stage {
                    self.emit(Action::End, Some(number));
                    held.into_iter().for_each(|peer| self.release(number, peer));
                }
            }
        }
    }

    fn begin(&mut self, number: u32, busiest: impl FnOnce() -> Option<PeerIndex>) {
        let (fault, stage @ Stage::Waiting) = &mut self.faults[number as usize] else { return };
        *stage = Stage::UnderWay { held: BTreeSet::new() };
        let Fault { kind, lasts, container, .. } = *fault;
        let count = self.peers.len() as u32;
        let in_zone = |zone: u32, count| (zone..count).step_by(self.zones as usize).collect();
        let mut peers = match &fault.peers {
            Target::Zone(zone) => in_zone(*zone, count),
            Target::Nobody => Vec::new(),
            Target::Listed(peers) => peers.clone(),
            Target::Share(share) => {
                draw(*share, self.owners, Stream::Victims.generator(self.seed, number))
            }
            Target::Busiest => busiest().into_iter().collect(),
        };
        peers.retain(|&peer| peer < count);
        let clients = match (kind, &fault.peers) {
            (FaultKind::Partition { clients: 0.0 }, Target::Zone(zone)) => {
                in_zone(*zone, self.clients)
            }
            (FaultKind::Partition { clients: share }, _) => {
                draw(share, self.clients, Stream::CutOffClients.generator(self.seed, number))
            }
            _ => Vec::new(),
        };
        let injection = Injection { kind, peers: peers.clone(), clients, container };
        self.emit(Action::Begin(injection), Some(number));
        match kind {
            FaultKind::Crash | FaultKind::Leave | FaultKind::Vanish => {
                peers.into_iter().for_each(|peer| self.hold(number, peer));
            }
            FaultKind::RollingRestart { down } => {
                // The first peer leaves at once, and the last is back just as the fault ends.
                let span = lasts.unwrap_or(self.end - self.now).saturating_sub(down);
                let gaps = (peers.len() as u32).saturating_sub(1).max(1);
                for (peer, turn) in peers.into_iter().zip(0..) {
                    let at = self.now + span * turn / gaps;
                    self.steps.push(Reverse((at, Step::Hold(number, peer))));
                    self.steps.push(Reverse((at + down, Step::Release(number, peer))));
                }
            }
            _ => {}
        }
    }

    fn hold(&mut self, number: u32, peer: PeerIndex) {
        let (fault, Stage::UnderWay { held }) = &mut self.faults[number as usize] else { return };
        let departure = fault.kind.departure();
        if held.insert(peer) {
            self.update(peer, departure, Some(number), |peer| peer.holds += 1);
        }
    }

    fn release(&mut self, number: u32, peer: PeerIndex) {
        self.update(peer, Departure::Leave, Some(number), |peer| peer.holds -= 1);
    }

    /// Changes a peer, and emits its join or departure if that makes one.
    fn update(
        &mut self,
        index: PeerIndex,
        departure: Departure,
        fault: Option<u32>,
        change: impl FnOnce(&mut Peer),
    ) {
        let peer = &mut self.peers[index as usize];
        let was_up = peer.is_up();
        change(peer);
        match (was_up, peer.is_up()) {
            (false, true) => self.emit(Action::Join(index), fault),
            (true, false) => self.emit(Action::Depart(index, departure), fault),
            _ => {}
        }
    }

    fn emit(&mut self, action: Action, fault: Option<u32>) {
        self.ready.push_back(Event { at: self.now, action, fault });
    }
}

impl Peer {
    fn is_up(&self) -> bool {
        self.churn_says_up && self.holds == 0
    }
}

/// A share of `0..count`, in order: the nearest whole number of them, and at least one unless the
/// share is 0. A larger share holds a smaller one, so that the runs of a sweep stay paired.
fn draw(share: f64, count: u32, mut generator: Generator) -> Vec<u32> {
    let wanted = ((share * f64::from(count)).round() as u32).max(u32::from(share > 0.0)).min(count);
    let mut all: Vec<u32> = (0..count).collect();
    for place in 0..wanted {
        let chosen = place + below(count - place, generator.next_u64());
        all.swap(place as usize, chosen as usize);
    }
    all.truncate(wanted as usize);
    all.sort_unstable();
    all
}
