use churnlab_chaos::kubernetes::{self, Kubectl};
use churnlab_chaos::{Leftovers, Mark, docker};
use churnlab_scenario::words::counted;
use clap::{Args, ValueEnum};

use crate::commands::run::ClusterArgs;
use crate::exit::{Outcome, Status};
use crate::{output, runtime};

/// Remove what killed runs have left in the Docker Engine, and in a Kubernetes namespace
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab clean
  churnlab clean --dry-run
  churnlab clean --context staging --namespace caches

Runs that are still going are left alone, and so is all that churnlab did not make.")]
pub(crate) struct Clean {
    /// Say what would be removed, and remove nothing
    #[arg(long)]
    dry_run: bool,
    /// Where to look [default: in Docker, and in Kubernetes if kubectl has a context]
    #[arg(long, value_enum)]
    backend: Option<Backend>,
    #[command(flatten)]
    cluster: ClusterArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Backend {
    Docker,
    Kubernetes,
}

/// With the cluster that has them, unless they are in Docker.
type Found = (Vec<Leftovers>, Option<Kubectl>);

impl Clean {
    pub(super) fn execute(self) -> Outcome {
        runtime::block_on(async {
            let (found, mut status) = (self.survey().await?, Status::Done);
            if found.iter().all(|(runs, _)| runs.is_empty()) {
                output::print("nothing to remove")?;
            }
            for (run, kubectl) in
                found.iter().flat_map(|(runs, at)| runs.iter().map(move |run| (run, at)))
            {
                let done = if run.is_alive() {
                    "still going, kept"
                } else if self.dry_run {
                    "would remove"
                } else if let Err(error) = remove(&run.mark, kubectl.as_ref()).await {
                    output::note(format_args!("error: run {}: {error:#}", run.mark.run));
                    status = Status::NotCarriedOut;
                    continue;
                } else {
                    "removed"
                };
                output::print(format_args!("run {}: {done} {}", run.mark.run, inventory(run)))?;
            }
            Ok(status)
        })?
    }

    /// Of two places, one may be out of reach.
    async fn survey(&self) -> anyhow::Result<Vec<Found>> {
        let backend = self.backend.or(self.cluster.are_given().then_some(Backend::Kubernetes));
        let mut places = Vec::new();
        if backend != Some(Backend::Kubernetes) {
            places.push(docker::survey().await.map(|runs| (runs, None)));
        }
        let has_context = async || matches!(Kubectl::current_context().await, Ok(Some(_)));
        if backend == Some(Backend::Kubernetes) || backend.is_none() && has_context().await {
            let survey = async {
                let kubectl = self.cluster.open().await?;
                Ok((kubernetes::survey(&kubectl).await?, Some(kubectl)))
            };
            places.push(survey.await);
        }
        let (found, mut errors): (Vec<_>, Vec<_>) = places.into_iter().partition(Result::is_ok);
        let last = if found.is_empty() { errors.pop() } else { None };
        for error in errors.into_iter().filter_map(Result::err) {
            output::note(format_args!("warning: {error:#}"));
        }
        found.into_iter().chain(last).collect()
    }
}

async fn remove(mark: &Mark, kubectl: Option<&Kubectl>) -> anyhow::Result<()> {
    match kubectl {
        Some(kubectl) => kubernetes::remove(kubectl, mark).await,
        None => docker::remove(mark).await,
    }
}

fn inventory(run: &Leftovers) -> String {
    let kinds = run.things.chunk_by(|one, other| one.0 == other.0);
    Vec::from_iter(kinds.map(|things| counted(things.len() as u64, things[0].0))).join(", ")
}
