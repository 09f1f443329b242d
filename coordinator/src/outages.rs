//! Decides when each peer's container is struck and restored.
//!
//! The Docker Engine is slow and never punctual. So such a fault also strikes the peer's process,
//! which gives it exact edges, and the container is restored a little before the fault ends.

use std::collections::BTreeMap;
use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_chaos::docker::Condition;
use churnlab_plan::{Action, Event};
use churnlab_scenario::{Fault, FaultKind, Scenario};

/// For each of the agent's leaving, the engine's work and the agent's return.
const DEADLINE: Duration = Duration::from_secs(60);

pub(crate) struct Outages {
    /// How long each fault is meant to last, by its number.
    lengths: Vec<Option<Duration>>,
    containers: BTreeMap<PeerIndex, Container>,
    /// When peers were due to join while their containers were struck, until they listen.
    delayed_joins: Vec<(PeerIndex, Duration)>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Move {
    /// Warn the agent, and wait for `stood_by`.
    StandBy,
    /// Ask the engine, and wait for `applied`.
    Apply(Condition),
    /// With what the container failed to do.
    GiveUp(&'static str),
}

#[derive(Default)]
struct Container {
    outages: Vec<Outage>,
    agent: Presence,
    /// What the engine was last asked for.
    condition: Condition,
    engine_is_busy: bool,
    last_move: Duration,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Presence {
    #[default]
    Present,
    Leaving,
    Away,
    Returning,
}

struct Outage {
    fault: u32,
    kind: FaultKind,
    from: Duration,
    until: Duration,
}

impl Outages {
    pub(crate) fn new(scenario: &Scenario) -> Self {
        let lengths = scenario.faults.iter().map(|fault| fault.lasts).collect();
        Self { lengths, containers: BTreeMap::new(), delayed_joins: Vec::new() }
    }

    /// It takes the next number, as in the schedule.
    pub(crate) fn add_fault(&mut self, fault: &Fault) {
        self.lengths.push(fault.lasts);
    }

    pub(crate) fn announce(&mut self, event: &Event) {
        match (&event.action, event.fault) {
            (Action::Begin(injection), Some(fault)) if injection.container => {
                let length = self.lengths[fault as usize].unwrap_or(Duration::MAX);
                let (from, until) = (event.at, event.at.saturating_add(length));
                for &peer in &injection.peers {
                    let outage = Outage { fault, kind: injection.kind, from, until };
                    self.containers.entry(peer).or_default().outages.push(outage);
                }
            }
            (Action::End, Some(fault)) => {
                let outages =
                    self.containers.values_mut().flat_map(|container| &mut container.outages);
                outages
                    .filter(|outage| outage.fault == fault)
                    .for_each(|outage| outage.until = event.at);
            }
            (&Action::Join(peer), _) if self.expects(peer, event.at) => {
                self.delayed_joins.push((peer, event.at));
            }
            _ => {}
        }
    }

    pub(crate) fn moves(&mut self, now: Duration) -> Vec<(PeerIndex, Move)> {
        let containers = self.containers.iter_mut();
        containers
            .filter_map(|(&peer, container)| Some((peer, container.next_move(now)?)))
            .collect()
    }

    pub(crate) fn stood_by(&mut self, peer: PeerIndex) {
        self.containers.entry(peer).and_modify(|container| container.agent = Presence::Away);
    }

    pub(crate) fn applied(&mut self, peer: PeerIndex) {
        self.containers.entry(peer).and_modify(|container| container.engine_is_busy = false);
    }

    /// After a partition, returns when the agent was due. A late start or thaw shows by itself.
    pub(crate) fn returned(&mut self, peer: PeerIndex) -> Option<Duration> {
        let container = self.containers.get_mut(&peer)?;
        container.agent = Presence::Present;
        let over =
            container.outages.iter().filter(|outage| outage.restore_at() <= container.last_move);
        let last = over.max_by_key(|outage| outage.until)?;
        matches!(last.kind, FaultKind::Partition { .. }).then_some(last.until)
    }

    /// From now on nothing is struck or restored.
    pub(crate) fn close(&mut self) {
        self.containers.clear();
    }

    /// Churn cannot be on time in a struck container, and nobody can tell while the fault lasts.
    pub(crate) fn expects(&self, peer: PeerIndex, due: Duration) -> bool {
        let covers = |outage: &Outage| outage.from < due && due < outage.until;
        self.containers.get(&peer).is_some_and(|container| container.outages.iter().any(covers))
    }

    pub(crate) fn take_delayed_join(&mut self, peer: PeerIndex, due: Duration) -> bool {
        self.delayed_joins.extract_if(.., |&mut join| join == (peer, due)).count() > 0
    }

    /// Forgets those that were due before `time`, and counts them.
    pub(crate) fn take_delayed_joins(&mut self, time: Duration) -> usize {
        self.delayed_joins.extract_if(.., |&mut (_, due)| due < time).count()
    }
}

impl Container {
    fn next_move(&mut self, now: Duration) -> Option<Move> {
        let awaited = match self.agent {
            _ if self.engine_is_busy => Some("got no answer from Docker or Kubernetes"),
            Presence::Leaving => Some("did not answer before its fault"),
            Presence::Returning => Some("did not register again after its fault"),
            Presence::Present | Presence::Away => None,
        };
        if let Some(what) = awaited {
            return (now > self.last_move + DEADLINE).then_some(Move::GiveUp(what));
        }
        let wanted = self.wanted(now);
        let step = match self.agent {
            Presence::Present if wanted.is_whole() => return None,
            Presence::Present => {
                self.agent = Presence::Leaving;
                Move::StandBy
            }
            // A killed container stays so until no fault is left, as its agent could not register.
            _ if !wanted.is_whole() && (self.condition.killed || wanted == self.condition) => {
                return None;
            }
            _ => {
                if wanted.is_whole() {
                    self.agent = Presence::Returning;
                }
                (self.condition, self.engine_is_busy) = (wanted, true);
                Move::Apply(wanted)
            }
        };
        self.last_move = now;
        Some(step)
    }

    fn wanted(&self, now: Duration) -> Condition {
        let mut wanted = Condition::default();
        for outage in
            self.outages.iter().filter(|outage| (outage.from..outage.restore_at()).contains(&now))
        {
            match outage.kind {
                FaultKind::Crash => wanted.killed = true,
                FaultKind::Freeze => wanted.paused = true,
                _ => wanted.disconnected = true,
            }
        }
        wanted
    }
}

impl Outage {
    /// Early enough for the agent to be back when the fault ends, but not in its first half.
    fn restore_at(&self) -> Duration {
        let head_start = Duration::from_millis(match self.kind {
            FaultKind::Crash => 3000,
            FaultKind::Freeze => 750,
            _ => 1500,
        });
        self.until - head_start.min((self.until - self.from) / 2)
    }
}

#[cfg(test)]
mod tests {
    use churnlab_plan::Plan;
    use churnlab_scenario::Draft;

    use super::*;

    const WHOLE: Condition = Condition { killed: false, paused: false, disconnected: false };

    /// The moves for peer 0, with their times in milliseconds, when all answers come at once.
    fn moves(faults: &[(&str, u32, u32)]) -> Vec<(u64, Move)> {
        let mut text = String::from("warmup = \"0s\"\nduration = \"60s\"\n");
        for (kind, at, lasts) in faults {
            text += &format!("[[fault]]\nkind = \"{kind}\"\nat = \"{at}s\"\nfor = \"{lasts}s\"\n");
            text += "peers = [0]\ncontainer = true\n";
        }
        let draft = Draft::parse(&text, "test", "".as_ref()).unwrap();
        let plan = Plan::new(&draft).unwrap();
        let (mut outages, mut schedule) = (Outages::new(plan.scenario()), plan.schedule());
        let mut made = Vec::new();
        for millis in (0..60_000).step_by(250) {
            let now = Duration::from_millis(millis);
            while let Some(event) = schedule.next_before(now + Duration::from_millis(250), || None)
            {
                outages.announce(&event);
            }
            while let Some((peer, step)) = outages.moves(now).pop() {
                match step {
                    Move::StandBy => outages.stood_by(peer),
                    _ => outages.applied(peer),
                }
                if step == Move::Apply(WHOLE) {
                    outages.returned(peer);
                }
                made.push((millis, step));
            }
        }
        made
    }

    #[test]
    fn overlapping_faults_keep_a_container_struck_until_the_last_is_over() {
        let (paused, disconnected) = (true, true);
        assert_eq!(
            moves(&[("freeze", 1, 10), ("partition", 5, 20)]),
            [
                (1_000, Move::StandBy),
                (1_000, Move::Apply(Condition { paused, ..WHOLE })),
                (5_000, Move::Apply(Condition { paused, disconnected, ..WHOLE })),
                (10_250, Move::Apply(Condition { disconnected, ..WHOLE })),
                (23_500, Move::Apply(WHOLE)),
            ]
        );
    }

    #[test]
    fn a_killed_container_starts_only_when_its_agent_can_register() {
        let killed = || Move::Apply(Condition { killed: true, ..WHOLE });
        assert_eq!(
            moves(&[("crash", 1, 10), ("freeze", 5, 10), ("crash", 20, 2)]),
            [
                (1_000, Move::StandBy),
                (1_000, killed()),
                (14_250, Move::Apply(WHOLE)),
                (20_000, Move::StandBy),
                (20_000, killed()),
                (21_000, Move::Apply(WHOLE)),
            ]
        );
    }
}
