//! A stored reply, and the requests that it may answer (RFC 9111 §4).

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use serde::{Deserialize, Serialize};

use super::conditions::weakly_equal;
use super::headers::{CACHE_STATUS, remove_if};
use super::memory::{Lease, Memory};
use super::request::{Ask, Demands};
use super::rules::{self, Freshness, Head};
use super::url::Url;

/// What a copy and each of its fields cost beyond their text: tables, and the allocator's own.
const COPY_OVERHEAD_BYTES: usize = 768;
const FIELD_OVERHEAD_BYTES: usize = 192;

pub(super) struct Copy {
    pub(super) url: Url,
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
    pub(super) asked: Duration,
    pub(super) shareable: bool,
    freshness: Freshness,
    /// The lines that the request had of each field in `Vary`.
    selectors: Vec<(HeaderName, Vec<HeaderValue>)>,
    overhead: Lease,
}

/// A copy as it is handed off. Peers' clocks need not agree, so it holds no time of day.
#[derive(Serialize, Deserialize)]
pub(super) struct Parcel {
    url: String,
    status: u16,
    headers: Vec<(String, Bytes)>,
    body: Bytes,
    held: Duration,
    freshness: Freshness,
    selectors: Vec<(String, Vec<Bytes>)>,
}

impl Copy {
    /// `None` if there is no room.
    pub(super) fn new(
        ask: &Ask,
        head: &Head,
        freshness: Freshness,
        body: Bytes,
        memory: &Memory,
    ) -> Option<Self> {
        let mut headers = HeaderMap::new();
        for (name, value) in &head.headers {
            if name != header::AGE && name != CACHE_STATUS {
                headers.append(name, detach(value));
            }
        }
        if head.status != StatusCode::NO_CONTENT {
            headers.insert(header::CONTENT_LENGTH, body.len().into());
        }
        let select = |name| {
            let lines = ask.headers.get_all(&name).iter().map(detach).collect();
            (name, lines)
        };
        let selectors: Vec<_> = rules::varied(ask, head)?.into_iter().map(select).collect();
        let overhead = memory.lease(overhead(&ask.url, &headers, &selectors))?;
        let Head { status, asked, shareable, .. } = *head;
        let url = ask.url.clone();
        Some(Self { url, status, headers, body, asked, shareable, freshness, selectors, overhead })
    }

    pub(super) fn size(&self) -> u64 {
        self.body.len() as u64 + self.overhead.bytes()
    }

    pub(super) fn age(&self, now: Duration) -> Duration {
        self.freshness.initial_age.saturating_add(now.saturating_sub(self.asked))
    }

    pub(super) fn is_fresh(&self, now: Duration) -> bool {
        self.age(now) < self.freshness.lifetime
    }

    pub(super) fn is_open_to(&self, ask: &Ask) -> bool {
        (self.shareable || ask.asker.is_local()) && (self.freshness.public || !ask.demands.personal)
    }

    pub(super) fn is_selected_by(&self, request: &HeaderMap) -> bool {
        self.selectors.iter().all(|(name, lines)| request.get_all(name).iter().eq(lines))
    }

    pub(super) fn is_same_variant(&self, other: &Self) -> bool {
        self.selectors == other.selectors
    }

    pub(super) fn satisfies(&self, demands: &Demands, now: Duration) -> bool {
        let Freshness { lifetime, never_stale, .. } = self.freshness;
        let grace = if never_stale { Duration::ZERO } else { demands.max_stale };
        let age = self.age(now);
        !demands.no_cache
            && demands.max_age.is_none_or(|oldest| age < oldest)
            && age.saturating_add(demands.min_fresh) < lifetime.saturating_add(grace)
    }

    /// Makes a request ask whether this copy is still good.
    pub(super) fn add_validators(&self, request: &mut HeaderMap) {
        for (validator, condition) in [
            (header::ETAG, header::IF_NONE_MATCH),
            (header::LAST_MODIFIED, header::IF_MODIFIED_SINCE),
        ] {
            request.extend(self.headers.get(validator).map(|value| (condition, value.clone())));
        }
    }

    /// Turns a 304 into the whole head (RFC 9111 §3.2). False if it speaks of another version.
    pub(super) fn complete(&self, head: &mut Head) -> bool {
        let is_same = match (head.headers.get(header::ETAG), self.headers.get(header::ETAG)) {
            (Some(new), Some(old)) => weakly_equal(new.as_bytes(), old.as_bytes()),
            (Some(_), None) => false,
            (None, _) => head.headers.get(header::LAST_MODIFIED).is_none_or(|modified| {
                self.headers.get(header::LAST_MODIFIED).is_none_or(|old| old == modified)
            }),
        };
        if is_same {
            let mut news = std::mem::replace(&mut head.headers, self.headers.clone());
            remove_if(&mut news, |name| {
                name == header::CONTENT_LENGTH || name == header::CONTENT_ENCODING
            });
            head.headers.extend(news);
            head.status = self.status;
            head.shareable &= self.shareable;
        }
        is_same
    }

    pub(super) fn pack(&self, now: Duration) -> Parcel {
        let bytes = |value: &HeaderValue| Bytes::copy_from_slice(value.as_bytes());
        let selectors = self.selectors.iter();
        Parcel {
            url: self.url.text.clone(),
            status: self.status.as_u16(),
            headers: self.headers.iter().map(|(name, v)| (name.to_string(), bytes(v))).collect(),
            body: self.body.clone(),
            held: now.saturating_sub(self.asked),
            freshness: self.freshness,
            selectors: selectors
                .map(|(name, lines)| (name.to_string(), lines.iter().map(bytes).collect()))
                .collect(),
        }
    }

    /// `None` if it is malformed, or there is no room.
    pub(super) fn unpack(parcel: Parcel, now: Duration, memory: &Memory) -> Option<Self> {
        let value = |bytes: Bytes| HeaderValue::from_bytes(&bytes).ok();
        let mut headers = HeaderMap::new();
        for (name, line) in parcel.headers {
            headers.try_append(HeaderName::try_from(name).ok()?, value(line)?).ok()?;
        }
        let mut selectors = Vec::new();
        for (name, lines) in parcel.selectors {
            let lines = lines.into_iter().map(value).collect::<Option<_>>()?;
            selectors.push((name.parse().ok()?, lines));
        }
        let url = Url::parse(parcel.url.as_bytes())?;
        let mut buffer = memory.buffer(parcel.body.len() as u64)?;
        Some(Self {
            overhead: memory.lease(overhead(&url, &headers, &selectors))?,
            url,
            status: StatusCode::from_u16(parcel.status).ok()?,
            headers,
            body: buffer.push(&parcel.body).then(|| buffer.freeze())?,
            asked: now.checked_sub(parcel.held)?,
            shareable: true,
            freshness: parcel.freshness,
            selectors,
        })
    }
}

/// A value as it was parsed would keep the connection's whole read buffer alive.
fn detach(value: &HeaderValue) -> HeaderValue {
    HeaderValue::from_bytes(value.as_bytes()).expect("it was a value before")
}

fn overhead(url: &Url, headers: &HeaderMap, selectors: &[(HeaderName, Vec<HeaderValue>)]) -> u64 {
    let field = |name: &HeaderName, text| FIELD_OVERHEAD_BYTES + name.as_str().len() + text;
    let stored = headers.iter().map(|(name, value)| field(name, value.len()));
    let selecting =
        selectors.iter().map(|(name, lines)| field(name, lines.iter().map(HeaderValue::len).sum()));
    (COPY_OVERHEAD_BYTES + url.text.len() + stored.chain(selecting).sum::<usize>()) as u64
}
