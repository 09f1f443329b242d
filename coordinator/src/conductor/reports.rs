//! What the conductor makes of its members' reports.

use anyhow::{Context, anyhow, bail};
use churnlab_cache::Incarnation;
use churnlab_chaos::agent::{AgentReport, ProcessId};

use super::Conductor;
use crate::origin::OriginReport;
use crate::participants::{Report, Role};
use crate::worker::WorkerReport;

const MAX_TROUBLES: usize = 8;

impl Conductor<'_, '_> {
    pub(super) fn hear(&mut self, report: Report) -> anyhow::Result<()> {
        match report {
            Report::Agent(agent, report) => {
                self.hear_agent(agent, report.with_context(|| self.lost_agent(agent))?)?
            }
            Report::Returned(agent) => {
                self.members.agents[agent].handle().inspect(|agent| agent.set_clock(&self.clock));
                self.members.agents[agent].resume();
                if let Some(due) = self.outages.returned(agent as u32) {
                    self.record_churn(due, self.clock.now().saturating_sub(due));
                }
            }
            Report::Observed(peer, observation) => self.observe(peer, observation)?,
            Report::Applied(peer, outcome) if self.attached.is_some() => {
                outcome.map_err(|cause| anyhow!(cause))?;
                self.attached.iter_mut().for_each(|attached| attached.tracker.applied(peer));
            }
            Report::Applied(peer, outcome) => {
                let name = &self.plan.scenario().cluster.names[peer as usize];
                outcome.map_err(|cause| anyhow!("cannot strike or restore {name}: {cause}"))?;
                self.outages.applied(peer);
            }
            Report::Worker(worker, report) => {
                let name = || self.members.name(Role::Worker(worker));
                match report.with_context(|| format!("lost {}", name()))? {
                    WorkerReport::Lag(lag) => {
                        self.judge.iter_mut().for_each(|judge| judge.lag.add(&lag))
                    }
                    WorkerReport::Done => self.replies += 1,
                    WorkerReport::Tally(tally) => self.collector.add_tally(*tally),
                    WorkerReport::Failed(cause) => {
                        return Err(anyhow!(cause).context(format!("{} failed", name())));
                    }
                }
            }
            Report::Origin(report) => {
                match report.with_context(|| format!("lost {}", self.members.name(Role::Origin)))? {
                    OriginReport::Listening(address) => self.origin = Some(address),
                    OriginReport::Served(tally) => tally.add_to(&mut self.collector),
                    OriginReport::Done => self.replies += 1,
                    OriginReport::Failed(cause) => {
                        return Err(anyhow!(cause)
                            .context(format!("{} failed", self.members.name(Role::Origin))));
                    }
                }
            }
        }
        Ok(())
    }

    fn lost_agent(&self, agent: usize) -> String {
        let names = &self.plan.scenario().cluster.names;
        let mut hosted = names.iter().skip(agent).step_by(self.members.agents.len());
        let agent = self.members.name(Role::Agent(agent));
        match (hosted.next(), hosted.count()) {
            (None, _) => format!("lost {agent}"),
            (Some(name), 0) => format!("lost {agent}, which ran {name}"),
            (Some(name), more) => format!("lost {agent}, which ran {name} and {more} more"),
        }
    }

    fn hear_agent(&mut self, agent: usize, report: AgentReport) -> anyhow::Result<()> {
        match report {
            AgentReport::Hello(_) => bail!("agent {agent} registered twice"),
            AgentReport::StandingBy => {
                self.members.agents[agent].vacate();
                self.outages.stood_by(agent as u32);
            }
            AgentReport::Said(ProcessId(peer, incarnation), message) => {
                let Some(dispatcher) = &mut self.dispatcher else { return Ok(()) };
                let life = Incarnation { peer, incarnation };
                let due = dispatcher.hear(self.members, life, &message, &mut self.collector)?;
                if let Some(due) =
                    due.filter(|&due| self.started && !self.outages.take_delayed_join(peer, due))
                {
                    self.record_churn(due, self.clock.now().saturating_sub(due));
                }
            }
            AgentReport::Signalled { at, .. } if self.outages.expects(agent as u32, at) => {}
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
}
