//! Pages as the values of memcached or Redis.
//!
//! A value starts with the time at which it ends. The client judges that time, because memcached
//! counts in whole seconds of real time. A lease is a short value in the page's place, so a write
//! removes it. It is taken, and later replaced by the page, each time by a compare-and-swap.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use churnlab_cache::store::Store;
use churnlab_cache::{Capacity, Eviction, Incarnation};
use churnlab_node::{Content, Digest};
use churnlab_protocol::{Answer, AttemptError, CacheEntry, Command, Fill, Lease, Served, Source};
use churnlab_wire::Clock;
use futures::FutureExt;
use futures::future::ready;
use parking_lot::Mutex;

use super::dialect::{Dialect, Reply, Tag, redis_tag};
use super::pipeline::Pipeline;
use super::{Namespace, Pending, Trouble};
use crate::origin::{from_nanos, nanos};

/// Its end, and the life of the server that gave it. It fits memcached's smallest class.
const LEASE_BYTES: usize = 8 + 4;
/// Its end, its version and its digest.
const HEAD_BYTES: usize = 8 + 4 + size_of::<Digest>();
/// More than a load worker has requests in flight.
const MAX_LEASES: u64 = 1 << 17;

pub(super) struct LookAside {
    pub(super) dialect: Dialect,
    keys: Namespace,
    clock: Clock,
    lease_life: Option<Duration>,
    /// How many were taken, and by number those that are unused, with their ends.
    leases: Mutex<(u64, Store<(Tag, Duration)>)>,
    trouble: Trouble,
}

impl LookAside {
    pub(super) fn new(
        dialect: Dialect,
        keys: Namespace,
        clock: Clock,
        lease_life: Option<Duration>,
        trouble: Trouble,
    ) -> Self {
        let leases = Store::new(Capacity::Objects(MAX_LEASES), Eviction::Fifo, 1.0, 0);
        Self { dialect, keys, clock, lease_life, leases: Mutex::new((0, leases)), trouble }
    }

    pub(super) fn get(
        self: &Arc<Self>,
        server: &Arc<Pipeline>,
        life: Incarnation,
        page: u64,
    ) -> Pending<Answer<Content>> {
        let reply = server.call(self.dialect.get(&self.key(page), self.lease_life.is_some()));
        let (this, server) = (self.clone(), server.clone());
        Box::pin(async move {
            let (value, number) = match this.understand(reply.await)? {
                Reply::Data(value) => (value, None),
                Reply::Numbered(value, number) => (value, Some(number)),
                Reply::Absent => (Bytes::new(), None),
                Reply::Done | Reply::Other(_) => return Err(AttemptError::Refused),
            };
            let now = this.clock.now();
            if value.len() == LEASE_BYTES {
                let (end, giver) = ((&value[..]).get_u64_le(), (&value[8..]).get_u32_le());
                // A kept store can bring back a lease whose holder has lost its connection.
                if from_nanos(end) > now && giver == life.incarnation {
                    return Ok(Answer { lease: Lease::TAKEN, ..Answer::new(None) });
                }
            } else if !value.is_empty()
                && let (body, expires) = unpack(value.clone())
                && expires > now
            {
                let (source, holder) = (Source::Store, Some(life));
                return Ok(Answer::new(Some(Served { body, source, expires, holder })));
            }
            let Some(lease_life) = this.lease_life else { return Ok(Answer::new(None)) };
            let found = number.unwrap_or_else(|| redis_tag(&value));
            let lease = this.take_lease(&server, life, page, &found, now + lease_life).await?;
            Ok(Answer { lease, ..Answer::new(None) })
        })
    }

    pub(super) fn fill(
        self: &Arc<Self>,
        server: &Pipeline,
        fill: &Fill<Content>,
    ) -> Pending<Answer<Content>> {
        let stored = match fill.lease {
            Lease::NONE => self.send(server, self.set(&fill.entry, None)),
            Lease(number) => match self.leases.lock().1.remove(number) {
                Some((tag, end)) if self.clock.now() < end => {
                    self.send(server, self.set(&fill.entry, Some(&tag)))
                }
                _ => ready(Ok(false)).boxed(),
            },
        };
        Box::pin(async { Ok(Answer { copies: stored.await?.into(), ..Answer::new(None) }) })
    }

    pub(super) fn command(
        self: &Arc<Self>,
        server: &Pipeline,
        command: Command<Content>,
    ) -> Pending<bool> {
        let command = match command {
            Command::Delete(deletion) => self.dialect.delete(&[self.key(deletion.page)]),
            Command::Update(entry) => self.set(&entry, None),
            Command::Backlog { deletions: Some(all), .. } if all.is_empty() => {
                return ready(Ok(true)).boxed();
            }
            Command::Backlog { deletions: Some(all), .. } => {
                self.dialect.delete(&Vec::from_iter(all.iter().map(|it| self.key(it.page))))
            }
            Command::Backlog { deletions: None, .. } | Command::Flush => self.dialect.flush(),
        };
        self.send(server, command)
    }

    async fn take_lease(
        &self,
        server: &Pipeline,
        life: Incarnation,
        page: u64,
        found: &Tag,
        end: Duration,
    ) -> Result<Lease, AttemptError> {
        let value = [&nanos(end).to_le_bytes()[..], &life.incarnation.to_le_bytes()].concat();
        let swap = self.dialect.set(&self.key(page), &value, self.until(end), Some(found));
        let tag = match self.understand(server.call(swap).await)? {
            Reply::Numbered(_, number) => number,
            Reply::Done => redis_tag(&value),
            // Another client was quicker.
            Reply::Absent => return Ok(Lease::TAKEN),
            Reply::Data(_) | Reply::Other(_) => return Err(AttemptError::Refused),
        };
        let (taken, unused) = &mut *self.leases.lock();
        *taken += 1;
        unused.insert(*taken, 1, (tag, end), |_, _| {});
        Ok(Lease(*taken))
    }

    fn set(&self, entry: &CacheEntry<Content>, tag: Option<&Tag>) -> Vec<u8> {
        let (Content { digest, version, bytes }, end) = (&entry.body, nanos(entry.expires));
        let value = [&end.to_le_bytes()[..], &version.to_le_bytes(), digest, bytes].concat();
        self.dialect.set(&self.key(entry.page.id), &value, self.until(entry.expires), tag)
    }

    /// Tells whether the command changed anything.
    fn send(self: &Arc<Self>, server: &Pipeline, command: Vec<u8>) -> Pending<bool> {
        let (this, reply) = (self.clone(), server.call(command));
        Box::pin(async move {
            Ok(matches!(this.understand(reply.await)?, Reply::Done | Reply::Numbered(..)))
        })
    }

    /// A server may lack the room for a value, or be busy loading. Any other error ends the run.
    fn understand(&self, reply: Option<Reply>) -> Result<Reply, AttemptError> {
        if let Some(Reply::Other(line)) = &reply
            && !["SERVER_ERROR", "OOM", "LOADING"].iter().any(|word| line.contains(word))
        {
            self.trouble.get_or_init(|| format!("a server answered {line:?}"));
        }
        reply.ok_or(AttemptError::Unreachable)
    }

    /// In real time.
    fn until(&self, end: Duration) -> Duration {
        self.keys.keeps(&self.clock, end.saturating_sub(self.clock.now()))
    }

    fn key(&self, page: u64) -> String {
        format!("{}page:{page}", self.keys.prefix)
    }
}

/// A value that is too short gives a body that fails its check.
fn unpack(mut value: Bytes) -> (Content, Duration) {
    let (mut digest, mut version, mut expires) = (Digest::default(), 0, Duration::MAX);
    if value.len() >= HEAD_BYTES {
        (expires, version) = (from_nanos(value.get_u64_le()), value.get_u32_le());
        value.copy_to_slice(&mut digest);
    }
    (Content { digest, version, bytes: value }, expires)
}
