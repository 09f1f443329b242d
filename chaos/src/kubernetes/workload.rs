//! A user's StatefulSet or Deployment, whose pods are the peers of a run.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::kubectl::{items, text};
use super::pods::{Pod, PodWatch, Pods};
use super::{Kubectl, Permission};

#[derive(Clone)]
pub struct Workload {
    kubectl: Kubectl,
    /// As in `statefulset/cache`.
    pub title: String,
    pub name: String,
    selector: String,
    replicas: usize,
    /// Of a StatefulSet's first pod.
    first_ordinal: Option<u64>,
    port: u16,
    /// Why `kubectl rollout restart` would not replace every pod.
    pub stalls_rollouts: Option<&'static str>,
}

/// The ready pod that each peer is at present.
pub struct Replicas {
    workload: Workload,
    watch: PodWatch,
    pods: Vec<Option<Pod>>,
}

impl Workload {
    /// `None` unless `target` names a workload, by any of kubectl's words for its kind.
    pub fn title(target: &str) -> Option<String> {
        let (kind, name) = target.trim().split_once('/')?;
        let is_letter = |it: char| it.is_ascii_alphanumeric() || "-.".contains(it);
        let kind = match kind.to_lowercase().trim_end_matches(".apps") {
            "statefulset" | "statefulsets" | "sts" => "statefulset",
            "deployment" | "deployments" | "deploy" => "deployment",
            _ => return None,
        };
        (!name.is_empty() && name.chars().all(is_letter)).then(|| format!("{kind}/{name}"))
    }

    /// Without `port`, it takes the pods' only one, or else the protocol's `usual_port`.
    pub async fn read(
        kubectl: &Kubectl,
        title: &str,
        port: Option<u16>,
        usual_port: u16,
    ) -> anyhow::Result<Self> {
        let object = kubectl.get(&[title]).await.with_context(|| format!("cannot read {title}"))?;
        let spec = &object["spec"];
        let ports = items(&spec["template"]["spec"]["containers"])
            .iter()
            .flat_map(|it| items(&it["ports"]));
        let ports = BTreeSet::from_iter(ports.filter_map(|it| it["containerPort"].as_u64()));
        let port = match (port, ports.first()) {
            (Some(port), _) => port,
            (None, Some(&only)) if ports.len() == 1 => only as u16,
            (None, first) if first.is_none() || ports.contains(&usual_port.into()) => usual_port,
            (None, _) => {
                bail!("the pods of {title} have the ports {ports:?}; choose one with --port")
            }
        };
        let strategy = &spec["updateStrategy"];
        let stalls = [
            (strategy["type"] == "OnDelete", "its updateStrategy is OnDelete"),
            (
                strategy["rollingUpdate"]["partition"].as_u64() > Some(0),
                "its rollouts stop at a partition",
            ),
            (spec["paused"] == true, "it is paused"),
        ];
        let is_ordered = object["kind"] == "StatefulSet";
        let workload = Self {
            kubectl: kubectl.clone(),
            title: title.into(),
            name: text(&object["metadata"]["name"]).unwrap_or_default(),
            selector: selector(&spec["selector"]),
            replicas: spec["replicas"].as_u64().unwrap_or(1) as usize,
            first_ordinal: is_ordered.then(|| spec["ordinals"]["start"].as_u64().unwrap_or(0)),
            port,
            stalls_rollouts: stalls.into_iter().find_map(|(applies, why)| applies.then_some(why)),
        };
        ensure!(workload.replicas > 0, "{title} has no replicas");
        Ok(workload)
    }

    /// Those of a StatefulSet's pods, which last.
    pub fn pod_names(&self) -> Option<Vec<String>> {
        let ordinals = (self.first_ordinal?..).take(self.replicas);
        Some(ordinals.map(|ordinal| format!("{}-{ordinal}", self.name)).collect())
    }

    /// What a rollout takes.
    pub fn permission(&self) -> Permission {
        (
            "patch",
            if self.first_ordinal.is_some() { "statefulsets.apps" } else { "deployments.apps" },
        )
    }

    /// Returns once every pod is ready, and no rollout is under way.
    pub async fn settle(&self, deadline: Duration) -> anyhow::Result<Replicas> {
        let watch = PodWatch::start(&self.kubectl, &self.selector).await?;
        let mut replicas =
            Replicas { workload: self.clone(), watch, pods: vec![None; self.replicas] };
        let give_up = Instant::now() + deadline;
        loop {
            let object = self.kubectl.get(&[&self.title]).await?;
            let count = |field: &str| object["status"][field].as_u64().unwrap_or(0);
            let is_observed =
                Some(count("observedGeneration")) >= object["metadata"]["generation"].as_u64();
            let is_updated =
                count("updatedReplicas") >= count("replicas") || self.stalls_rollouts.is_some();
            replicas.pods = self.assign(&replicas.pods, &replicas.watch.now()?);
            let ready = replicas.pods.iter().flatten().count();
            match (ready == self.replicas, is_observed && is_updated) {
                (true, true) => return Ok(replicas),
                _ if Instant::now() < give_up => sleep(Duration::from_millis(500)).await,
                (true, false) => bail!("a rollout of {} is under way", self.title),
                (false, _) => {
                    bail!("{ready} of the {} pods of {} are ready", self.replicas, self.title)
                }
            }
        }
    }

    /// A pod that `crashes` gets a second to end. Less would let its successor start beside it.
    pub async fn delete(&self, pod: &str, crashes: bool) -> anyhow::Result<()> {
        let grace = if crashes { "--grace-period=1" } else { "--grace-period=-1" };
        let deleted = self
            .kubectl
            .call(&["delete", "pod", pod, grace, "--wait=false", "--ignore-not-found"])
            .await;
        deleted.map(drop).with_context(|| format!("cannot delete the pod {pod}"))
    }

    pub async fn roll_out(&self) -> anyhow::Result<()> {
        let begun = self.kubectl.call(&["rollout", "restart", &self.title]).await;
        begun.map(drop).with_context(|| format!("cannot restart {}", self.title))
    }

    /// A Deployment's pod keeps its peer while it is ready, and a new one takes the first that is free.
    fn assign(&self, before: &[Option<Pod>], pods: &Pods) -> Vec<Option<Pod>> {
        // A selector can match the pods of another workload too.
        let serves = |pod: &&Pod| pod.address.is_some() && pod.owner == self.name;
        let find = |name: &String| pods.get(name).filter(serves).cloned();
        if let Some(names) = self.pod_names() {
            return names.iter().map(find).collect();
        }
        let kept = Vec::from_iter(before.iter().map(|pod| find(&pod.as_ref()?.name)));
        let taken = BTreeSet::from_iter(kept.iter().flatten().map(|pod| &pod.name));
        let mut spare =
            pods.values().filter(serves).filter(|pod| !taken.contains(&pod.name)).cloned();
        kept.iter().map(|pod| pod.clone().or_else(|| spare.next())).collect()
    }
}

impl Replicas {
    /// For each peer, the name and the address of its pod.
    pub fn now(&self) -> Vec<Option<(String, SocketAddr)>> {
        let place = |pod: &Pod| Some((pod.name.clone(), (pod.address?, self.workload.port).into()));
        self.pods.iter().map(|pod| place(pod.as_ref()?)).collect()
    }

    /// Returns once `now` differs. It loses nothing when it is cancelled.
    pub async fn changed(&mut self) -> anyhow::Result<()> {
        let before = self.now();
        while self.now() == before {
            self.watch.changed().await;
            self.pods = self.workload.assign(&self.pods, &self.watch.now()?);
        }
        Ok(())
    }
}

fn selector(selector: &Value) -> String {
    let labels = selector["matchLabels"].as_object().into_iter().flatten();
    let labels = labels.map(|(key, value)| format!("{key}={}", text(value).unwrap_or_default()));
    let expressions = items(&selector["matchExpressions"]).iter().map(|expression| {
        let key = text(&expression["key"]).unwrap_or_default();
        let values = Vec::from_iter(items(&expression["values"]).iter().filter_map(text)).join(",");
        match expression["operator"].as_str().unwrap_or_default() {
            "Exists" => key,
            "DoesNotExist" => format!("!{key}"),
            operator => format!("{key} {} ({values})", operator.to_lowercase()),
        }
    });
    Vec::from_iter(labels.chain(expressions)).join(",")
}
