//! Takes the members through a run: setting up, the plan itself, and winding down.

mod attached;
mod reports;

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, bail};
use churnlab_history::{Backend, Collector, Ending, History};
use churnlab_load::{ORIGIN_DEADLINE, Share, cluster_event};
use churnlab_plan::{Action, Event, Plan, Schedule};
use churnlab_scenario::{Fault, Persistence};
use churnlab_wire::{Clock, LONGEST_SETUP};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior};

use self::attached::AttachedRun;
use crate::Participants;
use crate::dispatcher::Dispatcher;
use crate::origin::OriginOrder;
use crate::outages::{Move, Outages};
use crate::participants::Request;
use crate::slowdown::{self, Judge};
use crate::worker::WorkerOrder;

/// Events are announced this long before their time. That hides a process's start-up and the
/// control channel's delay, and lets all members act on an event at the same moment.
const LEAD: Duration = Duration::from_millis(250);
const TICK: Duration = Duration::from_millis(25);
const STEP_DEADLINE: Duration = Duration::from_secs(30);
const LAST_REPORTS: Duration = Duration::from_secs(2);
/// How long an interrupted run waits for the requests in flight.
const INTERRUPT_GRACE: Duration = Duration::from_secs(3);
const NO_ENGINE: &str = "faults of containers, which need --backend docker or kubernetes: they struck the peers' processes instead";
const OWN_EJECTIONS: &str = "one list of ejected peers for each client: each load worker kept its own, from its own requests";
/// A scenario with such a fault is refused, but the dashboard can inject one.
const STRUCK_STORE: &str = "kept stores in containers that were struck, which can lose them";
/// Of a retry.
const LONGEST_BACKOFF: Duration = Duration::from_secs(60);

/// A user's hold on a run.
pub struct Controls<'a> {
    pub commands: mpsc::Receiver<Command>,
    /// Called many times a second with the time and the history so far. It must be quick.
    pub watch: &'a mut dyn FnMut(Duration, &History),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// Begins as soon as it can be announced, whatever its `at`. It takes the next fault number.
    Inject(Fault),
    /// Ends the fault with this number.
    Lift(u32),
    Interrupt,
}

/// An error means that the run never began. One that breaks off later returns what it measured.
pub async fn conduct(
    plan: &Plan,
    members: &mut Participants,
    backend: Backend,
    mut controls: Controls<'_>,
) -> anyhow::Result<History> {
    crate::check_workers(plan.scenario(), members.workers.len())?;
    crate::paths::check(plan.scenario(), members).await?;
    // Local workers share the coordinator's plan.
    let digests = if backend == Backend::Local { Vec::new() } else { crate::inputs::digests(plan) };
    let (mut slowdown, mut carried) = (slowdown::first(plan.scenario()), Carried::default());
    loop {
        let schedule = plan.schedule();
        let up = schedule.initially_up().to_vec();
        let mut conductor = Conductor {
            collector: Collector::new(plan, backend, up, members.workers.len()),
            outages: Outages::new(plan.scenario()),
            // Attached servers are in no state to start again from.
            judge: Judge::new(plan, slowdown).filter(|_| members.attached.is_none()),
            plan,
            digests: &digests,
            members,
            controls: &mut controls,
            carried: &mut carried,
            schedule,
            dispatcher: None,
            attached: None,
            origin: None,
            clock: Clock::slowed(slowdown),
            announced_until: Duration::ZERO,
            end: plan.scenario().end(),
            started: false,
            interrupted: false,
            given_up: false,
            replies: 0,
        };
        let ending = match conductor.perform().await {
            _ if conductor.interrupted => Ending::Interrupted,
            Ok(()) if conductor.given_up => {
                slowdown *= 2.0;
                continue;
            }
            Ok(()) => Ending::Complete,
            Err(error) if conductor.started => Ending::Aborted(format!("{error:#}")),
            Err(error) => return Err(error),
        };
        if let Some(dispatcher) = &conductor.dispatcher {
            dispatcher.server.conclude(&mut conductor.collector);
        }
        if let Some(attached) = &conductor.attached {
            conductor.collector.history.server = Some(attached.facts());
        }
        return Ok(conductor.collector.finish(ending));
    }
}

/// What outlasts a start that was given up as too fast.
#[derive(Default)]
struct Carried {
    /// What the user was last shown. It stays until the new start has come as far, so that a
    /// watcher's time and history only grow.
    shown: Option<(Duration, History)>,
    /// The user's commands, each with the time for which it was announced.
    commands: Vec<(Duration, Command)>,
}

struct Conductor<'a, 'c> {
    plan: &'a Plan,
    digests: &'a [(String, u64)],
    members: &'a mut Participants,
    controls: &'a mut Controls<'c>,
    carried: &'a mut Carried,
    schedule: Schedule,
    collector: Collector,
    /// Once the peers are up, a run has either this or `attached`.
    dispatcher: Option<Dispatcher>,
    attached: Option<AttachedRun>,
    outages: Outages,
    origin: Option<SocketAddr>,
    clock: Clock,
    /// Present while the run may yet start again more slowly.
    judge: Option<Judge>,
    announced_until: Duration,
    end: Duration,
    started: bool,
    interrupted: bool,
    /// Whether the run is winding down in order to start again.
    given_up: bool,
    /// Members that have reported the present step done.
    replies: usize,
}

impl Conductor<'_, '_> {
    async fn perform(&mut self) -> anyhow::Result<()> {
        if let Some(pace) = &mut self.collector.history.pace {
            pace.slowdown = Some(self.clock.slowdown());
        }
        for (at, command) in std::mem::take(&mut self.carried.commands) {
            self.steer(at, command);
        }
        if self.members.workers.len() > 1 && self.plan.scenario().clients.eject() {
            self.collector.history.not_modelled.push(OWN_EJECTIONS.into());
        }
        self.members.set_clocks(&self.clock);
        self.set_up().await?;

        self.clock.start_in(self.lead());
        self.members.set_clocks(&self.clock);
        self.started = true;
        let clients = &self.plan.scenario().clients;
        // A generous bound on the last request: every peer on its way stalls, and then the origin.
        let one_try = clients.deadline * (clients.attempts + 64) + ORIGIN_DEADLINE;
        let last_request = one_try + (one_try + LONGEST_BACKOFF) * clients.retries;
        let workers = self.members.workers.len();
        let timeout = self.clock.real(self.end + last_request) + STEP_DEADLINE;
        self.await_replies(workers, timeout, "the load to finish").await?;

        if let Some(dispatcher) = &mut self.dispatcher {
            dispatcher.server.wind_down(self.members, &dispatcher.cluster)?;
        }
        // A peer that cannot answer, as in a struck container, only leaves its last report out.
        let give_up = Instant::now() + LAST_REPORTS;
        let reported = |this: &Self| this.peers_are_ready() || Instant::now() > give_up;
        self.wait(STEP_DEADLINE, "the peers' last reports", reported).await?;

        self.members.order_origin(OriginOrder::Finish);
        // A container that is still struck goes with all the others, and its peer with it.
        self.outages.close();
        let present = self.members.agents.iter().filter(|slot| slot.is_present()).count();
        self.members.agents.iter_mut().for_each(|slot| slot.finish());
        self.await_replies(present + 1, STEP_DEADLINE, "the peers and the origin to stop").await
    }

    async fn set_up(&mut self) -> anyhow::Result<()> {
        let scenario = self.plan.scenario();
        let settings = churnlab_load::OriginSettings::new(self.plan);
        let attachment = self.members.attached.as_ref().map(|monitor| &monitor.attachment);
        let (listen, access) =
            (attachment.and_then(|it| it.origin), attachment.map(|it| it.access.clone()));
        self.members.order_origin(OriginOrder::Prepare {
            settings,
            latency: scenario.network.latency,
            listen,
        });
        self.wait(STEP_DEADLINE, "the origin to listen", |this| this.origin.is_some()).await?;
        let origin = self.origin.context("the origin has no address")?;

        let (up, of) = (self.schedule.initially_up().to_vec(), self.members.workers.len());
        for (index, worker) in self.members.workers.iter().enumerate() {
            let share = Share { index: index as u32, of: of as u32 };
            worker.order(WorkerOrder::Prepare {
                scenario: self.plan.to_toml(),
                digests: self.digests.to_vec(),
                share,
                up: up.clone(),
                origin,
                access: access.clone().map(Box::new),
            });
        }
        self.await_replies(of, LONGEST_SETUP, "the load workers to read the plan").await?;

        match self.members.attached.clone() {
            Some(monitor) => self.attach(monitor, &up).await?,
            None => self.start_peers(&up, origin).await?,
        }
        self.members.order_workers(&WorkerOrder::Connect);
        self.await_replies(of, LONGEST_SETUP, "the load workers to reach and fill the peers").await
    }

    async fn start_peers(&mut self, up: &[u32], origin: SocketAddr) -> anyhow::Result<()> {
        self.dispatcher = Some(Dispatcher::open(self.plan, self.members, up, origin)?);
        let listening =
            |this: &Self| this.dispatcher.as_ref().is_some_and(Dispatcher::all_listening);
        self.wait(STEP_DEADLINE, "the peers to start", listening).await?;
        if let Some(dispatcher) = &mut self.dispatcher {
            dispatcher.server.prepare(self.members)?;
        }
        let timeout = self.clock.real(STEP_DEADLINE);
        self.wait(timeout, "the peers to find each other by gossip", Self::peers_are_ready).await
    }

    fn lead(&self) -> Duration {
        let extra = self.dispatcher.as_ref().map(|dispatcher| dispatcher.server.extra_lead());
        LEAD + extra.unwrap_or_default().div_f64(self.clock.slowdown())
    }

    fn peers_are_ready(&self) -> bool {
        self.dispatcher.as_ref().is_none_or(|dispatcher| dispatcher.server.is_ready())
    }

    async fn await_replies(
        &mut self,
        count: usize,
        timeout: Duration,
        what: &str,
    ) -> anyhow::Result<()> {
        self.replies = 0;
        self.wait(timeout, what, |this| this.replies >= count).await
    }

    /// Keeps the run going until `done`.
    async fn wait(
        &mut self,
        timeout: Duration,
        what: &str,
        done: impl Fn(&Self) -> bool,
    ) -> anyhow::Result<()> {
        let mut give_up = Instant::now() + timeout;
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        while !done(self) {
            tokio::select! {
                biased;
                _ = ticks.tick(), if self.started => self.advance()?,
                Some(command) = self.controls.commands.recv() => {
                    self.obey(command)?;
                    if self.interrupted {
                        give_up = give_up.min(Instant::now() + self.clock.real(self.lead()) + INTERRUPT_GRACE);
                    }
                }
                report = self.members.next_report() => self.hear(report)?,
                () = tokio::time::sleep_until(give_up) => bail!("waited {timeout:?} for {what}"),
            }
        }
        Ok(())
    }

    fn advance(&mut self) -> anyhow::Result<()> {
        let now = self.clock.now();
        self.judge.take_if(|_| now >= self.plan.scenario().warmup);
        let until = (now + self.lead()).min(self.end);
        if until > self.announced_until {
            self.announced_until = until;
            self.dispatch(now)?;
        }
        self.drive_attached(now)?;
        self.judge_pace(now);
        if !self.given_up {
            self.change_containers(now)?;
            let events = self.collector.history.events.len();
            self.carried.shown.take_if(|(at, shown)| *at <= now && shown.events.len() <= events);
        }
        match &self.carried.shown {
            Some((at, shown)) => (self.controls.watch)(*at, shown),
            None => (self.controls.watch)(now, &self.collector.history),
        }
        Ok(())
    }

    /// Announces the plan's events to the peers that the run has started, and to all the others.
    fn dispatch(&mut self, now: Duration) -> anyhow::Result<()> {
        let Some(dispatcher) = &mut self.dispatcher else { return Ok(()) };
        let mut events = Vec::new();
        while let Some(event) = self.schedule.next_before(self.announced_until, || {
            self.collector.busiest(dispatcher.cluster.roster.view().peers())
        }) {
            if let Some(cluster_event) = cluster_event(&event) {
                dispatcher.announce(self.members, event.at, cluster_event)?;
            }
            let caveat = if self.members.requests.is_some() {
                self.outages.announce(&event);
                (self.plan.scenario().cluster.store == Persistence::Kept).then_some(STRUCK_STORE)
            } else {
                Some(NO_ENGINE)
            };
            let left_out = &mut self.collector.history.not_modelled;
            if let Some(caveat) = caveat.filter(|_| affects_containers(&event))
                && !left_out.iter().any(|entry| entry == caveat)
            {
                left_out.push(caveat.into());
            }
            events.push(event);
        }
        // A peer that is killed or frozen before it listens was later than any other.
        let overdue = now.saturating_sub(Duration::from_secs(1));
        let lost = self.outages.take_delayed_joins(overdue)..dispatcher.take_overdue(overdue);
        self.publish(events);
        lost.for_each(|_| self.record_churn(now, Duration::from_secs(1)));
        Ok(())
    }

    /// Records events, and lets the load go on until `announced_until`.
    fn publish(&mut self, events: Vec<Event>) {
        self.collector.history.events.extend(events.iter().cloned());
        let faults: Vec<_> = events.iter().filter(|event| event.fault.is_some()).cloned().collect();
        if !faults.is_empty() {
            self.members.order_origin(OriginOrder::Events(faults));
        }
        self.members.order_workers(&WorkerOrder::Advance { until: self.announced_until, events });
    }

    fn judge_pace(&mut self, now: Duration) {
        let Some(late) = self.judge.as_ref().and_then(|judge| judge.behind(now)) else { return };
        tracing::warn!(
            target: "churnlab",
            "{late} fell behind in the warm-up, so the run starts again with slowdown = {}",
            2.0 * self.clock.slowdown()
        );
        self.given_up = true;
        self.carried.shown.get_or_insert_with(|| (now, self.collector.history.clone()));
        self.cut();
    }

    /// Ends the run with what has been announced.
    fn cut(&mut self) {
        (self.end, self.judge) = (self.announced_until, None);
        self.collector.cut(self.end);
        self.members.order_workers(&WorkerOrder::Cut(self.end));
    }

    fn change_containers(&mut self, now: Duration) -> anyhow::Result<()> {
        for (peer, step) in self.outages.moves(now) {
            let name = &self.plan.scenario().cluster.names[peer as usize];
            let slot = &mut self.members.agents[peer as usize];
            match step {
                Move::StandBy => {
                    slot.stand_by(self.clock.real(self.end.saturating_sub(now)) + STEP_DEADLINE)
                }
                Move::Apply(condition) => {
                    if condition.is_whole() {
                        slot.open();
                    }
                    self.members.request(peer, Request::Container(condition))?;
                }
                Move::GiveUp(what) => bail!("the container of {name} {what}"),
            }
        }
        self.members.agents.iter().try_for_each(|slot| slot.check_backlog())
    }

    fn obey(&mut self, command: Command) -> anyhow::Result<()> {
        match command {
            Command::Interrupt if self.interrupted || !self.started => {
                self.interrupted = true;
                bail!("interrupted");
            }
            Command::Interrupt => {
                self.interrupted = true;
                self.cut();
            }
            _ => self.steer(self.announced_until.max(self.plan.scenario().warmup), command),
        }
        Ok(())
    }

    fn steer(&mut self, at: Duration, command: Command) {
        if self.given_up || self.judge.is_some() {
            self.carried.commands.push((at, command.clone()));
        }
        match command {
            Command::Inject(fault) => {
                self.outages.add_fault(&fault);
                self.schedule.inject(Fault { at: at - self.plan.scenario().warmup, ..fault });
            }
            Command::Lift(fault) => self.schedule.lift(fault, at),
            Command::Interrupt => {}
        }
    }

    fn record_churn(&mut self, at: Duration, late: Duration) {
        let lateness = match at >= self.plan.scenario().warmup {
            true => self.collector.history.pace.as_mut().map(|pace| &mut pace.churn),
            false => self.judge.as_mut().map(|judge| &mut judge.lag.churn),
        };
        lateness.into_iter().for_each(|lateness| lateness.record(late));
    }
}

fn affects_containers(event: &Event) -> bool {
    matches!(&event.action, Action::Begin(injection) if injection.container)
}
