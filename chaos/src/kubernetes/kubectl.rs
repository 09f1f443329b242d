//! Calls `kubectl`, in one context and one namespace.

use std::io::ErrorKind;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncWriteExt};
use tokio::process::{Child, Command};

pub(super) const DEADLINE: Duration = Duration::from_secs(120);
/// Of the first call to the cluster.
const REACH_DEADLINE: Duration = Duration::from_secs(20);
const MOST_LINES_SHOWN: usize = 3;

/// Both are settled at the start, so that a switch of context in another terminal moves no run.
#[derive(Clone)]
pub struct Kubectl {
    /// `None` inside a pod that has no kubeconfig.
    pub context: Option<String>,
    pub namespace: String,
    /// Until the cluster has been reached, a credential plug-in may need the terminal.
    is_detached: bool,
}

impl Kubectl {
    pub async fn open(context: Option<&str>, namespace: Option<&str>) -> anyhow::Result<Self> {
        let context = match context {
            Some(context) => Some(context.into()),
            None => Self::current_context().await?,
        };
        let this = Self { context, namespace: namespace.unwrap_or("").into(), is_detached: false };
        // It fills in the namespace by its own rules, and asks the cluster what a pod is.
        let pod = json!({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "churnlab"}});
        let create =
            ["create", "--dry-run=client", "--validate=false", "--output=json", "--filename=-"];
        let pod = this.feed(&create, pod.to_string().as_bytes(), REACH_DEADLINE).await;
        let unreached = || match &this.context {
            Some(context) => format!("cannot reach the cluster of the context {context}"),
            None => "kubectl has no current context, and reaches no cluster".into(),
        };
        let pod: Value = serde_json::from_slice(&pod.with_context(unreached)?)?;
        let namespace = text(&pod["metadata"]["namespace"]).unwrap_or("default".into());
        Ok(Self { namespace, is_detached: true, ..this })
    }

    /// Fails if there is no `kubectl`.
    pub async fn current_context() -> anyhow::Result<Option<String>> {
        let bare = Self { context: None, namespace: String::new(), is_detached: false };
        let view = bare.call(&["config", "view", "--output=jsonpath={.current-context}"]).await?;
        Ok(Some(String::from_utf8(view)?).filter(|context| !context.is_empty()))
    }

    pub(super) fn spawn(&self, arguments: &[&str]) -> anyhow::Result<Child> {
        let mut command = Command::new("kubectl");
        command.args(self.context.iter().map(|context| format!("--context={context}")));
        command
            .args((!self.namespace.is_empty()).then(|| format!("--namespace={}", self.namespace)));
        command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        // Ctrl-C is for the run, which ends in good order.
        if self.is_detached {
            command.process_group(0);
        }
        command.kill_on_drop(true).spawn().map_err(|error| match error.kind() {
            ErrorKind::NotFound => anyhow!("kubectl is not on the PATH"),
            _ => anyhow!("cannot run kubectl: {error}"),
        })
    }

    pub(super) async fn call(&self, arguments: &[&str]) -> anyhow::Result<Vec<u8>> {
        self.feed(arguments, &[][..], DEADLINE).await
    }

    pub(super) async fn get(&self, arguments: &[&str]) -> anyhow::Result<Value> {
        let output = self.call(&[&["get", "--output=json"], arguments].concat()).await?;
        Ok(serde_json::from_slice(&output)?)
    }

    /// Gives `objects` to a command, and returns those that it prints.
    pub(super) async fn submit(
        &self,
        arguments: &[&str],
        objects: &[Value],
    ) -> anyhow::Result<Vec<Value>> {
        let list = json!({"apiVersion": "v1", "kind": "List", "items": objects}).to_string();
        let arguments = [arguments, &["--output=json", "--filename=-"]].concat();
        // kubectl makes five requests a second once its burst is spent.
        let deadline = DEADLINE + Duration::from_millis(250) * objects.len() as u32;
        let output = self.feed(&arguments, list.as_bytes(), deadline).await?;
        let mut printed = Vec::new();
        for object in serde_json::Deserializer::from_slice(&output).into_iter::<Value>() {
            let object = object?;
            printed.extend(object["items"].as_array().cloned().unwrap_or_else(|| vec![object]));
        }
        ensure!(printed.len() == objects.len(), "kubectl {} left some objects out", arguments[0]);
        Ok(printed)
    }

    pub(super) async fn create(&self, objects: &[Value]) -> anyhow::Result<Vec<Value>> {
        self.submit(&["create", "--validate=false"], objects).await
    }

    pub(super) async fn feed(
        &self,
        arguments: &[&str],
        mut input: impl AsyncRead + Unpin,
        deadline: Duration,
    ) -> anyhow::Result<Vec<u8>> {
        let mut child = self.spawn(arguments)?;
        let mut stdin = child.stdin.take().context("kubectl has no input")?;
        // If it does not take its input, it says why.
        let write = async move {
            let _ = tokio::io::copy(&mut input, &mut stdin).await;
            let _ = stdin.shutdown().await;
        };
        let both = async { tokio::join!(write, child.wait_with_output()).1 };
        let Ok(output) = tokio::time::timeout(deadline, both).await else {
            bail!("`kubectl {}` got no answer within {deadline:?}", arguments[0]);
        };
        let output = output?;
        ensure!(output.status.success(), complaint(&output.stderr));
        Ok(output.stdout)
    }
}

/// kubectl's own words, without its log.
fn complaint(stderr: &[u8]) -> String {
    let is_logged = |line: &str| line.get(1..5).is_some_and(|day| day.parse::<u16>().is_ok());
    let said = String::from_utf8_lossy(stderr);
    let lines = said.lines().map(str::trim).filter(|line| !line.is_empty() && !is_logged(line));
    Vec::from_iter(lines.take(MOST_LINES_SHOWN)).join(" / ")
}

pub(super) fn text(value: &Value) -> Option<String> {
    value.as_str().map(Into::into)
}

pub(super) fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}
