mod attach;
mod docker;
mod dry_run;
mod kubernetes;
mod site;

use std::path::Path;
use std::time::Duration;

use anyhow::anyhow;
use churnlab_plan::Plan;
use clap::{Args, ValueEnum};
pub(crate) use kubernetes::ClusterArgs;

use self::site::Site;
use super::sidecar::ServerArgs;
use crate::conclude::ResultArgs;
use crate::exit::{BadInput, Outcome};
use crate::input::ScenarioArgs;
use crate::output;
use crate::studies::{RepeatArgs, Watcher};
use crate::viewing::live::LiveArgs;

/// Run an experiment on live peers, as processes, containers or pods, or on servers that are running already
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab run
  churnlab run cluster --seed 7 --set churn.down_rate=0.5
  churnlab run my-scenario.toml --out runs/first --json
  churnlab run rack-failure --dry-run
  churnlab run rack-failure --set cluster.server=memcached
  churnlab run rack-failure --backend docker --set fault.0.container=true
  churnlab run --backend kubernetes --image registry.example/churnlab
  churnlab run rack-failure --set cluster.server=memcached --attach cache-1:11211,cache-2:11211")]
pub(crate) struct Run {
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    results: ResultArgs,
    #[command(flatten)]
    repeat: RepeatArgs,
    #[command(flatten)]
    live: LiveArgs,
    /// Load workers; each uses one core at most
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=256))]
    workers: u16,
    /// Where the peers run
    #[arg(long, value_enum, default_value_t = Backend::Local)]
    backend: Backend,
    #[command(flatten)]
    image: docker::ImageArgs,
    #[command(flatten)]
    server: ServerArgs,
    /// Print the schedule of churn and faults, check any attached servers or cluster, and run nothing
    #[arg(long, conflicts_with = "repeat")]
    dry_run: bool,
    #[command(flatten)]
    attach: attach::AttachArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
    #[command(flatten)]
    pods: kubernetes::PodArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Backend {
    /// Processes on this machine
    Local,
    /// A container for each, which is removed afterwards
    Docker,
    /// A pod for each, likewise
    Kubernetes,
}

impl Run {
    pub(crate) fn execute(self) -> Outcome {
        if self.repeat.is_given() && self.live.dashboard {
            return Err(anyhow!("--dashboard shows a single run, and does not go with --repeat"))
                .bad_input();
        }
        let mut draft = self.scenario.draft()?;
        let (site, plan) = Site::new(&self, &mut draft)?;
        let is_single = !self.dry_run && !self.repeat.is_given();
        let plan = if is_single { Watcher::checked_sample(plan) } else { plan };
        self.results.preview(&plan, if is_single { plan.scenario().end() } else { Duration::MAX });
        site.announce(&plan)?;
        if self.dry_run {
            return dry_run::print(&plan, self.results.json);
        }
        if self.repeat.is_given() {
            let run = |plan: &Plan, folder: &Path, watcher: &Watcher| {
                site.occupy(plan, |mark| {
                    watcher
                        .follow(plan, async |controls| site.run(plan, mark, folder, controls).await)
                })?
            };
            return self.repeat.execute(&draft, &self.results, Some(&run));
        }
        let folder = self.results.create_folder(&plan)?;
        // Removing takes a while, and the results should be safe before it.
        site.occupy(&plan, |mark| {
            let history = self.live.watch(&plan, self.attach.is_given(), async |controls| {
                site.run(&plan, mark, folder.path(), controls).await
            })?;
            self.results.conclude(&plan, &history, &folder)
        })?
    }
}

/// For the backends that cannot reach a container.
pub(crate) fn warn_of_container_faults(plan: &Plan) {
    if plan.scenario().faults.iter().any(|fault| fault.container) {
        output::note(
            "warning: only `run --backend docker` or `kubernetes` can strike containers; faults with \
             container = true will strike the peers' processes",
        );
    }
}
