//! The pods that a selector matches, kept up to date.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, anyhow};
use futures::StreamExt;
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::codec::{FramedRead, LinesCodec};
use tokio_util::task::AbortOnDropHandle;

use super::Kubectl;
use super::kubectl::{items, text};
use crate::mark::ROLE_LABEL;

/// The server ends each watch after this time, so none outlives a killed command for longer.
const WATCH_SECONDS: u64 = 60;
/// For so long the cluster may be out of reach.
const PATIENCE: Duration = Duration::from_secs(30);
const MAX_EVENT_BYTES: usize = 4 << 20;
/// A container that waits for one of these reasons is still on its way.
const STARTING: [&str; 2] = ["ContainerCreating", "PodInitializing"];

/// By name.
pub(super) type Pods = BTreeMap<String, Pod>;

#[derive(Clone, Default, PartialEq)]
pub(super) struct Pod {
    pub(super) name: String,
    pub(super) uid: String,
    pub(super) role: String,
    /// The name of its controller, without the hash that a Deployment's ReplicaSet has.
    pub(super) owner: String,
    /// Present while it is ready, and is not being deleted.
    pub(super) address: Option<IpAddr>,
    /// The scheduler's reason.
    pub(super) unschedulable: Option<String>,
    /// Why it cannot start, or how it has ended, as the rest of a sentence.
    pub(super) failure: Option<String>,
    pub(super) exit_status: Option<i64>,
}

pub(super) struct PodWatch {
    pods: watch::Receiver<Result<Pods, String>>,
    _task: AbortOnDropHandle<()>,
}

impl PodWatch {
    pub(super) async fn start(kubectl: &Kubectl, selector: &str) -> anyhow::Result<Self> {
        let encoded = String::from_iter(selector.bytes().map(|byte| format!("%{byte:02X}")));
        let path = format!("/api/v1/namespaces/{}/pods?labelSelector={encoded}", kubectl.namespace);
        let (first, mut version) = list(kubectl, &path).await.context("cannot list the pods")?;
        let ((sender, pods), kubectl) = (watch::channel(Ok(first)), kubectl.clone());
        let task = tokio::spawn(async move {
            loop {
                let deadline = Duration::from_secs(WATCH_SECONDS) + PATIENCE;
                let shortest = sleep(Duration::from_secs(1));
                let _ = tokio::join!(
                    timeout(deadline, follow(&kubectl, &path, &version, &sender)),
                    shortest
                );
                let give_up = Instant::now() + PATIENCE;
                (version, _) = loop {
                    match list(&kubectl, &path).await {
                        Ok((pods, version)) => break (version, sender.send_replace(Ok(pods))),
                        Err(_) if Instant::now() < give_up => sleep(Duration::from_secs(1)).await,
                        Err(error) => return drop(sender.send(Err(format!("{error:#}")))),
                    }
                };
            }
        });
        Ok(Self { pods, _task: AbortOnDropHandle::new(task) })
    }

    pub(super) fn now(&self) -> anyhow::Result<Pods> {
        self.pods.borrow().clone().map_err(|cause| anyhow!("cannot follow the pods: {cause}"))
    }

    /// Returns when they may differ from what they were at the last return.
    pub(super) async fn changed(&mut self) {
        let _ = self.pods.changed().await;
    }
}

/// With the list's resource version.
async fn list(kubectl: &Kubectl, path: &str) -> anyhow::Result<(Pods, String)> {
    let list: Value = serde_json::from_slice(&kubectl.call(&["get", "--raw", path]).await?)?;
    let pods = items(&list["items"]).iter().map(Pod::read).map(|pod| (pod.name.clone(), pod));
    Ok((pods.collect(), text(&list["metadata"]["resourceVersion"]).unwrap_or_default()))
}

/// Ends with the watch, for whatever reason.
async fn follow(
    kubectl: &Kubectl,
    path: &str,
    version: &str,
    pods: &watch::Sender<Result<Pods, String>>,
) -> Option<()> {
    let path = format!("{path}&watch=1&resourceVersion={version}&timeoutSeconds={WATCH_SECONDS}");
    let mut child = kubectl.spawn(&["get", "--raw", &path]).ok()?;
    let mut lines =
        FramedRead::new(child.stdout.take()?, LinesCodec::new_with_max_length(MAX_EVENT_BYTES));
    loop {
        let event: Value = serde_json::from_str(&lines.next().await?.ok()?).ok()?;
        let (pod, kind) = (Pod::read(&event["object"]), event["type"].as_str()?);
        let is_gone = match kind {
            "ADDED" | "MODIFIED" => false,
            "DELETED" => true,
            _ => return None,
        };
        pods.send_modify(|pods| match pods {
            Ok(pods) if is_gone => drop(pods.remove(&pod.name)),
            Ok(pods) => drop(pods.insert(pod.name.clone(), pod)),
            Err(_) => {}
        });
    }
}

impl Pod {
    fn read(pod: &Value) -> Self {
        let (metadata, status) = (&pod["metadata"], &pod["status"]);
        let word = |value: &Value| text(value).unwrap_or_default();
        let condition =
            |kind: &str| items(&status["conditions"]).iter().find(|it| it["type"] == kind);
        let is_ready = condition("Ready").is_some_and(|it| it["status"] == "True");
        let serves = is_ready && metadata["deletionTimestamp"].is_null();
        let unschedulable = condition("PodScheduled").filter(|it| it["reason"] == "Unschedulable");
        let controller =
            items(&metadata["ownerReferences"]).iter().find(|it| it["controller"] == true);
        let owner = controller.map(|it| word(&it["name"])).unwrap_or_default();
        let hash = format!("-{}", word(&metadata["labels"]["pod-template-hash"]));

        let states =
            || items(&status["containerStatuses"]).iter().map(|container| &container["state"]);
        let explained = |it: &Value| match text(&it["message"]) {
            Some(message) => format!("{}: {}", word(&it["reason"]), message.trim()),
            None => word(&it["reason"]),
        };
        let is_stuck =
            |it: &&Value| it["reason"].as_str().is_some_and(|it| !STARTING.contains(&it));
        let stuck = states().map(|state| &state["waiting"]).find(is_stuck);
        let ended = states().map(|state| &state["terminated"]).find(|it| it.is_object());
        let failure = [
            status["reason"].is_string().then(|| format!("was ended ({})", explained(status))),
            stuck.map(|it| format!("cannot start ({})", explained(it))),
            ended.map(|it| format!("ended with status {} ({})", it["exitCode"], explained(it))),
        ];
        Self {
            name: word(&metadata["name"]),
            uid: word(&metadata["uid"]),
            role: word(&metadata["labels"][ROLE_LABEL]),
            owner: owner.strip_suffix(&hash).unwrap_or(&owner).into(),
            address: word(&status["podIP"]).parse().ok().filter(|_| serves),
            unschedulable: unschedulable.map(|it| word(&it["message"])),
            failure: failure.into_iter().flatten().next(),
            exit_status: ended.and_then(|it| it["exitCode"].as_i64()),
        }
    }
}
