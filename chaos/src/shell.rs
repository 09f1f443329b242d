//! A shell command of the user's. What it starts outlives the run, and is spared its Ctrl-C.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::process::Stdio;
use std::time::Duration;

use anyhow::bail;
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::process::{Child, Command};

const OUTPUT_BYTES_SHOWN: u64 = 2048;
const LINES_SHOWN: usize = 10;

pub struct Shell {
    child: Child,
    /// Not a pipe, which a server in the background would hold open, and later die of.
    output: File,
}

impl Shell {
    pub fn spawn(command: &str, variables: &[(&str, String)]) -> io::Result<Self> {
        let output = tempfile::tempfile()?;
        let child = Command::new("/bin/sh")
            .args(["-c", command])
            .envs(variables.iter().cloned())
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output.try_clone()?)
            .process_group(0)
            .spawn()?;
        Ok(Self { child, output })
    }

    /// An error says what the command did, as the rest of a sentence. One that hangs goes on running.
    pub async fn wait(&mut self, deadline: Duration) -> anyhow::Result<()> {
        match tokio::time::timeout(deadline, self.child.wait()).await {
            Ok(Ok(status)) if status.success() => Ok(()),
            Ok(status) => bail!("failed ({})", status?),
            Err(_) => bail!("did not end within {deadline:?}"),
        }
    }

    pub fn is_running(&self) -> bool {
        self.child.id().is_some()
    }

    /// With all that it has started, unless it has ended already.
    pub async fn kill(&mut self) {
        if let Some(leader) = self.child.id().and_then(|id| Pid::from_raw(id as i32))
            && kill_process_group(leader, Signal::KILL).is_ok()
        {
            let _ = tokio::time::timeout(Duration::from_secs(1), self.child.wait()).await;
        }
    }

    /// The end of its output, as the end of a sentence.
    pub fn last_words(&self) -> String {
        let length = self.output.metadata().map_or(0, |file| file.len());
        let mut tail = vec![0; length.min(OUTPUT_BYTES_SHOWN) as usize];
        let _ = self.output.read_exact_at(&mut tail, length.saturating_sub(OUTPUT_BYTES_SHOWN));
        churnlab_wire::supervised::last_words(&tail, LINES_SHOWN)
    }
}
