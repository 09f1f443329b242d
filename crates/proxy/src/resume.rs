//! Finishes from the origin a body that a peer broke off, or whose other readers have gone ahead.
//! The origin's reply is read from its start and must match all that was passed on, so two
//! versions of a page are never spliced.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use xxhash_rust::xxh3::Xxh3Default;

use crate::body::Chunks;
use crate::download::LeftBehind;
use crate::remote::Remote;
use crate::request::CacheRequest;
use crate::{Node, headers, now};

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

pub(crate) enum Source {
    Peer(Arc<Remote>),
    /// A download that others read too.
    Shared,
    Origin,
}

struct Resumable {
    node: Arc<Node>,
    request: Arc<CacheRequest>,
    identity: Identity,
    length: Option<u64>,
    from: Source,
    source: Chunks,
    passed: u64,
    digest: Box<Xxh3Default>,
}

type Identity = (StatusCode, [Option<HeaderValue>; 7]);

pub(crate) fn guard(
    node: &Arc<Node>,
    request: &Arc<CacheRequest>,
    (status, fields): (StatusCode, &HeaderMap),
    from: Source,
    source: Chunks,
) -> Chunks {
    let body = Resumable {
        node: node.clone(),
        request: request.clone(),
        identity: identity(status, fields),
        length: headers::number(fields, header::CONTENT_LENGTH),
        from,
        source,
        passed: 0,
        digest: Box::default(),
    };
    let next = |mut body: Resumable| async { Ok(body.next().await?.map(|chunk| (chunk, body))) };
    stream::try_unfold(body, next).fuse().boxed()
}

impl Resumable {
    async fn next(&mut self) -> io::Result<Option<Bytes>> {
        let next = match &self.from {
            Source::Origin => return self.next_from_origin().await,
            Source::Shared => match self.source.try_next().await {
                Err(error) if error.get_ref().is_some_and(|cause| cause.is::<LeftBehind>()) => None,
                next => Some(next?),
            },
            Source::Peer(peer) => {
                let next = peer.unless_stalled(self.source.try_next()).await;
                if next.is_none() {
                    self.node.cache.lock().peer.client().eject(peer.life.peer, now());
                }
                let next = next.and_then(Result::ok);
                self.node.metrics.peer_failures.inc_by(next.is_none().into());
                next
            }
        };
        if let Some(chunk) = next {
            let bytes = chunk.as_deref().unwrap_or_default();
            self.digest.update(bytes);
            self.passed += bytes.len() as u64;
            return Ok(chunk);
        }
        self.from = Source::Origin;
        self.source = self.rest_from_origin().await?;
        self.node.metrics.resumed.inc();
        self.next_from_origin().await
    }

    async fn next_from_origin(&mut self) -> io::Result<Option<Bytes>> {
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
        if self.request.demands.directives.only_if_cached {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let fetched = self.node.origins.fetch(&self.request, &self.request.unconditional()).await;
        let (head, mut body) = fetched.map_err(io::Error::other)?;
        if identity(head.status, &head.headers) != self.identity {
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

fn identity(status: StatusCode, fields: &HeaderMap) -> Identity {
    (status, IDENTIFYING.map(|name| fields.get(name).cloned()))
}

fn changed() -> io::Error {
    io::Error::other("a reply broke off, and the origin's page is no longer the same")
}
