//! The flags of `--backend kubernetes`.

use std::path::PathBuf;
use std::time::Duration;

use churnlab_chaos::kubernetes::{Kubectl, Template};
use clap::Args;
use tracing::level_filters::LevelFilter;

use crate::distributed::wait_time;

const SCHEDULE_DEADLINE: Duration = Duration::from_secs(5);

#[derive(Args)]
#[command(next_help_heading = "Kubernetes")]
pub(crate) struct ClusterArgs {
    /// The kubeconfig's context [default: its current one]
    #[arg(long, value_name = "NAME")]
    pub(super) context: Option<String>,
    /// [default: the context's]
    #[arg(long, value_name = "NAME")]
    namespace: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Kubernetes")]
pub(super) struct PodArgs {
    /// A strategic merge patch for each of the run's pods, in YAML or JSON
    #[arg(long, value_name = "FILE")]
    pod_patch: Option<PathBuf>,
    /// How long a pod may find no node, as while a cluster scales up [default: 5s]
    #[arg(long, value_name = "TIME", value_parser = wait_time)]
    schedule_timeout: Option<Duration>,
}

impl ClusterArgs {
    pub(crate) fn are_given(&self) -> bool {
        self.context.is_some() || self.namespace.is_some()
    }

    pub(crate) async fn open(&self) -> anyhow::Result<Kubectl> {
        // To kubectl an empty name, as of a variable that is not set, means the current one.
        let names = [&self.context, &self.namespace];
        anyhow::ensure!(
            !names.contains(&&Some(String::new())),
            "--context or --namespace is empty"
        );
        Kubectl::open(self.context.as_deref(), self.namespace.as_deref()).await
    }
}

impl PodArgs {
    pub(super) fn are_given(&self) -> bool {
        self.pod_patch.is_some() || self.schedule_timeout.is_some()
    }

    pub(super) fn template(&self, image: &str) -> Template {
        Template {
            image: image.into(),
            patch: self.pod_patch.clone(),
            log: LevelFilter::current().to_string(),
            schedule_deadline: self.schedule_timeout.unwrap_or(SCHEDULE_DEADLINE),
        }
    }
}
