//! The containers of a run, and what each of them runs.

use anyhow::{Context, ensure};
use churnlab_chaos::docker::{Blueprint, Console, Container, PARALLEL_REQUESTS, Site};
use churnlab_scenario::Scenario;
use churnlab_wire::ClusterKey;
use futures::{StreamExt, stream};
use tracing::level_filters::LevelFilter;

use super::{KEY_VARIABLE, Options, PORT};

/// Members wait for the coordinator while the others start and it reads its trace.
const WAIT: &str = "--wait=30m";

pub(super) struct Fleet {
    pub(super) coordinator: Container,
    /// The peers by index, and then the origin and the load workers.
    pub(super) members: Vec<Container>,
}

impl Fleet {
    /// Once `give_up` says so, this lets the requests under way end and returns an error. To cancel
    /// them instead could leave a container that appears after the clean-up.
    pub(super) async fn launch(
        site: &Site,
        scenario: &Scenario,
        options: &Options,
        give_up: impl Fn() -> bool,
    ) -> anyhow::Result<(Self, Console)> {
        let (coordinator, members) = blueprints(site, scenario, options)?;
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
        let members = members.into_iter().collect::<anyhow::Result<_>>()?;
        Ok((Self { coordinator, members }, console))
    }
}

fn blueprints(
    site: &Site,
    scenario: &Scenario,
    options: &Options,
) -> anyhow::Result<(Blueprint, Vec<Blueprint>)> {
    let environment = vec![
        format!("{KEY_VARIABLE}={}", ClusterKey::generate().to_hex()),
        format!("CHURNLAB_LOG={}", LevelFilter::current()),
    ];
    let mut addresses = site.addresses();
    let mut blueprint = |role, name: String, arguments: &[&str]| {
        anyhow::Ok(Blueprint {
            name,
            role,
            address: addresses
                .next()
                .context("the engine's subnet is too small for this cluster")?,
            arguments: arguments.iter().map(|&argument| argument.into()).collect(),
            environment: environment.clone(),
            files: if matches!(role, "coordinator" | "load") {
                scenario.input_files()
            } else {
                Vec::new()
            },
            attached: role == "coordinator",
        })
    };
    let coordinator = blueprint("coordinator", "coordinator".into(), &["conduct"])?;
    let join = format!("--coordinator={}:{PORT}", coordinator.address);
    let mut members = Vec::new();
    let command = options.server_command.as_ref().map(|it| format!("--server-command={it}"));
    for peer in 0..scenario.cluster.peers {
        let slot = format!("--seat={peer}");
        let mut arguments = vec!["agent", &join, WAIT, &slot];
        arguments.extend(command.as_deref());
        members.push(blueprint("peer", format!("peer-{peer}"), &arguments)?);
    }
    members.push(blueprint("origin", "origin".into(), &["origin", &join, WAIT])?);
    for worker in 0..options.workers {
        members.push(blueprint("load", format!("load-{worker}"), &["load", &join, WAIT])?);
    }
    Ok((coordinator, members))
}
