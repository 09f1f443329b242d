//! Probes each attached server for as long as a run lasts, and reports when it goes and comes back.

use std::net::SocketAddr;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use churnlab_cache::PeerIndex;
use churnlab_history::Departures;
use churnlab_plan::Plan;
use churnlab_servers::Probe;
use churnlab_wire::{Clock, ClusterKey, LONGEST_SETUP};
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::Attachment;
use super::survey::{Survey, resolve};
use crate::participants::{Mail, Report};

/// Between the probes of a server that is about to depart or to return, and of any other.
const QUICK_PERIOD: Duration = Duration::from_millis(10);
const CALM_PERIOD: Duration = Duration::from_millis(100);
/// Between two look-ups of a name, and two readings of the statistics.
const SLOW_PERIOD: Duration = Duration::from_secs(1);
/// A server that has been told to stop, and is silent for this long and for ten round trips, is gone.
const SILENCE: Duration = Duration::from_millis(200);
const PROBE_DEADLINE: Duration = Duration::from_secs(2);

pub(crate) struct Monitor {
    pub(crate) attachment: Attachment,
    key: ClusterKey,
    pub(super) servers: Vec<watch::Sender<State>>,
    /// Told what the run will do, where the user could not be told beforehand.
    pub(crate) announce: Option<fn(&str)>,
    tasks: Mutex<JoinSet<()>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Observation {
    Gone { at: Duration, is_silent: bool },
    Back { at: Duration, address: SocketAddr, has_copies: Option<bool> },
}

#[derive(Default)]
pub(super) struct State {
    /// `None` while Kubernetes has no ready pod for it.
    address: Option<String>,
    expects_departure: bool,
    pub(super) is_up: bool,
    pub(super) departures: u64,
    /// Since the run began, over all its lives, if it tells.
    evictions: Option<u64>,
}

/// The task of one server.
struct Prober {
    attachment: Arc<Attachment>,
    key: ClusterKey,
    peer: PeerIndex,
    state: watch::Sender<State>,
    clock: Clock,
    outbox: mpsc::Sender<Mail>,
    marker_life: Duration,
    /// The state's address as it was last seen, and where that led.
    address: Option<String>,
    socket: SocketAddr,
    probe: Option<Probe>,
    /// The server's own count at the last reading.
    evictions: Option<u64>,
}

impl Monitor {
    pub(crate) fn new(attachment: Attachment, key: ClusterKey) -> Self {
        let state = |address: &String| State {
            address: Some(address.clone()),
            is_up: true,
            ..State::default()
        };
        let servers = attachment.addresses.iter().map(|it| watch::Sender::new(state(it))).collect();
        Self { attachment, key, servers, announce: None, tasks: Mutex::default() }
    }

    /// Checks the servers, and gives each its marker. They are then probed until this is dropped.
    pub(crate) async fn start(
        &self,
        plan: &Plan,
        clock: &Clock,
        outbox: &mpsc::Sender<Mail>,
    ) -> anyhow::Result<Survey> {
        let survey = Survey::take(plan, &self.attachment, &self.key).await?;
        self.announce.inspect(|announce| announce(&survey.describe(plan, &self.attachment)));
        let attachment = Arc::new(self.attachment.clone());
        let mut probers = Vec::new();
        for (((socket, facts), state), peer) in survey.servers.iter().zip(&self.servers).zip(0..) {
            let address = &attachment.addresses[peer as usize];
            state.send_modify(|state| state.evictions = facts.evictions.map(|_| 0));
            let mut prober = Prober {
                attachment: attachment.clone(),
                key: self.key.clone(),
                peer,
                state: state.clone(),
                clock: clock.clone(),
                outbox: outbox.clone(),
                marker_life: clock.real(plan.scenario().end()) + LONGEST_SETUP,
                address: Some(address.clone()),
                socket: *socket,
                probe: None,
                evictions: facts.evictions,
            };
            let marked = timeout(2 * PROBE_DEADLINE, prober.place_marker()).await;
            marked
                .context("no answer")
                .flatten()
                .with_context(|| format!("cannot attach to {address}"))?;
            probers.push(prober);
        }
        let mut tasks = self.tasks.lock();
        probers.into_iter().for_each(|prober| drop(tasks.spawn(prober.run())));
        Ok(survey)
    }

    /// Call this before the servers are told to stop.
    pub(crate) fn expect_departures(&self, peers: Range<PeerIndex>) {
        for peer in peers {
            self.servers[peer as usize].send_modify(|state| state.expects_departure = state.is_up);
        }
    }

    pub(crate) fn locate(&self, addresses: &[Option<String>]) {
        for (server, address) in self.servers.iter().zip(addresses) {
            server.send_modify(|state| state.address = address.clone());
        }
    }

    pub(crate) fn evictions(&self) -> Option<u64> {
        self.servers.iter().map(|server| server.borrow().evictions).sum()
    }
}

impl Prober {
    /// The servers take turns at this, so one that has the marker already shares a store.
    async fn place_marker(&mut self) -> anyhow::Result<()> {
        ensure!(self.ask().await? != Some(true), "it shares its store with an earlier server");
        // An HTTP cache may answer before it has stored.
        for _ in 0..3 {
            if self.ask().await? == Some(true) {
                return Ok(());
            }
            sleep(CALM_PERIOD).await;
        }
        anyhow::bail!("it does not keep what it is given")
    }

    async fn run(mut self) {
        let (mut states, mut last_slow_step) = (self.state.subscribe(), Instant::now());
        let mut round_trip = Duration::ZERO;
        loop {
            let (address, is_up, is_expected) = {
                let state = states.borrow();
                (state.address.clone(), state.is_up, state.expects_departure)
            };
            let has_moved = address != self.address;
            if has_moved {
                self.report_gone(self.clock.now(), false).await;
                (self.address, self.probe) = (address.clone(), None);
                self.socket = address.and_then(|it| it.parse().ok()).unwrap_or(self.socket);
                continue;
            }
            let is_slow_step = last_slow_step.elapsed() > SLOW_PERIOD;
            if is_slow_step {
                last_slow_step = Instant::now();
            }
            // Kubernetes tells of a pod that goes, so there silence is only a slow machine.
            let minds_silence = is_expected && self.attachment.departures == Departures::Commands;
            let patience =
                if minds_silence { SILENCE.max(10 * round_trip) } else { PROBE_DEADLINE };
            let is_new =
                |state: &State| state.address != address || state.expects_departure && !is_expected;
            let (sent, started) = (self.clock.now(), Instant::now());
            let step = async {
                if address.is_none() {
                    return std::future::pending().await;
                }
                if is_slow_step {
                    let _ = timeout(patience, self.refresh(is_up, is_expected)).await;
                }
                timeout(patience, self.ask_twice(is_up)).await
            };
            let answer = tokio::select! {
                answer = step => answer,
                _ = states.wait_for(is_new) => continue,
            };
            match answer {
                Ok(Ok(has_copies)) => {
                    round_trip = if is_slow_step { round_trip } else { started.elapsed() };
                    // It has restarted between two probes.
                    if is_expected && has_copies == Some(false) {
                        self.report_gone(sent, false).await;
                    }
                    self.report_back(has_copies).await;
                }
                Ok(Err(_)) => self.report_gone(sent, false).await,
                Err(_) => {
                    self.probe = None;
                    if minds_silence {
                        self.report_gone(sent, true).await;
                    }
                }
            }
            let period = if is_expected || !is_up { QUICK_PERIOD } else { CALM_PERIOD };
            let _ = timeout(period, async { drop(states.wait_for(is_new).await) }).await;
        }
    }

    /// One broken connection is no departure.
    async fn ask_twice(&mut self, is_up: bool) -> anyhow::Result<Option<bool>> {
        match self.ask().await {
            Err(_) if is_up => self.ask().await,
            answer => answer,
        }
    }

    async fn ask(&mut self) -> anyhow::Result<Option<bool>> {
        let Attachment { server, access, .. } = &*self.attachment;
        let probe = match &mut self.probe {
            Some(probe) => probe,
            None => {
                self.probe.insert(Probe::new(*server, access, &self.key, self.peer, self.socket)?)
            }
        };
        probe.mark(self.marker_life).await
    }

    /// Reads the evictions of a server that is up. One that is down may return at another address.
    async fn refresh(&mut self, is_up: bool, is_expected: bool) -> Option<()> {
        if !is_up {
            let socket = resolve(self.address.as_ref()?).await.ok()?;
            self.probe.take_if(|_| socket != self.socket);
            self.socket = socket;
        } else if !is_expected {
            let count = self.probe.as_ref()?.facts().await.ok()?.evictions?;
            let before = self.evictions.replace(count)?;
            // A restart sets the count back.
            let gain = count.checked_sub(before).unwrap_or(count);
            self.state.send_modify(|state| state.evictions = state.evictions.map(|it| it + gain));
        }
        Some(())
    }

    async fn report_gone(&self, at: Duration, is_silent: bool) {
        if self.state.borrow().is_up {
            self.report(Observation::Gone { at, is_silent }).await;
            self.state.send_modify(|state| {
                (state.is_up, state.expects_departure) = (false, false);
                state.departures += 1;
            });
        }
    }

    async fn report_back(&self, has_copies: Option<bool>) {
        if !self.state.borrow().is_up {
            let (at, address) = (self.clock.now(), self.socket);
            self.report(Observation::Back { at, address, has_copies }).await;
            self.state.send_modify(|state| state.is_up = true);
        }
    }

    /// Once the run is over, only the state matters.
    async fn report(&self, observation: Observation) {
        let _ = self.outbox.send(Mail::Report(Report::Observed(self.peer, observation))).await;
    }
}
