//! A request, and what it demands of a cache (RFC 9111 §5.2.1).

use std::net::IpAddr;
use std::time::Duration;

use http::{HeaderMap, Method, header};

use super::headers::{digits, items, strip_hop_by_hop};
use super::url::Url;

pub(super) struct Ask {
    pub(super) url: Url,
    pub(super) method: Method,
    pub(super) headers: HeaderMap,
    pub(super) demands: Demands,
    pub(super) asker: Asker,
    pub(super) arrived: Duration,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Asker {
    Client(IpAddr),
    Peer,
}

/// Read in one pass, so that a hit need not look for each field.
#[derive(Default)]
pub(super) struct Demands {
    /// It has cookies or credentials.
    pub(super) personal: bool,
    pub(super) conditional: bool,
    /// It has a precondition that only the origin may judge.
    pub(super) for_origin: bool,
    pub(super) range: bool,
    pub(super) no_cache: bool,
    pub(super) no_store: bool,
    pub(super) only_if_cached: bool,
    pub(super) max_age: Option<Duration>,
    pub(super) min_fresh: Duration,
    pub(super) max_stale: Duration,
}

impl Ask {
    /// Fields for one hop go first: the origin never sees them, so they must not choose a copy.
    pub(super) fn new(url: Url, method: Method, mut headers: HeaderMap, asker: Asker) -> Self {
        strip_hop_by_hop(&mut headers);
        Self { url, method, demands: Demands::of(&headers), headers, asker, arrived: super::now() }
    }

    pub(super) fn is_read(&self) -> bool {
        self.method == Method::GET || self.method == Method::HEAD
    }

    /// Whether the reply will be a whole page that the asker lets us keep.
    pub(super) fn can_fill(&self) -> bool {
        self.method == Method::GET && !self.demands.range && !self.demands.no_store
    }
}

impl Asker {
    /// Only a user of this machine may reach all that this machine can.
    pub(super) fn is_local(self) -> bool {
        matches!(self, Self::Client(address) if address.is_loopback())
    }
}

impl Demands {
    fn of(headers: &HeaderMap) -> Self {
        let mut demands = Self::default();
        for name in headers.keys() {
            match name.as_str() {
                "authorization" | "cookie" => demands.personal = true,
                "if-none-match" | "if-modified-since" => demands.conditional = true,
                "if-match" | "if-unmodified-since" => demands.for_origin = true,
                "range" => demands.range = true,
                "cache-control" => items(headers, name).for_each(|item| demands.obey(item)),
                "pragma" if !headers.contains_key(header::CACHE_CONTROL) => {
                    demands.no_cache |=
                        items(headers, name).any(|item| item.eq_ignore_ascii_case(b"no-cache"));
                }
                _ => {}
            }
        }
        demands
    }

    fn obey(&mut self, directive: &[u8]) {
        let directive = String::from_utf8_lossy(directive).to_ascii_lowercase();
        let (name, argument) = directive.split_once('=').unwrap_or((&directive, ""));
        let seconds = digits(argument.trim_matches('"').as_bytes()).map(Duration::from_secs);
        match name {
            "no-cache" => self.no_cache = true,
            "no-store" => self.no_store = true,
            "only-if-cached" => self.only_if_cached = true,
            "max-age" => self.max_age = Some(seconds.unwrap_or_default()),
            "min-fresh" => self.min_fresh = seconds.unwrap_or_default(),
            "max-stale" if argument.is_empty() => self.max_stale = Duration::MAX,
            "max-stale" => self.max_stale = seconds.unwrap_or_default(),
            _ => {}
        }
    }
}
