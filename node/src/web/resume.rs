//! Finishes from the origin a body that a peer broke off. The origin's reply is read from its
//! start and must match all that was passed on, so two versions of a page are never spliced.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use xxhash_rust::xxh3::Xxh3Default;

use super::body::Chunks;
use super::remote::Remote;
use super::request::Ask;
use super::rules::Head;
use super::{Node, headers};

/// The client has these from the first reply, so they must hold for the second.
const IDENTIFYING: [HeaderName; 7] = [
    header::CACHE_CONTROL,
    header::CONTENT_ENCODING,
    header::CONTENT_RANGE,
    header::CONTENT_TYPE,
    header::ETAG,
    header::LAST_MODIFIED,
    header::SET_COOKIE,
];

pub(super) struct Resumable {
    node: Arc<Node>,
    ask: Arc<Ask>,
    request: HeaderMap,
    identity: Identity,
    length: Option<u64>,
    /// `None` once the origin has taken over.
    peer: Option<Arc<Remote>>,
    source: Chunks,
    passed: u64,
    digest: Box<Xxh3Default>,
}

type Identity = (StatusCode, [Option<HeaderValue>; 7]);

impl Resumable {
    pub(super) fn new(
        node: &Arc<Node>,
        ask: &Arc<Ask>,
        request: HeaderMap,
        head: &Head,
        peer: &Arc<Remote>,
        source: Chunks,
    ) -> Self {
        Self {
            node: node.clone(),
            ask: ask.clone(),
            request,
            identity: identity(head),
            length: headers::number(&head.headers, header::CONTENT_LENGTH),
            peer: Some(peer.clone()),
            source,
            passed: 0,
            digest: Box::default(),
        }
    }

    pub(super) fn into_chunks(self) -> Chunks {
        let next = |mut body: Self| async { Ok(body.next().await?.map(|chunk| (chunk, body))) };
        stream::try_unfold(self, next).fuse().boxed()
    }

    async fn next(&mut self) -> io::Result<Option<Bytes>> {
        if let Some(peer) = &self.peer {
            if let Some(Ok(chunk)) = peer.unless_stalled(self.source.try_next()).await {
                let bytes = chunk.as_deref().unwrap_or_default();
                self.digest.update(bytes);
                self.passed += bytes.len() as u64;
                return Ok(chunk);
            }
            self.peer = None;
            self.node.metrics.peer_failures.inc();
            self.source = self.rest_from_origin().await?;
            self.node.metrics.resumed.inc();
        }
        let chunk = self.source.try_next().await?;
        self.passed += chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
        // The origin need not have stated a length, but the client was promised one.
        let keeps_promise = match self.length {
            None => true,
            Some(length) if self.passed < length => chunk.is_some(),
            Some(length) => self.passed == length && self.source.try_next().await?.is_none(),
        };
        if keeps_promise { Ok(chunk) } else { Err(changed()) }
    }

    async fn rest_from_origin(&mut self) -> io::Result<Chunks> {
        if self.ask.demands.only_if_cached {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let fetched = self.node.origins.fetch(&self.ask, &self.request).await;
        let (head, mut body) = fetched.map_err(io::Error::other)?;
        if identity(&head) != self.identity {
            return Err(changed());
        }
        let (mut digest, mut to_skip, mut rest) =
            (Box::new(Xxh3Default::new()), self.passed, Bytes::new());
        while to_skip > 0 {
            rest = body.try_next().await?.ok_or_else(changed)?;
            let skipped = rest.split_to(to_skip.min(rest.len() as u64) as usize);
            digest.update(&skipped);
            to_skip -= skipped.len() as u64;
        }
        if digest.digest128() != self.digest.digest128() {
            return Err(changed());
        }
        Ok(stream::iter((!rest.is_empty()).then_some(Ok(rest))).chain(body).boxed())
    }
}

fn identity(head: &Head) -> Identity {
    (head.status, IDENTIFYING.map(|name| head.headers.get(name).cloned()))
}

fn changed() -> io::Error {
    io::Error::other("a peer broke off its reply, and the origin's page is no longer the same")
}
