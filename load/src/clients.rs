//! From the plan's requests to fetches, and from their answers to counts.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::routing::{Hop, Router};
use churnlab_cache::{
    Answer, Belief, ClientViews, Fate, Happening, Impairments, Knowledge, Ledger, Life, Miss,
    MissCause, Page, Party, PeerIndex, Policy, Roster, Setback, Source, Visit,
};
use churnlab_history::{Finished, Outcome, Recorder};
use churnlab_scenario::plan::{Action, Event, Plan, Request, Requests};
use churnlab_scenario::{Entry, FaultKind, Membership, Rate, TtlLaw};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::draw::{self, Purpose};
use crate::own_caches::OwnCaches;
use crate::{Fetch, happening};

/// One load worker's part of the requests. The split is by object, so that one worker sees all
/// that happens to a page and can name the cause of each of its misses.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Share {
    pub index: u32,
    pub of: u32,
}

pub enum Step {
    /// The clients have taken it in already.
    Event(Event),
    /// A request that the cluster must serve. Call `fetch` for each of its chunks.
    Request(Ticket),
}

#[derive(Clone, Copy)]
pub struct Ticket {
    pub request: Request,
    window: u64,
    sequence: u64,
}

pub struct Clients {
    pub recorder: Recorder,
    plan: Plan,
    share: Share,
    router: Arc<Router>,
    requests: Requests,
    announced: VecDeque<Event>,
    truth: Roster,
    impairments: Impairments,
    views: ClientViews,
    own_caches: OwnCaches,
    ledger: Ledger,
    /// Each page's place once it was asked for, since hashing its name costs more than a hit.
    places: Vec<u64>,
    name: Vec<u8>,
    sequence: u64,
    /// For requests in chunks: how many are still out, and how the others went.
    gathering: HashMap<u64, (u32, Finished)>,
}

impl Share {
    pub const WHOLE: Self = Self { index: 0, of: 1 };

    #[inline]
    pub fn has(self, object: u32) -> bool {
        self.of == 1 || object % self.of == self.index
    }
}

impl Clients {
    pub fn new(plan: &Plan, router: Arc<Router>, initially_up: &[PeerIndex], share: Share) -> Self {
        let scenario = plan.scenario();
        let clients = &scenario.clients;
        let truth = Roster::new(&router, initially_up);
        let knowledge = Knowledge {
            clients: clients.count,
            share: clients.view,
            delay: clients.view_delay,
            gossip: scenario.cluster.membership == Membership::Gossip,
            through_peers: clients.entry == Entry::Peer,
            seed: plan.salt(),
        };
        Self {
            recorder: Recorder::new(plan),
            plan: plan.clone(),
            share,
            requests: plan.requests(),
            announced: VecDeque::new(),
            impairments: Impairments::default(),
            views: ClientViews::new(router.clone(), truth.clone(), knowledge),
            own_caches: OwnCaches::new(scenario),
            ledger: Ledger::new(
                router.peers(),
                scenario.routing.policy,
                clients.view < 1.0,
                scenario.cluster.capacity,
            ),
            truth,
            router,
            places: Vec::new(),
            name: Vec::new(),
            sequence: 0,
            gathering: HashMap::new(),
        }
    }

    /// Events come in order of time, each before `next_before` is asked to go past it.
    pub fn announce(&mut self, event: Event) {
        self.announced.push_back(event);
    }

    /// When the next event or request is due.
    pub fn next_due(&mut self) -> Option<Duration> {
        self.announced
            .front()
            .map(|event| event.at)
            .into_iter()
            .chain(self.requests.next_due())
            .min()
    }

    #[inline]
    pub fn next_before(&mut self, limit: Duration) -> Option<Step> {
        let next_event = self.announced.front().map(|event| event.at).filter(|&at| at < limit);
        while let Some(request) = self.requests.next_before(next_event.unwrap_or(limit)) {
            if let Some(ticket) = self.accept(request) {
                return Some(Step::Request(ticket));
            }
        }
        let event = next_event.and_then(|_| self.announced.pop_front())?;
        self.apply(&event);
        Some(Step::Event(event))
    }

    #[inline]
    pub fn fetch(&mut self, ticket: &Ticket, chunk: u32) -> Fetch {
        let request = ticket.request;
        let (page, draw) =
            (self.page(&request, chunk), draw::bits(request.draw, Purpose::Route, chunk));
        let path = self.views.route(request.client, page.place, draw);
        Fetch {
            cut_off: self.is_cut_off(request.client, &path),
            request,
            page,
            lifetime: self.lifetime(&request, chunk),
            path,
            draw,
            epoch: self.views.exact_epoch(),
            measured: self.recorder.grid().is_measured(ticket.window),
            window: ticket.window,
            sequence: ticket.sequence,
            before: self.ledger.ask(page.id),
            tried: SmallVec::new(),
            setback: None,
            hops: 0,
        }
    }

    /// Notes how late a request was sent.
    pub fn sent(&mut self, ticket: &Ticket, now: Duration) {
        self.recorder.sent(ticket.window, now.saturating_sub(ticket.request.due));
    }

    /// Gives up a request that cannot be sent.
    pub fn shed(&mut self, ticket: &Ticket) {
        self.recorder.shed(ticket.window);
    }

    /// Moves `fetch` on to the next peer, or to the origin.
    pub fn retry(&mut self, fetch: &mut Fetch, setback: Setback) {
        let peer = fetch.path.remove(0).peer;
        if !fetch.cut_off {
            self.count(fetch, Visit { peer, setback: Some(setback) });
        }
        fetch.setback = fetch.setback.max(Some(setback));
        fetch.tried.push(peer);
        // A peer must not send the request back to an owner that is up but did not answer.
        fetch.epoch =
            self.views.exact_epoch().filter(|_| fetch.setback == Some(Setback::Unreachable));
        if fetch.path.is_empty()
            && fetch.tried.len() < self.plan.scenario().clients.attempts as usize
        {
            fetch.path =
                self.views.detour(fetch.request.client, fetch.page.place, fetch.draw, &fetch.tried);
        }
        fetch.cut_off = self.is_cut_off(fetch.request.client, &fetch.path);
    }

    /// `intact` tells whether a body is the one that was asked for.
    #[inline]
    pub fn finish<Body>(
        &mut self,
        fetch: &mut Fetch,
        answer: &Answer<Body>,
        intact: impl FnOnce(&Body) -> bool,
        now: Duration,
    ) {
        if let Some(first) = fetch.path.first().map(|hop| hop.peer) {
            self.count(fetch, Visit { peer: first, setback: None });
            for &visit in &answer.forwards {
                // A request never crosses a partition, so its forwarder is on the first peer's side.
                if visit.setback.is_none()
                    || !self.impairments.separates(Party::Peer(first), visit.peer)
                {
                    self.count(fetch, visit);
                }
            }
        }
        let outcome = match &answer.served {
            None => Outcome::Failed,
            Some(served) if !intact(&served.body) => Outcome::Corrupt,
            Some(served) => match served.source {
                Source::Store => Outcome::Hit,
                Source::Coalesced => Outcome::Coalesced,
                Source::Origin => Outcome::Miss(self.explain(fetch, answer, now)),
            },
        };
        let expires = answer.served.as_ref().map_or(Duration::ZERO, |served| served.expires);
        self.own_caches.limit(&fetch.request, expires);
        match answer.served.as_ref().map(|served| served.holder) {
            Some(Some(holder)) => self.ledger.saw(fetch.page.id, holder, expires),
            Some(None) => {}
            // Nobody could get the page, so it is still as new, or as gone, as it was.
            None => self.ledger.restore(fetch.page.id, fetch.before),
        }
        let hit_bytes =
            if matches!(outcome, Outcome::Hit | Outcome::Coalesced) { fetch.page.size } else { 0 };
        self.gather(
            fetch,
            Finished { outcome, at: now, hit_bytes, hops: fetch.hops, copies: answer.copies },
        );
    }

    #[inline]
    pub fn note(&mut self, page: u64, at: Life, fate: Fate) {
        self.ledger.note(page, at, fate);
    }

    pub fn believe(&mut self, belief: &Belief) {
        self.views.believe(belief);
    }

    /// Whom the present attempt of `fetch` goes to, unless that is the origin.
    #[inline]
    pub fn target(&self, fetch: &Fetch) -> Option<Life> {
        fetch.path.first().map(|hop| self.views.life(hop.peer, fetch.draw))
    }

    /// How long to wait for an answer along `path`.
    pub fn patience(&self, path: &[Hop]) -> Duration {
        let clients = &self.plan.scenario().clients;
        churnlab_cache::patience(&self.router, path, clients.attempts, clients.deadline)
    }

    /// Who is really up.
    #[inline]
    pub fn truth(&self) -> &Roster {
        &self.truth
    }

    #[inline]
    pub fn views(&self) -> &ClientViews {
        &self.views
    }

    #[inline]
    pub fn impairments(&self) -> &Impairments {
        &self.impairments
    }

    fn apply(&mut self, event: &Event) {
        match happening(event) {
            Some(Happening::Change(change)) => {
                self.truth.apply(&change);
                self.ledger.apply(&change);
                self.views.announce(change);
            }
            Some(Happening::Impair(impairment)) => self.impairments.begin(impairment),
            Some(Happening::Repair(fault)) => {
                self.impairments.end(fault);
                self.requests.end_crowd(event.at, fault);
            }
            None => {
                if let (Action::Begin(strike), Some(fault)) = (&event.action, event.fault)
                    && let FaultKind::FlashCrowd { rate, page } = strike.kind
                {
                    self.requests.add_crowd(event.at, fault, rate, page);
                }
            }
        }
    }

    #[inline]
    fn accept(&mut self, request: Request) -> Option<Ticket> {
        // The plan runs at the rate of a full cluster, and thinning leaves a Poisson process.
        if matches!(self.plan.scenario().workload.rate, Rate::PerPeer(_)) && !request.crowd {
            let share_up = f64::from(self.truth.view().up_count()) / f64::from(self.router.peers());
            if draw::uniform(request.draw, Purpose::Thinning, 0) > share_up {
                return None;
            }
        }
        self.views.advance(request.due);
        let own_hit = self.own_caches.serve(&request);
        if !self.share.has(request.object) {
            // A client's bound on load counts all its requests, whichever worker sends them.
            if !own_hit && self.router.routing().policy == Policy::Bounded {
                for chunk in 0..self.plan.scenario().workload.chunks {
                    let page = self.page(&request, chunk);
                    self.views.route(
                        request.client,
                        page.place,
                        draw::bits(request.draw, Purpose::Route, chunk),
                    );
                }
            }
            return None;
        }
        let window = self.recorder.begin(&request);
        if own_hit {
            let (outcome, at, hit_bytes) = (Outcome::ClientHit, request.due, request.size);
            self.recorder.finish(
                window,
                &request,
                &Finished { outcome, at, hit_bytes, hops: 0, copies: 0 },
            );
            return None;
        }
        self.sequence += 1;
        Some(Ticket { request, window, sequence: self.sequence })
    }

    #[inline]
    fn page(&mut self, request: &Request, chunk: u32) -> Page {
        let chunks = u64::from(self.plan.scenario().workload.chunks);
        let id = u64::from(request.object) * chunks + u64::from(chunk);
        if id as usize >= self.places.len() {
            self.places.resize(id as usize + 1, 0);
        }
        let place = &mut self.places[id as usize];
        if *place == 0 {
            self.name.clear();
            self.plan.write_name(request.object, chunk, &mut self.name);
            *place = self.router.place(&self.name);
        }
        let size =
            if chunks == 1 { request.size } else { (request.size + u64::from(chunk)) / chunks };
        Page { id, place: *place, size }
    }

    #[inline]
    fn lifetime(&self, request: &Request, chunk: u32) -> Duration {
        let workload = &self.plan.scenario().workload;
        match (workload.ttl, workload.ttl_law) {
            (None, _) => Duration::MAX,
            (Some(ttl), TtlLaw::Fixed) => ttl,
            (Some(ttl), TtlLaw::Exponential) => {
                ttl.mul_f64(draw::uniform(request.draw, Purpose::Lifetime, chunk).ln().abs())
            }
        }
    }

    #[inline]
    fn is_cut_off(&self, client: u32, path: &[Hop]) -> bool {
        path.first().is_some_and(|hop| self.impairments.separates(Party::Client(client), hop.peer))
    }

    /// Adds to a peer's load, unless it was dead.
    #[inline]
    fn count(&mut self, fetch: &mut Fetch, visit: Visit) {
        if visit.setback != Some(Setback::Unreachable) {
            let refused = visit.setback == Some(Setback::Refused);
            self.recorder.visit(
                fetch.window,
                visit.peer,
                fetch.request.object,
                fetch.page.size,
                refused,
            );
            fetch.hops += 1;
        }
    }

    #[inline]
    fn explain<Body>(&mut self, fetch: &Fetch, answer: &Answer<Body>, now: Duration) -> MissCause {
        let holder = answer.served.as_ref().and_then(|served| served.holder).map(|life| life.peer);
        let miss = Miss {
            before: fetch.before,
            now,
            asked: holder.or(fetch.path.first().map(|hop| hop.peer)),
            setback: fetch.setback.max(answer.setback),
        };
        let owner = || self.router.owner(self.truth.view(), fetch.page.place);
        let cause = self.ledger.explain(&miss, owner);
        if answer.copies == 0 {
            self.ledger.left_no_copy(fetch.page.id, &miss, owner);
        }
        cause
    }

    #[inline]
    fn gather(&mut self, fetch: &Fetch, mut finished: Finished) {
        let chunks = self.plan.scenario().workload.chunks;
        if chunks > 1 {
            let mut out = chunks;
            if let Some((still_out, others)) = self.gathering.remove(&fetch.sequence) {
                (out, finished) = (still_out, others.and(finished));
            }
            if out > 1 {
                self.gathering.insert(fetch.sequence, (out - 1, finished));
                return;
            }
        }
        self.recorder.finish(fetch.window, &fetch.request, &finished);
    }
}
