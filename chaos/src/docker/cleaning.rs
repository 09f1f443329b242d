//! Finds what runs have made by its labels, and removes it.

use std::collections::HashMap;

use anyhow::Context;
use bollard::Docker;
use bollard::errors::Error;
use bollard::models::ContainerSummaryStateEnum as State;
use bollard::query_parameters::{
    ListContainersOptions, ListImagesOptions, ListNetworksOptions, RemoveContainerOptions,
    RemoveImageOptions,
};
use futures::{StreamExt, stream};

use super::{Call, PARALLEL_REQUESTS, connect, is_missing};
use crate::mark::{Leftovers, Mark, ROLE_LABEL, RUN_LABEL, Runs};

/// All the runs that have something in the engine.
pub fn survey() -> Call<'static, anyhow::Result<Vec<Leftovers>>> {
    Box::pin(async move { find(&connect().await?, RUN_LABEL.into()).await })
}

/// Removes all that the run has made, whatever state it is in.
pub fn remove(mark: &Mark) -> Call<'_, anyhow::Result<()>> {
    Box::pin(async move {
        let docker = &connect().await?;
        for run in find(docker, format!("{RUN_LABEL}={}", mark.run)).await? {
            let removals = run.ids("container").into_iter().map(|id| {
                let options = RemoveContainerOptions { force: true, v: true, link: false };
                docker.remove_container(id, Some(options))
            });
            let outcomes: Vec<_> = stream::iter(Vec::from_iter(removals))
                .buffer_unordered(PARALLEL_REQUESTS)
                .collect()
                .await;
            outcomes.into_iter().try_for_each(gone).context("cannot remove a container")?;
            for id in run.ids("network") {
                gone(docker.remove_network(id).await).context("cannot remove the network")?;
            }
            for id in run.ids("image") {
                let removal = docker.remove_image(id, None::<RemoveImageOptions>, None);
                gone(removal.await.map(drop)).context("cannot remove the image")?;
            }
        }
        Ok(())
    })
}

async fn find(docker: &Docker, label: String) -> anyhow::Result<Vec<Leftovers>> {
    let filters = || Some(HashMap::from([("label".to_owned(), vec![label.clone()])]));
    let mut runs = Runs::default();

    let options = ListContainersOptions { all: true, filters: filters(), ..Default::default() };
    for container in docker.list_containers(Some(options)).await? {
        let labels = container.labels.unwrap_or_default();
        // A container that someone else starts from a run's image inherits the mark, but no role.
        if let Some(role) = labels.get(ROLE_LABEL)
            && let Some(run) = runs.add(&labels, "container", container.id)
        {
            run.has_coordinator |= role == "coordinator"
                && matches!(container.state, Some(State::RUNNING | State::PAUSED));
        }
    }
    for network in docker.list_networks(Some(ListNetworksOptions { filters: filters() })).await? {
        runs.add(&network.labels.unwrap_or_default(), "network", network.id);
    }
    let options = ListImagesOptions { filters: filters(), ..Default::default() };
    for image in docker.list_images(Some(options)).await? {
        runs.add(&image.labels, "image", Some(image.id));
    }
    Ok(runs.into_list())
}

fn gone(removal: Result<(), Error>) -> Result<(), Error> {
    removal.or_else(|error| if is_missing(&error) { Ok(()) } else { Err(error) })
}
