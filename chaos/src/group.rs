//! The process group and the folder of a real server. Neither outlives the server's sidecar, nor
//! the agent, even if that is killed while the group is stopped.

use std::fs::Permissions;
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{self, Pid, Signal, WaitOptions};
use tempfile::TempDir;
use tokio::process::{Child, Command};

/// Acts when its input closes, which the kernel sees to however the agent ends. It is a shell so
/// that killing every `churnlab` by name leaves it to do its work.
const WATCHDOG: &str =
    r#"read -r _; kill -s KILL -- "-$1"; command -p sleep 1; command -p rm -rf -- "$2""#;
const REAP_POLL: Duration = Duration::from_millis(5);
const REAP_POLLS: u32 = 600;

pub(crate) struct Group {
    leader: Pid,
    folder: TempDir,
    watchdog: Option<Child>,
}

/// Gives `command` a private folder to work in.
pub(crate) fn make_folder(command: &mut Command) -> io::Result<TempDir> {
    let private = Permissions::from_mode(0o700);
    let folder =
        tempfile::Builder::new().prefix("churnlab-server-").permissions(private).tempdir()?;
    command.current_dir(folder.path()).env("TMPDIR", folder.path());
    Ok(folder)
}

impl Group {
    /// Call this before `leader` starts any process of its own.
    pub(crate) fn guard(leader: Pid, folder: TempDir) -> io::Result<Self> {
        // The children of a killed process come to us, and not to an init that may never reap them.
        #[cfg(target_os = "linux")]
        process::set_child_subreaper(Some(process::getpid()))?;
        let watch = || {
            Command::new("/bin/sh")
                .args(["-c", WATCHDOG, "watchdog", &leader.as_raw_nonzero().to_string()])
                .arg(folder.path())
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .process_group(0)
                .spawn()
        };
        // A container ends with its first process, and may have no shell.
        let watchdog = (!process::getpid().is_init()).then(watch).transpose()?;
        Ok(Self { leader, folder, watchdog })
    }

    /// Call this at once when the leader has been reaped.
    pub(crate) async fn end(self) {
        let _ = process::kill_process_group(self.leader, Signal::KILL);
        for _ in 0..REAP_POLLS {
            match process::waitpgid(self.leader, WaitOptions::NOHANG) {
                Ok(Some(_)) => {}
                Ok(None) => tokio::time::sleep(REAP_POLL).await,
                Err(_) => break,
            }
        }
        let _ = tokio::task::spawn_blocking(move || drop(self.folder)).await;
        if let Some(mut watchdog) = self.watchdog {
            let _ = watchdog.kill().await;
        }
    }
}
