//! The shared state machine, set up for HTTP, and what a peer remembers of pages beside their
//! copies. Nothing here does I/O.

use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::store::Store;
use churnlab_cache::{
    Action, Capacity, Change, ChangeKind, ClientSettings, Context, Eviction, Peer, PeerIndex,
    PeerSettings, Read, Step, Stored,
};
use tokio::sync::oneshot;

use crate::Settings;
use crate::entry::CacheEntry;
use crate::journal::{Grant, Journal, Renewal};
use crate::lookup::Shared;
use crate::members::{ME, Members};
use crate::presence::Presence;
use crate::request::CacheRequest;
use crate::variants::{Shortfall, Variants, version};
use crate::vary::Vary;

const MAX_REMEMBERED: u64 = 1 << 14;
const Q_LRU_ADMISSION: f64 = 0.1;
/// Half of the deadline is for asking replicas and the previous home. A request that is passed on
/// has no fixed one, since it may meet a slow origin. A peer is ejected for about as long as gossip
/// takes to come to its own verdict.
const CLIENT: ClientSettings = ClientSettings {
    attempts: 3,
    deadline: Duration::from_secs(4),
    eject_for: Duration::from_secs(5),
};

pub(crate) type Waiter = oneshot::Sender<Shared>;
pub(crate) type Machine = Peer<Variants, Waiter>;

pub(crate) struct ResponseCache {
    pub(crate) peer: Machine,
    pub(crate) members: Members,
    pub(crate) journal: Journal,
    pub(crate) presence: Presence,
    pub(crate) actions: Vec<Action<Variants, Waiter>>,
    max_page_bytes: u64,
    sharing: Store<Sharing>,
}

/// Which requests could have shared the last reply for a page. It spares the next ones a vain wait.
pub(crate) enum Sharing {
    By(Vary),
    Nobody,
}

impl ResponseCache {
    pub(crate) fn new(name: String, settings: &Settings, store_bytes: u64, now: Duration) -> Self {
        let routing = &settings.routing;
        let machine = PeerSettings {
            capacity: Capacity::Bytes(store_bytes),
            allocator: None,
            eviction: settings.eviction,
            admit: Q_LRU_ADMISSION,
            misplaced: settings.misplaced,
            threshold: if routing.policy.is_tree() { routing.threshold } else { 1 },
            replicas: settings.replicas,
            coalesce: true,
            late_fill: true,
            leases: true,
            entry_keeps: true,
            donor_keeps: true,
            gossip: true,
            holds_misses: false,
            client: CLIENT,
            seed: rand::random(),
        };
        Self {
            peer: Peer::new(machine, ME),
            members: Members::new(name, routing),
            journal: Journal::new(rand::random(), now),
            presence: Presence::new(now),
            actions: Vec::new(),
            max_page_bytes: store_bytes / 4,
            sharing: Store::new(Capacity::Objects(MAX_REMEMBERED), Eviction::Lru, 1.0, 0),
        }
    }

    /// Gives the machine one input.
    pub(crate) fn input<T>(
        &mut self,
        now: Duration,
        input: impl FnOnce(&mut Machine, &mut Context<Variants, Waiter>) -> T,
    ) -> T {
        let Members { router, roster, .. } = &self.members;
        input(&mut self.peer, &mut Context { router, roster, now, actions: &mut self.actions })
    }

    /// The members have taken the change in already.
    pub(crate) fn changed(&mut self, peer: PeerIndex, kind: ChangeKind, now: Duration) {
        self.input(now, |machine, cx| machine.changed(cx, &Change { at: now, peer, kind }));
    }

    pub(crate) fn step(
        &mut self,
        request: &CacheRequest,
        read: &mut Read,
        now: Duration,
        waiter: impl FnOnce() -> Waiter,
    ) -> (Step<Arc<CacheEntry>>, Shortfall) {
        let (mut shortfall, trusted_from) = (Shortfall::default(), self.presence.trusts_from(now));
        let usable = |held: &Variants| {
            held.find(request, now, trusted_from).map_err(|found| shortfall = found).ok().cloned()
        };
        let step = self.input(now, |machine, cx| machine.step(cx, read, usable, waiter));
        (step, shortfall)
    }

    /// Requests with the same number are likely to get the same reply. `None` if no two are.
    pub(crate) fn variant(&self, request: &CacheRequest) -> Option<u64> {
        let id = request.url.id;
        let vary = match self.sharing.peek(id) {
            Some(Sharing::Nobody) => return None,
            Some(Sharing::By(vary)) => Some(vary),
            None => self.peer.store().peek(id).map(|held| &held.entries()[0].vary),
        };
        Some(vary.map_or(0, |vary| vary.variant(&request.headers)))
    }

    pub(crate) fn remember(&mut self, id: u64, sharing: Sharing) {
        match sharing {
            Sharing::By(vary) if vary.names().is_empty() => _ = self.sharing.remove(id),
            sharing => _ = self.sharing.insert(id, 1, sharing, |_, _| {}),
        }
    }

    /// Tells whether the entry was stored.
    pub(crate) fn fill(&mut self, read: &Read, entry: &Arc<CacheEntry>, now: Duration) -> bool {
        let id = entry.url.id;
        let offered = self.variants(entry.clone());
        // A doubted copy makes way even for one that is no younger, or it would stay doubted.
        let trusted_from = self.presence.trusts_from(now).min(entry.checked);
        let is_replaced =
            |old: &Arc<CacheEntry>| old.checked < trusted_from && old.is_variant(entry);
        let held = self.peer.store().peek(id).and_then(|held| held.clone().without(is_replaced));
        let merged = match held {
            Some(held) => offered.merged(&held),
            None => Some(offered),
        };
        merged.is_some_and(|all| self.input(now, |machine, cx| machine.fill(cx, read, all)))
    }

    pub(crate) fn variants(&self, entry: Arc<CacheEntry>) -> Variants {
        let key_hash = self.members.router.key_hash(entry.url.text.as_bytes());
        Variants::new(entry, key_hash, self.max_page_bytes)
    }

    pub(crate) fn discard(&mut self, entry: &Arc<CacheEntry>) {
        let (id, store) = (entry.url.id, self.peer.store_mut());
        let unwanted = |held: &Arc<CacheEntry>| Arc::ptr_eq(held, entry);
        if store.peek(id).is_some_and(|held| held.entries().iter().any(unwanted))
            && let Some(rest) = store.remove(id).and_then(|held| held.without(unwanted))
        {
            // It is smaller than it was, so it evicts nothing.
            store.adopt(id, rest.size(), rest, |_, _| {});
        }
    }

    /// Drops the page if the origin was asked for it by `at`, and refuses such a copy from now on.
    pub(crate) fn invalidate(&mut self, id: u64, at: Duration) {
        self.peer.invalidate(at, id, version(at) + 1);
    }

    /// Whether no write can have replaced it unheard, and none that was heard has.
    pub(crate) fn trusts(&self, entry: &CacheEntry, now: Duration) -> bool {
        entry.checked >= self.presence.trusts_from(now) && !self.is_outdated(entry)
    }

    pub(crate) fn is_outdated(&self, entry: &CacheEntry) -> bool {
        self.peer.is_outdated(entry.url.id, version(entry.asked))
    }

    pub(crate) fn grant(&mut self, to: String, renewal: &Renewal, now: Duration) -> Grant {
        let mut grant = self.journal.grant(to, renewal, now);
        if let Some(back) = renewal.hearsay {
            let ago = |floor| now.saturating_sub(Duration::from_nanos(floor - 1));
            let heard = self.peer.floors().map(|(id, floor)| (id, ago(floor)));
            grant.hearsay = heard.filter(|&(_, ago)| ago <= back).collect();
            grant.hearsay_lost = self.peer.highest_forgotten_floor().map(ago);
        }
        grant
    }
}

#[cfg(test)]
mod tests {
    use churnlab_cache::{Misplaced, Routing};
    use churnlab_wire::{ClusterKey, Keypair};
    use http::{HeaderMap, Method, StatusCode, header};

    use super::*;
    use crate::entry::Content;
    use crate::lookup::Arrival;
    use crate::memory::Memory;
    use crate::request::Asker;
    use crate::rules::{self, Head};
    use crate::url::Url;

    fn cache() -> ResponseCache {
        let anywhere = "127.0.0.1:0".parse().unwrap();
        let settings = Settings {
            identity: Keypair::generate_ed25519(),
            key: ClusterKey::generate(),
            listen: anywhere,
            advertise: None,
            proxy: anywhere,
            admin: anywhere,
            origin: None,
            allow: Vec::new(),
            routing: Routing::default(),
            replicas: 1,
            misplaced: Misplaced::Handoff,
            eviction: Eviction::Lru,
            capacity_bytes: 1 << 20,
            max_object_bytes: 9,
            timeout: Duration::ZERO,
            probe_period: Duration::ZERO,
        };
        ResponseCache::new("me".into(), &settings, 1 << 20, Duration::ZERO)
    }

    /// Asks for a page with the id 7. On a miss it offers a reply from the second `asked`, and
    /// tells whether that was stored.
    fn get(cache: &mut ResponseCache, url: &str, asked: u64) -> Option<bool> {
        let mut url = Url::parse(url.as_bytes()).unwrap();
        url.id = 7;
        let request = CacheRequest::new(url, Method::GET, HeaderMap::new(), Asker::Peer);
        let (mut read, asked) = (Arrival::of_client().read(7, 0), Duration::from_secs(asked));
        let (step, _) = cache.step(&request, &mut read, asked, || unreachable!());
        let Step::Origin = step else { return None };
        let headers = HeaderMap::from_iter([(header::CACHE_CONTROL, "max-age=9".parse().unwrap())]);
        let status = StatusCode::OK;
        let head = Head { status, headers, sent: asked, asked, received: asked, shareable: true };
        let verdict = rules::judge(&request, status, &head, false).unwrap();
        let (body, memory) = (Content::Whole("a".into()), Memory::new(1 << 20, 9));
        let entry = Arc::new(CacheEntry::new(&request, &head, verdict, body, &memory).unwrap());
        cache.peer.complete(&mut read);
        Some(cache.fill(&read, &entry, asked))
    }

    #[test]
    fn a_page_with_the_same_id_is_not_a_hit() {
        let mut cache = cache();
        let results = ["http://a/", "http://a/", "http://b/"].map(|url| get(&mut cache, url, 1));
        assert_eq!(results, [Some(true), None, Some(true)]);
    }

    #[test]
    fn a_copy_from_before_an_invalidation_is_refused_whenever_it_arrives() {
        let mut cache = cache();
        cache.invalidate(7, Duration::from_secs(5));
        assert_eq!(get(&mut cache, "http://a/", 4), Some(false));
        assert_eq!(get(&mut cache, "http://a/", 6), Some(true));
        cache.invalidate(7, Duration::from_secs(5));
        assert_eq!(get(&mut cache, "http://a/", 6), None);
    }
}
