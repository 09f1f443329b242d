//! Asks the cluster beforehand, so that all missing permissions are named at once.

use anyhow::{Context, ensure};
use serde_json::json;

use super::Kubectl;

/// Verbs, and a resource as in `pods`, `pods/exec` or `jobs.batch`.
pub type Permission = (&'static str, &'static str);

/// For a run's own objects.
const OWN: [Permission; 5] = [
    ("create delete", "jobs.batch"),
    ("create delete", "secrets"),
    ("create get list watch delete", "pods"),
    ("create", "pods/exec"),
    ("get", "pods/log"),
];

pub async fn check_permissions(
    kubectl: &Kubectl,
    more: &[(Permission, &str)],
) -> anyhow::Result<()> {
    let all = OWN.iter().map(|&permission| (permission, "")).chain(more.iter().copied());
    let all =
        all.flat_map(|((verbs, what), name)| verbs.split(' ').map(move |verb| (verb, what, name)));
    let all = Vec::from_iter(all);
    let reviews = all.iter().map(|&(verb, what, name)| {
        let (resource, subresource) = what.split_once('/').unwrap_or((what, ""));
        let (resource, group) = resource.split_once('.').unwrap_or((resource, ""));
        json!({
            "apiVersion": "authorization.k8s.io/v1",
            "kind": "SelfSubjectAccessReview",
            "spec": {"resourceAttributes": {
                "namespace": kubectl.namespace, "verb": verb, "group": group, "resource": resource,
                "subresource": subresource, "name": name,
            }},
        })
    });
    let answers =
        kubectl.create(&Vec::from_iter(reviews)).await.context("cannot ask for permissions")?;
    let denied = all.iter().zip(answers).filter(|(_, answer)| answer["status"]["allowed"] != true);
    let denied = Vec::from_iter(denied.map(|((verb, what, _), _)| format!("{verb} {what}")));
    ensure!(
        denied.is_empty(),
        "in the namespace {} you lack the permission to {}",
        kubectl.namespace,
        denied.join(", ")
    );
    Ok(())
}
