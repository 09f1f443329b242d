//! The command's side: it launches the members, follows the run, and does what the coordinator asks.

use std::cell::Cell;
use std::io::Write;
use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, anyhow};
use bytes::BytesMut;
use churnlab_cache::PeerIndex;
use churnlab_chaos::{Console, Output};
use churnlab_history::{Backend, Collector, Ending, History};
use churnlab_plan::Plan;
use futures::StreamExt;
use futures::future::LocalBoxFuture;
use futures::stream::{FuturesUnordered, LocalBoxStream};
use tokio::time::Instant;
use tokio_util::codec::Decoder;

use super::protocol::{Brief, SILENCE, ToCoordinator, ToHost, line, lines};
use crate::participants::Request;
use crate::{Command, Controls};

/// The coordinator reads the trace, and then waits up to ten minutes for its workers to.
pub(super) const SILENCE_BEFORE_START: Duration = Duration::from_secs(1800);
/// Of the members that ended unplanned, this many are described.
const MAX_LAST_WORDS: usize = 3;

/// A run's containers, or its pods.
pub(super) trait Fleet {
    fn carry_out(
        &self,
        peer: PeerIndex,
        request: Request,
    ) -> LocalBoxFuture<'_, anyhow::Result<()>>;

    /// How those ended that have failed.
    fn last_words(&self, most: usize) -> LocalBoxFuture<'_, Vec<String>>;
}

pub(super) struct Launched {
    pub(super) fleet: Box<dyn Fleet>,
    pub(super) console: Console,
    pub(super) brief: Brief,
    /// For the coordinator. An error ends the run.
    pub(super) news: LocalBoxStream<'static, anyhow::Result<ToCoordinator>>,
}

struct Host {
    launched: Launched,
    /// Holds a copy of the history so far, which is what is kept if the coordinator is lost.
    collector: Collector,
    started: bool,
}

/// `launch` is told when to give up. It then lets its requests end, since one that is cancelled
/// could leave something that appears after the clean-up.
pub(super) async fn run(
    plan: &Plan,
    workers: usize,
    mut controls: Controls<'_>,
    launch: impl AsyncFnOnce(&dyn Fn() -> bool) -> anyhow::Result<Launched>,
) -> anyhow::Result<History> {
    let up = plan.schedule().initially_up().to_vec();
    let collector = Collector::new(plan, Backend::Distributed, up, workers);
    let interrupted = Cell::new(false);
    let give_up = || interrupted.get();
    let mut launch = pin!(launch(&give_up));
    let launched = loop {
        tokio::select! {
            launched = &mut launch => break launched,
            Some(Command::Interrupt) = controls.commands.recv() => interrupted.set(true),
        }
    };
    if interrupted.get() {
        return Ok(collector.finish(Ending::Interrupted));
    }
    let mut host = Host { launched: launched?, collector, started: false };
    match host.follow(controls).await {
        Ok(Some(mut history)) => {
            if let Ending::Aborted(cause) = &mut history.ending {
                *cause = host.explain(cause).await;
            }
            Ok(history)
        }
        Ok(None) => Ok(host.collector.finish(Ending::Interrupted)),
        Err(error) => {
            let cause = host.explain(&format!("{error:#}")).await;
            if host.started {
                Ok(host.collector.finish(Ending::Aborted(cause)))
            } else {
                Err(anyhow!(cause))
            }
        }
    }
}

impl Host {
    /// `None` if the user interrupts before the run has begun.
    async fn follow(&mut self, mut controls: Controls<'_>) -> anyhow::Result<Option<History>> {
        const LOST: &str = "lost the coordinator";
        let Launched { fleet, console: Console { input, output }, brief, news } =
            &mut self.launched;
        // A coordinator that cannot be written to also ends its output, or falls silent.
        let send = |message| line(&message).map(|line| drop(input.try_send(line)));
        send(ToCoordinator::Brief(Box::new(brief.clone())))?;
        let (mut codec, mut unread) = (lines(), BytesMut::new());
        let (mut requests, mut give_up) = (FuturesUnordered::new(), Instant::now() + SILENCE);
        let mut silence = "it never answered; the image's entry point must be churnlab";
        loop {
            tokio::select! {
                biased;
                Some(command) = controls.commands.recv() => match command {
                    Command::Interrupt if !self.started => return Ok(None),
                    command => send(ToCoordinator::Command(command))?,
                },
                Some(applied) = requests.next() => send(applied)?,
                Some(news) = news.next() => send(news?)?,
                output = output.next() => match output.context(LOST)? {
                    Output::Standard(bytes) => unread.extend_from_slice(&bytes),
                    Output::Error(bytes) => drop(std::io::stderr().write_all(&bytes)),
                },
                () = tokio::time::sleep_until(give_up) => return Err(anyhow!(silence).context(LOST)),
            }
            while let Some(line) = codec.decode(&mut unread)? {
                match serde_json::from_str(&line).context("the image holds another program")? {
                    ToHost::Briefed => {
                        (silence, give_up) =
                            ("it fell silent", Instant::now() + SILENCE_BEFORE_START)
                    }
                    ToHost::Progress(progress) => {
                        (self.started, give_up) = (true, Instant::now() + SILENCE);
                        let now = progress.now;
                        progress.add_to(&mut self.collector.history);
                        (controls.watch)(now, &self.collector.history);
                    }
                    ToHost::Request(peer, request) => {
                        let outcome = fleet.carry_out(peer, request);
                        requests.push(async move {
                            ToCoordinator::Applied(
                                peer,
                                outcome.await.map_err(|error| format!("{error:#}")),
                            )
                        });
                    }
                    ToHost::Finished(outcome) => {
                        // The clean-up must not cross a container that is just being started.
                        requests.count().await;
                        return outcome
                            .map(|history| Some(*history))
                            .map_err(|cause| anyhow!(cause));
                    }
                }
            }
        }
    }

    /// Adds what Docker or Kubernetes knows about members that failed.
    async fn explain(&self, cause: &str) -> String {
        let words = self.launched.fleet.last_words(MAX_LAST_WORDS).await;
        [&[cause.to_owned()], &words[..]].concat().join("; ")
    }
}
