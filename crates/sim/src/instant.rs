//! The fast path, for plans in which a request takes no time and goes to one peer. It goes
//! straight to the store, and a test holds it to the history that the whole machine gives.

use std::time::Duration;

use churnlab_cache::routing::Hop;
use churnlab_cache::store::Prefetch;
use churnlab_cache::{Incarnation, PeerIndex, StoreEvent};
use churnlab_load::{Client, Found, InstantCluster, Origin};
use churnlab_protocol::{Answer, CacheEntry, Command, Page, PageBody, Served, Source, Visit};
use churnlab_scenario::Shape;

use crate::body::{Body, Entry};
use crate::peers::Members;
use crate::simulation::Simulation;

struct Stores<'a> {
    members: &'a mut Members,
    origin: &'a mut Origin,
    has_replicas: bool,
    /// The copies that are on their way to other replicas, and how many have arrived.
    replicated: (Vec<(PeerIndex, Entry)>, &'a mut u64),
}

impl Simulation {
    /// Whether no fault is in force, and nothing that one held up can still be under way.
    #[inline]
    pub(crate) fn is_undisturbed(&self) -> bool {
        self.truth.impairments.is_empty()
            && self.origin.is_instant()
            && (!self.settings.peer.holds_misses
                || self.tasks.len() + self.client.under_way() + self.mail.len() == 0)
    }

    #[inline(never)]
    pub(crate) fn serve_instantly(&mut self, limit: Duration, shape: Shape) {
        let (client, stores) = &mut self.stores(shape);
        client.serve_instantly(limit, shape, stores);
    }

    /// While a fault is in force, for the peers that it does not concern.
    #[inline(always)]
    pub(crate) fn serve_one_instantly(&mut self) -> bool {
        let (client, stores) = &mut self.stores(Shape::Owner);
        stores.origin.is_instant() && client.serve_one_instantly(stores)
    }

    #[inline(never)]
    pub(crate) fn write_one_instantly(&mut self) -> bool {
        let (client, stores) = &mut self.stores(Shape::Owner);
        stores.origin.is_up() && client.write_one_instantly(stores)
    }

    #[inline(always)]
    fn stores(&mut self, shape: Shape) -> (&mut Client<Body>, Stores<'_>) {
        let Self { client, members, origin, collector, .. } = self;
        let has_replicas = matches!(shape, Shape::Replicas(_));
        let replicated = (Vec::new(), &mut collector.history.handoffs.delivered);
        (client, Stores { members, origin, has_replicas, replicated })
    }
}

impl InstantCluster<Body> for Stores<'_> {
    #[inline(always)]
    fn is_idle(&mut self, peer: PeerIndex) -> bool {
        let peer = &mut self.members.host(peer).peer;
        !peer.awaits_copies() && peer.flights().is_none_or(|flights| flights.is_empty())
    }

    #[inline(always)]
    fn prefetch(&self, peer: PeerIndex, page: u64, stage: Prefetch) {
        if let Some(member) = &self.members.up[peer as usize] {
            member.host.peer.store().prefetch(page, stage);
        }
    }

    #[inline(always)]
    fn serve(
        &mut self,
        peer: PeerIndex,
        page: &Page,
        now: Duration,
        lifetime: impl FnOnce() -> Duration,
        events: &mut impl FnMut(u64, StoreEvent),
    ) -> Found {
        let peer = &mut self.members.host(peer).peer;
        if let Some(entry) = peer.store_mut().get(page.id).filter(|entry| entry.is_fresh(now)) {
            return Found::Hit { expires: entry.expires, version: entry.body.version() };
        }
        let expires = lifetime().saturating_add(now);
        let entry =
            CacheEntry { page: *page, expires, body: Body::of(page, self.origin.version(page.id)) };
        Found::Miss { expires, kept: peer.keep(page.id, entry, now, events) }
    }

    #[inline(always)]
    fn prefetch_hop(&self, hop: Hop, page: u64, stage: Prefetch) {
        if let Some(member) = &self.members.up[hop.peer as usize] {
            member.host.peer.prefetch_count(page, hop.node, stage);
        }
    }

    #[inline(always)]
    fn serve_along(
        &mut self,
        hops: &[Hop],
        page: &Page,
        now: Duration,
        lifetime: Duration,
        events: &mut impl FnMut(u64, Incarnation, StoreEvent),
    ) -> Answer<Body> {
        let (mut answer, has_replicas) = (Answer::new(None), self.has_replicas);
        let mut served = Served::from_origin(Body::of(page, 0), now.saturating_add(lifetime));
        // A bit for each hop that keeps a copy. Of replicas, only the owner is asked to.
        let (mut keepers, mut supplier) = (0_u64, None);
        for (index, hop) in hops.iter().enumerate() {
            if index > 0 {
                answer.add_forward(Visit { peer: hop.peer, error: None });
            }
            let peer = &mut self.members.host(hop.peer).peer;
            if let Some(&mut Entry { body, expires, .. }) =
                peer.store_mut().get(page.id).filter(|it| it.is_fresh(now))
            {
                served = Served { body, source: Source::Store, expires, holder: Some(peer.life()) };
                supplier = Some(hop.peer);
                break;
            }
            if if has_replicas { index == 0 } else { peer.has_earned_a_copy(page.id, hop.node) } {
                keepers |= 1 << index;
            }
        }
        let entry = CacheEntry { page: *page, expires: served.expires, body: served.body };
        while let Some(index) = keepers.checked_ilog2() {
            keepers ^= 1 << index;
            let peer = &mut self.members.host(hops[index as usize].peer).peer;
            let life = peer.life();
            if peer.keep(page.id, entry.clone(), now, &mut |page, event| events(page, life, event))
            {
                (served.holder, answer.copies) = (Some(life), answer.copies + 1);
            }
        }
        if has_replicas && answer.copies > 0 {
            for hop in hops[1..].iter().filter(|hop| Some(hop.peer) != supplier) {
                self.replicated.0.push((hop.peer, entry.clone()));
            }
        }
        answer.served = Some(served);
        answer
    }

    #[inline(always)]
    fn replicate(&mut self, now: Duration, events: &mut impl FnMut(u64, Incarnation, StoreEvent)) {
        for (to, entry) in self.replicated.0.drain(..) {
            let peer = &mut self.members.host(to).peer;
            let life = peer.life();
            peer.adopt(entry.page.id, entry, now, &mut |page, event| events(page, life, event));
            *self.replicated.1 += 1;
        }
    }

    #[inline(always)]
    fn write(&mut self, now: Duration, object: u32, version: u32) {
        self.origin.write(now, object, version);
    }

    #[inline(always)]
    fn obey(
        &mut self,
        peer: PeerIndex,
        command: Command<Body>,
        now: Duration,
        events: &mut impl FnMut(u64, StoreEvent),
    ) -> bool {
        self.members.host(peer).obey(now, command, events)
    }

    #[inline(always)]
    fn count_fetches(&mut self, at: Duration, measured: u64) {
        self.origin.count(at, measured);
    }
}
