//! The origin as an HTTP cache sees it: HTTP/1.1, with one URL for each page.
//!
//! A request bears a number that the origin copies into its reply, and so into the stored copy. A
//! client that gets its own number back has missed. That holds for any HTTP cache, whatever it
//! says of itself.
//!
//! A cache charges for the fields that it stores, so the reply has few, and they are of one width.
//! `Allocator` counts on their length.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use churnlab_node::{Content, OriginQuery};
use churnlab_wire::{Clock, ClusterKey};
use http::header::CACHE_CONTROL;
use http::{HeaderMap, HeaderName, Method, Request, Response, StatusCode};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

use crate::MAX_VALUE_BYTES;

// None begins with `churnlab-`, since a node keeps such headers to itself.
pub(crate) const ORDER_HEADER: HeaderName = HeaderName::from_static("testbed-order");
/// Not `Authorization`, which would keep the reply out of a shared cache.
pub(crate) const TOKEN_HEADER: HeaderName = HeaderName::from_static("testbed-token");
const STAMP_HEADER: HeaderName = HeaderName::from_static("testbed-stamp");
/// In real seconds with a fraction. Only Varnish can be told to use it, and only Varnish gets it.
pub(crate) const LIFETIME_HEADER: &str = "testbed-lifetime";
/// Ends the key or the path of the copy by which a probe knows an attached server's store.
pub(crate) const MARKER: &str = "marker";
/// Stands for a copy that never expires.
pub(crate) const LONGEST_LIFETIME: Duration = Duration::from_secs(365 * 24 * 3600);
/// In a stamp, whose times are in microseconds.
const NEVER: u64 = (1 << 44) - 1;

/// What a client asks of the origin, should its request get that far.
#[derive(Debug, PartialEq)]
pub(crate) struct Order {
    pub(crate) number: u64,
    pub(crate) size: u64,
    pub(crate) counted: bool,
    pub(crate) lifetime: Duration,
    /// In real seconds.
    pub(crate) max_age: u64,
}

/// Which request brought a copy from the origin, and when.
pub(crate) struct Stamp {
    pub(crate) number: u64,
    pub(crate) size: u64,
    pub(crate) fetched: Duration,
    pub(crate) expires: Duration,
    pub(crate) version: u32,
}

#[derive(Clone)]
pub struct Http1Origin {
    token: String,
    clock: Clock,
}

/// Whether a new connection begins with a request of ours in HTTP/1.1, and not with a frame's length,
/// whose first byte is 0 or 1.
pub async fn speaks_http1(stream: &TcpStream) -> bool {
    let mut first = [0];
    stream.peek(&mut first).await.is_ok() && first[0].is_ascii_uppercase()
}

impl Http1Origin {
    pub fn new(key: &ClusterKey, clock: Clock) -> Self {
        Self { token: token(key), clock }
    }

    /// Ends with the connection. `fetch` is the origin proper, and gives `None` when that fails.
    pub async fn serve<Fetched: Future<Output = Option<Content>>>(
        &self,
        stream: TcpStream,
        fetch: impl Fn(OriginQuery) -> Fetched,
    ) {
        let service = hyper::service::service_fn(|request: Request<Incoming>| {
            let accepted = self.accept(&request).map(|(query, order)| (query.map(&fetch), order));
            let is_varnish = request.headers().contains_key("x-varnish");
            async move {
                let reply = match accepted {
                    Ok((None, order)) => self.reply(Content::generate(0, 0, 1), &order, is_varnish),
                    Ok((Some(fetched), order)) => {
                        fetched.await.and_then(|it| self.reply(it, &order, is_varnish))
                    }
                    Err(status) => Some(refusal(status)),
                };
                Ok::<_, Infallible>(reply.unwrap_or(refusal(StatusCode::SERVICE_UNAVAILABLE)))
            }
        });
        let mut builder = hyper::server::conn::http1::Builder::new();
        // A request is counted and served even if its cache has been killed since.
        let _ = builder.half_close(true).serve_connection(TokioIo::new(stream), service).await;
    }

    /// A marker has no query, since it is no part of the load.
    fn accept(
        &self,
        request: &Request<Incoming>,
    ) -> Result<(Option<OriginQuery>, Order), StatusCode> {
        if request.headers().get(TOKEN_HEADER).is_none_or(|token| *token != self.token) {
            return Err(StatusCode::FORBIDDEN);
        }
        // A node passes a write on, and then drops the page. Its writer has told the origin already.
        if request.method() != Method::GET {
            let is_of_page = request.uri().path().starts_with("/page/");
            let is_write = is_of_page && request.method() == Method::PUT;
            return Err(if is_write {
                StatusCode::NO_CONTENT
            } else {
                StatusCode::METHOD_NOT_ALLOWED
            });
        }
        let (path, order) = (request.uri().path(), Order::read(request.headers()));
        let order = order.ok_or(StatusCode::NOT_FOUND)?;
        if path.ends_with(MARKER) {
            return Ok((None, order));
        }
        let page = path.rsplit_once("/page/").and_then(|(_, page)| page.parse().ok());
        let page = page.ok_or(StatusCode::NOT_FOUND)?;
        Ok((Some(OriginQuery { page, size: order.size as usize, counted: order.counted }), order))
    }

    fn reply(
        &self,
        content: Content,
        order: &Order,
        is_varnish: bool,
    ) -> Option<Response<Full<Bytes>>> {
        let (&Order { number, size, max_age, lifetime, .. }, now) = (order, self.clock.now());
        let (expires, version) = (now.saturating_add(lifetime), content.version);
        let stamp = Stamp { number, size, fetched: now, expires, version };
        let mut reply = Response::builder()
            .header(CACHE_CONTROL, format!("max-age={max_age:08}"))
            .header(STAMP_HEADER, stamp.write());
        if is_varnish {
            let lifetime = self.clock.real_life(lifetime).min(LONGEST_LIFETIME);
            reply = reply.header(LIFETIME_HEADER, format!("{:.6}s", lifetime.as_secs_f64()));
        }
        reply.body(Full::new(content.bytes)).ok()
    }
}

impl Order {
    pub(crate) fn write(&self) -> String {
        let Self { number, size, counted, lifetime, max_age } = *self;
        format!("{number:x} {size:x} {} {:x} {max_age:x}", u8::from(counted), nanos(lifetime))
    }

    fn read(headers: &HeaderMap) -> Option<Self> {
        let [number, size, counted, lifetime, max_age] = numbers(headers, ORDER_HEADER)?;
        let (counted, lifetime) = (counted == 1, from_nanos(lifetime));
        (size <= MAX_VALUE_BYTES as u64).then_some(Self {
            number,
            size,
            counted,
            lifetime,
            max_age,
        })
    }
}

impl Stamp {
    pub(crate) fn read(headers: &HeaderMap) -> Option<Self> {
        let [number, size, fetched, expires, version] = numbers(headers, STAMP_HEADER)?;
        let time =
            |micros| if micros == NEVER { Duration::MAX } else { Duration::from_micros(micros) };
        let (fetched, expires) = (time(fetched), time(expires));
        Some(Self { number, size, fetched, expires, version: version.try_into().ok()? })
    }

    /// A copy's body, with the digest that it should have. To store that would cost the cache room.
    pub(crate) fn content(&self, page: u64, bytes: Bytes) -> Content {
        let digest = match bytes.len() as u64 == self.size {
            true => Content::generate(page, self.version, bytes.len()).digest,
            false => Default::default(),
        };
        Content { digest, version: self.version, bytes }
    }

    fn write(&self) -> String {
        let Self { number, size, fetched, expires, version } = *self;
        let [fetched, expires] = [fetched, expires].map(|it| it.as_micros().min(NEVER.into()));
        format!("{number:08x} {size:07x} {fetched:010x} {expires:011x} {version:06x}")
    }
}

pub(crate) fn token(key: &ClusterKey) -> String {
    key.derive(&[b"origin over HTTP/1.1"]).to_hex().to_string()
}

/// `u64::MAX` stands for never.
pub(crate) fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

pub(crate) fn from_nanos(nanos: u64) -> Duration {
    if nanos == u64::MAX { Duration::MAX } else { Duration::from_nanos(nanos) }
}

fn numbers<const N: usize>(headers: &HeaderMap, name: HeaderName) -> Option<[u64; N]> {
    let words = headers.get(name)?.to_str().ok()?.split(' ');
    words
        .map(|word| u64::from_str_radix(word, 16).ok())
        .collect::<Option<Vec<_>>>()?
        .try_into()
        .ok()
}

fn refusal(status: StatusCode) -> Response<Full<Bytes>> {
    let mut reply = Response::default();
    *reply.status_mut() = status;
    reply
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_order_for_ever_survives_its_header_and_a_huge_one_is_refused() {
        let read = |order: &Order| {
            Order::read(&HeaderMap::from_iter([(ORDER_HEADER, order.write().try_into().unwrap())]))
        };
        let order =
            || Order { number: 7, size: 9, counted: true, lifetime: Duration::MAX, max_age: 1 };
        assert_eq!(read(&order()), Some(order()));
        assert_eq!(read(&Order { size: 1 << 30, ..order() }), None);
    }

    #[test]
    fn a_cut_body_a_changed_one_and_another_pages_fail_their_check() {
        let stamp = Stamp {
            number: 1,
            size: 9,
            fetched: Duration::ZERO,
            expires: Duration::MAX,
            version: 2,
        };
        assert_eq!(stamp.write().len(), 46, "`Allocator` counts on it");
        let passes = |bytes| stamp.content(7, bytes).is_page(7);
        let body = |page, version, size| Content::generate(page, version, size).bytes;
        let bodies =
            [body(7, 2, 9), body(7, 2, 8), vec![0; 9].into(), body(8, 2, 9), body(7, 1, 9)];
        assert_eq!(bodies.map(passes), [true, false, false, false, false]);
    }
}
