//! Gets a reply from the first peer on the route that gives one, and else from the origin.

use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use http::{HeaderMap, HeaderValue, Request};
use tokio::time::{Instant, timeout, timeout_at};

use super::body::{self, Body, Chunks};
use super::headers::{self, HELD, PAGE, ROUTE};
use super::members::Route;
use super::problem::Problem;
use super::remote::Remote;
use super::request::Ask;
use super::resume::Resumable;
use super::rules::Head;
use super::{Node, now};

/// So much of a peer's reply is read before any is passed on. If the peer dies within that, the
/// client can be given another reply altogether.
const LEAD_BYTES: usize = 64 << 10;
const LEAD_TIME: Duration = Duration::from_millis(100);

enum Setback {
    /// The peer is up, but may not or cannot reach the origin. Others would hardly do better.
    Declined,
    Failed,
}

impl Node {
    pub(super) async fn fetch(
        self: &Arc<Self>,
        ask: &Arc<Ask>,
        headers: HeaderMap,
        route: &Route,
    ) -> Result<(Head, Chunks), Problem> {
        for (index, (_, peer)) in route.hops.iter().enumerate() {
            let Some(onward) = route.header(index) else { continue };
            match self.ask_peer(peer, ask, &headers, onward).await {
                Ok((head, body)) => {
                    let body = Resumable::new(self, ask, headers, &head, peer, body);
                    return Ok((head, body.into_chunks()));
                }
                Err(Setback::Declined) => break,
                Err(Setback::Failed) => drop(self.metrics.peer_failures.inc()),
            }
        }
        if ask.demands.only_if_cached {
            return Err(Problem::NotCached);
        }
        self.origins.fetch(ask, &headers).await
    }

    async fn ask_peer(
        &self,
        peer: &Remote,
        ask: &Ask,
        headers: &HeaderMap,
        onward: HeaderValue,
    ) -> Result<(Head, Chunks), Setback> {
        let mut request = Request::new(Body::empty());
        *request.method_mut() = ask.method.clone();
        *request.headers_mut() = headers.clone();
        request.headers_mut().extend([(PAGE, headers::value(&ask.url.text)), (ROUTE, onward)]);
        // The peer gives up on its origin sooner than this, and says so.
        let patience = 3 * self.timeout;
        let sent = now();
        let reply = timeout(patience, peer.request(request)).await;
        let (mut parts, body) = reply.ok().flatten().ok_or(Setback::Failed)?.into_parts();
        let held = headers::number(&parts.headers, HELD).ok_or(Setback::Declined)?;
        headers::strip_hop_by_hop(&mut parts.headers);
        let head = Head {
            status: parts.status,
            headers: parts.headers,
            sent,
            asked: sent.saturating_sub(Duration::from_micros(held)),
            received: now(),
            shareable: true,
        };

        let mut body = body::chunks(body, patience);
        let (mut lead, until) = (Vec::new(), Instant::now() + LEAD_TIME);
        let mut bytes = 0;
        while bytes < LEAD_BYTES
            && let Ok(Some(chunk)) = timeout_at(until, body.next()).await
        {
            let chunk = chunk.map_err(|_| Setback::Failed)?;
            bytes += chunk.len();
            lead.push(Ok(chunk));
        }
        Ok((head, stream::iter(lead).chain(body).boxed()))
    }
}
