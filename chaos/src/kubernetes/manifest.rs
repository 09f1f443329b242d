//! The objects of a run. One Job holds the coordinator and owns all the others.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use serde_json::{Value, json};

use super::Kubectl;
use crate::Mark;
use crate::mark::{ROLE_LABEL, RUN_LABEL};

pub(super) const CONTAINER: &str = "churnlab";
/// As in the Dockerfile.
const USER: u32 = 65532;
/// Until a Job that has ended is deleted. Its pods' last words can be read in that time.
const JOB_AFTERLIFE_SECONDS: u32 = 5;
const KEY_ENTRY: &str = "key";

/// What all the pods of a run share.
#[derive(Clone)]
pub struct Template {
    pub image: String,
    /// A strategic merge patch of the user's.
    pub patch: Option<PathBuf>,
    pub log: String,
    /// How long a pod may find no node.
    pub schedule_deadline: Duration,
}

pub struct Blueprint {
    pub name: String,
    pub role: &'static str,
    pub arguments: Vec<String>,
    /// The variable in which it gets the run's key.
    pub key_variable: Option<&'static str>,
    /// What it requests. There is no limit, since a throttled pod would fall behind the plan.
    pub millicores: u32,
    pub mebibytes: u64,
}

impl Template {
    /// Has the cluster judge a pod, and makes nothing. That also finds a misspelt key of the patch.
    pub async fn rehearse(&self, kubectl: &Kubectl, blueprint: Blueprint) -> anyhow::Result<()> {
        let pods = self.pods(kubectl, &Mark::generate(), &[blueprint]).await?;
        let admitted = kubectl.submit(&["create", "--dry-run=server", "--validate=strict"], &pods);
        admitted.await.map(drop).context("the cluster would not take the run's pods")
    }

    pub(super) async fn pods(
        &self,
        kubectl: &Kubectl,
        mark: &Mark,
        blueprints: &[Blueprint],
    ) -> anyhow::Result<Vec<Value>> {
        let pods = Vec::from_iter(blueprints.iter().map(|blueprint| self.pod(mark, blueprint)));
        let Some(path) = &self.patch else { return Ok(pods) };
        let flag = format!("--patch-file={}", path.display());
        let patched = kubectl.submit(&["patch", "--local", &flag], &pods).await;
        patched.with_context(|| format!("cannot apply {}", path.display()))
    }

    fn pod(&self, mark: &Mark, blueprint: &Blueprint) -> Value {
        let secret = json!({"secretKeyRef": {"name": name(mark), "key": KEY_ENTRY}});
        let key = blueprint.key_variable.map(|name| json!({"name": name, "valueFrom": secret}));
        let log = json!({"name": "CHURNLAB_LOG", "value": self.log});
        // Kubernetes would expand `$(NAME)`.
        let arguments = blueprint.arguments.iter().map(|argument| argument.replace('$', "$$"));
        let container = json!({
            "name": CONTAINER,
            "image": self.image,
            "imagePullPolicy": "IfNotPresent",
            "args": Vec::from_iter(arguments),
            "env": Vec::from_iter(key.into_iter().chain([log])),
            "resources": {"requests": {
                "cpu": format!("{}m", blueprint.millicores),
                "memory": format!("{}Mi", blueprint.mebibytes),
            }},
            "securityContext": {
                "allowPrivilegeEscalation": false,
                "readOnlyRootFilesystem": true,
                "capabilities": {"drop": ["ALL"]},
            },
            "volumeMounts": [{"name": "tmp", "mountPath": "/tmp"}],
        });
        json!({
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": metadata(mark, &format!("{}-{}", name(mark), blueprint.name), blueprint.role),
            "spec": {
                "containers": [container],
                "restartPolicy": "Never",
                "terminationGracePeriodSeconds": 1,
                "automountServiceAccountToken": false,
                // A Service named churnlab would otherwise set CHURNLAB_* variables.
                "enableServiceLinks": false,
                "securityContext": {
                    "runAsNonRoot": true,
                    "runAsUser": USER,
                    "runAsGroup": USER,
                    "seccompProfile": {"type": "RuntimeDefault"},
                },
                "topologySpreadConstraints": [{
                    "maxSkew": 1,
                    "topologyKey": "kubernetes.io/hostname",
                    "whenUnsatisfiable": "ScheduleAnyway",
                    "labelSelector": {"matchLabels": {RUN_LABEL: mark.run, ROLE_LABEL: blueprint.role}},
                }],
                "volumes": [{"name": "tmp", "emptyDir": {}}],
            },
        })
    }
}

/// Of the Job and the Secret, and the start of each pod's.
pub(super) fn name(mark: &Mark) -> String {
    format!("churnlab-{}", mark.run)
}

pub(super) fn selector(mark: &Mark) -> String {
    format!("{RUN_LABEL}={}", mark.run)
}

/// When its pod has ended, or `lifetime` has passed, Kubernetes deletes it with all that it owns.
pub(super) fn job(mark: &Mark, pod: &Value, lifetime: Duration) -> Value {
    let marks =
        json!({"labels": pod["metadata"]["labels"], "annotations": pod["metadata"]["annotations"]});
    json!({
        "apiVersion": "batch/v1",
        "kind": "Job",
        "metadata": metadata(mark, &name(mark), "coordinator"),
        "spec": {
            "backoffLimit": 0,
            "activeDeadlineSeconds": lifetime.as_secs().min(i32::MAX as u64),
            "ttlSecondsAfterFinished": JOB_AFTERLIFE_SECONDS,
            "template": {"metadata": marks, "spec": pod["spec"]},
        },
    })
}

pub(super) fn secret(mark: &Mark, key: &str) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": metadata(mark, &name(mark), "key"),
        "immutable": true,
        "stringData": {KEY_ENTRY: key},
    })
}

pub(super) fn owned_by(job: &Value, mut object: Value) -> Value {
    let (name, uid) = (&job["metadata"]["name"], &job["metadata"]["uid"]);
    object["metadata"]["ownerReferences"] =
        json!([{"apiVersion": "batch/v1", "kind": "Job", "name": name, "uid": uid}]);
    object
}

/// Parts of a mark are too long for labels.
fn metadata(mark: &Mark, name: &str, role: &str) -> Value {
    json!({
        "name": name,
        "labels": {RUN_LABEL: mark.run, ROLE_LABEL: role, "app.kubernetes.io/managed-by": "churnlab"},
        "annotations": mark.labels(),
    })
}
