//! Where a live run takes place, and what is checked before it and removed after it.

use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use churnlab_chaos::docker::Image;
use churnlab_chaos::kubernetes::{Kubectl, Workload};
use churnlab_chaos::{Mark, docker, kubernetes};
use churnlab_coordinator::attached::{self, Attachment, Commands};
use churnlab_coordinator::remote::kubernetes::Cluster;
use churnlab_coordinator::remote::{self, Options};
use churnlab_coordinator::{Controls, check_workers, local};
use churnlab_history::{Departures, History};
use churnlab_plan::Plan;
use churnlab_scenario::{Draft, Server};

use super::attach::Target;
use super::{Backend, Run, warn_of_container_faults};
use crate::exit::{BadInput, Failure};
use crate::{input, output, runtime};

pub(super) struct Site<'a> {
    flags: &'a Run,
    options: Options,
    kind: Kind,
}

#[expect(clippy::large_enum_variant, reason = "a command has one")]
enum Kind {
    Local,
    Attached(Attachment, Option<Commands>),
    /// A dry run needs no image.
    Docker(Option<Image>),
    Kubernetes(Cluster),
}

/// The servers of `--attach`.
struct Servers {
    title: String,
    addresses: Vec<String>,
    workload: Option<Workload>,
}

impl<'a> Site<'a> {
    /// Fits the scenario to attached servers, and checks all that can be checked without a change to anything.
    pub(super) fn new(flags: &'a Run, draft: &mut Draft) -> Result<(Self, Plan), Failure> {
        let (target, commands) =
            (flags.attach.target().bad_input()?, flags.attach.commands().bad_input()?);
        check_flags(flags, target.as_ref(), commands.is_some()).bad_input()?;
        let server = target.as_ref().map(|_| draft.attached_server()).transpose().bad_input()?;
        let has_cluster = flags.backend == Backend::Kubernetes;
        let kubectl = has_cluster.then(|| runtime::block_on(flags.cluster.open())?).transpose()?;
        let servers = target
            .zip(server)
            .map(|(target, server)| Servers::find(flags, target, server, kubectl.as_ref()));
        let servers = servers.transpose()?;
        let departures = match &servers {
            Some(Servers { workload: Some(_), .. }) => Departures::Kubernetes,
            _ if commands.is_some() => Departures::Commands,
            _ => Departures::CutOff,
        };
        if let Some(servers) = &servers {
            let names = servers
                .workload
                .as_ref()
                .map_or(Some(servers.addresses.clone()), Workload::pod_names);
            let notes =
                draft.attach(servers.addresses.len(), names, departures == Departures::CutOff);
            notes.bad_input()?.into_iter().for_each(output::note);
        }

        let plan = input::read(draft)?;
        let (scenario, workers) = (plan.scenario(), flags.workers.into());
        plan.check_live().bad_input()?;
        flags.server.check(scenario.cluster.server)?;
        check_workers(scenario, workers).bad_input()?;
        match &servers {
            Some(_) => attached::check(&plan).bad_input()?,
            None => plan.check_killed_servers().bad_input()?,
        }
        if flags.backend != Backend::Local {
            remote::check(scenario).bad_input()?;
        }
        let attached = servers.map(|Servers { title, addresses, workload }| {
            let attachment = flags.attach.attachment(title, addresses, scenario.cluster.server, departures)?;
            ensure!(
                has_cluster || attachment.is_http() == attachment.origin.is_some(),
                "HTTP caches, and only those, need --origin-listen: the address to which they send their misses"
            );
            Ok((attachment, workload))
        });
        let kind =
            match (kubectl.zip(flags.image.image.as_ref()), attached.transpose().bad_input()?) {
                (Some((kubectl, image)), attached) => {
                    if attached.is_none() {
                        remote::kubernetes::check(scenario).bad_input()?;
                    }
                    Kind::Kubernetes(Cluster {
                        kubectl,
                        template: flags.pods.template(image),
                        attached,
                    })
                }
                (None, Some((attachment, _))) => Kind::Attached(attachment, commands),
                (None, None) if flags.backend == Backend::Docker => Kind::Docker(
                    (!flags.dry_run)
                        .then(|| flags.image.for_docker(scenario.cluster.server))
                        .transpose()?,
                ),
                (None, None) => {
                    if !flags.dry_run && flags.server.command().is_none() {
                        churnlab_servers::locate(scenario.cluster.server)?;
                    }
                    warn_of_container_faults(&plan);
                    Kind::Local
                }
            };
        let options = Options { workers, server_command: flags.server.command() };
        Ok((Self { flags, options, kind }, plan))
    }

    /// Checks what belongs to others, and says what the run will do to it.
    pub(super) fn announce(&self, plan: &Plan) -> Result<(), Failure> {
        match &self.kind {
            Kind::Local | Kind::Docker(_) => {}
            Kind::Attached(attachment, commands) => output::note(runtime::block_on(
                attached::preview(plan, attachment, commands.as_ref()),
            )??),
            Kind::Kubernetes(cluster) => {
                runtime::block_on(cluster.rehearse(plan))??;
                let Kubectl { context, namespace, .. } = &cluster.kubectl;
                let context = context
                    .as_ref()
                    .map_or("this cluster".into(), |it| format!("the context {it}"));
                output::note(format_args!(
                    "the run's pods go in the namespace {namespace} of {context}"
                ));
                if let Some((attachment, _)) =
                    cluster.attached.as_ref().filter(|_| self.flags.dry_run)
                {
                    output::note(attached::intentions(plan, attachment));
                    output::note(
                        "A dry run starts no pod, so it has not checked the servers themselves.",
                    );
                }
            }
        }
        Ok(())
    }

    /// Afterwards it removes all that `work` has made under the mark.
    pub(super) fn occupy<T>(
        &self,
        plan: &Plan,
        work: impl FnOnce(&Mark) -> T,
    ) -> anyhow::Result<T> {
        let (mark, others) = (Mark::generate(), self.options.workers + 2);
        let announce = |count: usize, kind| {
            output::note(format_args!("starting {count} {kind}, named churnlab-{}-*", mark.run))
        };
        let peers = plan.scenario().cluster.peers as usize;
        match &self.kind {
            Kind::Local | Kind::Attached(..) => {}
            Kind::Docker(_) => {
                if runtime::block_on(docker::survey())??.iter().any(|run| !run.is_alive()) {
                    output::note(
                        "a killed run has left things in Docker; `churnlab clean` removes them",
                    );
                }
                announce(peers + others, "containers");
            }
            Kind::Kubernetes(Cluster { attached: None, .. }) => announce(peers + others, "pods"),
            Kind::Kubernetes(_) => announce(others, "pods"),
        }
        let outcome = work(&mark);
        runtime::block_on(async {
            let removed = match &self.kind {
                Kind::Local | Kind::Attached(..) => Ok(()),
                Kind::Docker(_) => docker::remove(&mark).await,
                Kind::Kubernetes(cluster) => kubernetes::remove(&cluster.kubectl, &mark).await,
            };
            if let Err(error) = removed {
                output::note(format_args!("warning: {error:#}; run `churnlab clean`"));
            }
            if let Kind::Kubernetes(cluster) = &self.kind
                && let Some(workload) = cluster.workload()
                && let Err(error) = workload.settle(self.flags.attach.command_timeout).await
            {
                output::note(format_args!("warning: after the run, {error:#}"));
            }
        })?;
        Ok(outcome)
    }

    pub(super) async fn run(
        &self,
        plan: &Plan,
        mark: &Mark,
        folder: &Path,
        controls: Controls<'_>,
    ) -> anyhow::Result<History> {
        let (options, workers) = (&self.options, self.options.workers);
        match &self.kind {
            Kind::Local => local::run(plan, self.flags.server.program()?, workers, controls).await,
            Kind::Attached(attachment, commands) => {
                runtime::OWES_SERVERS.store(commands.is_some(), Ordering::Relaxed);
                let history =
                    attached::run(plan, attachment, commands.as_ref(), workers, folder, controls)
                        .await;
                runtime::OWES_SERVERS.store(false, Ordering::Relaxed);
                history
            }
            Kind::Docker(image) => {
                let image = image.as_ref().context("there is no image")?;
                remote::docker::run(plan, mark, image, options, controls).await
            }
            Kind::Kubernetes(cluster) => cluster.run(plan, mark, options, controls).await,
        }
    }
}

impl Servers {
    fn find(
        flags: &Run,
        target: Target,
        server: Server,
        kubectl: Option<&Kubectl>,
    ) -> anyhow::Result<Self> {
        let title = match target {
            Target::Workload(title) => title,
            Target::Addresses(addresses) => {
                return Ok(Self { title: addresses.join(", "), addresses, workload: None });
            }
        };
        let kubectl = kubectl.context("there is no cluster")?;
        let usual_port = match server {
            Server::Memcached => 11211,
            Server::Redis => 6379,
            Server::Nginx | Server::Varnish | Server::Node | Server::Peer => 80,
        };
        runtime::block_on(async {
            let workload = Workload::read(kubectl, &title, flags.attach.port, usual_port).await?;
            let pods = workload.settle(Duration::ZERO).await?.now().into_iter().flatten();
            Ok(Self {
                title,
                addresses: pods.map(|pod| pod.1.to_string()).collect(),
                workload: Some(workload),
            })
        })?
    }
}

fn check_flags(flags: &Run, target: Option<&Target>, has_commands: bool) -> anyhow::Result<()> {
    let Run { backend, image, cluster, pods, attach, .. } = flags;
    let (is_docker, is_kubernetes) = (*backend == Backend::Docker, *backend == Backend::Kubernetes);
    let is_workload = matches!(target, Some(Target::Workload(_)));
    let refusals = [
        (
            *backend == Backend::Local && image.image.is_some(),
            "--image needs --backend docker or kubernetes",
        ),
        (!is_docker && image.binary.is_some(), "--binary needs --backend docker"),
        (
            !is_kubernetes && (cluster.are_given() || pods.are_given() || is_workload),
            "a workload, --context, --namespace, --pod-patch and --schedule-timeout need --backend kubernetes",
        ),
        (
            is_kubernetes && image.image.is_none(),
            "--backend kubernetes needs an --image of churnlab that the cluster can pull; in a checkout, \
             `docker build -t NAME .` makes one",
        ),
        (
            is_docker && target.is_some(),
            "containers reach no server outside their run, so --attach takes no --backend docker",
        ),
        (
            is_workload && cluster.context.as_ref().is_none_or(String::is_empty),
            "this deletes pods, so name the cluster with --context; `kubectl config get-contexts` lists them",
        ),
        (is_kubernetes && has_commands, "--stop-command and --start-command need --backend local"),
        (
            is_kubernetes && attach.origin_listen.is_some(),
            "on Kubernetes the origin listens on port 7401 of its pod, and takes no --origin-listen",
        ),
        (!is_workload && attach.port.is_some(), "--port is for a workload; an address has its own"),
    ];
    refusals.into_iter().find(|refusal| refusal.0).map_or(Ok(()), |(_, cause)| Err(anyhow!(cause)))
}
