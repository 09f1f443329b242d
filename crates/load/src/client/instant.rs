//! A short way for simulations in which nothing can delay a request or turn it aside. It counts
//! exactly as the whole machine does, a batch at a time.

use std::time::Duration;

use churnlab_cache::routing::{Hop, Path};
use churnlab_cache::store::Prefetch;
use churnlab_cache::{Incarnation, PeerIndex, StoreEvent};
use churnlab_history::{MissCause, Steps};
use churnlab_plan::Request;
use churnlab_protocol::{Answer, Command, Page, PageBody, Source};
use churnlab_scenario::{Reach, Scenario, Shape, WriteAction};

use super::writes::{Job, Kind};
use super::{Ask, Client};
use crate::draw::{self, Purpose};
use crate::ledger::{Ledger, Miss};
use crate::versions::Targets;

/// With fewer objects, the stores and the ledger stay in the processor's cache anyway.
const WORTH_PREFETCHING: u32 = 30_000;
/// The requests that are served in the time of a trip to memory, with some to spare.
const LEAD: usize = 6;
const BATCH: usize = 128;

/// Peers that answer in no time.
pub trait InstantCluster<Body> {
    /// Whether it has no fetch under way, and awaits no copies.
    fn is_idle(&mut self, peer: PeerIndex) -> bool;

    /// A hint that `serve` will soon be asked for this page.
    fn prefetch(&self, peer: PeerIndex, page: u64, stage: Prefetch);

    fn serve(
        &mut self,
        peer: PeerIndex,
        page: &Page,
        now: Duration,
        lifetime: impl FnOnce() -> Duration,
        events: &mut impl FnMut(u64, StoreEvent),
    ) -> Found;

    /// A hint that `serve_along` will soon come to this hop.
    fn prefetch_hop(&self, hop: Hop, page: u64, stage: Prefetch);

    /// Asks these peers in turn until one has the page, and leaves copies on the way back.
    fn serve_along(
        &mut self,
        hops: &[Hop],
        page: &Page,
        now: Duration,
        lifetime: Duration,
        events: &mut impl FnMut(u64, Incarnation, StoreEvent),
    ) -> Answer<Body>;

    /// Delivers the copies that `serve_along` has sent to other replicas, which follow its answer.
    fn replicate(&mut self, now: Duration, events: &mut impl FnMut(u64, Incarnation, StoreEvent));

    /// The origin takes an object's new version.
    fn write(&mut self, now: Duration, object: u32, version: u32);

    fn obey(
        &mut self,
        peer: PeerIndex,
        command: Command<Body>,
        now: Duration,
        events: &mut impl FnMut(u64, StoreEvent),
    ) -> bool;

    /// Tells the origin of this many measured fetches in the window and the step that hold `at`.
    fn count_fetches(&mut self, at: Duration, measured: u64);
}

pub enum Found {
    Hit { expires: Duration, version: u32 },
    Miss { expires: Duration, kept: bool },
}

/// Stands in for the ledger where a copy can be lost to nothing but eviction. One bit for each page
/// is then enough, and stays in the processor's cache.
#[derive(Default)]
pub(super) struct FirstAsks(Vec<u64>);

impl FirstAsks {
    pub(super) fn if_enough(scenario: &Scenario) -> Option<Self> {
        (!scenario.needs_ledger()).then(Self::default)
    }

    #[inline]
    fn explain(&mut self, page: u64) -> MissCause {
        let (word, bit) = ((page / 64) as usize, 1 << (page % 64));
        if word >= self.0.len() {
            self.0.resize(word + 1, 0);
        }
        let asked = self.0[word] & bit != 0;
        self.0[word] |= bit;
        if asked { MissCause::Evicted } else { MissCause::Cold }
    }
}

impl Found {
    /// Returns the cause if it is a miss, and whether a copy was stored.
    #[inline(always)]
    fn enter(
        self,
        ledger: &mut Ledger,
        page: u64,
        owner: Incarnation,
        now: Duration,
    ) -> (Option<MissCause>, bool) {
        match self {
            Self::Hit { expires, .. } => {
                ledger.saw(page, owner, expires);
                (None, false)
            }
            Self::Miss { expires, kept } => {
                let miss = Miss {
                    page,
                    before: ledger.ask(page),
                    now,
                    asked: Some(owner.peer),
                    none_up: false,
                    error: None,
                    diverted: None,
                };
                let cause = ledger.explain(&miss, || miss.asked);
                if kept {
                    ledger.saw(page, owner, expires);
                } else {
                    ledger.left_no_copy(page, &miss, false);
                }
                (Some(cause), kept)
            }
        }
    }
}

/// Readies the stores for the requests that follow the first of `coming`.
#[inline(always)]
fn prefetch<Body>(cluster: &impl InstantCluster<Body>, coming: &[(Page, PeerIndex)]) {
    for (lead, stage) in [(2 * LEAD, Prefetch::Early), (LEAD, Prefetch::Late)] {
        if let Some((page, owner)) = coming.get(lead) {
            cluster.prefetch(*owner, page.id, stage);
        }
    }
}

impl<Body: PageBody> Client<Body> {
    /// Serves the requests before `limit` and before the next event, which must all fall in one
    /// window. While no peer is up it leaves them to `poll_due`.
    #[inline]
    pub fn serve_instantly(
        &mut self,
        limit: Duration,
        shape: Shape,
        cluster: &mut impl InstantCluster<Body>,
    ) {
        let limit = self.next_event.min(limit);
        match shape {
            _ if self.truth.roster.view().up_count() == 0 => {}
            Shape::Owner if self.plan.scenario().writes.is_some() => {
                self.serve_and_write(limit, cluster)
            }
            Shape::Owner => self.serve_at_owners(limit, cluster),
            Shape::Replicas(_) | Shape::Tree => self.serve_along_paths(limit, shape, cluster),
        }
    }

    #[inline(never)]
    fn serve_along_paths(
        &mut self,
        limit: Duration,
        shape: Shape,
        cluster: &mut impl InstantCluster<Body>,
    ) {
        let mut routed: Vec<(Request, Page, Path)> = Vec::new();
        loop {
            let (router, view) = (&self.router, self.truth.roster.view());
            let requests = std::iter::from_fn(|| self.requests.next_before(limit)).take(BATCH);
            routed.clear();
            routed.extend(
                requests.map(|request| (request, self.pages.page(&request, 0), Path::new())),
            );
            for (request, Page { key_hash, .. }, path) in &mut routed {
                if let Shape::Replicas(count) = shape {
                    router.rank(view, *key_hash, count, |peer| path.push(Hop { node: 0, peer }));
                } else {
                    router.climb(
                        view,
                        *key_hash,
                        draw::bits(request.draw, Purpose::Route, 0),
                        path,
                    );
                }
            }
            if routed.is_empty() {
                return;
            }
            for (index, &(request, page, ref path)) in routed.iter().enumerate() {
                for (lead, stage) in [(LEAD, Prefetch::Early), (LEAD / 2, Prefetch::Late)] {
                    if let Some((_, page, path)) = routed.get(index + lead)
                        && shape == Shape::Tree
                    {
                        path.iter().for_each(|&hop| cluster.prefetch_hop(hop, page.id, stage));
                    }
                }
                let (now, window) = (request.due, self.recorder.begin(&request));
                let ask =
                    Ask { request, page, window, before: self.ledger.ask(page.id), current: 0 };
                let lifetime = self.lifetime(&ask);
                let answer =
                    cluster.serve_along(path, &page, now, lifetime, &mut |page, at, event| {
                        self.ledger.note(page, at, event)
                    });
                let is_fetched =
                    answer.served.as_ref().is_some_and(|it| it.source == Source::Origin);
                if is_fetched && self.is_measured(&ask) {
                    cluster.count_fetches(now, 1);
                }
                self.finish_at_once(now, &ask, path[0].peer, &answer, true);
                cluster.replicate(now, &mut |page, at, event| self.ledger.note(page, at, event));
            }
        }
    }

    #[inline(never)]
    fn serve_and_write(&mut self, limit: Duration, cluster: &mut impl InstantCluster<Body>) {
        let (mut batch, mut aimed, mut reads, mut results) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        loop {
            let coming = self.requests.coming();
            batch.clear();
            batch.extend_from_slice(
                &coming[..coming.partition_point(|request| request.due < limit)],
            );
            if batch.is_empty() {
                return;
            }
            self.requests.advance(batch.len());
            aimed.clear();
            aimed.extend(batch.iter().map(|request| {
                let page = self.pages.page(request, 0);
                (page, self.views.owner(&page).expect("some peer is up").peer)
            }));
            reads.clear();
            results.clear();
            let window = self.recorder.open(&batch[0]);
            for (request, &(page, owner)) in batch.iter().zip(&aimed) {
                if request.write.is_some() {
                    self.write_instantly(request, page, owner, cluster);
                    continue;
                }
                reads.push(*request);
                results.push(self.read_instantly(request, page, owner, window, cluster));
            }
            self.recorder.counts(window).writes += (batch.len() - reads.len()) as u64;
            self.recorder.add_instant(&reads, &results);
            if self.recorder.grid().is_measured(window) {
                count_misses(cluster, self.recorder.steps(), &reads, &results);
            }
        }
    }

    /// Serves the next request if it is a read, and no fault concerns its owner. It must be due
    /// before the next event and the next message.
    #[inline(always)]
    pub fn serve_one_instantly(&mut self, cluster: &mut impl InstantCluster<Body>) -> bool {
        self.prefetch();
        let Some(&request) = self.requests.peek().filter(|it| it.write.is_none()) else {
            return false;
        };
        let page = self.pages.page(&request, 0);
        let is_calm = |owner: &Incarnation| {
            !self.truth.impairments.concern(owner.peer) && cluster.is_idle(owner.peer)
        };
        let Some(owner) = self.views.owner(&page).filter(is_calm) else { return false };
        self.requests.advance(1);
        let window = self.recorder.open(&request);
        let result = self.read_instantly(&request, page, owner.peer, window, cluster);
        self.recorder.add_instant(&[request], &[result]);
        if self.recorder.grid().is_measured(window) {
            cluster.count_fetches(request.due, result.1.is_some().into());
        }
        true
    }

    /// As `serve_one_instantly`, for a write.
    #[inline(always)]
    pub fn write_one_instantly(&mut self, cluster: &mut impl InstantCluster<Body>) -> bool {
        let is_calm = self.truth.impairments.is_empty() && self.views.steering.health.is_clear();
        let Some(&request) = self.requests.peek().filter(|it| is_calm && it.write.is_some()) else {
            return false;
        };
        let page = self.pages.page(&request, 0);
        let Some(owner) = self.views.owner(&page) else { return false };
        self.prefetch();
        self.requests.advance(1);
        let window = self.recorder.open(&request);
        self.recorder.counts(window).writes += 1;
        self.write_instantly(&request, page, owner.peer, cluster);
        true
    }

    /// Returns what `Recorder::add_instant` takes.
    #[inline(always)]
    fn read_instantly(
        &mut self,
        request: &Request,
        page: Page,
        owner: PeerIndex,
        window: u64,
        cluster: &mut impl InstantCluster<Body>,
    ) -> (PeerIndex, Option<MissCause>, bool) {
        let (life, now) = (self.truth.roster.life(owner), request.due);
        let lifetime = || self.pages.lifetime(request, 0);
        let found = cluster.serve(owner, &page, now, lifetime, &mut |page, event| {
            self.ledger.note(page, life, event)
        });
        if let Found::Hit { version, .. } = found
            && version < self.versions.current(request.object)
        {
            self.recorder.stale(window, self.versions.explain(request, version, Some(owner)));
        }
        let (cause, kept) = found.enter(&mut self.ledger, page.id, life, now);
        (owner, cause, kept)
    }

    #[inline(always)]
    fn write_instantly(
        &mut self,
        request: &Request,
        page: Page,
        owner: PeerIndex,
        cluster: &mut impl InstantCluster<Body>,
    ) {
        let (now, has_action) = (request.due, request.write != Some(WriteAction::None));
        let targets = || match self.writer.reach {
            Reach::Owner => Targets::from_buf_and_len([owner; 2], has_action.into()),
            Reach::All => self.truth.roster.view().peers().filter(|_| has_action).collect(),
        };
        let (peers, version) = (targets(), self.versions.write_at_once(request, targets()));
        cluster.write(now, request.object, version);
        for &peer in &peers {
            let (to, kind) = (self.truth.roster.life(peer), Kind::Action);
            let job = Job {
                request: *request,
                version,
                page,
                to,
                kind,
                sent: now,
                only_deletes: peer != owner,
                ..Job::default()
            };
            let command = self.command_of(&job);
            let is_done = cluster
                .obey(peer, command, now, &mut |page, event| self.ledger.note(page, to, event));
            self.applied(now, &job, is_done);
        }
    }

    #[inline(always)]
    fn serve_at_owners(&mut self, limit: Duration, cluster: &mut impl InstantCluster<Body>) {
        let Self { requests, recorder, ledger, pages, truth, router, first_asks, .. } = self;
        let truth = &truth.roster;
        let Some(first_up) = truth.view().peers().next() else { return };
        let alone = truth.view().up_count() == 1;
        let large = self.plan.scenario().workload.objects > WORTH_PREFETCHING;
        let (mut aimed, mut results) = (Vec::new(), Vec::new());

        requests.batches_before(limit, |batch| {
            if large && !alone {
                batch.iter().for_each(|request| pages.prefetch(request.object.into()));
            }
            aimed.clear();
            aimed.extend(batch.iter().map(|request| (pages.page(request, 0), first_up)));
            if !alone {
                for (page, owner) in &mut aimed {
                    *owner = router.owner(truth.view(), page.key_hash).unwrap_or(first_up);
                }
            }
            results.clear();
            let numbered = batch.iter().zip(&aimed).enumerate();
            match first_asks {
                Some(asked) => results.extend(numbered.map(|(index, (request, (page, owner)))| {
                    if large {
                        prefetch(cluster, &aimed[index..]);
                    }
                    let forever = || Duration::MAX;
                    match cluster.serve(*owner, page, request.due, forever, &mut |_, _| {}) {
                        Found::Hit { .. } => (*owner, None, false),
                        Found::Miss { kept, .. } => (*owner, Some(asked.explain(page.id)), kept),
                    }
                })),
                None => results.extend(numbered.map(|(index, (request, (page, owner)))| {
                    if large && let Some((later, _)) = aimed.get(index + LEAD) {
                        ledger.prefetch(later.id);
                        prefetch(cluster, &aimed[index..]);
                    }
                    let (life, now) = (truth.life(*owner), request.due);
                    let lifetime = || pages.lifetime(request, 0);
                    let found = cluster.serve(*owner, page, now, lifetime, &mut |page, event| {
                        ledger.note(page, life, event)
                    });
                    let (cause, kept) = found.enter(ledger, page.id, life, now);
                    (*owner, cause, kept)
                })),
            }
            recorder.add_instant(batch, &results);
            if recorder.grid().is_measured(recorder.grid().window_at(batch[0].due)) {
                count_misses(cluster, recorder.steps(), batch, &results);
            }
        });
    }
}

/// Tells the origin of the misses among these reads of one measured window, a step at a time.
#[inline(always)]
fn count_misses<Body>(
    cluster: &mut impl InstantCluster<Body>,
    steps: &Steps,
    reads: &[Request],
    results: &[(PeerIndex, Option<MissCause>, bool)],
) {
    let is_miss = |(_, cause, _): &(_, Option<MissCause>, _)| cause.is_some();
    let mut done = 0;
    while let Some(first) = results[done..].iter().position(is_miss).map(|hits| done + hits) {
        let (at, later) = (reads[first].due, &reads[first..]);
        let end = steps.at(at).1.end;
        done = first + later.iter().take_while(|read| read.due < end).count();
        cluster
            .count_fetches(at, results[first..done].iter().filter(|it| is_miss(it)).count() as u64);
    }
}
