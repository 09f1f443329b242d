//! The copies that a peer holds, as its machine's own cache and as a home, and what it remembers
//! of pages that it holds no copy of.

use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::store::Store;
use churnlab_cache::{Capacity, Eviction};

use super::copy::Copy;
use super::request::Ask;

const MAX_VARIANTS: usize = 8;
const MAX_REMEMBERED: u64 = 1 << 14;
const Q_LRU_ADMISSION: f64 = 0.1;

pub(super) struct Shelf {
    /// The variants of each page, newest first.
    pages: Store<Vec<Arc<Copy>>>,
    max_page_bytes: u64,
    /// When each page was last invalidated.
    invalidated: Store<Duration>,
    /// The latest invalidation that was pushed out of that table.
    forgotten: Duration,
    /// Pages whose last reply could not be kept. Waiting for another's fetch of one is in vain.
    uncacheable: Store<()>,
    /// Requests by page and tree node.
    counts: Store<u32>,
    pub(super) evictions: u64,
}

pub(super) enum Found {
    Usable(Arc<Copy>),
    /// With the copy to revalidate, if there is one.
    Miss(Reason, Option<Arc<Copy>>),
}

/// Why a request was sent on, in the words of RFC 9211 §2.2.
#[derive(Clone, Copy, PartialEq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Reason {
    Bypass,
    Method,
    UriMiss,
    VaryMiss,
    Request,
    Stale,
}

impl Shelf {
    pub(super) fn new(capacity_bytes: u64, eviction: Eviction) -> Self {
        fn table<V>() -> Store<V> {
            Store::new(Capacity::Objects(MAX_REMEMBERED), Eviction::Lru, 1.0, 0)
        }
        let capacity = Capacity::Bytes(capacity_bytes);
        Self {
            pages: Store::new(capacity, eviction, Q_LRU_ADMISSION, rand::random()),
            max_page_bytes: capacity_bytes / 4,
            invalidated: table(),
            forgotten: Duration::ZERO,
            uncacheable: table(),
            counts: table(),
            evictions: 0,
        }
    }

    pub(super) fn find(&mut self, ask: &Ask, now: Duration) -> Found {
        let variants = self.pages.get(ask.url.id).filter(|all| all[0].url.text == ask.url.text);
        let Some(variants) = variants else { return Found::Miss(Reason::UriMiss, None) };
        match variants.iter().find(|copy| copy.is_selected_by(&ask.headers)) {
            None => Found::Miss(Reason::VaryMiss, None),
            Some(copy) if !copy.is_open_to(ask) => Found::Miss(Reason::Bypass, None),
            Some(copy) if copy.satisfies(&ask.demands, now) => Found::Usable(copy.clone()),
            Some(copy) if copy.is_fresh(now) => Found::Miss(Reason::Request, Some(copy.clone())),
            Some(copy) => Found::Miss(Reason::Stale, Some(copy.clone())),
        }
    }

    /// Tells whether the copy was taken. `sent` is when this peer asked for it.
    pub(super) fn keep(&mut self, copy: Arc<Copy>, sent: Duration) -> bool {
        let id = copy.url.id;
        if sent < self.forgotten || self.was_invalidated_since(id, copy.asked) {
            return false;
        }
        self.uncacheable.remove(id);
        let held = self.pages.peek(id).into_iter().flatten();
        let (same, others): (Vec<_>, Vec<_>) = held
            .filter(|old| old.url.text == copy.url.text)
            .cloned()
            .partition(|old| old.is_same_variant(&copy));
        if same.iter().any(|old| old.asked > copy.asked) {
            return false;
        }
        let mut size = copy.size();
        let mut variants = vec![copy];
        for old in others.into_iter().take(MAX_VARIANTS - 1) {
            if size + old.size() <= self.max_page_bytes {
                size += old.size();
                variants.push(old);
            }
        }
        self.pages.insert(id, size, variants, |_, _| self.evictions += 1)
    }

    pub(super) fn discard(&mut self, copy: &Arc<Copy>) {
        self.remove_variants(copy.url.id, |held| Arc::ptr_eq(held, copy));
    }

    /// Drops what the origin was asked for before `at`, and refuses it from now on. A fetch may be
    /// under way, and another peer may not have heard yet.
    pub(super) fn invalidate(&mut self, id: u64, at: Duration) {
        self.remove_variants(id, |copy| copy.asked <= at);
        if !self.was_invalidated_since(id, at) {
            self.invalidated.insert(id, 1, at, |_, old| self.forgotten = self.forgotten.max(old));
        }
    }

    pub(super) fn was_invalidated_since(&self, id: u64, time: Duration) -> bool {
        self.invalidated.peek(id).is_some_and(|&at| at >= time)
    }

    pub(super) fn invalidations(&self) -> impl Iterator<Item = (u64, Duration)> {
        self.invalidated.iter().map(|(id, &at)| (id, at))
    }

    pub(super) fn mark_uncacheable(&mut self, id: u64) {
        self.uncacheable.insert(id, 1, (), |_, _| {});
    }

    pub(super) fn seems_uncacheable(&self, id: u64) -> bool {
        self.uncacheable.peek(id).is_some()
    }

    /// Counts a request at a node of the page's tree, and returns how many there have been.
    pub(super) fn count(&mut self, id: u64, node: u32) -> u32 {
        let pair = id.wrapping_add(node.into());
        let count = self.counts.peek(pair).map_or(1, |count| count.saturating_add(1));
        self.counts.insert(pair, 1, count, |_, _| {});
        count
    }

    pub(super) fn copies(&self) -> impl Iterator<Item = &Arc<Copy>> {
        self.pages.iter().flat_map(|(_, variants)| variants)
    }

    pub(super) fn pages(&self) -> usize {
        self.pages.len()
    }

    pub(super) fn bytes(&self) -> u64 {
        self.pages.bytes()
    }

    fn remove_variants(&mut self, id: u64, unwanted: impl Fn(&Arc<Copy>) -> bool) {
        if !self.pages.peek(id).is_some_and(|variants| variants.iter().any(&unwanted)) {
            return;
        }
        let mut variants = self.pages.remove(id).unwrap_or_default();
        variants.retain(|copy| !unwanted(copy));
        if !variants.is_empty() {
            let size = variants.iter().map(|copy| copy.size()).sum();
            self.pages.adopt(id, size, variants, |_, _| self.evictions += 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use http::{HeaderMap, Method, StatusCode, header};

    use super::*;
    use crate::web::memory::Memory;
    use crate::web::request::Asker;
    use crate::web::rules::{self, Head};
    use crate::web::url::Url;

    fn ask(url: &str) -> Ask {
        let mut url = Url::parse(url.as_bytes()).unwrap();
        url.id = 7;
        Ask::new(url, Method::GET, HeaderMap::new(), Asker::Peer)
    }

    fn copy(ask: &Ask, asked: u64) -> Arc<Copy> {
        let asked = Duration::from_secs(asked);
        let headers = HeaderMap::from_iter([(header::CACHE_CONTROL, "max-age=9".parse().unwrap())]);
        let status = StatusCode::OK;
        let head = Head { status, headers, sent: asked, asked, received: asked, shareable: true };
        let freshness = rules::judge(ask, &head).unwrap();
        Arc::new(Copy::new(ask, &head, freshness, "a".into(), &Memory::new(1 << 20, 9)).unwrap())
    }

    #[test]
    fn a_page_with_the_same_id_is_not_a_hit() {
        let (mut shelf, now) = (Shelf::new(1 << 20, Eviction::Lru), Duration::from_secs(2));
        let (stored, other) = (ask("http://a/"), ask("http://b/"));
        assert!(shelf.keep(copy(&stored, 1), now));
        assert!(matches!(shelf.find(&stored, now), Found::Usable(_)));
        assert!(matches!(shelf.find(&other, now), Found::Miss(Reason::UriMiss, None)));
    }

    #[test]
    fn a_copy_from_before_an_invalidation_is_refused_whenever_it_arrives() {
        let (mut shelf, ask) = (Shelf::new(1 << 20, Eviction::Lru), ask("http://a/"));
        shelf.invalidate(7, Duration::from_secs(5));
        assert!(!shelf.keep(copy(&ask, 4), Duration::from_secs(6)));
        assert!(shelf.keep(copy(&ask, 6), Duration::from_secs(6)));
        shelf.invalidate(7, Duration::from_secs(5));
        assert_eq!(shelf.pages(), 1);
    }
}
