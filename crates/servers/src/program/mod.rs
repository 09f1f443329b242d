//! How each server is started, and asked for its version and its counters. Every file of a server
//! is in the sidecar's working folder, which its agent made and will remove.

mod memcached;
mod nginx;
pub(crate) mod node;
mod redis;
mod varnish;

use std::convert::Infallible;
use std::ffi::OsStr;
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};
use churnlab_scenario::Server;
use churnlab_wire::{Clock, ClusterKey};
use tokio::process::Command;

use crate::client::dialect::{Dialect, Reply};
use crate::client::pipeline::Pipeline;
use crate::orders::{Counters, Settings};

/// Where Debian puts nginx and Varnish. An ordinary user's `PATH` lacks them.
const SYSTEM_FOLDERS: [&str; 2] = ["/usr/local/sbin", "/usr/sbin"];
/// The memory limit of a server that must have one, when the scenario has none.
const AMPLE_BYTES: u64 = 1 << 40;
const MAX_CONNECTIONS: u32 = 4096;

/// One start of a server.
pub(crate) struct Launch<'a> {
    pub(crate) settings: &'a Settings,
    /// A shell command of the user's, to run in place of the usual program.
    pub(crate) custom: Option<&'a str>,
    /// The folder that the peer has through all its lives, if its store is kept.
    pub(crate) kept: Option<&'a Path>,
    pub(crate) key: &'a ClusterKey,
    pub(crate) clock: &'a Clock,
    /// Where clients connect.
    pub(crate) address: SocketAddr,
}

/// In real time, how much earlier than churnlab's own peer a server must be started.
pub fn extra_lead(server: Server) -> Duration {
    match server {
        // It compiles its configuration with the C compiler.
        Server::Varnish => Duration::from_secs(2),
        Server::Memcached | Server::Redis | Server::Nginx => Duration::from_millis(250),
        Server::Peer | Server::Node => Duration::ZERO,
    }
}

/// The server's program on this host.
pub fn locate(server: Server) -> anyhow::Result<PathBuf> {
    match server {
        Server::Peer | Server::Node => Ok(std::env::current_exe()?),
        Server::Memcached => find("memcached", "memcached"),
        Server::Redis => find("redis-server", "redis-server"),
        Server::Nginx => find("nginx", "nginx-light"),
        Server::Varnish => find("varnishd", "varnish"),
    }
}

impl Launch<'_> {
    /// Writes the server's configuration too.
    pub(crate) fn command(&self) -> anyhow::Result<Command> {
        if let Some(custom) = self.custom {
            let capacity = self.settings.capacity_bytes.unwrap_or(AMPLE_BYTES);
            let mut shell = Command::new("/bin/sh");
            shell.args(["-c", custom]).envs([
                ("HOST", self.address.ip().to_string()),
                ("PORT", self.address.port().to_string()),
                ("ORIGIN", self.settings.origin.to_string()),
                ("CAPACITY", capacity.to_string()),
            ]);
            anyhow::ensure!(
                self.kept.is_none() || custom.contains("STORE"),
                "under cluster.store = kept, --server-command must have the server keep its copies in $STORE"
            );
            shell.envs(self.kept.map(|folder| ("STORE", folder)));
            return Ok(shell);
        }
        let arguments = match self.settings.server {
            Server::Memcached => memcached::arguments(self),
            Server::Redis => redis::configure(self)?,
            Server::Nginx => nginx::configure(self)?,
            Server::Varnish => varnish::configure(self)?,
            Server::Node => node::configure(self)?,
            Server::Peer => bail!("churnlab's own peer has no sidecar"),
        };
        let mut command = Command::new(locate(self.settings.server)?);
        command.args(arguments);
        Ok(command)
    }

    /// Redis accepts connections while it still reads its file.
    pub(crate) async fn is_loading(&self) -> bool {
        let reads_a_file = self.settings.server == Server::Redis && self.kept.is_some();
        reads_a_file && self.statistics().await.is_ok_and(|it| it.contains("\nloading:1"))
    }

    /// What must be done for the server for as long as it runs.
    pub(crate) async fn tend(&self, pid: Option<u32>) -> anyhow::Result<Infallible> {
        match (self.settings.server, self.custom, self.settings.capacity_bytes.and(pid)) {
            (Server::Nginx, None, Some(master)) => nginx::keep_trimmed(master).await,
            _ => std::future::pending().await,
        }
    }

    /// What the server logs if it loses a process and lives on.
    pub(crate) fn child_ended(&self) -> Option<&'static str> {
        match self.settings.server {
            Server::Nginx => Some(nginx::CHILD_ENDED),
            Server::Varnish => Some(varnish::CHILD_ENDED),
            Server::Memcached | Server::Redis | Server::Node | Server::Peer => None,
        }
    }

    /// Of a server that is running. The caller sets the deadline.
    pub(crate) async fn version(&self) -> anyhow::Result<String> {
        let program = || locate(self.settings.server);
        let version = match self.settings.server {
            Server::Memcached => word_after(&self.statistics().await?, "STAT version "),
            Server::Redis => word_after(&self.statistics().await?, "\nredis_version:"),
            _ if self.custom.is_some() => None,
            Server::Nginx => word_after(&output(&program()?, ["-v"]).await?, "nginx/"),
            Server::Varnish => word_after(&output(&program()?, ["-V"]).await?, "varnish-"),
            Server::Node | Server::Peer => Some(env!("CARGO_PKG_VERSION").into()),
        };
        version.context("it does not say")
    }

    /// `admin` is where a node serves its metrics. The caller sets the deadline.
    pub(crate) async fn counters(&self, admin: SocketAddr) -> anyhow::Result<Counters> {
        let (text, names): (_, &[_]) = match self.settings.server {
            Server::Memcached => (self.statistics().await?, &memcached::COUNTERS),
            Server::Redis => (self.statistics().await?, &redis::COUNTERS),
            _ if self.custom.is_some() => return Ok(Counters::new()),
            Server::Nginx => return nginx::counters(),
            Server::Varnish => (varnish::statistics().await?, &varnish::COUNTERS),
            Server::Node | Server::Peer => (node::metrics(admin).await?, &node::COUNTERS),
        };
        let read = |&(name, label): &(&str, &str)| {
            Some((name.to_owned(), word_after(&text, label)?.parse().ok()?))
        };
        Ok(names.iter().filter_map(read).collect())
    }

    async fn statistics(&self) -> anyhow::Result<String> {
        let dialect = match self.settings.server {
            Server::Redis => Dialect::redis(self.key),
            _ => Dialect::Memcached,
        };
        match Pipeline::new(self.address, dialect.clone()).call(dialect.statistics()).await {
            Some(Reply::Data(text)) => Ok(String::from_utf8_lossy(&text).into()),
            reply => bail!("it answered {reply:?}"),
        }
    }

    /// In real seconds, rounded up.
    fn origin_timeout(&self) -> u64 {
        self.clock.real(self.settings.origin_deadline).as_secs() + 1
    }
}

fn find(program: &str, package: &str) -> anyhow::Result<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(SYSTEM_FOLDERS.map(PathBuf::from));
    let runs = |path: &PathBuf| {
        path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    // A server starts in a folder of its own, where a relative path would lead elsewhere.
    let folders = folders.filter(|folder| folder.is_absolute());
    folders.map(|folder| folder.join(program)).find(runs).with_context(|| {
        format!("{program} is not on the PATH; on Debian and Ubuntu, install the package {package}")
    })
}

/// All that a program prints, on either stream.
async fn output(
    program: &Path,
    arguments: impl IntoIterator<Item: AsRef<OsStr>>,
) -> anyhow::Result<String> {
    let output = Command::new(program).args(arguments).kill_on_drop(true).output().await?;
    Ok(String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into())
}

pub(crate) fn word_after(text: &str, label: &str) -> Option<String> {
    let rest = text.split_once(label)?.1.trim_start();
    rest.split(|letter: char| letter.is_whitespace() || letter == ',').next().map(Into::into)
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

fn words(line: &str) -> Vec<String> {
    line.split_whitespace().map(Into::into).collect()
}
