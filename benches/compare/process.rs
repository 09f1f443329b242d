//! Starting programs, and reading what they use.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use churnlab_chaos::procfs;
use serde_json::Value;

/// Killed when dropped.
pub(crate) struct Running(pub(crate) Child);

impl Running {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        Ok(Self(
            command.spawn().with_context(|| format!("cannot start {:?}", command.get_program()))?,
        ))
    }

    /// Over all its threads.
    pub(crate) fn cpu_seconds(&self) -> Result<f64> {
        let mut nanoseconds = 0.0;
        for task in fs::read_dir(format!("/proc/{}/task", self.0.id()))? {
            let statistics = fs::read_to_string(task?.path().join("schedstat"))?;
            nanoseconds +=
                statistics.split(' ').next().context("empty schedstat")?.parse::<f64>()?;
        }
        Ok(nanoseconds / 1e9)
    }

    /// The most that any child has of this size in its status.
    pub(crate) fn largest_child_bytes(&self, name: &str) -> u64 {
        let children = procfs::children(self.0.id());
        children.filter_map(|pid| procfs::memory_bytes(pid, name)).max().unwrap_or(0)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) fn churnlab(folder: &Path, arguments: &[&str], sets: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_churnlab"));
    command.current_dir(folder).args(arguments).args(sets.iter().flat_map(|set| ["--set", set]));
    command.stdout(Stdio::piped()).stderr(Stdio::null());
    command
}

pub(crate) fn output(command: &mut Command) -> Result<String> {
    let output =
        command.output().with_context(|| format!("cannot start {:?}", command.get_program()))?;
    ensure!(
        output.status.success(),
        "{command:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8(output.stdout)?)
}

pub(crate) fn json(command: &mut Command) -> Result<Value> {
    Ok(serde_json::from_str(&output(command.arg("--json"))?)?)
}
