//! Decides when attached servers are asked to stop and to start, and makes events of what they do.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_history::{Attached, Departures};
use churnlab_plan::{Action, Event, Injection};
use churnlab_scenario::{Departure, FaultKind};

use super::{NO_FLUSH, Observation};
use crate::participants::Request;

pub(crate) struct Tracker {
    /// The caller takes these two after each call.
    pub(crate) events: Vec<Event>,
    pub(crate) requests: Vec<(PeerIndex, Request)>,
    record: Attached,
    peers: Vec<Peer>,
    /// The plan's events, from their announcement until their time.
    planned: VecDeque<Event>,
    /// The faults whose departures Kubernetes brings about by itself.
    delegated: Vec<u32>,
    /// The faults that stop servers, and whether each ends as soon as those are back.
    outages: BTreeMap<u32, bool>,
}

/// It is a member while it answers and is not excluded.
#[derive(Clone, Default)]
struct Peer {
    answers: bool,
    /// The plan has it down, though nobody has stopped it.
    is_excluded: bool,
    is_member: bool,
    /// Whether the plan has it up.
    is_wanted: bool,
    step: Step,
    /// A departure that waits for the last start to end.
    waiting: Option<Cause>,
    /// The departure that has been asked for, until it is seen.
    expected: Option<Cause>,
    /// That of its last departure, to which its return belongs too.
    fault: Option<u32>,
    last_event: Duration,
}

type Cause = (Departure, Option<u32>);

/// Each stop is followed by one start.
#[derive(Clone, Copy, Default, PartialEq)]
enum Step {
    #[default]
    Idle,
    Stopping,
    Stopped,
    Starting,
}

impl Tracker {
    pub(crate) fn new(departures: Departures, peers: usize, up: &[PeerIndex]) -> Self {
        let mut peers = vec![Peer { answers: true, is_excluded: true, ..Peer::default() }; peers];
        for &peer in up {
            let peer = &mut peers[peer as usize];
            (peer.is_excluded, peer.is_member, peer.is_wanted) = (false, true, true);
        }
        Self {
            events: Vec::new(),
            requests: Vec::new(),
            record: Attached { departures, ..Attached::default() },
            peers,
            planned: VecDeque::new(),
            delegated: Vec::new(),
            outages: BTreeMap::new(),
        }
    }

    pub(crate) fn record(&self) -> Attached {
        let unfinished =
            self.peers.iter().filter(|it| matches!(it.expected.or(it.waiting), Some((_, Some(_)))));
        Attached { unfinished: unfinished.count() as u32, ..self.record.clone() }
    }

    /// Takes one of the plan's events, ahead of its time.
    pub(crate) fn announce(&mut self, mut event: Event) -> anyhow::Result<()> {
        let is_exact = self.record.departures == Departures::CutOff;
        match &mut event.action {
            Action::Begin(injection) => {
                anyhow::ensure!(injection.kind != FaultKind::Flush, NO_FLUSH);
                injection.container = false;
                if injection.kind == FaultKind::Freeze {
                    injection.kind = FaultKind::Partition { clients: 0.0 };
                }
                if injection.kind.takes_peers_down() && !is_exact {
                    self.outages.extend(event.fault.map(|fault| (fault, false)));
                }
                self.events.push(event.clone());
                self.planned.push_back(event);
            }
            Action::End if event.fault.is_some_and(|it| self.delegated.contains(&it)) => {}
            Action::End if event.fault.is_some_and(|it| self.outages.contains_key(&it)) => {
                self.planned.push_back(event)
            }
            Action::End => self.events.push(event),
            &mut Action::Join(peer) if is_exact => self.admit(peer, event.at, event.fault),
            &mut Action::Depart(peer, departure) if is_exact => {
                self.peers[peer as usize].is_excluded = true;
                self.reconcile(peer, event.at, (departure, event.fault));
            }
            Action::Join(_) | Action::Depart(..) => self.planned.push_back(event),
        }
        Ok(())
    }

    pub(crate) fn advance(&mut self, now: Duration) {
        while self.planned.front().is_some_and(|event| event.at <= now)
            && let Some(Event { action, fault, .. }) = self.planned.pop_front()
        {
            match action {
                Action::Join(peer) => self.admit(peer, now, fault),
                Action::Depart(..) if fault.is_some_and(|it| self.delegated.contains(&it)) => {}
                Action::Depart(peer, departure) => self.stop(peer, (departure, fault)),
                Action::Begin(injection) if self.record.departures == Departures::Kubernetes => {
                    self.delegate(&injection, fault)
                }
                Action::End => self.let_end(fault),
                Action::Begin(_) => {}
            }
        }
        for (peer, index) in self.peers.iter_mut().zip(0..) {
            match (peer.step, peer.waiting) {
                (Step::Stopped, _) if peer.is_wanted => {
                    peer.step = Step::Starting;
                    self.requests.push((index, Request::Start));
                }
                (Step::Idle, Some(cause)) => {
                    (peer.step, peer.waiting) = (Step::Stopping, None);
                    peer.expected = peer.answers.then_some(cause);
                    self.record.skipped += u32::from(!peer.answers);
                    self.requests.push((index, Request::Stop(cause.0)));
                }
                _ => {}
            }
        }
        self.end_outages(now);
    }

    /// A request has been carried out.
    pub(crate) fn applied(&mut self, peer: PeerIndex) {
        if self.record.departures == Departures::Commands {
            let step = &mut self.peers[peer as usize].step;
            *step = if *step == Step::Stopping { Step::Stopped } else { Step::Idle };
        }
    }

    pub(crate) fn observe(&mut self, index: PeerIndex, observation: Observation) {
        let (peer, record) = (&mut self.peers[index as usize], &mut self.record);
        match observation {
            Observation::Gone { at, is_silent } => {
                record.unplanned += u32::from(peer.expected.is_none());
                let (planned, fault) = peer.expected.take().unwrap_or((Departure::Crash, None));
                (peer.answers, peer.fault) = (false, fault);
                if record.departures == Departures::Kubernetes {
                    peer.step = Step::Idle;
                }
                // The clients have met with what the server did, whatever was planned.
                let departure = match planned {
                    _ if is_silent => Departure::Vanish,
                    Departure::Vanish => Departure::Crash,
                    Departure::Crash | Departure::Leave => planned,
                };
                self.reconcile(index, at, (departure, fault));
            }
            Observation::Back { at, has_copies, .. } => {
                record.returns_with_copies += u32::from(has_copies == Some(true));
                record.returns_empty += u32::from(has_copies == Some(false));
                let cause = (Departure::Crash, peer.fault);
                peer.answers = true;
                self.reconcile(index, at, cause);
                self.end_outages(at);
            }
        }
    }

    fn admit(&mut self, index: PeerIndex, at: Duration, fault: Option<u32>) {
        let peer = &mut self.peers[index as usize];
        (peer.is_wanted, peer.is_excluded) = (true, false);
        self.reconcile(index, at, (Departure::Crash, fault));
    }

    fn stop(&mut self, index: PeerIndex, cause: Cause) {
        let peer = &mut self.peers[index as usize];
        let is_down = matches!(peer.step, Step::Stopping | Step::Stopped)
            || self.record.departures == Departures::Kubernetes && !peer.answers;
        peer.is_wanted = false;
        match is_down || peer.waiting.is_some() {
            true => self.record.skipped += 1,
            false => peer.waiting = Some(cause),
        }
    }

    /// A pod returns when Kubernetes has replaced it, so the plan does not know which ones are up.
    fn delegate(&mut self, injection: &Injection, fault: Option<u32>) {
        match injection.kind {
            FaultKind::RollingRestart { .. } if injection.peers.len() == self.peers.len() => {
                for peer in self.peers.iter_mut().filter(|peer| peer.answers) {
                    peer.expected.get_or_insert((Departure::Leave, fault));
                }
                self.requests.push((0, Request::RollOut));
            }
            FaultKind::Crash | FaultKind::Leave | FaultKind::Vanish => {
                let cause = (injection.kind.departure(), fault);
                injection.peers.iter().for_each(|&peer| self.stop(peer, cause));
            }
            _ => return,
        }
        self.delegated.extend(fault);
        self.let_end(fault);
    }

    fn let_end(&mut self, fault: Option<u32>) {
        fault.and_then(|it| self.outages.get_mut(&it)).into_iter().for_each(|it| *it = true);
    }

    fn end_outages(&mut self, at: Duration) {
        let returns_unasked = self.record.departures == Departures::Kubernetes;
        self.outages.retain(|&fault, &mut may_end| {
            let (fault, causes) = (Some(fault), |peer: &Peer| [peer.waiting, peer.expected]);
            let is_awaited = |peer: &Peer| {
                causes(peer).into_iter().flatten().any(|cause| cause.1 == fault)
                    || !peer.answers && peer.fault == fault && (peer.is_wanted || returns_unasked)
            };
            let ends = may_end && !self.peers.iter().any(is_awaited);
            self.events.extend(ends.then_some(Event { at, action: Action::End, fault }));
            !ends
        });
    }

    /// Makes the join or the departure that the peer's state calls for, if any.
    fn reconcile(&mut self, index: PeerIndex, at: Duration, (departure, fault): Cause) {
        let peer = &mut self.peers[index as usize];
        let is_member = peer.answers && !peer.is_excluded;
        if std::mem::replace(&mut peer.is_member, is_member) != is_member {
            // Its last event may have been announced ahead.
            peer.last_event = peer.last_event.max(at);
            let action =
                if is_member { Action::Join(index) } else { Action::Depart(index, departure) };
            self.events.push(Event { at: peer.last_event, action, fault });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CRASH: Action = Action::Depart(0, Departure::Crash);

    fn event(millis: u64, action: Action, fault: Option<u32>) -> Event {
        Event { at: Duration::from_millis(millis), action, fault }
    }

    fn gone(millis: u64, is_silent: bool) -> Observation {
        Observation::Gone { at: Duration::from_millis(millis), is_silent }
    }

    fn back(millis: u64) -> Observation {
        let address = ([127, 0, 0, 1], 1).into();
        Observation::Back { at: Duration::from_millis(millis), address, has_copies: Some(false) }
    }

    fn tracker(departures: Departures, plan: &[Event]) -> Tracker {
        let mut tracker = Tracker::new(departures, 2, &[0, 1]);
        plan.iter().for_each(|event| tracker.announce(event.clone()).unwrap());
        tracker
    }

    fn requests_at(tracker: &mut Tracker, millis: u64) -> Vec<Request> {
        tracker.advance(Duration::from_millis(millis));
        tracker.requests.drain(..).map(|(_, request)| request).collect()
    }

    #[test]
    fn a_start_waits_for_a_slow_stop_and_the_events_have_the_observed_times() {
        let plan = [event(100, CRASH, Some(0)), event(200, Action::Join(0), Some(0))];
        let tracker = &mut tracker(Departures::Commands, &plan);
        assert_eq!(requests_at(tracker, 99), []);
        assert_eq!(requests_at(tracker, 100), [Request::Stop(Departure::Crash)]);
        assert_eq!(requests_at(tracker, 300), []);
        assert_eq!(tracker.record().unfinished, 1);
        tracker.observe(0, gone(400, true));
        tracker.applied(0);
        assert_eq!(requests_at(tracker, 425), [Request::Start]);
        tracker.observe(0, back(900));
        let vanish = Action::Depart(0, Departure::Vanish);
        assert_eq!(
            tracker.events,
            [event(400, vanish, Some(0)), event(900, Action::Join(0), Some(0))]
        );
    }

    #[test]
    fn a_server_that_refuses_has_crashed_though_it_was_to_vanish() {
        let plan = [event(0, Action::Depart(0, Departure::Vanish), None)];
        let tracker = &mut tracker(Departures::Commands, &plan);
        requests_at(tracker, 0);
        tracker.observe(0, gone(10, false));
        assert_eq!(tracker.events, [event(10, CRASH, None)]);
    }

    #[test]
    fn churn_that_is_quicker_than_the_commands_is_counted_and_piles_up_nothing() {
        let flaps = (0..10)
            .map(|turn| event(turn, if turn % 2 == 0 { CRASH } else { Action::Join(0) }, None));
        let tracker = &mut tracker(Departures::Commands, &Vec::from_iter(flaps));
        let requests = Vec::from_iter((0..10).flat_map(|millis| requests_at(tracker, millis)));
        assert_eq!((requests.len(), tracker.record().skipped), (1, 4));
    }

    #[test]
    fn an_outage_of_its_own_keeps_a_peers_events_in_order_and_alternating() {
        let plan = [event(100, CRASH, Some(0)), event(500, Action::Join(0), Some(0))];
        let tracker = &mut tracker(Departures::CutOff, &plan);
        tracker.observe(0, gone(300, false));
        tracker.observe(0, back(700));
        let later = [event(500, CRASH, None), event(700, Action::Join(0), None)];
        assert_eq!(tracker.events, [plan, later].concat());
        assert_eq!((requests_at(tracker, 1000), tracker.record().unplanned), (vec![], 1));
    }

    #[test]
    fn a_rollout_owns_one_departure_of_each_pod_and_asks_for_none() {
        let kind = FaultKind::RollingRestart { down: Duration::from_secs(1) };
        let injection =
            Injection { kind, peers: vec![0, 1], clients: Vec::new(), container: false };
        let leave = |peer| Action::Depart(peer, Departure::Leave);
        let plan = [event(0, Action::Begin(injection), Some(0)), event(0, leave(0), Some(0))];
        let tracker = &mut tracker(Departures::Kubernetes, &plan);
        assert_eq!(requests_at(tracker, 0), [Request::RollOut]);
        for observation in [gone(100, false), back(200), gone(300, false)] {
            tracker.observe(1, observation);
        }
        let faults = Vec::from_iter(tracker.events[1..].iter().map(|event| event.fault));
        assert_eq!(faults, [Some(0), Some(0), None]);
        assert_eq!((tracker.record().unplanned, tracker.record().unfinished), (1, 1));
        tracker.announce(event(400, Action::End, Some(0))).unwrap();
        [gone(500, false), back(600)].into_iter().for_each(|it| tracker.observe(0, it));
        let ends = tracker.events.iter().filter(|event| event.action == Action::End);
        assert_eq!(Vec::from_iter(ends), [&event(600, Action::End, Some(0))]);
    }
}
