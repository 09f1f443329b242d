//! Runs the user's stop and start commands, and sees to it that each stop is followed by a start.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use churnlab_cache::PeerIndex;
use churnlab_chaos::shell::Shell;
use churnlab_scenario::words::quote;
use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::Monitor;
use super::monitor::State;
use crate::participants::{Mail, Report, Request};

const STILL_DOWN: &str = "still-down.txt";
/// A command that has failed may still have had its effect, which shows within this time.
const AFTERMATH: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Commands {
    pub stop: String,
    pub start: String,
    /// For a command to end, and again for its effect to show.
    pub deadline: Duration,
}

pub(super) struct Runner<'a> {
    commands: &'a Commands,
    monitor: Arc<Monitor>,
    file: PathBuf,
    /// From before a stop command runs, until the server answers after a start command.
    stopped: Mutex<BTreeSet<PeerIndex>>,
}

impl<'a> Runner<'a> {
    pub(super) fn new(commands: &'a Commands, monitor: Arc<Monitor>, folder: &Path) -> Self {
        Self { commands, monitor, file: folder.join(STILL_DOWN), stopped: Mutex::default() }
    }

    /// When no more requests can come, it starts all that is stopped, and fails if any stays down.
    pub(super) async fn serve(
        self,
        mut requests: mpsc::Receiver<(PeerIndex, Request)>,
        outbox: mpsc::Sender<Mail>,
    ) -> anyhow::Result<()> {
        let carry_out = async |peer, request| {
            let outcome = if request == Request::Start {
                self.start(peer).await
            } else {
                self.stop(peer).await
            };
            let outcome = outcome.map_err(|error| self.redact(&error));
            let _ = outbox.send(Mail::Report(Report::Applied(peer, outcome))).await;
        };
        let mut under_way = FuturesUnordered::new();
        loop {
            tokio::select! {
                request = requests.recv() => match request {
                    Some((peer, request)) => under_way.push(carry_out(peer, request)),
                    None => break,
                },
                Some(()) = under_way.next() => {}
            }
        }
        if !self.stopped.lock().is_empty() {
            tracing::warn!(target: "churnlab", "starting the servers that are still stopped");
        }
        while under_way.next().await.is_some() {}
        let stopped = self.stopped.lock().clone();
        let outcomes = join_all(stopped.iter().map(|&peer| self.start(peer))).await;
        let down = Vec::from_iter(self.stopped.lock().iter().map(|&peer| self.address(peer)));
        let mut errors =
            stopped.iter().zip(outcomes).filter(|(peer, _)| self.stopped.lock().contains(peer));
        match errors.find_map(|(_, outcome)| outcome.err()) {
            None => Ok(()),
            Some(error) => bail!(
                "{} stayed down, as {} says: {}",
                down.join(", "),
                self.file.display(),
                self.redact(&error)
            ),
        }
    }

    async fn stop(&self, peer: PeerIndex) -> anyhow::Result<()> {
        let departures = self.monitor.servers[peer as usize].borrow().departures;
        self.note(peer, true)?;
        let mut shell = self.spawn(&self.commands.stop, peer)?;
        let failure = shell.wait(self.commands.deadline).await.err();
        if failure.is_some() {
            shell.kill().await;
        }
        let has_gone = |state: &State| !state.is_up || state.departures > departures;
        self.conclude(peer, "stop", &shell, failure, has_gone, "still answers").await
    }

    async fn start(&self, peer: PeerIndex) -> anyhow::Result<()> {
        let mut shell = self.spawn(&self.commands.start, peer)?;
        let failure = shell.wait(self.commands.deadline).await.err();
        let is_up = |state: &State| state.is_up;
        let outcome = self.conclude(peer, "start", &shell, failure, is_up, "does not answer").await;
        if !is_up(&self.monitor.servers[peer as usize].borrow()) {
            shell.kill().await;
            return outcome;
        }
        self.note(peer, false)?;
        // To kill a command that is the server itself would stop it again.
        outcome.map_err(|error| match shell.is_running() {
            true => anyhow!("{error}. The server answers, so the command was left running; it must put the server in the background"),
            false => error,
        })
    }

    /// Waits for a command's effect.
    async fn conclude(
        &self,
        peer: PeerIndex,
        verb: &str,
        shell: &Shell,
        failure: Option<anyhow::Error>,
        is_done: impl Fn(&State) -> bool,
        otherwise: &str,
    ) -> anyhow::Result<()> {
        let (mut states, deadline) =
            (self.monitor.servers[peer as usize].subscribe(), self.commands.deadline);
        let cause = match failure {
            Some(failure) => {
                sleep(AFTERMATH).await;
                failure.to_string()
            }
            None if timeout(deadline, states.wait_for(is_done)).await.is_ok() => return Ok(()),
            None => format!("succeeded, but the server {otherwise} after {deadline:?}"),
        };
        bail!("the {verb} command for {} {cause}{}", self.address(peer), shell.last_words())
    }

    fn spawn(&self, command: &str, peer: PeerIndex) -> anyhow::Result<Shell> {
        Shell::spawn(command, &self.variables(peer)).context("cannot run /bin/sh")
    }

    fn variables(&self, peer: PeerIndex) -> [(&'static str, String); 3] {
        let (host, port) = self.address(peer).rsplit_once(':').unwrap_or_default();
        [
            ("INDEX", peer.to_string()),
            ("HOST", host.trim_matches(['[', ']']).into()),
            ("PORT", port.into()),
        ]
    }

    /// Keeps the file true at all times, and absent while nothing is stopped.
    fn note(&self, peer: PeerIndex, is_stopped: bool) -> anyhow::Result<()> {
        let mut stopped = self.stopped.lock();
        let mut next = stopped.clone();
        if is_stopped {
            next.insert(peer)
        } else {
            next.remove(&peer)
        };
        let mut text = String::from(
            "# These servers were stopped, and not seen to come back. Each line starts one.\n",
        );
        for &peer in &next {
            let variables =
                self.variables(peer).map(|(name, value)| format!("{name}={}", quote(value)));
            let start = quote(self.monitor.attachment.access.redact(&self.commands.start));
            text += &format!("{} sh -c {start} # {}\n", variables.join(" "), self.address(peer));
        }
        let unfinished = self.file.with_extension("part");
        let written = match next.is_empty() {
            true => fs::remove_file(&self.file),
            false => {
                fs::write(&unfinished, text).and_then(|()| fs::rename(&unfinished, &self.file))
            }
        };
        // A server is stopped only once the file says so.
        if written.is_ok() || !is_stopped {
            *stopped = next;
        }
        written.with_context(|| format!("cannot write {}", self.file.display()))
    }

    fn address(&self, peer: PeerIndex) -> &str {
        &self.monitor.attachment.addresses[peer as usize]
    }

    fn redact(&self, error: &anyhow::Error) -> String {
        self.monitor.attachment.access.redact(&format!("{error:#}"))
    }
}
