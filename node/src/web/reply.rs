//! Turns a copy, a fetch or a problem into the reply to one asker, signed by this peer.

use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method, Response, StatusCode, header};

use super::Node;
use super::body::{Body, Chunks};
use super::conditions::{self, Part};
use super::copy::Copy;
use super::headers::{self, CACHE_STATUS, HELD};
use super::metrics::Outcome;
use super::problem::Problem;
use super::request::{Ask, Asker};
use super::rules::Head;
use super::shelf::Reason;
use super::url::Url;

/// This peer's name, and the fields that hold it, made once.
pub(super) struct Signature {
    pub(super) name: String,
    pub(super) via: HeaderValue,
    hit: HeaderValue,
}

/// What came of sending a request on.
#[derive(Clone, Copy)]
pub(super) struct Forwarded {
    pub(super) reason: Reason,
    pub(super) status: StatusCode,
    pub(super) outcome: Outcome,
    pub(super) stored: bool,
}

impl Signature {
    pub(super) fn new(name: String) -> Self {
        let (via, hit) = (format!("1.1 {name}"), format!("{name}; hit"));
        Self { name, via: headers::value(via), hit: headers::value(hit) }
    }
}

impl Node {
    /// `waited_for` is why the request missed at first, if it then waited for another's fetch.
    pub(super) fn reply_with_copy(
        &self,
        ask: &Ask,
        copy: &Copy,
        now: Duration,
        waited_for: Option<Reason>,
    ) -> Response<Body> {
        let mut reply = response(copy.status, copy.headers.clone(), Body::Whole(copy.body.clone()));
        reply.headers_mut().insert(header::AGE, copy.age(now).as_secs().into());
        narrow(ask, &mut reply);
        let (outcome, status) = match waited_for {
            None => (Outcome::Hit, self.signature.hit.clone()),
            Some(reason) => {
                let status = format!("{}; fwd={reason}; collapsed", self.signature.name);
                (Outcome::Coalesced, headers::value(status))
            }
        };
        self.sign(ask, reply, copy.asked, outcome, status)
    }

    /// For a fetch that left out the asker's own conditions.
    pub(super) fn reply_with_fetch(
        &self,
        ask: &Ask,
        head: Head,
        body: Body,
        how: Forwarded,
    ) -> Response<Body> {
        let mut reply = response(head.status, head.headers, body);
        narrow(ask, &mut reply);
        self.sign(ask, reply, head.asked, how.outcome, self.describe(how))
    }

    /// For a request that was sent on as it came.
    pub(super) fn relay(
        &self,
        ask: &Ask,
        fetched: Result<(Head, Chunks), Problem>,
        reason: Reason,
    ) -> Response<Body> {
        match fetched {
            Ok((Head { status, headers, asked, .. }, body)) => {
                let how = Forwarded { reason, status, outcome: Outcome::Pass, stored: false };
                let reply = response(status, headers, Body::Coming(body));
                self.sign(ask, reply, asked, how.outcome, self.describe(how))
            }
            Err(problem) => self.reply_with_problem(ask.asker, &problem),
        }
    }

    pub(super) fn reply_with_problem(&self, asker: Asker, problem: &Problem) -> Response<Body> {
        self.metrics.count(asker, Outcome::Error);
        tracing::debug!(%problem, "a request failed");
        let (name, (status, error)) = (&self.signature.name, problem.status());
        let mut reply = text(status, "text/plain; charset=utf-8", format!("{name}: {problem}\n"));
        reply
            .headers_mut()
            .insert("proxy-status", headers::value(format!("{name}; error={error}")));
        // After any other problem the asking peer tries for itself, but it should not wait twice.
        if asker == Asker::Peer && matches!(problem, Problem::TimedOut) {
            reply.headers_mut().insert(HELD, 0.into());
        }
        reply
    }

    fn describe(&self, Forwarded { reason, status, stored, .. }: Forwarded) -> HeaderValue {
        let (name, status) = (&self.signature.name, status.as_u16());
        let stored = if stored { "; stored" } else { "" };
        headers::value(format!("{name}; fwd={reason}; fwd-status={status}{stored}"))
    }

    fn sign(
        &self,
        ask: &Ask,
        mut reply: Response<Body>,
        asked: Duration,
        outcome: Outcome,
        cache_status: HeaderValue,
    ) -> Response<Body> {
        self.metrics.count(ask.asker, outcome);
        let may_redirect = reply.status() != StatusCode::OK;
        let headers = reply.headers_mut();
        headers.append(header::VIA, self.signature.via.clone());
        headers::extend_list(headers, CACHE_STATUS, cache_status);
        if ask.asker == Asker::Peer {
            headers.insert(HELD, (ask.arrived.saturating_sub(asked).as_micros() as u64).into());
        } else if may_redirect && self.site.is_some() {
            keep_redirect_on_proxy(&ask.url, headers);
        }
        reply
    }
}

pub(super) fn text(status: StatusCode, content_type: &'static str, text: String) -> Response<Body> {
    let headers = HeaderMap::from_iter([
        (header::CONTENT_TYPE, HeaderValue::from_static(content_type)),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
    ]);
    response(status, headers, Body::Whole(text.into()))
}

fn response(status: StatusCode, headers: HeaderMap, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    response
}

/// Cuts a whole reply down to a 304 or a range, if the asker wants that.
fn narrow(ask: &Ask, reply: &mut Response<Body>) {
    if reply.status() != StatusCode::OK {
        return;
    }
    if ask.demands.conditional && conditions::is_unchanged(&ask.headers, reply.headers()) {
        (*reply.status_mut(), *reply.body_mut()) = (StatusCode::NOT_MODIFIED, Body::empty());
        for name in [header::CONTENT_LENGTH, header::CONTENT_TYPE, header::CONTENT_ENCODING] {
            reply.headers_mut().remove(name);
        }
    } else if ask.demands.range
        && ask.method == Method::GET
        && let Body::Whole(whole) = reply.body()
    {
        let length = whole.len();
        let (status, range, part) =
            match conditions::wanted_part(&ask.headers, reply.headers(), length) {
                Part::All => return,
                Part::Unsatisfiable => {
                    (StatusCode::RANGE_NOT_SATISFIABLE, "*".into(), whole.slice(..0))
                }
                Part::Bytes(range) => {
                    let text = format!("{}-{}", range.start, range.end - 1);
                    (StatusCode::PARTIAL_CONTENT, text, whole.slice(range))
                }
            };
        let range = headers::value(format!("bytes {range}/{length}"));
        reply.headers_mut().insert(header::CONTENT_RANGE, range);
        reply.headers_mut().insert(header::CONTENT_LENGTH, part.len().into());
        (*reply.status_mut(), *reply.body_mut()) = (status, Body::Whole(part));
    }
}

/// The origin knows only its own address, which the clients of a reverse proxy may not reach.
fn keep_redirect_on_proxy(url: &Url, headers: &mut HeaderMap) {
    let location = headers.get(header::LOCATION).and_then(|location| location.to_str().ok());
    if let Some(path) = location.and_then(|location| location.strip_prefix(url.site()))
        && matches!(path.as_bytes(), [b'/', rest @ ..] if !matches!(rest.first(), Some(b'/' | b'\\')))
    {
        headers.insert(header::LOCATION, headers::value(path));
    }
}
