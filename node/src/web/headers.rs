//! Reading fields, and those that end at each hop.

use std::time::{Duration, SystemTime};

use http::header::{self, AsHeaderName};
use http::{HeaderMap, HeaderName, HeaderValue};

pub(super) const CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");
pub(super) const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
/// Between peers: the page that is asked for.
pub(super) const PAGE: HeaderName = HeaderName::from_static("churnlab-page");
/// Between peers: see `Route::header`.
pub(super) const ROUTE: HeaderName = HeaderName::from_static("churnlab-route");
/// Between peers: how many microseconds before the request arrived the origin was asked for this
/// reply. A reply without it means that the peer could not help.
pub(super) const HELD: HeaderName = HeaderName::from_static("churnlab-held");

/// RFC 9110 §7.6.1.
pub(super) fn strip_hop_by_hop(headers: &mut HeaderMap) {
    if headers.contains_key(header::TRANSFER_ENCODING) {
        headers.remove(header::CONTENT_LENGTH);
    }
    let named: Vec<_> =
        items(headers, header::CONNECTION).flat_map(HeaderName::from_bytes).collect();
    remove_if(headers, |name| {
        named.contains(name)
            || name.as_str().starts_with("churnlab-")
            || matches!(
                name.as_str(),
                "connection"
                    | "keep-alive"
                    | "proxy-authenticate"
                    | "proxy-authentication-info"
                    | "proxy-authorization"
                    | "proxy-connection"
                    | "te"
                    | "trailer"
                    | "transfer-encoding"
                    | "upgrade"
            )
    });
}

pub(super) fn remove_if(headers: &mut HeaderMap, unwanted: impl Fn(&HeaderName) -> bool) {
    let names: Vec<_> = headers.keys().filter(|name| unwanted(name)).cloned().collect();
    for name in names {
        headers.remove(name);
    }
}

/// The members of a list, over all its lines.
pub(super) fn items(headers: &HeaderMap, name: impl AsHeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    let items = lines.flat_map(|line| {
        let mut quoted = false;
        line.as_bytes().split(move |&byte| {
            quoted ^= byte == b'"';
            byte == b',' && !quoted
        })
    });
    items.map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

/// Adds a member to a list, and leaves the list on one line.
pub(super) fn extend_list(headers: &mut HeaderMap, name: HeaderName, item: HeaderValue) {
    if !headers.contains_key(&name) {
        headers.insert(name, item);
        return;
    }
    let lines: Vec<_> = headers.get_all(&name).iter().chain([&item]).map(AsRef::as_ref).collect();
    let list = HeaderValue::from_bytes(&lines.join(&b", "[..]));
    headers.insert(name, list.expect("values and commas make a value"));
}

pub(super) fn number(headers: &HeaderMap, name: impl AsHeaderName) -> Option<u64> {
    digits(items(headers, name).next()?)
}

/// Too large a number is read as the largest.
pub(super) fn digits(text: &[u8]) -> Option<u64> {
    let add = |sum: u64, digit: &u8| sum.saturating_mul(10).saturating_add((digit - b'0').into());
    (!text.is_empty() && text.iter().all(u8::is_ascii_digit)).then(|| text.iter().fold(0, add))
}

/// Since the Unix epoch.
pub(super) fn date(headers: &HeaderMap, name: impl AsHeaderName) -> Option<Duration> {
    let time = httpdate::parse_http_date(headers.get(name)?.to_str().ok()?).ok()?;
    time.duration_since(SystemTime::UNIX_EPOCH).ok()
}

/// For text that this program made of names, numbers and URLs.
pub(super) fn value(text: impl AsRef<str>) -> HeaderValue {
    HeaderValue::from_str(text.as_ref()).expect("the text has no control characters")
}
