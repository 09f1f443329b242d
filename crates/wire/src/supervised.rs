//! What an agent tells a process that it started, over a socket on the process's standard input.
//! The process answers with plain `Bytes`, which the agent passes on.

use std::io;
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::path::PathBuf;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Clock, ClockSetting, ClusterKey, Receiver, Sender, link};

/// The variable that names the folder which a peer has through all its lives, if it has one.
pub const KEPT_FOLDER: &str = "CHURNLAB_KEPT_FOLDER";

#[derive(Serialize, Deserialize)]
pub enum ToProcess {
    /// Comes first. The key travels here because arguments and environments can be read by others.
    Welcome { key: ClusterKey, ip: IpAddr },
    /// Follows the first message, and comes again with each correction.
    ClockZero(ClockSetting),
    /// From the coordinator.
    Message(Bytes),
}

/// All that a process is given at its start.
pub struct Started {
    pub key: ClusterKey,
    /// Where the process should listen.
    pub ip: IpAddr,
    pub clock: Clock,
    /// The coordinator's first message.
    pub setup: Bytes,
    pub reports: Sender<Bytes>,
    pub orders: Receiver<ToProcess>,
}

pub fn kept_folder() -> io::Result<PathBuf> {
    let folder = std::env::var_os(KEPT_FOLDER).map(PathBuf::from);
    folder.ok_or_else(|| io::Error::other("the agent gave no folder for the store"))
}

/// The last lines of a program's output, as the end of a sentence.
pub fn last_words(output: &[u8], most_lines: usize) -> String {
    let output = String::from_utf8_lossy(output);
    let lines = Vec::from_iter(output.lines().map(str::trim).filter(|line| !line.is_empty()));
    match lines[lines.len().saturating_sub(most_lines)..].join(" / ") {
        said if said.is_empty() => said,
        said => format!(", and said: {said}"),
    }
}

/// Attaches to the agent, and reads what it sends first.
pub async fn start() -> io::Result<Started> {
    let (reports, mut orders) = attach()?;
    match (orders.receive().await?, orders.receive().await?, orders.receive().await?) {
        (ToProcess::Welcome { key, ip }, ToProcess::Message(setup), ToProcess::ClockZero(zero)) => {
            Ok(Started { key, ip, clock: zero.into(), setup, reports, orders })
        }
        _ => Err(io::ErrorKind::InvalidData.into()),
    }
}

/// The process's end. From here on the process dies with its agent, even while it is stopped.
pub fn attach() -> io::Result<(Sender<Bytes>, Receiver<ToProcess>)> {
    #[cfg(target_os = "linux")]
    rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
    let socket = std::os::unix::net::UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    socket.set_nonblocking(true)?;
    Ok(link(tokio::net::UnixStream::from_std(socket)?))
}
