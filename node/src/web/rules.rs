//! Whether a shared cache may keep a reply, and for how long (RFC 9111 §3 and §4.2).

use std::time::{Duration, SystemTime};

use http::{HeaderMap, HeaderName, HeaderValue, Request, Response, StatusCode, header};
use http_cache_semantics::{CacheOptions, CachePolicy};
use serde::{Deserialize, Serialize};

use super::headers::{self, FORWARDED_FOR, items};
use super::request::Ask;

const MAX_HEURISTIC_LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// RFC 9111 §1.2.2.
const MAX_SECONDS: u64 = 1 << 31;

/// The start of a reply, from the origin or through other peers.
#[derive(Clone)]
pub(super) struct Head {
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    /// When this peer sent its request.
    pub(super) sent: Duration,
    /// When the origin was asked, at the earliest.
    pub(super) asked: Duration,
    pub(super) received: Duration,
    /// False if it came from an address that this peer does not fetch for others.
    pub(super) shareable: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Freshness {
    pub(super) lifetime: Duration,
    /// What the age was when the origin was asked.
    pub(super) initial_age: Duration,
    /// The origin said that it is the same for all users.
    pub(super) public: bool,
    pub(super) never_stale: bool,
}

/// `None` if the reply must not be kept, or could never be used again.
pub(super) fn judge(ask: &Ask, head: &Head) -> Option<Freshness> {
    // The library reads directives in lower case only, and skips a line that is not ASCII.
    let lines = head.headers.get_all(header::CACHE_CONTROL).iter();
    let lines: Vec<_> = lines.map(|line| line.as_bytes().to_ascii_lowercase()).collect();
    let mut directives = lines.join(&b',');
    directives.retain(u8::is_ascii);
    let mut plain = Response::new(());
    *plain.status_mut() = head.status;
    if !directives.is_empty() {
        let directives = HeaderValue::from_bytes(&directives).ok()?;
        plain.headers_mut().insert(header::CACHE_CONTROL, directives);
    }
    for name in [header::DATE, header::EXPIRES, header::LAST_MODIFIED, header::PRAGMA] {
        plain.headers_mut().extend(head.headers.get(&name).map(|value| (name, value.clone())));
    }
    let says = |wanted: &[&str]| {
        let mut names = items(plain.headers(), header::CACHE_CONTROL)
            .filter_map(|item| item.split(|&byte| byte == b'=').next());
        names.any(|name| wanted.iter().any(|wanted| wanted.as_bytes() == name))
    };

    let public = says(&["public", "s-maxage"]);
    if head.headers.contains_key(header::SET_COOKIE) || (ask.demands.personal && !public) {
        return None;
    }
    let received = SystemTime::UNIX_EPOCH + head.received;
    let options = CacheOptions { immutable_min_time_to_live: Duration::ZERO, ..Default::default() };
    let policy = CachePolicy::new_options(&Request::new(()), &plain, received, options);
    let is_explicit = says(&["max-age", "s-maxage"]) || head.headers.contains_key(header::EXPIRES);
    let longest =
        if is_explicit { Duration::from_secs(MAX_SECONDS) } else { MAX_HEURISTIC_LIFETIME };
    let freshness = Freshness {
        lifetime: policy.time_to_live(received).min(longest),
        initial_age: initial_age(head),
        public,
        never_stale: says(&["must-revalidate", "proxy-revalidate", "s-maxage", "no-cache"]),
    };
    let is_useful = freshness.lifetime > freshness.initial_age
        || [header::ETAG, header::LAST_MODIFIED].iter().any(|name| head.headers.contains_key(name));
    (policy.is_storable() && is_useful && varied(ask, head).is_some()).then_some(freshness)
}

/// The request fields that chose this reply. `None` if it fits nobody else, or a copy would have to
/// carry a user's secrets.
pub(super) fn varied(ask: &Ask, head: &Head) -> Option<Vec<HeaderName>> {
    let name = |item| {
        let name = HeaderName::from_bytes(item).ok()?;
        let is_secret = [header::COOKIE, header::AUTHORIZATION].contains(&name)
            && ask.headers.contains_key(&name);
        (name != "*" && name != FORWARDED_FOR && !is_secret).then_some(name)
    };
    items(&head.headers, header::VARY).map(name).collect()
}

/// RFC 9111 §4.2.3, counted back to `head.asked`.
fn initial_age(head: &Head) -> Duration {
    let stated = headers::number(&head.headers, header::AGE).unwrap_or(0).min(MAX_SECONDS);
    let corrected = Duration::from_secs(stated) + head.received.saturating_sub(head.sent);
    // A date is in whole seconds, so the fraction says nothing.
    let apparent = headers::date(&head.headers, header::DATE)
        .map_or(0, |date| head.received.saturating_sub(date).as_secs());
    let at_receipt = corrected.max(Duration::from_secs(apparent));
    at_receipt.saturating_sub(head.received.saturating_sub(head.asked))
}
