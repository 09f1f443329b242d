//! Takes a crew through a run: setting up, the plan itself, and winding down.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use churnlab_cache::Incarnation;
use churnlab_chaos::agent::{AgentReport, ProcessId};
use churnlab_history::{Backend, Collector, Ending, Grid, History};
use churnlab_load::{ORIGIN_DEADLINE, Share, cluster_event};
use churnlab_node::orders::PeerReport;
use churnlab_scenario::Fault;
use churnlab_scenario::plan::{Action, Event, Plan, Schedule};
use churnlab_wire::{Clock, codec};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior};

use crate::Participants;
use crate::crew::Report;
use crate::origin::{OriginOrder, OriginReport};
use crate::outages::{Move, Outages};
use crate::stage::Dispatcher;
use crate::worker::{WorkerOrder, WorkerReport};
use churnlab_history::DetectionStats;

/// Events are announced this long before their time. That hides a process's start-up and the
/// control channel's delay, and lets all members act on an event at the same moment.
const LEAD: Duration = Duration::from_millis(250);
const TICK: Duration = Duration::from_millis(25);
/// Load workers may have a large trace to read.
const SETUP_DEADLINE: Duration = Duration::from_secs(600);
const STEP_DEADLINE: Duration = Duration::from_secs(30);
/// How long an interrupted run waits for the requests in flight.
const INTERRUPT_GRACE: Duration = Duration::from_secs(3);
const MAX_TROUBLES: usize = 8;
const NO_ENGINE: &str =
    "faults of containers, which need --backend docker: they struck the peers' processes instead";

/// A user's hold on a run.
pub struct Controls<'a> {
    pub commands: mpsc::Receiver<Command>,
    /// Called many times a second with the time and the history so far. It must be quick.
    pub watch: &'a mut dyn FnMut(Duration, &History),
}

#[derive(Debug, Serialize, Deserialize)]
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
    crew: &mut Participants,
    backend: Backend,
    controls: Controls<'_>,
) -> anyhow::Result<History> {
    let schedule = plan.schedule();
    let mut conductor = Conductor {
        collector: Collector::new(
            plan,
            backend,
            schedule.initially_up().to_vec(),
            crew.workers.len(),
        ),
        outages: Outages::new(plan.scenario()),
        plan,
        crew,
        controls,
        schedule,
        stage: None,
        origin: None,
        clock: Clock::default(),
        announced_until: Duration::ZERO,
        end: plan.scenario().end(),
        started: false,
        interrupted: false,
        replies: 0,
    };
    let outcome = conductor.perform().await;
    let ending = match outcome {
        _ if conductor.interrupted => Ending::Interrupted,
        Ok(()) => Ending::Complete,
        Err(error) if conductor.started => Ending::Aborted(format!("{error:#}")),
        Err(error) => return Err(error),
    };
    conductor.collector.history.gossip = conductor.beliefs().map(DetectionStats::figures);
    Ok(conductor.collector.finish(ending))
}

struct Conductor<'a, 'c> {
    plan: &'a Plan,
    crew: &'a mut Participants,
    controls: Controls<'c>,
    schedule: Schedule,
    collector: Collector,
    stage: Option<Dispatcher>,
    outages: Outages,
    origin: Option<SocketAddr>,
    clock: Clock,
    announced_until: Duration,
    end: Duration,
    started: bool,
    interrupted: bool,
    /// Members that have reported the present step done.
    replies: usize,
}

impl Conductor<'_, '_> {
    async fn perform(&mut self) -> anyhow::Result<()> {
        self.set_up().await?;

        self.clock.start_in(LEAD);
        self.crew.agents.iter().for_each(|post| post.start(&self.clock));
        self.crew.workers.iter().for_each(|post| post.start(&self.clock));
        self.crew.origin.iter().for_each(|post| post.start(&self.clock));
        self.started = true;
        let clients = &self.plan.scenario().clients;
        // A generous bound on the last request: every peer on its way stalls, and then the origin.
        let last_request = clients.deadline * (clients.attempts + 64) + ORIGIN_DEADLINE;
        let workers = self.crew.workers.len();
        self.await_replies(workers, self.end + last_request + STEP_DEADLINE, "the load to finish")
            .await?;

        self.crew.order_origin(OriginOrder::Finish);
        // A container that is still struck goes with all the others, and its peer with it.
        self.outages.close();
        let present = self.crew.agents.iter().filter(|seat| seat.is_present()).count();
        self.crew.agents.iter_mut().for_each(|seat| seat.finish());
        self.await_replies(present + 1, STEP_DEADLINE, "the peers and the origin to stop").await
    }

    async fn set_up(&mut self) -> anyhow::Result<()> {
        let scenario = self.plan.scenario();
        self.crew.order_origin(OriginOrder::Prepare {
            grid: Grid::new(scenario),
            delay: scenario.origin.delay,
        });
        self.wait(STEP_DEADLINE, "the origin to listen", |this| this.origin.is_some()).await?;
        let origin = self.origin.context("the origin has no address")?;

        let (up, of) = (self.schedule.initially_up().to_vec(), self.crew.workers.len());
        for (index, worker) in self.crew.workers.iter().enumerate() {
            let share = Share { index: index as u32, of: of as u32 };
            worker.order(WorkerOrder::Prepare {
                scenario: scenario.to_toml(),
                share,
                up: up.clone(),
                origin,
            });
        }
        self.await_replies(of, SETUP_DEADLINE, "the load workers to read the plan").await?;

        self.stage = Some(Dispatcher::open(self.plan, self.crew, &up, origin)?);
        let listening = |this: &Self| this.stage.as_ref().is_some_and(Dispatcher::all_listening);
        self.wait(STEP_DEADLINE, "the peers to start", listening).await?;
        if let Some(stage) = self.stage.as_ref().filter(|stage| stage.beliefs.is_some()) {
            stage.mingle(self.crew)?;
            let agree = |this: &Self| this.beliefs().is_some_and(DetectionStats::agree);
            self.wait(STEP_DEADLINE, "the peers to find each other by gossip", agree).await?;
        }
        self.crew.order_workers(&WorkerOrder::Connect);
        self.await_replies(of, STEP_DEADLINE, "the load workers to reach the peers").await
    }

    fn beliefs(&self) -> Option<&DetectionStats> {
        self.stage.as_ref()?.beliefs.as_ref()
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
                        give_up = give_up.min(Instant::now() + INTERRUPT_GRACE);
                    }
                }
                report = self.crew.next_report() => self.hear(report)?,
                () = tokio::time::sleep_until(give_up) => bail!("waited {timeout:?} for {what}"),
            }
        }
        Ok(())
    }

    fn advance(&mut self) -> anyhow::Result<()> {
        let now = self.clock.now();
        let until = (now + LEAD).min(self.end);
        if let Some(stage) = self.stage.as_mut().filter(|_| until > self.announced_until) {
            let mut events = Vec::new();
            while let Some(event) = self
                .schedule
                .next_before(until, || self.collector.busiest(stage.roster().view().peers()))
            {
                if let Some(cluster_event) = cluster_event(&event) {
                    stage.announce(self.crew, event.at, cluster_event)?;
                }
                if self.crew.engine.is_some() {
                    self.outages.announce(&event);
                } else if strikes_containers(&event) {
                    let left_out = &mut self.collector.history.not_modelled;
                    if !left_out.iter().any(|entry| entry == NO_ENGINE) {
                        left_out.push(NO_ENGINE.into());
                    }
                }
                events.push(event);
            }
            self.announced_until = until;
            self.collector.history.events.extend(events.iter().cloned());
            let faults: Vec<_> =
                events.iter().filter(|event| event.fault.is_some()).cloned().collect();
            if !faults.is_empty() {
                self.crew.order_origin(OriginOrder::Events(faults));
            }
            self.crew.order_workers(&WorkerOrder::Advance { until, events });
            // A peer that is killed or frozen before it listens was later than any other.
            let overdue = now.saturating_sub(Duration::from_secs(1));
            for _ in self.outages.take_excused_joins(overdue)..stage.take_overdue(overdue) {
                self.record_churn(now, Duration::from_secs(1));
            }
        }
        self.strike_containers(now)?;
        (self.controls.watch)(now, &self.collector.history);
        Ok(())
    }

    fn strike_containers(&mut self, now: Duration) -> anyhow::Result<()> {
        for (peer, step) in self.outages.moves(now) {
            let name = &self.plan.scenario().cluster.names[peer as usize];
            let seat = &mut self.crew.agents[peer as usize];
            match step {
                Move::StandBy => seat.stand_by(self.end.saturating_sub(now) + STEP_DEADLINE),
                Move::Apply(condition) => {
                    if condition.is_whole() {
                        seat.open();
                    }
                    let engine = self.crew.engine.as_ref().context("there is no Docker Engine")?;
                    engine.try_send((peer, condition)).context("cannot reach the Docker Engine")?;
                }
                Move::GiveUp(what) => bail!("the container of {name} {what}"),
            }
        }
        self.crew.agents.iter().try_for_each(|seat| seat.check_backlog())
    }

    fn obey(&mut self, command: Command) -> anyhow::Result<()> {
        let warmup = self.plan.scenario().warmup;
        let at = self.announced_until.max(warmup);
        match command {
            Command::Inject(fault) => {
                self.outages.add_fault(&fault);
                self.schedule.inject(Fault { at: at - warmup, ..fault });
            }
            Command::Lift(fault) => self.schedule.lift(fault, at),
            Command::Interrupt if self.interrupted || !self.started => {
                self.interrupted = true;
                bail!("interrupted");
            }
            Command::Interrupt => {
                self.interrupted = true;
                self.end = self.announced_until;
                self.collector.cut(self.end);
                self.crew.order_workers(&WorkerOrder::Cut(self.end));
            }
        }
        Ok(())
    }

    fn hear(&mut self, report: Report) -> anyhow::Result<()> {
        match report {
            Report::Agent(agent, report) => {
                self.hear_agent(agent, report.with_context(|| self.lost_agent(agent))?)?
            }
            Report::Returned(agent) => {
                self.crew.agents[agent].start(&self.clock);
                self.crew.agents[agent].resume();
                if let Some(due) = self.outages.returned(agent as u32) {
                    self.record_churn(due, self.clock.now().saturating_sub(due));
                }
            }
            Report::Applied(peer, outcome) => {
                let name = &self.plan.scenario().cluster.names[peer as usize];
                outcome.map_err(|cause| anyhow!("cannot strike or restore {name}: {cause}"))?;
                self.outages.applied(peer);
            }
            Report::Worker(worker, report) => {
                match report.with_context(|| format!("lost load worker {worker}"))? {
                    WorkerReport::Done => self.replies += 1,
                    WorkerReport::Tally(tally) => self.collector.add_tally(*tally),
                    WorkerReport::Failed(cause) => {
                        return Err(anyhow!(cause).context(format!("load worker {worker} failed")));
                    }
                }
            }
            Report::Origin(report) => match report.context("lost the origin")? {
                OriginReport::Listening(address) => self.origin = Some(address),
                OriginReport::Served { window, requests } => {
                    self.collector.add_origin_requests(window, requests)
                }
                OriginReport::Done => self.replies += 1,
                OriginReport::Failed(cause) => {
                    return Err(anyhow!(cause).context("the origin failed"));
                }
            },
        }
        Ok(())
    }

    fn lost_agent(&self, agent: usize) -> String {
        let names = &self.plan.scenario().cluster.names;
        let mut hosted = names.iter().skip(agent).step_by(self.crew.agents.len());
        match (hosted.next(), hosted.count()) {
            (None, _) => format!("lost agent {agent}"),
            (Some(name), 0) => format!("lost agent {agent}, which ran {name}"),
            (Some(name), more) => format!("lost agent {agent}, which ran {name} and {more} more"),
        }
    }

    fn hear_agent(&mut self, agent: usize, report: AgentReport) -> anyhow::Result<()> {
        match report {
            AgentReport::Hello(_) => bail!("agent {agent} registered twice"),
            AgentReport::StandingBy => {
                self.crew.agents[agent].vacate();
                self.outages.stood_by(agent as u32);
            }
            AgentReport::Said(ProcessId(peer, incarnation), message) => {
                let Some(stage) = &mut self.stage else { return Ok(()) };
                match codec::decode(&message)? {
                    PeerReport::Believes(belief) => stage.hear(self.crew, belief),
                    PeerReport::Listening(address) => {
                        let due =
                            stage.locate(self.crew, Incarnation { peer, incarnation }, address)?;
                        if let Some(due) = due.filter(|&due| {
                            self.started && !self.outages.take_excused_join(peer, due)
                        }) {
                            self.record_churn(due, self.clock.now().saturating_sub(due));
                        }
                    }
                }
            }
            AgentReport::Signalled { at, .. } if self.outages.excuses(agent as u32, at) => {}
            AgentReport::Signalled { at, late } => self.record_churn(at, late),
            AgentReport::Failed(ProcessId(peer, _), cause) => {
                let trouble = format!(
                    "{} failed: {cause}",
                    self.plan.scenario().cluster.names[peer as usize]
                );
                if !self.started {
                    bail!(trouble);
                }
                let troubles = &mut self.collector.history.troubles;
                if troubles.len() < MAX_TROUBLES {
                    troubles.push(trouble);
                }
            }
            AgentReport::Finished => self.replies += 1,
        }
        Ok(())
    }

    fn record_churn(&mut self, at: Duration, late: Duration) {
        if let Some(pace) =
            self.collector.history.pace.as_mut().filter(|_| at >= self.plan.scenario().warmup)
        {
            pace.churn.record(late);
        }
    }
}

fn strikes_containers(event: &Event) -> bool {
    matches!(&event.action, Action::Begin(strike) if strike.container)
}
