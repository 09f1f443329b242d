//! The hidden commands that `run` starts in its own containers and pods.

use std::fs::{self, File};
use std::io::{self, Read};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use churnlab_coordinator::remote;
use clap::Subcommand;

use crate::exit::{Outcome, Status};
use crate::runtime;

/// For `conduct` to start beside `hold`.
const HOLD_DEADLINE: Duration = Duration::from_secs(30);
const HOLD_POLL: Duration = Duration::from_millis(100);

#[derive(Subcommand)]
pub(crate) enum Command {
    /// The coordinator, which talks to `run` over its standard streams
    #[command(hide = true)]
    Conduct {
        #[arg(long, default_value = "0.0.0.0")]
        listen: IpAddr,
        /// A file to make, and to hold a lock on
        #[arg(long)]
        lock: Option<PathBuf>,
    },
    /// Keeps a pod alive until `conduct` has come and gone. As the pod's own process, `conduct` would
    /// write the whole run to the cluster's logs.
    #[command(hide = true)]
    Hold { lock: PathBuf },
    /// Writes so many bytes of its standard input to a file
    #[command(hide = true)]
    Receive { path: PathBuf, bytes: u64 },
}

impl Command {
    pub(super) fn execute(self) -> Outcome {
        match self {
            Self::Conduct { listen, lock } => {
                let _lock = lock.as_deref().map(take_lock).transpose()?;
                runtime::block_on(remote::conduct_for_host(listen))??;
            }
            Self::Hold { lock } => hold(&lock)?,
            Self::Receive { path, bytes } => receive(&path, bytes)?,
        }
        Ok(Status::Done)
    }
}

/// The file is locked from the moment that it appears.
fn take_lock(path: &Path) -> io::Result<File> {
    let unfinished = path.with_extension("part");
    let file = File::create(&unfinished)?;
    file.lock().and_then(|()| fs::rename(unfinished, path)).map(|()| file)
}

fn hold(lock: &Path) -> anyhow::Result<()> {
    // The first process of a container would ignore SIGTERM.
    runtime::on_interrupt(|| std::process::exit(Status::Interrupted as i32))?;
    let give_up = Instant::now() + HOLD_DEADLINE;
    while !lock.exists() && Instant::now() < give_up {
        sleep(HOLD_POLL);
    }
    Ok(File::open(lock).context("the command that started this run is gone")?.lock()?)
}

fn receive(path: &Path, bytes: u64) -> anyhow::Result<()> {
    path.parent().map(fs::create_dir_all).transpose()?;
    let received = io::copy(&mut io::stdin().take(bytes), &mut File::create(path)?)?;
    ensure!(received == bytes, "only {received} of its {bytes} bytes came");
    Ok(())
}
