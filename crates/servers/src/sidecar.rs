//! The process that an agent starts in place of a peer. It starts the real server, says when that
//! listens, and reads its counters. No request passes through it. The server and its children stay
//! in the sidecar's process group, so the agent's signals reach them all at once.

use std::convert::Infallible;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use bytes::Bytes;
use churnlab_scenario::Server;
use churnlab_wire::supervised::{self, Started, ToProcess};
use churnlab_wire::{Clock, ClusterKey, Receiver, Sender, codec};
use rustix::process::{Pid, Signal, kill_process};
use tokio::net::{TcpSocket, TcpStream};
use tokio::process::Child;
use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};

use crate::orders::{Counters, Order, Report, Seed, Setup, Task};
use crate::program::{Launch, node};

const START_DEADLINE: Duration = Duration::from_secs(25);
/// Another program can take the port first, and a node's seeds can depart while it joins.
const START_ATTEMPTS: usize = 3;
const START_POLL: Duration = Duration::from_millis(4);
const MEMBERS_POLL: Duration = Duration::from_millis(100);
/// In real time. What a server counts between the reading and its death is lost.
const COUNT_AHEAD: Duration = Duration::from_millis(30);
const QUESTION_DEADLINE: Duration = Duration::from_secs(2);
const MAX_TASKS: usize = 1024;
const LOG: &str = "log";
const LOG_POLL: Duration = Duration::from_millis(100);
const LOG_LINES_SHOWN: usize = 3;

struct Sidecar {
    setup: Setup,
    custom: Option<String>,
    kept: Option<PathBuf>,
    key: ClusterKey,
    ip: IpAddr,
    clock: Clock,
    reports: Sender<Bytes>,
    seeds: watch::Receiver<Vec<Seed>>,
}

struct Running {
    process: Child,
    address: SocketAddr,
    admin: SocketAddr,
}

/// Runs until the server has left, or the agent is gone. `custom` is a shell command that starts
/// the server in place of the usual program.
pub async fn run(custom: Option<String>) -> anyhow::Result<()> {
    let started = supervised::start().await;
    let Started { key, ip, clock, setup, reports, orders } =
        started.context("`churnlab sidecar` is started by an agent, not by hand")?;
    let setup: Setup = codec::decode(&setup)?;
    let ((learn, seeds), (assign, tasks)) =
        (watch::channel(setup.seeds.clone()), mpsc::channel(MAX_TASKS));
    let kept = setup.settings.keeps_store.then(supervised::kept_folder).transpose()?;
    let sidecar = Sidecar { setup, custom, kept, key, ip, clock, reports, seeds };
    let mut following = std::pin::pin!(follow(orders, &sidecar.clock, learn, assign));
    tokio::select! {
        ended = &mut following => return ended,
        ended = sidecar.attend(tasks) => match ended {
            Ok(()) => return Ok(()),
            Err(error) => sidecar.report(&Report::Failed(format!("{error:#}")))?,
        },
    }
    // The coordinator ends the run when it hears of the failure.
    following.await
}

async fn follow(
    mut orders: Receiver<ToProcess>,
    clock: &Clock,
    seeds: watch::Sender<Vec<Seed>>,
    tasks: mpsc::Sender<(Duration, Task)>,
) -> anyhow::Result<()> {
    let update = |life, change: &dyn Fn(&mut Seed)| {
        seeds.send_modify(|seeds| seeds.iter_mut().filter(|it| it.life == life).for_each(change))
    };
    loop {
        match orders.receive().await {
            Ok(ToProcess::Message(order)) => match codec::decode(&order)? {
                Order::At(at, task) => drop(tasks.send((at, task)).await),
                Order::Contact(life, it) => update(life, &|seed| seed.contact = Some(it.clone())),
                Order::Departs(life, at) => update(life, &|seed| seed.departs = Some(at)),
            },
            Ok(ToProcess::ClockZero(setting)) => clock.set_zero(setting),
            Ok(ToProcess::Welcome { .. }) | Err(_) => return Ok(()),
        }
    }
}

impl Sidecar {
    async fn attend(&self, mut tasks: mpsc::Receiver<(Duration, Task)>) -> anyhow::Result<()> {
        if self.is_node() {
            ensure!(self.custom.is_none(), "cluster.server = node takes no --server-command");
            node::write_secrets(&self.key, self.setup.life.peer)?;
            // A node joins as it starts, so it cannot be started ahead of its time.
            if !self.setup.due.is_zero() {
                self.clock.sleep_until(self.setup.due).await;
            }
        }
        let _lock =
            timeout(self.clock.real(self.setup.due) + START_DEADLINE, self.lock_store()).await;
        let _lock = _lock.context("the last server still has the store")??;
        let late = || format!("{} was not ready after {START_DEADLINE:?}", self.program());
        let Running { mut process, address, admin } =
            timeout(START_DEADLINE, self.start()).await.with_context(late)??;
        let launch = self.launch(address);
        if self.setup.tells_version {
            let version = timeout(QUESTION_DEADLINE, launch.version()).await;
            let version = version.ok().and_then(Result::ok).unwrap_or("unknown".into());
            self.report(&Report::Version { program: self.program(), version })?;
        }
        self.report(&Report::Listening(address))?;

        let mut reported = Counters::new();
        let work = async {
            while let Some((at, task)) = tasks.recv().await {
                if task == Task::Leave {
                    self.clock.sleep_until(at).await;
                    break;
                }
                let ahead = COUNT_AHEAD.div_f64(self.clock.slowdown());
                self.clock.sleep_until(at.saturating_sub(ahead)).await;
                let counters = timeout(QUESTION_DEADLINE, launch.counters(admin)).await;
                let counters = counters.ok().and_then(Result::ok).unwrap_or_default();
                let last = task == Task::CountLast;
                self.report(&Report::Counted {
                    gains: gains(&mut reported, counters, last),
                    last,
                })?;
            }
            anyhow::Ok(())
        };
        let pid = process.id();
        tokio::select! {
            biased;
            status = process.wait() => return Err(self.ended(status?)),
            Err(error) = self.watch_log(launch.child_ended()) => return Err(error),
            Err(error) = launch.tend(pid) => return Err(error),
            left = work => left?,
        }
        let pid = pid.and_then(|id| Pid::from_raw(id as i32));
        pid.map(|pid| kill_process(pid, Signal::TERM)).transpose()?;
        // The agent kills a leaver that takes too long.
        process.wait().await?;
        Ok(())
    }

    /// Waits until the peer's last server has ended, whose sidecar holds the lock.
    async fn lock_store(&self) -> anyhow::Result<Option<File>> {
        let Some(folder) = &self.kept else { return Ok(None) };
        // Or else a later life could take it ahead of this one.
        if !self.setup.vacated.is_zero() {
            self.clock.sleep_until(self.setup.vacated).await;
        }
        let lock = File::create(folder.with_extension("lock"))?;
        while lock.try_lock().is_err() {
            sleep(START_POLL).await;
        }
        Ok(Some(lock))
    }

    /// Fails once the server logs `sign`.
    async fn watch_log(&self, sign: Option<&str>) -> anyhow::Result<Infallible> {
        let Some(sign) = sign else { return std::future::pending().await };
        let mut log = BufReader::new(File::open(LOG)?);
        loop {
            sleep(LOG_POLL).await;
            for line in (&mut log).split(b'\n') {
                if String::from_utf8_lossy(&line?).contains(sign) {
                    bail!("a process of `{}` ended by itself{}", self.program(), last_words());
                }
            }
        }
    }

    async fn start(&self) -> anyhow::Result<Running> {
        let mut outcome = self.start_once().await;
        for _ in 1..START_ATTEMPTS {
            if outcome.is_err() {
                outcome = self.start_once().await;
            }
        }
        let running = outcome?;
        while self.setup.members > 1 && node::members(running.admin).await? < self.setup.members {
            sleep(MEMBERS_POLL).await;
        }
        Ok(running)
    }

    async fn start_once(&self) -> anyhow::Result<Running> {
        if self.is_node() {
            return self.start_node().await;
        }
        let socket = if self.ip.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(SocketAddr::new(self.ip, 0))?;
        let address = socket.local_addr()?;
        // Linux lets a server with SO_REUSEADDR bind a port that we hold, and gives it to nobody
        // else meanwhile. The user's own server may not set that option.
        let _reserved = (cfg!(target_os = "linux") && self.custom.is_none()).then_some(socket);
        let log = File::create(LOG)?;
        let mut command = self.launch(address).command()?;
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).kill_on_drop(true);
        let mut process =
            command.spawn().with_context(|| format!("cannot start {}", self.program()))?;
        while TcpStream::connect(address).await.is_err() || self.launch(address).is_loading().await
        {
            if let Ok(status) = timeout(START_POLL, process.wait()).await {
                return Err(self.ended(status?));
            }
        }
        Ok(Running { process, address, admin: address })
    }

    async fn start_node(&self) -> anyhow::Result<Running> {
        let seeds = loop {
            if let Some(seeds) = node::usable(&self.seeds.borrow(), self.clock.now()) {
                break seeds;
            }
            sleep(START_POLL).await;
        };
        let mut command = self.launch(SocketAddr::new(self.ip, 0)).command()?;
        command.args(seeds.iter().flat_map(|seed| &seed.contact).map(|it| format!("--join={it}")));
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(File::create(LOG)?);
        let mut process = command.kill_on_drop(true).spawn()?;
        let stdout = process.stdout.take().context("a node has no output")?;
        let addresses = tokio::select! {
            addresses = node::addresses(stdout) => addresses,
            () = self.clock.sleep_until_some(seeds.first().and_then(|seed| seed.departs)) => {
                process.kill().await?;
                bail!("the members that it was to join through departed");
            }
        };
        let Some(node::Addresses { name, address, proxy, admin }) = addresses else {
            return Err(self.ended(process.wait().await?));
        };
        self.report(&Report::Joined { name, contact: address })?;
        Ok(Running { process, address: proxy, admin })
    }

    fn launch(&self, address: SocketAddr) -> Launch<'_> {
        let (settings, custom) = (&self.setup.settings, self.custom.as_deref());
        Launch {
            settings,
            custom,
            kept: self.kept.as_deref(),
            key: &self.key,
            clock: &self.clock,
            address,
        }
    }

    fn is_node(&self) -> bool {
        self.setup.settings.server == Server::Node
    }

    fn program(&self) -> String {
        self.custom.clone().unwrap_or(self.setup.settings.server.to_string())
    }

    fn ended(&self, status: ExitStatus) -> anyhow::Error {
        anyhow!("`{}` ended by itself ({status}){}", self.program(), last_words())
    }

    fn report(&self, report: &Report) -> anyhow::Result<()> {
        // If the agent is gone, the process is about to end.
        let _ = self.reports.send(&codec::encode(report)?.into());
        Ok(())
    }
}

fn last_words() -> String {
    supervised::last_words(&fs::read(LOG).unwrap_or_default(), LOG_LINES_SHOWN)
}

/// `items` is no running count, so only its last reading is of use.
fn gains(reported: &mut Counters, counters: Counters, last: bool) -> Counters {
    let counters = counters.into_iter().filter(|(name, _)| last || name != "items");
    let gain = |(name, count): (String, u64)| {
        let before = reported.insert(name.clone(), count).unwrap_or(0);
        (name, count.saturating_sub(before))
    };
    counters.map(gain).collect()
}
