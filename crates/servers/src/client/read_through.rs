//! A request to an HTTP cache, which asks the origin itself when it misses.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use churnlab_cache::Incarnation;
use churnlab_node::Content;
use churnlab_protocol::{Answer, AttemptError, Get, Served, Source, Visit};
use churnlab_wire::Clock;
use http::header::CACHE_CONTROL;
use http::{HeaderMap, Request, Response};

use super::Namespace;
use super::pool::Pool;
use crate::origin::{LONGEST_LIFETIME, ORDER_HEADER, Order, Stamp, TOKEN_HEADER};

pub(super) struct ReadThrough {
    pub(super) paths: Namespace,
    pub(super) token: String,
    pub(super) clock: Clock,
    pub(super) coalesces: bool,
    /// Whether the server is `churnlab node`, which passes requests on to its other members.
    pub(super) is_node: bool,
    /// Each load worker has pages of its own, so its numbers need differ only from each other.
    pub(super) requests: AtomicU64,
}

impl ReadThrough {
    /// `member` finds a node by its name.
    pub(super) async fn get(
        &self,
        server: &Pool,
        life: Incarnation,
        get: &Get,
        member: impl Fn(&str) -> Option<Incarnation>,
    ) -> Result<Answer<Content>, AttemptError> {
        // A health probe, which the server must answer without the origin.
        if get.query.only_if_cached {
            let path = format!("{}/health", self.paths.prefix);
            let reply = async { server.send(Request::get(path).body(())?).await };
            return reply.await.map(|_| Answer::new(None)).map_err(|_| AttemptError::Unreachable);
        }
        let (sent, order) = (self.clock.now(), self.order(get));
        let mut reply = self.ask(server, life, get, &order, false).await?;
        // `max-age` was rounded up. A node is not asked again: it would pass over the home's copy too.
        let is_stale = |stamp: Stamp| stamp.number != order.number && stamp.expires <= sent;
        if !self.is_node && Stamp::read(reply.headers()).is_some_and(is_stale) {
            reply = self.ask(server, life, get, &order, true).await?;
        }
        let (head, bytes) = reply.into_parts();
        let mut answer = Answer::new(head.status.is_success().then(|| {
            // A reply with no stamp is no copy of the origin's, and fails its check.
            let alien = Stamp {
                number: order.number,
                size: u64::MAX,
                fetched: sent,
                expires: sent,
                version: 0,
            };
            let stamp = Stamp::read(&head.headers).unwrap_or(alien);
            let source = match stamp {
                Stamp { number, .. } if number == order.number => Source::Origin,
                Stamp { fetched, .. } if self.coalesces && fetched > sent => Source::Coalesced,
                _ => Source::Store,
            };
            let (body, expires) = (stamp.content(get.query.id, bytes), stamp.expires);
            Served { body, source, expires, holder: Some(life) }
        }));
        if self.is_node {
            follow_route(&mut answer, &head.headers, member);
        } else if let Some(Served { source: Source::Origin, .. }) = answer.served {
            answer.copies = 1;
        }
        Ok(answer)
    }

    fn order(&self, get: &Get) -> Order {
        // A node judges a copy's life by itself, so it must not be given more.
        let lifetime = match self.is_node {
            true => self.clock.real(get.terms.lifetime),
            false => self.paths.keeps(&self.clock, get.terms.lifetime),
        };
        let slack = Duration::from_millis(if self.is_node { 500 } else { 2000 });
        Order {
            number: self.requests.fetch_add(1, Ordering::Relaxed),
            size: get.terms.size,
            counted: get.terms.counted,
            lifetime: get.terms.lifetime,
            max_age: (lifetime.min(LONGEST_LIFETIME) + slack).as_secs(),
        }
    }

    async fn ask(
        &self,
        server: &Pool,
        life: Incarnation,
        get: &Get,
        order: &Order,
        refresh: bool,
    ) -> Result<Response<Bytes>, AttemptError> {
        let mut request = Request::get(format!("{}/page/{}", self.paths.prefix, get.query.id))
            .header(TOKEN_HEADER, &self.token)
            .header(ORDER_HEADER, order.write());
        if refresh {
            request = request.header(CACHE_CONTROL, "no-cache");
        }
        let reply = async { server.send(request.body(())?).await };
        reply.await.map_err(|error| {
            tracing::debug!(?life, "lost a server: {error:#}");
            AttemptError::Unreachable
        })
    }
}

/// Reads `Cache-Status` (RFC 9211), which lists the node nearest the origin first and the entry last.
fn follow_route(
    answer: &mut Answer<Content>,
    headers: &HeaderMap,
    member: impl Fn(&str) -> Option<Incarnation>,
) {
    let lines = headers.get_all("cache-status").into_iter().filter_map(|line| line.to_str().ok());
    let route = Vec::from_iter(lines.flat_map(|line| line.split(',')));
    let life = |hop: &str| member(hop.split(';').next()?.trim());
    for life in route.iter().rev().skip(1).filter_map(|hop| life(hop)) {
        answer.add_forward(Visit { peer: life.peer, error: None });
    }
    let stored = |hop: &&&str| hop.split(';').any(|part| part.trim() == "stored");
    answer.copies = route.iter().filter(stored).count() as u32;
    if let Some(served) = &mut answer.served {
        // A hit on the entry's own copy says nothing of the home's, on which the next miss depends.
        let reached_home = route.len() > 1 || served.source == Source::Origin;
        served.holder = route.first().filter(|_| reached_home).and_then(|hop| life(hop));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nodes_route_gives_its_forwards_its_copies_and_the_home() {
        let life = |peer| Incarnation { peer, incarnation: 1 };
        let status = "peer-3; hit, peer-8; fwd=uri-miss; fwd-status=200; stored";
        let mut headers = HeaderMap::new();
        headers.insert("cache-status", status.try_into().unwrap());
        let mut answer = Answer::from_origin(Some(Content::generate(1, 0, 1)), Duration::MAX);
        follow_route(&mut answer, &headers, |name| name[5..].parse().ok().map(life));
        assert_eq!(answer.forwards[..], [Visit { peer: 3, error: None }]);
        assert_eq!((answer.copies, answer.served.unwrap().holder), (1, Some(life(3))));
    }
}
