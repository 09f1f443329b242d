//! The coordinator's side, in its container or pod.

use std::future::ready;
use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use churnlab_history::{Backend, History};
use churnlab_plan::Plan;
use churnlab_scenario::Draft;
use futures::StreamExt;
use tokio::io::{AsyncWriteExt, Stdin};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};
use tokio_util::codec::{FramedRead, LinesCodec};

use super::PORT;
use super::protocol::{Brief, SILENCE, Sent, ToCoordinator, ToHost, VERSION, line, lines};
use crate::attached::Monitor;
use crate::participants::{Mail, Report};
use crate::{Controls, Headcount, Participants, conduct, raise_descriptor_limit, resources};

const GATHER_DEADLINE: Duration = Duration::from_secs(60);
const LINGER: Duration = Duration::from_secs(5);
const PROGRESS_PERIOD: Duration = Duration::from_millis(100);

type Input = FramedRead<Stdin, LinesCodec>;

/// Ends as soon as standard input closes or falls silent, so that a run does not outlive its command.
pub async fn conduct_for_host(listen: IpAddr) -> anyhow::Result<()> {
    let mut input = FramedRead::new(tokio::io::stdin(), lines());
    let (to_host, mut queue) = mpsc::channel(64);
    let work = async move {
        let outcome = work(listen, &mut input, &to_host).await;
        let outcome = outcome.map(Box::new).map_err(|error| format!("{error:#}"));
        let _ = to_host.send(ToHost::Finished(outcome)).await;
        // To end before the command has read that could cut it off.
        let _ = timeout(LINGER, input.take_while(|line| ready(line.is_ok())).count()).await;
        anyhow::Ok(())
    };
    let write = async {
        let mut output = tokio::io::stdout();
        while let Some(message) = queue.recv().await {
            for piece in line(&message)?.chunks(64 << 10) {
                let written = async { output.write_all(piece).await.and(output.flush().await) };
                timeout(SILENCE, written).await??;
            }
        }
        Ok(())
    };
    tokio::try_join!(work, write).map(drop)
}

async fn work(
    listen: IpAddr,
    input: &mut Input,
    to_host: &mpsc::Sender<ToHost>,
) -> anyhow::Result<History> {
    let ToCoordinator::Brief(brief) = receive(input).await? else { bail!("no scenario came") };
    let Brief { version, scenario, key, workers, is_one_machine, attachment } = *brief;
    ensure!(version == VERSION, "the image holds churnlab {VERSION}, and this is {version}");
    let _ = to_host.send(ToHost::Briefed).await;
    let plan = tokio::task::spawn_blocking(move || {
        Plan::new(&Draft::parse(&scenario, "the scenario", Path::new("/"))?)
    })
    .await??;
    raise_descriptor_limit();
    if is_one_machine {
        resources::check(&plan)?;
    }
    let peers = plan.scenario().cluster.peers as usize;
    let agents = if attachment.is_some() { 0 } else { peers };

    let mut members = Participants::listen(SocketAddr::new(listen, PORT), &key).await?;
    let monitor = attachment.map(|attachment| {
        let mut monitor = Monitor::new(attachment, key);
        monitor.announce = Some(|text| drop(writeln!(std::io::stderr(), "{text}")));
        Arc::new(monitor)
    });
    // Each peer has one request under way at most, and each fault one rollout.
    let (sender, mut requests) = mpsc::channel(peers + 64);
    (members.requests, members.attached) = (Some(sender), monitor.clone());
    let (outbox, (pass_on, commands)) = (members.outbox.clone(), mpsc::channel(64));
    let (mut sent, mut next_progress) = (Sent::default(), Instant::now());
    let mut watch = |now: Duration, history: &History| {
        if Instant::now() >= next_progress
            && let Ok(room) = to_host.try_reserve()
        {
            next_progress = Instant::now() + PROGRESS_PERIOD;
            room.send(ToHost::Progress(Box::new(sent.catch_up(now, history))));
        }
    };
    let run = async {
        members.gather(Headcount { agents, workers }, GATHER_DEADLINE).await?;
        let controls = Controls { commands, watch: &mut watch };
        conduct(&plan, &mut members, Backend::Distributed, controls).await
    };
    let relay = async {
        loop {
            tokio::select! {
                Some((peer, request)) = requests.recv() => {
                    drop(to_host.send(ToHost::Request(peer, request)).await);
                }
                message = receive(input) => match message? {
                    ToCoordinator::Command(command) => drop(pass_on.send(command).await),
                    ToCoordinator::Applied(peer, outcome) => {
                        drop(outbox.send(Mail::Report(Report::Applied(peer, outcome))).await);
                    }
                    ToCoordinator::Located(addresses) => monitor.iter().for_each(|it| it.locate(&addresses)),
                    ToCoordinator::Brief(_) => bail!("a second scenario came"),
                },
            }
        }
    };
    tokio::select! {
        history = run => history,
        broken = relay => broken,
    }
}

async fn receive(input: &mut Input) -> anyhow::Result<ToCoordinator> {
    loop {
        let line = timeout(SILENCE, input.next()).await.ok().flatten();
        match line.context("the command that started this run is gone")?? {
            heartbeat if heartbeat.is_empty() => {}
            line => {
                return serde_json::from_str(&line)
                    .context("the image holds another version of churnlab");
            }
        }
    }
}
