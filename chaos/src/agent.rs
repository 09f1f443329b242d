//! The agent owns the peer processes of one host. It starts them, passes their messages on, and
//! signals them on time. No process outlives it, and it does not outlive its coordinator.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use churnlab_wire::control::Member;
use churnlab_wire::supervised::ToProcess;
use churnlab_wire::{ClusterKey, Service};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::process::Process;

pub const AGENT_SERVICE: Service = Service(16);
/// How often processes are told of a correction to the clock.
const CLOCK_PERIOD: Duration = Duration::from_millis(50);
const REAP_DEADLINE: Duration = Duration::from_secs(5);

/// A peer, and which of its lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ProcessId(pub u32, pub u32);

#[derive(Serialize, Deserialize)]
pub enum AgentOrder {
    /// Starts a process at once, with its first message.
    Spawn(ProcessId, Bytes),
    /// A message for every process.
    Broadcast(Bytes),
    Signal {
        at: Duration,
        process: ProcessId,
        signal: Signal,
    },
    /// Kills every process, and reports `Finished` when all are reaped.
    Finish,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Signal {
    Kill,
    Stop,
    Continue,
}

#[derive(Serialize, Deserialize)]
pub enum AgentReport {
    Said(ProcessId, Bytes),
    /// A signal was sent this long after its time.
    Signalled {
        at: Duration,
        late: Duration,
    },
    /// A process could not start, or ended with an error and without being killed by us.
    Failed(ProcessId, String),
    Finished,
}

/// What a process does: this program with these arguments.
pub struct Program {
    pub path: PathBuf,
    pub arguments: Vec<String>,
}

struct Agent {
    member: Member<AgentOrder, AgentReport>,
    key: ClusterKey,
    program: Program,
    processes: HashMap<ProcessId, Process>,
    /// Each yields its process and, if that failed, how.
    supervisors: JoinSet<(ProcessId, Option<String>)>,
    said: mpsc::Sender<(ProcessId, Bytes)>,
    /// By time, and then by order of arrival.
    signals: BTreeMap<(Duration, u64), (ProcessId, Signal)>,
    signals_queued: u64,
    clock_zero: i64,
}

/// Returns when the coordinator is gone, and tells whether it had finished its run by then.
///
/// Must stay on one thread: Linux ties a child's parent-death signal to the thread that started it.
pub async fn run(
    member: Member<AgentOrder, AgentReport>,
    key: ClusterKey,
    program: Program,
) -> bool {
    let (said, mut hearing) = mpsc::channel(1024);
    let mut agent = Agent {
        clock_zero: member.clock.zero(),
        member,
        key,
        program,
        processes: HashMap::new(),
        supervisors: JoinSet::new(),
        said,
        signals: BTreeMap::new(),
        signals_queued: 0,
    };
    let (clock, mut ticks) = (agent.member.clock.clone(), tokio::time::interval(CLOCK_PERIOD));
    let mut finished = false;
    loop {
        let next_signal = agent.signals.first_key_value().map(|(&(at, _), _)| at);
        tokio::select! {
            biased;
            () = clock.sleep_until_some(next_signal) => agent.send_next_signal(),
            Some((process, message)) = hearing.recv() => agent.member.report(AgentReport::Said(process, message)),
            Some(Ok((process, failure))) = agent.supervisors.join_next() => {
                agent.processes.remove(&process);
                if let Some(failure) = failure {
                    agent.member.report(AgentReport::Failed(process, failure));
                }
            }
            order = agent.member.next_order() => match order {
                Some(AgentOrder::Spawn(process, message)) => agent.spawn(process, message),
                Some(AgentOrder::Broadcast(message)) => agent.broadcast(&ToProcess::Message(message)),
                Some(AgentOrder::Signal { at, process, signal }) => {
                    agent.signals_queued += 1;
                    agent.signals.insert((at, agent.signals_queued), (process, signal));
                }
                Some(AgentOrder::Finish) => {
                    agent.kill_all().await;
                    agent.member.report(AgentReport::Finished);
                    finished = true;
                }
                None => break,
            },
            _ = ticks.tick() => agent.pass_on_clock(),
        }
    }
    agent.kill_all().await;
    finished
}

impl Agent {
    fn spawn(&mut self, id: ProcessId, message: Bytes) {
        match Process::spawn(&self.program, id, self.said.clone()) {
            Ok((process, supervisor)) => {
                process
                    .tell(&ToProcess::Welcome { key: self.key.clone(), ip: self.member.local_ip });
                process.tell(&ToProcess::Message(message));
                process.tell(&ToProcess::ClockZero(self.clock_zero));
                self.processes.insert(id, process);
                self.supervisors.spawn(async move { (id, supervisor.await) });
            }
            Err(error) => {
                let failure = format!("cannot start {}: {error}", self.program.path.display());
                self.member.report(AgentReport::Failed(id, failure));
            }
        }
    }

    fn broadcast(&self, message: &ToProcess) {
        self.processes.values().for_each(|process| process.tell(message));
    }

    fn pass_on_clock(&mut self) {
        // Less than this is the noise of the pings, and not worth waking every process for.
        const NOTICEABLE_NANOS: u64 = 100_000;
        let zero = self.member.clock.zero();
        if zero.abs_diff(self.clock_zero) > NOTICEABLE_NANOS {
            self.clock_zero = zero;
            self.broadcast(&ToProcess::ClockZero(zero));
        }
    }

    fn send_next_signal(&mut self) {
        if let Some(((at, _), (id, signal))) = self.signals.pop_first()
            && let Some(process) = self.processes.get(&id)
        {
            process.signal(signal);
            self.member.report(AgentReport::Signalled {
                at,
                late: self.member.clock.now().saturating_sub(at),
            });
        }
    }

    async fn kill_all(&mut self) {
        self.signals.clear();
        for (_, process) in self.processes.drain() {
            process.signal(Signal::Kill);
        }
        let reaped = async { while self.supervisors.join_next().await.is_some() {} };
        if tokio::time::timeout(REAP_DEADLINE, reaped).await.is_err() {
            tracing::warn!("some killed peers were not reaped within {REAP_DEADLINE:?}");
        }
    }
}
