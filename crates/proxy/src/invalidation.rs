//! Tells the members of this peer's writes, and keeps asking them for theirs.

use std::sync::Arc;
use std::time::Duration;

use churnlab_wire::CallError;
use futures::future::join_all;
use tokio::time::{Instant, sleep, sleep_until};

use crate::control::{Answer, Call};
use crate::journal::GRANTED;
use crate::presence::{Event, LEASE, RENEWAL_PERIOD};
use crate::remote::Remote;
use crate::{Node, now};

impl Node {
    /// Any member may hold a copy in its own cache, so all are told.
    pub(crate) async fn invalidate_everywhere(&self, ids: Vec<u64>) {
        self.metrics.invalidations.inc();
        let (position, mut leases, others) = {
            let (mut cache, now) = (self.cache.lock(), now());
            for &id in &ids {
                cache.invalidate(id, now);
                cache.journal.record(id, now);
            }
            let others: Vec<_> = cache.members.others().cloned().collect();
            (cache.journal.position, cache.journal.leases(), others)
        };
        let tell = async |other: &Arc<Remote>| {
            let is_ejected = self.cache.lock().peer.client().has_ejected(other.life.peer, now());
            let deadline = if is_ejected { Duration::ZERO } else { LEASE };
            let message = || Call::Invalidate(self.signature.name.clone(), position, ids.clone());
            let mut result = other.call(message(), deadline).await;
            // The link may have broken since it was last used.
            if matches!(result, Err(CallError::Closed)) {
                result = other.call(message(), deadline).await;
            }
            result.is_ok() || matches!(result, Err(CallError::Closed)) && other.has_ended().await
        };
        for (other, is_safe) in others.iter().zip(join_all(others.iter().map(tell)).await) {
            if is_safe {
                leases.remove(&other.member.name);
            }
        }
        // A later lease comes with this write, so these are the last that could hide it.
        if let Some(until) = leases.into_values().max().filter(|&until| until > now()) {
            sleep(until.saturating_sub(now()).min(GRANTED)).await;
        }
    }

    /// Ends when this life of the member is over.
    pub(crate) async fn renew_lease(self: Arc<Self>, member: Arc<Remote>) {
        let (name, life) = (&member.member.name, member.life);
        loop {
            let (next, sent) = (Instant::now() + RENEWAL_PERIOD, now());
            let Some(renewal) = self.drive(|cache| cache.presence.renewal(name, life, sent)) else {
                return;
            };
            let asked = (sent, renewal.hearsay);
            match member.call(Call::Renew(self.signature.name.clone(), renewal), LEASE).await {
                Ok(Answer::Grant(grant)) => self.drive(|cache| {
                    let now = now();
                    for (id, ago) in cache.presence.granted(name, asked, grant, now) {
                        cache.invalidate(id, now.saturating_sub(ago));
                    }
                }),
                Err(CallError::Closed) if member.has_ended().await => {
                    self.drive(|cache| cache.presence.ended(name, life, now()));
                }
                Ok(Answer::Clock(_)) | Err(_) => {}
            }
            sleep_until(next).await;
        }
    }

    /// Its address may fall silent when it has gone, which the others could take for a partition.
    pub(crate) async fn announce_leave(&self) {
        let others: Vec<_> = self.cache.lock().members.others().cloned().collect();
        let position = self.cache.lock().journal.position;
        let message = || Call::Leave(self.signature.name.clone(), position);
        join_all(others.iter().map(|other| other.call(message(), RENEWAL_PERIOD))).await;
    }

    pub(crate) fn report(&self, event: Event) {
        match event {
            Event::Absent => {
                tracing::warn!(
                    "out of touch with the cluster; every copy is revalidated meanwhile"
                );
                self.metrics.absences.inc();
            }
            Event::Back => tracing::info!("no member is awaited any longer"),
            Event::Doubt(name, gap) => {
                tracing::warn!(
                    "invalidations may have been missed, and {name} {gap}; \
                     each older copy is revalidated before its next use"
                );
                self.metrics.doubts.inc();
            }
        }
    }
}
