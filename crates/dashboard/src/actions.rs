//! From a user's action to the conductor's commands.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use churnlab_analysis::Status;
use churnlab_cache::{Capacity, PeerIndex};
use churnlab_coordinator::Command;
use churnlab_scenario::{Direction, Fault, FaultKind, Rate, Scenario, Server, Target, limits};
use serde::Deserialize;
use tokio::sync::mpsc;

#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum Action {
    // A fault takes a peer or a zone.
    Crash { peer: Option<PeerIndex>, zone: Option<u32> },
    Freeze { peer: Option<PeerIndex>, zone: Option<u32> },
    Vanish { peer: Option<PeerIndex>, zone: Option<u32> },
    Flush { peer: Option<PeerIndex>, zone: Option<u32> },
    Lossy { peer: Option<PeerIndex>, zone: Option<u32>, share: f64 },
    Restore { peer: PeerIndex },
    FlashCrowd { rate: f64, seconds: f64 },
    EndFlashCrowd,
}

pub(crate) enum Refusal {
    /// It could never be done.
    Invalid(String),
    NotNow(String),
}

/// All faults that are added to a run come through here, so their numbers are known at once, before
/// the status shows them.
pub(crate) struct FaultControl {
    commands: mpsc::Sender<Command>,
    server: Server,
    has_capacity: bool,
    is_attached: bool,
    planned: u32,
    added: u32,
    /// The added faults that have not been lifted.
    standing: BTreeMap<u32, (FaultKind, Vec<PeerIndex>)>,
}

/// A flash crowd that shows: one that swamps its owner, or else doubles the load.
pub(crate) fn usual_crowd(scenario: &Scenario) -> f64 {
    let rate = match (scenario.cluster.service_rate, scenario.workload.rate) {
        (Some(limit), _) => limit * 1.5,
        (None, Rate::Total(rate) | Rate::PerPeer(rate)) => rate,
        (None, Rate::Speedup(_)) => 1000.0,
    };
    rate.round().clamp(1.0, limits::LIVE_RATE)
}

impl FaultControl {
    pub(crate) fn new(
        scenario: &Scenario,
        is_attached: bool,
        commands: mpsc::Sender<Command>,
    ) -> Self {
        Self {
            commands,
            server: scenario.cluster.server,
            has_capacity: scenario.cluster.capacity != Capacity::Unbounded,
            is_attached,
            planned: scenario.faults.len() as u32,
            added: 0,
            standing: BTreeMap::new(),
        }
    }

    /// Says what will happen.
    pub(crate) fn take(&mut self, action: Action, status: &Status) -> Result<String, Refusal> {
        if status.seconds >= status.total_seconds {
            return Err(Refusal::NotNow("The run is over.".into()));
        }
        let done = match action {
            Action::Crash { peer, zone } => self.injection(FaultKind::Crash, (peer, zone), status),
            Action::Freeze { peer, zone } => {
                self.injection(FaultKind::Freeze, (peer, zone), status)
            }
            Action::Vanish { peer, zone } => {
                self.injection(FaultKind::Vanish, (peer, zone), status)
            }
            Action::Flush { peer, zone } => self.injection(FaultKind::Flush, (peer, zone), status),
            Action::Lossy { peer, zone, share } if share > 0.0 && share <= 1.0 => self.injection(
                FaultKind::Lossy { share, direction: Direction::Both },
                (peer, zone),
                status,
            ),
            Action::Lossy { .. } => {
                Err(Refusal::Invalid("The share must be over 0, and at most 1.".into()))
            }
            Action::Restore { peer } => self.restore(peer, status),
            Action::FlashCrowd { rate, seconds } => self.start_crowd(rate, seconds),
            Action::EndFlashCrowd => {
                // One that was added may have run its time.
                let mut crowds = self.faults(status, |kind, _| is_crowd(kind));
                crowds.retain(|&number| !status.has_ended(number));
                self.lift(crowds, "No flash crowd is under way.".into())
            }
        }?;
        let is_early = status.seconds < status.warmup_seconds;
        Ok(done + if is_early { " This takes effect when the warm-up ends." } else { "" })
    }

    fn injection(
        &mut self,
        kind: FaultKind,
        aim: (Option<PeerIndex>, Option<u32>),
        status: &Status,
    ) -> Result<String, Refusal> {
        let is_possible = match self.server {
            _ if self.is_attached => kind != FaultKind::Flush,
            Server::Peer | Server::Memcached | Server::Redis | Server::Varnish => true,
            // A deleted file keeps its room in nginx's count.
            Server::Nginx => kind != FaultKind::Flush || !self.has_capacity,
            Server::Node => matches!(kind, FaultKind::Crash | FaultKind::Freeze),
        };
        if !is_possible {
            let server = self.server;
            return Err(Refusal::Invalid(format!("This run's {server} takes no {kind} fault.")));
        }
        let zones = &status.zones;
        let (name, victims): (_, Vec<_>) = match aim {
            (Some(peer), None) => (name(status, peer)?, vec![peer]),
            (None, Some(zone)) if (zone as usize) < zones.len() => (
                &*zones[zone as usize],
                (zone..status.peers.len() as u32).step_by(zones.len()).collect(),
            ),
            _ => {
                return Err(Refusal::Invalid(
                    "Give one peer, or one of the scenario's zones.".into(),
                ));
            }
        };
        if self.standing.values().any(|fault| fault.0 == kind && fault.1 == victims) {
            return Err(Refusal::NotNow(format!("A {kind} already holds {name}.")));
        }
        let number = self.inject(kind, victims, None)?;
        if kind == FaultKind::Flush {
            self.standing.remove(&number);
            return Ok(format!("Fault {number}: flush of {name}."));
        }
        Ok(format!("Fault {number}: {kind} of {name}, until you restore it."))
    }

    fn restore(&mut self, peer: PeerIndex, status: &Status) -> Result<String, Refusal> {
        let name = name(status, peer)?;
        let faults = self.faults(status, |_, victims| victims.contains(&peer));
        self.lift(faults, format!("No fault holds {name}; its churn alone decides when it is up."))
    }

    /// It replaces the one started before, so that crowds cannot add up beyond the limit.
    fn start_crowd(&mut self, rate: f64, seconds: f64) -> Result<String, Refusal> {
        if !(1.0..=limits::LIVE_RATE).contains(&rate) {
            return Err(Refusal::Invalid(format!("The rate must be 1 to {}.", limits::LIVE_RATE)));
        }
        let longest = limits::DURATION.as_secs_f64();
        if !(0.001..=longest).contains(&seconds) {
            return Err(Refusal::Invalid(format!("The seconds must be 0.001 to {longest}.")));
        }
        let earlier = self.standing.iter().find(|(_, (kind, _))| is_crowd(*kind));
        if let Some((&number, _)) = earlier {
            self.end(number)?;
        }
        let kind = FaultKind::FlashCrowd { rate, page: None };
        let number = self.inject(kind, Vec::new(), Some(Duration::from_secs_f64(seconds)))?;
        Ok(format!("Fault {number}: a flash crowd of {rate} requests/s for {seconds} s."))
    }

    /// Those of the scenario that are under way, and the added ones.
    fn faults(
        &self,
        status: &Status,
        wanted: impl Fn(FaultKind, &[PeerIndex]) -> bool,
    ) -> BTreeSet<u32> {
        let planned = status.faults.range(..self.planned);
        let planned = planned.filter(|(_, injection)| wanted(injection.kind, &injection.peers));
        let added = self.standing.iter().filter(|(_, (kind, victims))| wanted(*kind, victims));
        planned.map(|fault| *fault.0).chain(added.map(|fault| *fault.0)).collect()
    }

    fn lift(&mut self, faults: BTreeSet<u32>, if_none: String) -> Result<String, Refusal> {
        if faults.is_empty() {
            return Err(Refusal::NotNow(if_none));
        }
        faults.iter().try_for_each(|&number| self.end(number))?;
        let numbers: Vec<String> = faults.iter().map(u32::to_string).collect();
        Ok(format!("Ended fault {}.", numbers.join(" and ")))
    }

    fn end(&mut self, number: u32) -> Result<(), Refusal> {
        self.send(Command::Lift(number))?;
        self.standing.remove(&number);
        Ok(())
    }

    fn inject(
        &mut self,
        kind: FaultKind,
        victims: Vec<PeerIndex>,
        lasts: Option<Duration>,
    ) -> Result<u32, Refusal> {
        if self.added as usize >= limits::FAULTS {
            return Err(Refusal::NotNow(format!("A run takes {} faults by hand.", limits::FAULTS)));
        }
        let peers =
            if victims.is_empty() { Target::Nobody } else { Target::Listed(victims.clone()) };
        self.send(Command::Inject(Fault {
            at: Duration::ZERO,
            lasts,
            kind,
            peers,
            container: false,
        }))?;
        let number = self.planned + self.added;
        self.added += 1;
        self.standing.insert(number, (kind, victims));
        Ok(number)
    }

    /// Half of the queue is left for Ctrl-C.
    fn send(&self, command: Command) -> Result<(), Refusal> {
        let has_room = self.commands.capacity() > self.commands.max_capacity() / 2;
        if has_room && self.commands.try_send(command).is_ok() {
            return Ok(());
        }
        Err(Refusal::NotNow("The run takes no action just now; try again.".into()))
    }
}

fn is_crowd(kind: FaultKind) -> bool {
    matches!(kind, FaultKind::FlashCrowd { .. })
}

fn name(status: &Status, peer: PeerIndex) -> Result<&str, Refusal> {
    let unknown = || Refusal::Invalid(format!("The peers are 0 to {}.", status.peers.len() - 1));
    Ok(&status.peers.get(peer as usize).ok_or_else(unknown)?.name)
}
