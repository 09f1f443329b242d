//! The clients of a run, as one state machine with its own timers. Its driver gives it the time,
//! the plan's events and the replies, and carries what it transmits.

mod attempts;
mod counting;
mod instant;
mod issuing;
mod look_aside;
mod plain;
mod probes;
mod retries;
mod warm;
mod writes;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::routing::Router;
use churnlab_cache::{
    Belief, ChangeKind, ClientSettings, Incarnation, PeerIndex, Roster, Route, StoreEvent,
};
use churnlab_history::{Finished, Lag, MissCause, Recorder};
use churnlab_plan::{Event, Plan, Request, Requests};
use churnlab_protocol::{
    Answer, AttemptError, CallId, Calls, ClusterEvent, ClusterState, FifoServer, Fill, Lease, Page,
    PageBody,
};
use churnlab_scenario::{Rate, Server};
use hashbrown::HashMap;

use self::instant::FirstAsks;
pub use self::instant::{Found, InstantCluster};
use self::issuing::Ticket;
pub use self::issuing::{Due, Share};
use self::look_aside::LateFill;
use self::retries::Retries;
use self::writes::Writer;
use crate::ledger::{Ledger, Sighting};
use crate::own_caches::OwnCaches;
use crate::pages::Pages;
use crate::setup::client_settings;
use crate::versions::Versions;
use crate::views::ClientViews;

/// `Body` is a page's content, or what stands for it.
pub struct Client<Body> {
    pub recorder: Recorder,
    /// How late the warm-up's requests and replies have been.
    pub lag: Lag,
    plan: Plan,
    share: Share,
    router: Arc<Router>,
    settings: ClientSettings,
    protocol: Protocol,
    /// Its first peer, and the longest life of a copy there.
    gutter: (PeerIndex, Duration),

    requests: Requests,
    announced: VecDeque<Event>,
    /// The time of the first of `announced`, or `Duration::MAX`.
    next_event: Duration,
    /// How many of `announced` were taken in by `catch_up`.
    taken_in_early: usize,
    /// The peers that are up when the latest request was due, if the rate goes by them.
    planned_up: Option<u32>,
    own_caches: OwnCaches,
    pages: Pages,
    /// The latest request, until all its chunks have been sent.
    issuing: Ticket,

    truth: ClusterState,
    views: ClientViews,
    fetches: Calls<Fetch<Body>>,
    /// The plain requests under way, which the driver holds.
    plain: usize,
    outbox: VecDeque<Transmit<Body>>,
    /// By the call to the origin, which always ends.
    late_fills: HashMap<CallId, LateFill>,
    /// Of the servers that are throttled.
    uplinks: HashMap<PeerIndex, FifoServer>,

    retries: Option<Retries>,
    writer: Writer,

    ledger: Ledger,
    versions: Versions,
    first_asks: Option<FirstAsks>,
    /// For requests in chunks: how many are still out, and how the others went.
    gathering: HashMap<u64, (u32, Finished)>,
}

/// How the clients deal with a cache. A real server knows nothing of partitions, delays and
/// throttles, so with one the clients apply those themselves.
#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    /// A peer asks the origin itself, and applies its own faults.
    Peer,
    /// A real server asks the origin itself.
    ReadThrough,
    /// On a miss the client asks the origin, and then stores the page.
    LookAside,
}

/// What the driver must carry. The reply goes to [`Client::peer_replied`], unless another is named,
/// under the same `CallId`.
pub enum Transmit<Body> {
    /// [`Client::get`] gives the message.
    Get(CallId, Incarnation),
    /// Its answer has one copy if the cache took the entry.
    Set(CallId, Incarnation, Box<Fill<Body>>),
    /// To the origin, and whether that should count it. The driver must call
    /// [`Client::origin_replied`] within `ORIGIN_DEADLINE`.
    Origin(CallId, Page, bool),
    /// An object's new version, to the origin. Likewise, with [`Client::origin_wrote`].
    Write(CallId, u32, u32),
    /// From the client with this number. [`Client::command`] gives the message, and the reply goes
    /// to [`Client::command_replied`].
    Command(CallId, Incarnation, u32),
}

/// What is settled when a page is asked for.
#[derive(Clone, Copy, Default)]
pub struct Ask {
    pub request: Request,
    pub page: Page,
    window: u64,
    before: Sighting,
    /// The version below which it is stale.
    current: u32,
}

/// One page on its way from the cluster.
#[derive(Default)]
struct Fetch<Body> {
    ask: Ask,
    /// Shared by the chunks of one request.
    sequence: u64,
    /// How long a copy lives if this request is the one that brings it from the origin.
    lifetime: Duration,
    /// Random bits for its route, and for the jitter of a delay.
    draw: u64,
    /// When its path is empty, the client asks the origin itself.
    route: Route,
    /// Under gossip, the peer by whose beliefs it is routed.
    home: Option<PeerIndex>,
    /// The epoch of the view that gave the route, if that leads to the page's owner.
    epoch: Option<u64>,
    /// The gravest of its attempts.
    error: Option<AttemptError>,
    hops: u32,
    /// See `ClientViews::route`.
    diverted: Option<MissCause>,
    /// The tries before this one, which each failed at the origin.
    retries: u8,
    /// Whether it only asks if an ejected peer is well again.
    is_probe: bool,

    // These are of the present attempt.
    stage: Stage,
    target: Incarnation,
    abandoned_at: Duration,
    /// Whether a partition stood in the way when it was sent.
    cut_off: bool,
    /// Whether no peer was up then.
    none_up: bool,
    /// Whether it is among its client's requests in flight.
    is_counted: bool,
    lease: Lease,
    /// How often it has found another client holding the lease.
    polls: u8,
    /// While it is stored or delayed, with whether its body is intact.
    answer: Option<Box<(Answer<Body>, bool)>>,
}

/// What an attempt waits for.
#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Peer,
    /// No peer is left to try.
    Origin,
    /// The origin, after a look-aside cache has missed.
    Filling,
    Storing,
    /// The end of a fault's delay.
    Delayed,
    /// The time to ask again for a page whose lease another client holds.
    Polling,
    /// The time for a retry.
    BackingOff,
}

impl<Body: PageBody> Client<Body> {
    pub fn new(plan: &Plan, router: Arc<Router>, initially_up: &[PeerIndex], share: Share) -> Self {
        let (scenario, roster) = (plan.scenario(), Roster::new(&router, initially_up));
        Self {
            recorder: Recorder::new(plan),
            lag: Lag::default(),
            plan: plan.clone(),
            share,
            settings: client_settings(scenario),
            protocol: match scenario.cluster.server {
                _ if scenario.looks_aside() => Protocol::LookAside,
                Server::Peer => Protocol::Peer,
                _ => Protocol::ReadThrough,
            },
            gutter: (scenario.cluster.owners(), scenario.cluster.gutter_ttl),
            requests: plan.operations(),
            announced: VecDeque::new(),
            next_event: Duration::MAX,
            taken_in_early: 0,
            planned_up: matches!(scenario.workload.rate, Rate::PerPeer(_))
                .then(|| roster.view().up_count()),
            own_caches: OwnCaches::new(scenario),
            pages: Pages::new(plan, router.clone()),
            issuing: Ticket::default(),
            views: ClientViews::new(plan, router.clone(), roster.clone()),
            versions: Versions::new(scenario, &roster),
            retries: Retries::new(&scenario.clients),
            writer: Writer::new(scenario, &router),
            truth: ClusterState::new(roster),
            fetches: Calls::default(),
            plain: 0,
            outbox: VecDeque::new(),
            late_fills: HashMap::new(),
            uplinks: HashMap::new(),
            ledger: Ledger::new(scenario),
            first_asks: FirstAsks::if_enough(scenario),
            gathering: HashMap::new(),
            router,
        }
    }

    /// See `Requests::drawn_ahead`.
    pub fn drawing_ahead(self) -> Self {
        Self { requests: self.requests.drawn_ahead(), ..self }
    }

    /// For a driver whose own peers stand in for read-through servers, and apply the faults.
    pub fn with_simulated_servers(mut self) -> Self {
        if self.protocol == Protocol::ReadThrough {
            self.protocol = Protocol::Peer;
        }
        self
    }

    /// Planned events come in order of time, each before `poll_due` is asked to go past it. What an
    /// attached server was seen to do comes after its time, and takes effect at once.
    pub fn announce(&mut self, event: Event) {
        let place = self.announced.partition_point(|earlier| earlier.at <= event.at);
        self.announced.insert(place.max(self.taken_in_early), event);
        self.next_event = self.announced[0].at;
    }

    /// Takes in the events up to `now`, ahead of requests that were due before them. A late
    /// request then goes to a peer that is up when it is sent. Routing it by the past would send it
    /// to dead peers and on to the origin, and a generator that fell behind would never recover.
    pub fn catch_up(&mut self, now: Duration) {
        while let Some(event) =
            self.announced.get(self.taken_in_early).filter(|event| event.at <= now)
        {
            self.take_in(event.at, crate::cluster_event(event));
            self.taken_in_early += 1;
        }
        self.views.advance(now);
    }

    #[inline(always)]
    pub fn note(&mut self, page: u64, at: Incarnation, event: StoreEvent) {
        self.ledger.note(page, at, event);
    }

    pub fn believe(&mut self, belief: &Belief) {
        self.views.believe(belief);
    }

    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Who is really up.
    #[inline]
    pub fn truth(&self) -> &Roster {
        &self.truth.roster
    }

    /// Whether a link to this peer can still be of use.
    pub fn may_use(&self, life: Incarnation) -> bool {
        self.views.may_use(life)
            || !self.waiting_for(life).is_empty()
            || self.writer.waits_for(life)
    }

    /// The reads under way.
    #[inline(always)]
    pub fn in_flight(&self) -> usize {
        self.fetches.len() + self.plain + self.late_fills.len()
    }

    /// With the writes and their actions. The driver bounds this.
    #[inline(always)]
    pub fn under_way(&self) -> usize {
        self.in_flight() + self.writer.len()
    }

    /// The incarnation of `peer` that a message reaches. After a peer has vanished its successor has
    /// its address, so that even a client which was told of neither finds it.
    #[inline(always)]
    fn reached(&self, believed: Incarnation) -> Incarnation {
        if self.truth.has_vanished(believed) {
            self.truth.roster.life(believed.peer)
        } else {
            believed
        }
    }

    fn take_in(&mut self, at: Duration, event: Option<ClusterEvent>) {
        let Some(event) = event else { return };
        self.truth.apply(&event);
        if let Some(change) = event.change() {
            self.ledger.apply(&change);
            self.versions.apply(&change);
            self.views.announce(change);
            if change.kind == ChangeKind::Join {
                self.uplinks.remove(&change.peer);
            }
        }
        self.follow_up_writes(at, &event);
        self.note_ejections();
    }
}
