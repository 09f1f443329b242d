//! The pods of a run, and what each of them runs.

use std::cell::RefCell;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use churnlab_cache::PeerIndex;
use churnlab_chaos::Mark;
use churnlab_chaos::kubernetes::{
    Blueprint, Kubectl, Replicas, Site, Template, Workload, check_permissions,
};
use churnlab_history::History;
use churnlab_plan::Plan;
use churnlab_scenario::{Churn, ChurnLaw, Departure, FaultKind, OrAuto, Scenario};
use churnlab_wire::ClusterKey;
use futures::future::{LocalBoxFuture, try_join_all};
use futures::{StreamExt, stream};

use super::host::{self, Fleet, Launched, SILENCE_BEFORE_START};
use super::protocol::{Brief, ToCoordinator};
use super::{KEY_VARIABLE, Member, Options};
use crate::attached::Attachment;
use crate::participants::Request;
use crate::{Controls, resources, slowdown};

/// Where the origin's pod listens for attached HTTP caches.
pub const ORIGIN_PORT: u16 = 7401;
/// In the coordinator's pod, which lives for as long as `conduct` holds a lock on this file.
pub const LOCK_FILE: &str = "/tmp/conducting";
/// For the pods of a workload to be ready again after an earlier run.
const SETTLE_DEADLINE: Duration = Duration::from_secs(60);

pub struct Cluster {
    pub kubectl: Kubectl,
    pub template: Template,
    /// With the workload whose pods they are, unless the servers were given by address.
    pub attached: Option<(Attachment, Option<Workload>)>,
}

struct Pods {
    site: Site,
    workload: Option<Workload>,
    /// For each peer of the workload, the name of its ready pod.
    replicas: Rc<RefCell<Vec<Option<String>>>>,
}

/// Refuses what cannot be done to pods.
pub fn check(scenario: &Scenario) -> anyhow::Result<()> {
    for (number, fault) in scenario.faults.iter().enumerate() {
        ensure!(
            !fault.container || fault.kind == FaultKind::Crash,
            "fault.{number} is a {}, and a pod can only be deleted; set fault.{number}.container=false \
             to strike the peer's process",
            fault.kind
        );
    }
    Ok(())
}

impl Cluster {
    /// Asks the cluster whether it would take the run, and makes nothing.
    pub async fn rehearse(&self, plan: &Plan) -> anyhow::Result<()> {
        let is_rollout = |kind| matches!(kind, FaultKind::RollingRestart { .. });
        let rolls = plan.scenario().faults.iter().any(|fault| is_rollout(fault.kind));
        let rolled = self.workload().filter(|_| rolls);
        if let Some((workload, why)) = rolled.and_then(|it| Some((it, it.stalls_rollouts?))) {
            bail!("a rollout would not replace every pod of {}, since {why}", workload.title);
        }
        let more = Vec::from_iter(rolled.map(|workload| (workload.permission(), &*workload.name)));
        check_permissions(&self.kubectl, &more).await?;
        self.template.rehearse(&self.kubectl, coordinator(plan)).await
    }

    pub fn workload(&self) -> Option<&Workload> {
        self.attached.as_ref()?.1.as_ref()
    }

    /// All that this makes bears `mark`. The caller removes it, or else Kubernetes does.
    pub async fn run(
        &self,
        plan: &Plan,
        mark: &Mark,
        options: &Options,
        controls: Controls<'_>,
    ) -> anyhow::Result<History> {
        let launch =
            async |give_up: &dyn Fn() -> bool| self.launch(plan, mark, options, give_up).await;
        host::run(plan, options.workers, controls, launch).await
    }

    async fn launch(
        &self,
        plan: &Plan,
        mark: &Mark,
        options: &Options,
        give_up: &dyn Fn() -> bool,
    ) -> anyhow::Result<Launched> {
        let (kubectl, key) = (&self.kubectl, ClusterKey::generate());
        let mut site =
            Site::open(kubectl, mark, &self.template, coordinator(plan), lifetime(plan), give_up)
                .await?;
        let address = site.coordinator.1;
        let any: IpAddr = if address.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let console =
            site.console(&["conduct", &format!("--listen={any}"), &format!("--lock={LOCK_FILE}")])?;

        let peers = if self.attached.is_some() { 0 } else { plan.scenario().cluster.peers };
        let members = options.members(peers, address).into_iter();
        let members = Vec::from_iter(members.map(|member| blueprint(plan, member)));
        site.launch(&key.to_hex(), &members, give_up).await?;
        let workers = (0..members.len()).filter(|&member| members[member].role == "load");
        let readers =
            Vec::from_iter(workers.map(|member| site.name(member)).chain([&*site.coordinator.0]));
        let scenario = upload(&site, &readers, plan.full().scenario(), give_up).await?;

        let mut attachment = self.attached.as_ref().map(|(attachment, _)| attachment.for_new_run());
        let (names, mut news) = (Rc::default(), stream::pending().boxed_local());
        if let Some(attachment) = &mut attachment {
            attachment.origin = attachment.is_http().then_some((any, ORIGIN_PORT).into());
            if let Some(workload) = self.workload() {
                let replicas = workload.settle(SETTLE_DEADLINE).await?;
                attachment.addresses = locate(&replicas, &names).into_iter().flatten().collect();
                news =
                    stream::unfold((replicas, Rc::clone(&names)), async |(mut replicas, names)| {
                        let changed = replicas.changed().await;
                        let located =
                            changed.map(|()| ToCoordinator::Located(locate(&replicas, &names)));
                        Some((located, (replicas, names)))
                    })
                    .boxed_local();
            }
        }
        Ok(Launched {
            brief: Brief { attachment, ..Brief::new(scenario.to_toml(), key, options.workers) },
            fleet: Box::new(Pods { site, workload: self.workload().cloned(), replicas: names }),
            console,
            news,
        })
    }
}

impl Fleet for Pods {
    fn carry_out(
        &self,
        peer: PeerIndex,
        request: Request,
    ) -> LocalBoxFuture<'_, anyhow::Result<()>> {
        Box::pin(async move {
            match (request, &self.workload) {
                (Request::Container(to), None) if to.is_whole() => {
                    self.site.create_again(peer as usize).await
                }
                (Request::Container(to), None) if to.killed => {
                    self.site.delete(peer as usize).await
                }
                (Request::RollOut, Some(workload)) => workload.roll_out().await,
                (Request::Stop(departure), Some(workload)) => {
                    let Some(pod) = self.replicas.borrow()[peer as usize].clone() else {
                        return Ok(());
                    };
                    workload.delete(&pod, departure != Departure::Leave).await
                }
                _ => bail!("a pod can only be deleted"),
            }
        })
    }

    fn last_words(&self, most: usize) -> LocalBoxFuture<'_, Vec<String>> {
        Box::pin(self.site.last_words(most))
    }
}

/// Notes the pods' names, and returns their addresses.
fn locate(replicas: &Replicas, names: &RefCell<Vec<Option<String>>>) -> Vec<Option<String>> {
    let pods =
        replicas.now().into_iter().map(|pod| pod.map(|(name, at)| (name, at.to_string())).unzip());
    let (now, addresses) = pods.unzip();
    names.replace(now);
    addresses
}

fn coordinator(plan: &Plan) -> Blueprint {
    let arguments = vec!["hold".into(), LOCK_FILE.into()];
    Blueprint {
        key_variable: None,
        ..blueprint(plan, ("coordinator", "coordinator".into(), arguments))
    }
}

fn blueprint(plan: &Plan, (role, name, arguments): Member) -> Blueprint {
    // A store comes to hold about twice its share.
    let store = 2.0 * resources::stored_bytes(plan) / f64::from(plan.scenario().cluster.peers);
    let (millicores, bytes) = match role {
        "peer" => (50, (32 << 20) + store as u64),
        "load" => (250, (64 << 20) + plan.memory()),
        "origin" => (100, 64 << 20),
        _ => (100, (64 << 20) + plan.memory()),
    };
    Blueprint {
        name,
        role,
        arguments,
        key_variable: Some(KEY_VARIABLE),
        millicores,
        mebibytes: bytes >> 20,
    }
}

/// A generous bound on a run whose pods have started.
fn lifetime(plan: &Plan) -> Duration {
    let slowdown = match plan.scenario().slowdown {
        OrAuto::Fixed(slowdown) => slowdown,
        OrAuto::Auto => slowdown::SLOWEST,
    };
    plan.scenario().end().mul_f64(2.0 * slowdown) + 4 * SILENCE_BEFORE_START
}

/// Copies the scenario's files into the pods that read them, and returns it with their paths there.
async fn upload(
    site: &Site,
    pods: &[&str],
    scenario: &Scenario,
    give_up: &dyn Fn() -> bool,
) -> anyhow::Result<Scenario> {
    let mut scenario = scenario.clone();
    let replay = match &mut scenario.churn {
        Some(Churn { law: ChurnLaw::Replay(path), .. }) => Some(path),
        _ => None,
    };
    let traces = scenario.workload.trace.iter_mut().flat_map(|trace| &mut trace.paths);
    for (number, path) in traces.chain(replay).enumerate() {
        ensure!(!give_up(), "interrupted");
        // Its name can tell its format.
        let inside = Path::new("/tmp/inputs")
            .join(number.to_string())
            .join(path.file_name().unwrap_or_default());
        let copy = async |path: &PathBuf| {
            let (inside, bytes) = (inside.to_string_lossy(), path.metadata()?.len().to_string());
            let arguments = ["receive", &inside, &bytes];
            try_join_all(pods.iter().map(|pod| site.feed(pod, &arguments, path))).await
        };
        copy(path)
            .await
            .with_context(|| format!("cannot copy {} into the pods", path.display()))?;
        *path = inside;
    }
    Ok(scenario)
}
