//! What an agent tells a process that it started, over a socket on the process's standard input.
//! The process answers with plain `Bytes`, which the agent passes on.

use std::io;
use std::net::IpAddr;
use std::os::fd::AsFd;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{ClusterKey, Receiver, Sender, link};

#[derive(Serialize, Deserialize)]
pub enum ToProcess {
    /// Comes first. The key travels here because arguments and environments can be read by others.
    Welcome { key: ClusterKey, ip: IpAddr },
    /// See `Clock::zero`.
    ClockZero(i64),
    /// From the coordinator.
    Message(Bytes),
}

/// The process's end. From here on the process dies with its agent, even while it is stopped.
pub fn attach() -> io::Result<(Sender<Bytes>, Receiver<ToProcess>)> {
    #[cfg(target_os = "linux")]
    rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
    let socket = std::os::unix::net::UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    socket.set_nonblocking(true)?;
    Ok(link(tokio::net::UnixStream::from_std(socket)?))
}
