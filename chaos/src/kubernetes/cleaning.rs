//! Finds what runs have made in a namespace by its labels, and removes it.

use super::kubectl::{items, text};
use super::{Kubectl, manifest};
use crate::mark::{Leftovers, Mark, ROLE_LABEL, RUN_LABEL, Runs};

/// A run's Secret goes with its Job, so nobody needs the right to list secrets.
pub async fn survey(kubectl: &Kubectl) -> anyhow::Result<Vec<Leftovers>> {
    let (list, mut runs) =
        (kubectl.get(&["jobs,pods", "--selector", RUN_LABEL]).await?, Runs::default());
    for object in items(&list["items"]) {
        let (metadata, kind) =
            (&object["metadata"], if object["kind"] == "Job" { "job" } else { "pod" });
        let marks = serde_json::from_value(metadata["annotations"].clone()).unwrap_or_default();
        if let Some(run) = runs.add(&marks, kind, text(&metadata["name"])) {
            run.has_coordinator |= metadata["labels"][ROLE_LABEL] == "coordinator"
                && object["status"]["phase"] == "Running";
        }
    }
    Ok(runs.into_list())
}

/// Returns once all that the run has made is gone.
pub async fn remove(kubectl: &Kubectl, mark: &Mark) -> anyhow::Result<()> {
    let [job, secret] = ["job", "secret"].map(|kind| format!("{kind}/{}", manifest::name(mark)));
    kubectl.call(&["delete", &job, &secret, "--ignore-not-found", "--wait=false"]).await?;
    let pods = ["delete", "pods", "--ignore-not-found", "--selector", &manifest::selector(mark)];
    kubectl.call(&pods).await.map(drop)
}
