//! The containers of a run, and what each of them runs.

use std::cell::RefCell;

use anyhow::{Context, bail, ensure};
use churnlab_cache::PeerIndex;
use churnlab_chaos::Mark;
use churnlab_chaos::docker::{Blueprint, Condition, Container, Image, PARALLEL_REQUESTS, Site};
use churnlab_history::History;
use churnlab_plan::Plan;
use churnlab_wire::ClusterKey;
use futures::future::LocalBoxFuture;
use futures::{StreamExt, stream};
use tracing::level_filters::LevelFilter;

use super::host::{self, Fleet, Launched};
use super::protocol::Brief;
use super::{KEY_VARIABLE, Member, Options};
use crate::Controls;
use crate::participants::Request;

struct Containers {
    site: Site,
    coordinator: Container,
    /// The peers by index, and then the origin and the load workers.
    members: Vec<Container>,
    /// One for each member.
    conditions: RefCell<Vec<Condition>>,
}

/// All that this makes bears `mark`. The caller removes it, however the run ends.
pub async fn run(
    plan: &Plan,
    mark: &Mark,
    image: &Image,
    options: &Options,
    controls: Controls<'_>,
) -> anyhow::Result<History> {
    host::run(plan, options.workers, controls, async |give_up| {
        launch(Site::open(mark, image).await?, plan, options, give_up).await
    })
    .await
}

async fn launch(
    site: Site,
    plan: &Plan,
    options: &Options,
    give_up: &dyn Fn() -> bool,
) -> anyhow::Result<Launched> {
    let (scenario, key) = (plan.scenario(), ClusterKey::generate());
    let environment = vec![
        format!("{KEY_VARIABLE}={}", key.to_hex()),
        format!("CHURNLAB_LOG={}", LevelFilter::current()),
    ];
    let mut addresses = site.addresses();
    let mut blueprint = |(role, name, arguments): Member| {
        let reads_files = matches!(role, "coordinator" | "load");
        anyhow::Ok(Blueprint {
            name,
            role,
            address: addresses
                .next()
                .context("the engine's subnet is too small for this cluster")?,
            arguments,
            environment: environment.clone(),
            files: if reads_files { scenario.input_files() } else { Vec::new() },
            attached: role == "coordinator",
        })
    };
    let coordinator = blueprint(("coordinator", "coordinator".into(), vec!["conduct".into()]))?;
    let members = options.members(scenario.cluster.peers, coordinator.address.into());
    let members = members.into_iter().map(blueprint).collect::<anyhow::Result<Vec<_>>>()?;

    let coordinator = site.create(coordinator).await?;
    let console = site.attach(&coordinator).await?;
    site.start(&coordinator).await?;
    let launches = stream::iter(members).map(async |blueprint| {
        ensure!(!give_up(), "interrupted");
        let container = site.create(blueprint).await?;
        site.start(&container).await?;
        Ok(container)
    });
    let members: Vec<_> = launches.buffered(PARALLEL_REQUESTS).collect().await;
    let members = members.into_iter().collect::<anyhow::Result<Vec<_>>>()?;
    let conditions = vec![Condition::default(); members.len()].into();
    Ok(Launched {
        brief: Brief { is_one_machine: true, ..Brief::new(plan.to_toml(), key, options.workers) },
        fleet: Box::new(Containers { site, coordinator, members, conditions }),
        news: stream::pending().boxed_local(),
        console,
    })
}

impl Fleet for Containers {
    fn carry_out(
        &self,
        peer: PeerIndex,
        request: Request,
    ) -> LocalBoxFuture<'_, anyhow::Result<()>> {
        Box::pin(async move {
            let Request::Container(to) = request else { bail!("it is no attached server") };
            let from = std::mem::replace(&mut self.conditions.borrow_mut()[peer as usize], to);
            self.site.change(&self.members[peer as usize], from, to).await
        })
    }

    fn last_words(&self, most: usize) -> LocalBoxFuture<'_, Vec<String>> {
        let members = self.members.iter().zip(self.conditions.borrow().clone());
        let spared = members.filter(|(_, condition)| !condition.killed).map(|(member, _)| member);
        let containers = stream::iter([&self.coordinator].into_iter().chain(spared));
        Box::pin(containers.filter_map(|it| self.site.last_words(it)).take(most).collect())
    }
}
