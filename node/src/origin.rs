//! Fetches pages from a run's HTTP origin.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, ensure};
use bytes::Bytes;
use churnlab_cache::Page;
use churnlab_wire::ClusterKey;
use http::header::AUTHORIZATION;
use http::uri::{Authority, Scheme};
use http::{HeaderName, HeaderValue, Request, Uri};
use http_body_util::{BodyExt, Empty, Limited};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::sync::Semaphore;

use crate::Content;

/// The body's blake3 digest, in hexadecimal.
pub const DIGEST_HEADER: HeaderName = HeaderName::from_static("churnlab-digest");
/// Each takes a connection of its own.
const MAX_FETCHES: usize = 2048;
const MAX_BODY_BYTES: u64 = 16 << 20;

/// A request to the origin. Pages go by number, so no name from a trace is ever in a URL.
#[derive(Debug, PartialEq)]
pub struct OriginQuery {
    pub page: u64,
    pub size: usize,
    pub counted: bool,
}

pub struct OriginClient {
    client: Client<HttpConnector, Empty<Bytes>>,
    authority: Authority,
    token: HeaderValue,
    deadline: Duration,
    slots: Semaphore,
}

/// The `Authorization` that the origin demands, so that nobody else adds to its counts.
pub fn origin_token(key: &ClusterKey) -> HeaderValue {
    let token = format!("Bearer {}", key.derive(&[b"origin"]).to_hex());
    token.try_into().expect("hexadecimal digits are a valid header")
}

impl OriginQuery {
    pub fn parse(path: &str) -> Option<Self> {
        let mut parts = path.strip_prefix('/')?.split('/');
        let counted = match parts.next()? {
            "page" => true,
            "warm-up" => false,
            _ => return None,
        };
        let page = parts.next()?.parse().ok()?;
        let size =
            parts.next()?.parse::<u64>().ok().filter(|&size| size <= MAX_BODY_BYTES)? as usize;
        parts.next().is_none().then_some(Self { page, size, counted })
    }

    fn path(&self) -> String {
        format!("/{}/{}/{}", if self.counted { "page" } else { "warm-up" }, self.page, self.size)
    }
}

impl OriginClient {
    pub fn new(address: SocketAddr, key: &ClusterKey, deadline: Duration) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(Duration::from_secs(5))
            .build(connector);
        let authority = address.to_string().try_into().expect("a socket address is an authority");
        Self {
            client,
            authority,
            token: origin_token(key),
            deadline,
            slots: Semaphore::new(MAX_FETCHES),
        }
    }

    pub async fn fetch(&self, page: Page, counted: bool) -> Option<Content> {
        let query = OriginQuery { page: page.id, size: page.size as usize, counted };
        // Boxed, so that the future of a request that hits stays small.
        match Box::pin(tokio::time::timeout(self.deadline, self.request(&query))).await {
            Ok(Ok(content)) => return Some(content),
            Ok(Err(error)) => tracing::debug!(?query, "the origin failed: {error:#}"),
            Err(_) => tracing::debug!(?query, "the origin timed out"),
        }
        None
    }

    async fn request(&self, query: &OriginQuery) -> anyhow::Result<Content> {
        let _slot = self.slots.acquire().await?;
        let uri = Uri::builder()
            .scheme(Scheme::HTTP)
            .authority(self.authority.clone())
            .path_and_query(query.path());
        let request = Request::get(uri.build()?)
            .header(AUTHORIZATION, self.token.clone())
            .body(Empty::new())?;
        let (head, body) = self.client.request(request).await?.into_parts();
        ensure!(head.status.is_success(), "status {}", head.status);
        let digest =
            blake3::Hash::from_hex(head.headers.get(DIGEST_HEADER).context("no digest")?)?.into();
        let body =
            Limited::new(body, query.size).collect().await.map_err(anyhow::Error::from_boxed)?;
        // A slice of the connection's buffer would keep all of that buffer in the store.
        Ok(Content { digest, bytes: Bytes::copy_from_slice(&body.to_bytes()) })
    }
}
