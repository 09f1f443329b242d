//! One run's pods.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use churnlab_wire::supervised::last_words;
use futures::{StreamExt, stream};
use serde_json::Value;
use tokio::time::{Instant, sleep};
use tokio_util::io::ReaderStream;

use super::kubectl::{DEADLINE, items, text};
use super::manifest::{self, CONTAINER};
use super::pods::{Pod, PodWatch};
use super::{Blueprint, Kubectl, Template};
use crate::{Console, Mark, Output};

/// For an image to be pulled and a pod to start, once it has a node.
const START_DEADLINE: Duration = Duration::from_secs(300);
/// For the Job's controller to make its pod.
const APPEAR_DEADLINE: Duration = Duration::from_secs(15);
const POLL: Duration = Duration::from_millis(50);
/// In bytes a second, for a file's deadline.
const SLOWEST_UPLOAD: u64 = 100_000;
/// The program that a pod runs, wherever its image keeps it.
const PROGRAM: &str = "/proc/1/exe";

/// All that it makes bears its mark. That stays until `remove` is called, or the coordinator's pod ends.
pub struct Site {
    kubectl: Kubectl,
    mark: Mark,
    template: Template,
    job: Value,
    watch: PodWatch,
    /// The name of the coordinator's pod, and its address.
    pub coordinator: (String, IpAddr),
    members: Vec<Value>,
}

impl Site {
    /// Returns once the coordinator's pod runs. Kubernetes ends it after `lifetime` at the latest.
    pub async fn open(
        kubectl: &Kubectl,
        mark: &Mark,
        template: &Template,
        coordinator: Blueprint,
        lifetime: Duration,
        give_up: &dyn Fn() -> bool,
    ) -> anyhow::Result<Self> {
        let pods = template.pods(kubectl, mark, &[coordinator]).await?;
        let lifetime = lifetime + 2 * (template.schedule_deadline + START_DEADLINE);
        let watch = PodWatch::start(kubectl, &manifest::selector(mark)).await?;
        let job = kubectl.create(&[manifest::job(mark, &pods[0], lifetime)]).await;
        let mut site = Self {
            kubectl: kubectl.clone(),
            mark: mark.clone(),
            template: template.clone(),
            job: job.context("cannot make the run's Job")?.remove(0),
            watch,
            coordinator: (String::new(), [0; 4].into()),
            members: Vec::new(),
        };
        let running = site.await_running(1, |pod| pod.role == "coordinator", give_up).await?;
        site.coordinator = running.into_iter().next().context("the Job has no pod")?;
        Ok(site)
    }

    /// Makes the Secret and the members' pods, and returns once they run.
    pub async fn launch(
        &mut self,
        key: &str,
        members: &[Blueprint],
        give_up: &dyn Fn() -> bool,
    ) -> anyhow::Result<()> {
        let pods = self.template.pods(&self.kubectl, &self.mark, members).await?;
        let objects = [manifest::secret(&self.mark, key)].into_iter().chain(pods);
        let objects = Vec::from_iter(objects.map(|object| manifest::owned_by(&self.job, object)));
        for batch in objects.chunks(50) {
            ensure!(!give_up(), "interrupted");
            self.kubectl.create(batch).await.context("cannot make the run's pods")?;
        }
        self.members = objects[1..].into();
        self.await_running(objects.len(), |_| true, give_up).await.map(drop)
    }

    /// Of a member's pod.
    pub fn name(&self, member: usize) -> &str {
        self.members[member]["metadata"]["name"].as_str().unwrap_or_default()
    }

    /// Runs churnlab once more in the coordinator's pod.
    pub fn console(&self, arguments: &[&str]) -> anyhow::Result<Console> {
        let mut child = self.kubectl.spawn(&exec(&self.coordinator.0, arguments))?;
        let streams = child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take());
        let ((input, output), errors) = streams.context("kubectl has no standard streams")?;
        let output = ReaderStream::new(output).filter_map(async |it| it.ok().map(Output::Standard));
        let errors = ReaderStream::new(errors).filter_map(async |it| it.ok().map(Output::Error));
        // It is not killed with the console, so that it passes the end of its input on.
        tokio::spawn(async move { child.wait().await });
        Ok(Console::new(input, stream::select(output, errors).boxed()))
    }

    /// Runs churnlab once more in a pod, with a file as its standard input.
    pub async fn feed(&self, pod: &str, arguments: &[&str], path: &Path) -> anyhow::Result<()> {
        let file = tokio::fs::File::open(path).await?;
        let deadline =
            DEADLINE + Duration::from_secs(file.metadata().await?.len() / SLOWEST_UPLOAD);
        self.kubectl.feed(&exec(pod, arguments), file, deadline).await.map(drop)
    }

    /// Returns once the pod has ended, so that its agent cannot take its successor's place.
    pub async fn delete(&self, member: usize) -> anyhow::Result<()> {
        self.kubectl
            .call(&["delete", "pod", self.name(member), "--ignore-not-found"])
            .await
            .map(drop)
    }

    pub async fn create_again(&self, member: usize) -> anyhow::Result<()> {
        self.kubectl.create(&self.members[member..=member]).await?;
        self.await_running(1, |pod| pod.name == self.name(member), &|| false).await.map(drop)
    }

    /// Of the pods that have failed. A member that ends with status 3 has only lost its coordinator.
    pub async fn last_words(&self, most: usize) -> Vec<String> {
        // The cluster hears of a pod's end later than its peers do.
        sleep(Duration::from_secs(2)).await;
        let pods = self.watch.now().unwrap_or_default().into_values();
        let failed =
            pods.filter(|pod| pod.failure.is_some() && !matches!(pod.exit_status, Some(0 | 3)));
        stream::iter(failed.take(most)).then(async |pod| self.describe(&pod).await).collect().await
    }

    /// The names and addresses of the pods that are `wanted`, once `count` of them run.
    async fn await_running(
        &self,
        count: usize,
        wanted: impl Fn(&Pod) -> bool,
        give_up: &dyn Fn() -> bool,
    ) -> anyhow::Result<Vec<(String, IpAddr)>> {
        let (start, patience) = (Instant::now(), self.template.schedule_deadline);
        let mut unschedulable_since = HashMap::new();
        loop {
            ensure!(!give_up(), "interrupted");
            let pods = Vec::from_iter(self.watch.now()?.into_values().filter(&wanted));
            for pod in &pods {
                if pod.failure.is_some() {
                    bail!(self.describe(pod).await);
                }
                if let Some(reason) = &pod.unschedulable {
                    let since =
                        unschedulable_since.entry(pod.uid.clone()).or_insert_with(Instant::now);
                    ensure!(
                        since.elapsed() < patience,
                        "the pod {} cannot be scheduled: {} To wait for new nodes, raise --schedule-timeout",
                        pod.name,
                        reason.trim()
                    );
                }
            }
            let running = pods.iter().filter_map(|pod| Some((pod.name.clone(), pod.address?)));
            let running = Vec::from_iter(running);
            if running.len() >= count {
                return Ok(running);
            }
            let (late, deadline) = match pods.iter().find(|pod| pod.address.is_none()) {
                Some(pod) => (pod.name.clone(), patience + START_DEADLINE),
                None => (manifest::name(&self.mark), APPEAR_DEADLINE),
            };
            if start.elapsed() > deadline {
                bail!(
                    "a pod of {late} did not start within {deadline:?}{}",
                    self.last_warning(&late).await
                );
            }
            sleep(POLL).await;
        }
    }

    async fn describe(&self, pod: &Pod) -> String {
        let log =
            self.kubectl.call(&["logs", &pod.name, "--container", CONTAINER, "--tail=3"]).await;
        let failure = pod.failure.as_deref().unwrap_or_default();
        format!("the pod {} {failure}{}", pod.name, last_words(&log.unwrap_or_default(), 3))
    }

    /// Reading events is no permission that a run asks for.
    async fn last_warning(&self, name: &str) -> String {
        let about = format!("--field-selector=involvedObject.name={name},type=Warning");
        let events = self.kubectl.get(&["events", &about]).await.unwrap_or_default();
        let last = items(&events["items"]).last().and_then(|event| text(&event["message"]));
        last.map_or(String::new(), |message| format!(": {message}"))
    }
}

fn exec<'a>(pod: &'a str, arguments: &[&'a str]) -> Vec<&'a str> {
    [&["exec", "--stdin", pod, "--container", CONTAINER, "--", PROGRAM], arguments].concat()
}
