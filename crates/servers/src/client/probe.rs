//! Asks an attached server what it is, whether it is up, and whether it still has its store.
//!
//! The last is told by a *marker*: one small copy, which a probe stores whenever it is missing.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use churnlab_cache::PeerIndex;
use churnlab_scenario::Server;
use churnlab_wire::ClusterKey;
use http::{Request, Response};

use super::address::Address;
use super::dialect::{Dialect, LONGEST_EXPIRY, Reply};
use super::pipeline::Pipeline;
use super::pool::Pool;
use super::purge::is_purged;
use crate::origin::{MARKER, ORDER_HEADER, Order, Stamp, TOKEN_HEADER, token};
use crate::program::word_after;
use crate::{Access, PASSWORD_VARIABLE, USER_VARIABLE};

const ORIGIN_RETRIES: u32 = 6;
const ORIGIN_RETRY_PERIOD: Duration = Duration::from_millis(400);
const CLUSTER: &str = "it is a member of a Redis Cluster, whose redirections churnlab does not \
                       follow; attach to servers with cluster-enabled no";

/// The caller sets the deadline of each question.
pub struct Probe {
    prefix: String,
    link: Link,
}

enum Link {
    LookAside(Dialect, Pipeline),
    /// With the origin's token.
    Http(Pool, String),
}

/// What a server says of itself, where it does.
#[derive(Default)]
pub struct Facts {
    pub version: Option<String>,
    /// The bytes that it can take before it evicts, or refuses writes.
    pub room: Option<u64>,
    pub evictions: Option<u64>,
}

impl Probe {
    pub fn new(
        server: Server,
        access: &Access,
        key: &ClusterKey,
        peer: PeerIndex,
        socket: SocketAddr,
    ) -> anyhow::Result<Self> {
        let address = Address::new(access.name(peer), access.connector()?).at(socket);
        let dialect = match server {
            Server::Memcached => Dialect::Memcached,
            Server::Redis => Dialect::Redis { login: access.login() },
            Server::Nginx | Server::Varnish | Server::Node | Server::Peer => {
                let link = Link::Http(Pool::new(address), token(key));
                return Ok(Self { prefix: access.path_prefix(), link });
            }
        };
        let link = Link::LookAside(dialect.clone(), Pipeline::new(address, dialect));
        Ok(Self { prefix: access.key_prefix(), link })
    }

    /// Fails if the server cannot be a peer. It stores nothing. An HTTP cache needs the origin for it.
    pub async fn inspect(&self, must_purge: bool) -> anyhow::Result<Facts> {
        let Link::Http(pool, token) = &self.link else {
            self.find_marker().await?;
            return self.facts().await;
        };
        let path = format!("{}/check/{MARKER}", self.prefix);
        let mut reply = fetch(pool, token, &path, Duration::ZERO).await?.1;
        // A cache leaves an origin alone for a while after it has found it down.
        for _ in 0..ORIGIN_RETRIES {
            if reply.status().is_server_error() {
                tokio::time::sleep(ORIGIN_RETRY_PERIOD).await;
                reply = fetch(pool, token, &path, Duration::ZERO).await?.1;
            }
        }
        ensure!(
            Stamp::read(reply.headers()).is_some(),
            "it answered `GET {path}` with {}, which did not come from the run's origin. It must \
             send /churnlab/ there, and pass the testbed-* headers on in both directions",
            reply.status()
        );
        if must_purge {
            let request = Request::builder().method("PURGE").uri(&path).header(TOKEN_HEADER, token);
            let status = pool.send(request.body(())?).await?.status();
            ensure!(
                is_purged(status),
                "it answered `PURGE {path}` with {status}, and writes need that"
            );
        }
        let program = reply.headers().get("server").and_then(|it| it.to_str().ok());
        Ok(Facts { version: program.and_then(|it| word_after(it, "/")), ..Facts::default() })
    }

    /// A proxy, or a user with few rights, may get no statistics.
    pub async fn facts(&self) -> anyhow::Result<Facts> {
        let Link::LookAside(dialect, server) = &self.link else { return Ok(Facts::default()) };
        let Some(Reply::Data(text)) = server.call(dialect.statistics()).await else {
            return Ok(Facts::default());
        };
        let text = String::from_utf8_lossy(&text);
        ensure!(!text.contains("\ncluster_enabled:1"), CLUSTER);
        ensure!(!text.contains("\nrole:slave"), "it is a replica; attach to its primary");
        let word = |labels: [&str; 2]| labels.iter().find_map(|label| word_after(&text, label));
        let number = |labels| word(labels)?.parse::<u64>().ok();
        let limit = number(["STAT limit_maxbytes ", "\nmaxmemory:"]).filter(|&limit| limit > 0);
        let used = number(["STAT bytes ", "\nused_memory:"]).unwrap_or(0);
        Ok(Facts {
            version: word(["STAT version ", "\nredis_version:"]),
            room: limit.map(|limit| limit.saturating_sub(used)),
            evictions: number(["STAT evictions ", "\nevicted_keys:"]),
        })
    }

    /// Fails if the server is not up. Otherwise it tells whether the marker was there, unless an
    /// HTTP cache has neither that nor the origin. A new marker lasts for `life`, in real time.
    pub async fn mark(&self, life: Duration) -> anyhow::Result<Option<bool>> {
        let life = life.min(LONGEST_EXPIRY);
        match &self.link {
            Link::Http(pool, token) => {
                let (number, reply) =
                    fetch(pool, token, &format!("{}/{MARKER}", self.prefix), life).await?;
                Ok(Stamp::read(reply.headers()).map(|stamp| stamp.number != number))
            }
            Link::LookAside(dialect, _) => {
                let is_there = self.find_marker().await?;
                if !is_there {
                    self.call(dialect.set(&self.key(), b"1", life, None)).await?;
                }
                Ok(Some(is_there))
            }
        }
    }

    async fn find_marker(&self) -> anyhow::Result<bool> {
        let Link::LookAside(dialect, _) = &self.link else { return Ok(false) };
        Ok(matches!(self.call(dialect.get(&self.key(), false)).await?, Reply::Data(_)))
    }

    async fn call(&self, command: Vec<u8>) -> anyhow::Result<Reply> {
        let Link::LookAside(dialect, server) = &self.link else { bail!("it speaks HTTP") };
        let broken = || match server.last_error() {
            error if error.contains("ertificate") => error,
            error => format!("{error}; check whether it needs --tls"),
        };
        let line = match server.call(command).await.with_context(broken)? {
            Reply::Other(line) => line,
            reply => return Ok(reply),
        };
        match (line.split(' ').next().unwrap_or_default(), dialect) {
            // It is up, though full.
            ("-OOM" | "SERVER_ERROR", _) if line.contains("memory") => Ok(Reply::Absent),
            ("-MOVED" | "-ASK" | "-CLUSTERDOWN", _) => bail!(CLUSTER),
            ("-NOAUTH", Dialect::Redis { login }) if login.is_empty() => {
                bail!(
                    "it needs a password; set {PASSWORD_VARIABLE}, and {USER_VARIABLE} for an ACL user"
                )
            }
            ("-NOAUTH", Dialect::Redis { .. }) => {
                bail!(
                    "it refused the user or the password; check {USER_VARIABLE} and {PASSWORD_VARIABLE}"
                )
            }
            ("-NOPERM", _) => bail!("it answered {line:?}; the user needs the keys churnlab:*"),
            (_, Dialect::Redis { .. }) if line.starts_with('-') => bail!("it answered {line:?}"),
            _ => {
                let line = String::from_iter(line.chars().take(80));
                bail!("it answered {line:?}; check that cluster.server names its protocol")
            }
        }
    }

    fn key(&self) -> String {
        format!("{}{MARKER}", self.prefix)
    }
}

/// Also returns the number that the reply has if it comes from the origin now.
async fn fetch(
    pool: &Pool,
    token: &str,
    path: &str,
    life: Duration,
) -> anyhow::Result<(u64, Response<Bytes>)> {
    let number = u64::from(rand::random::<u32>());
    let order = Order { number, size: 1, counted: false, lifetime: life, max_age: life.as_secs() };
    let request =
        Request::get(path).header(TOKEN_HEADER, token).header(ORDER_HEADER, order.write());
    Ok((number, pool.send(request.body(())?).await?))
}
