//! Writes and flushes as an HTTP cache takes them.
//!
//! HTTP's connections keep no order among themselves. So a request waits for the purges of its page
//! that were sent before it, as it would behind them on one connection.

use std::collections::HashMap;
use std::sync::Arc;

use churnlab_cache::Incarnation;
use churnlab_node::Content;
use churnlab_protocol::{AttemptError, Command};
use churnlab_scenario::Server;
use futures::{StreamExt, TryStreamExt, stream};
use http::{Request, StatusCode};
use md5::{Digest, Md5};
use parking_lot::Mutex;
use tokio::sync::watch;

use super::pool::Pool;
use super::{Namespace, Pending, Trouble};
use crate::origin::TOKEN_HEADER;

/// Of one backlog or flush.
const AT_ONCE: usize = 16;

/// A server and a page. `None` stands for all.
type Scope = (Option<Incarnation>, Option<u64>);
/// Closes when a purge has ended, and then holds the highest version that has got through.
type Progress = watch::Receiver<u32>;

pub(super) struct Purger {
    server: Server,
    paths: Namespace,
    token: String,
    /// The latest purge of each scope, which itself waits for the one before.
    under_way: Mutex<HashMap<Scope, Progress>>,
    trouble: Trouble,
}

impl Purger {
    pub(super) fn new(server: Server, paths: Namespace, token: String, trouble: Trouble) -> Self {
        Self { server, paths, token, under_way: Mutex::default(), trouble }
    }

    /// Ends with the purges that a request which is sent now must not overtake.
    pub(super) fn earlier(&self, life: Incarnation, page: u64) -> impl Future<Output = ()> + use<> {
        let under_way = self.under_way.lock();
        let [one, all] = [Some(page), None].map(|it| under_way.get(&self.scope(life, it)).cloned());
        async { _ = (ended(one).await, ended(all).await) }
    }

    /// A node tells all the others, so of a write's commands only the first that gets through is sent.
    pub(super) fn command(
        self: &Arc<Self>,
        pool: &Arc<Pool>,
        life: Incarnation,
        command: Command<Content>,
    ) -> Pending<bool> {
        let (deletion, targets) = match command {
            Command::Delete(it) => (Some(it), vec![self.of_page(it.page)]),
            Command::Backlog { deletions: Some(all), .. } => {
                (None, all.iter().map(|it| self.of_page(it.page)).collect())
            }
            Command::Backlog { deletions: None, .. } | Command::Flush => (None, self.of_all()),
            Command::Update(_) => (None, vec![None]),
        };
        let (progress, watcher) = watch::channel(0);
        let scope = self.scope(life, deletion.map(|it| it.page));
        let (earlier, version) =
            (self.under_way.lock().insert(scope, watcher), deletion.map(|it| it.version));
        let (this, pool) = (self.clone(), pool.clone());
        Box::pin(async move {
            let reached = ended(earlier).await;
            progress.send_replace(reached);
            if this.server != Server::Node || version.is_none_or(|version| version > reached) {
                let purges = stream::iter(targets).map(Ok);
                purges.try_for_each_concurrent(AT_ONCE, |target| this.send(&pool, target)).await?;
                progress.send_replace(reached.max(version.unwrap_or(0)));
            }
            Ok(true)
        })
    }

    pub(super) fn sweep(&self) {
        self.under_way.lock().retain(|_, progress| progress.has_changed().is_ok());
    }

    fn scope(&self, life: Incarnation, page: Option<u64>) -> Scope {
        ((self.server != Server::Node).then_some(life), page)
    }

    fn of_page(&self, page: u64) -> Option<Target> {
        match self.server {
            // The files of an attached nginx are not ours to delete.
            server if server == Server::Varnish || self.paths.end.is_some() => {
                Some(Target("PURGE", format!("{}/page/{page}", self.paths.prefix)))
            }
            Server::Node => Some(Target("PUT", format!("/page/{page}"))),
            // Open-source nginx has no purge, but it can delete a file, which it names by its key.
            Server::Nginx => {
                let hash = Md5::digest(format!("http://origin/page/{page}"));
                let name = format!("{:032x}", u128::from_be_bytes(hash.into()));
                Some(Target("DELETE", format!("/cache/{}/{name}", &name[31..])))
            }
            Server::Peer | Server::Memcached | Server::Redis | Server::Varnish => None,
        }
    }

    fn of_all(&self) -> Vec<Option<Target>> {
        match self.server {
            Server::Varnish => vec![Some(Target("BAN", "/".into()))],
            Server::Nginx => {
                (0..16).map(|it| Some(Target("DELETE", format!("/cache/{it:x}/")))).collect()
            }
            Server::Node | Server::Peer | Server::Memcached | Server::Redis => vec![None],
        }
    }

    /// `None` is what this server cannot do. A scenario with that is refused, but a trace or the
    /// dashboard could still bring it.
    async fn send(&self, pool: &Pool, target: Option<Target>) -> Result<(), AttemptError> {
        let cause = match target {
            None => format!("{} was sent an update or a flush, which it cannot take", self.server),
            Some(Target(method, path)) => {
                let request =
                    Request::builder().method(method).uri(&path).header(TOKEN_HEADER, &self.token);
                let reply = async { pool.send(request.body(())?).await };
                match reply.await.map_err(|_| AttemptError::Unreachable)?.status() {
                    status if is_purged(status) => return Ok(()),
                    // A node has not reached the origin, or a fill came into nginx's folder meanwhile.
                    status
                        if status.is_server_error() && status != StatusCode::NOT_IMPLEMENTED
                            || status == StatusCode::CONFLICT =>
                    {
                        return Err(AttemptError::Refused);
                    }
                    status => format!("a server answered `{method} {path}` with {status}"),
                }
            }
        };
        self.trouble.get_or_init(|| cause);
        Err(AttemptError::Refused)
    }
}

/// nginx's purge module answers 412 for a page that it does not hold.
pub(super) fn is_purged(status: StatusCode) -> bool {
    status.is_success()
        || [StatusCode::NOT_FOUND, StatusCode::PRECONDITION_FAILED].contains(&status)
}

/// A method and a path.
struct Target(&'static str, String);

async fn ended(progress: Option<Progress>) -> u32 {
    let Some(mut progress) = progress else { return 0 };
    while progress.changed().await.is_ok() {}
    *progress.borrow()
}
