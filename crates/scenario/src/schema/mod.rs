//! Every key of a scenario, each declared once.
//!
//! ```text
//! field: Type = default, rule(..), .. => [plain values, other values => Feature];
//! ```
//!
//! The line gives the field, the key and its range, how it is read and written, and how a sample
//! scales it. The rules are the methods of [`Key`]. The patterns must cover every value. Each
//! shortcut lists the features that it supports, so a new one is refused until it has been judged.
//! `[_]` is for a key that no result depends on, that every shortcut takes as an input, or that acts
//! only under another key's feature.

mod churn;
pub(crate) mod field;
mod lists;
pub(crate) mod own_ttls;
mod workload;
mod writes;
mod zones;

use std::path::PathBuf;
use std::time::Duration;

pub use churn::ChurnLaw;
pub(crate) use churn::{RATES_AND_MEANS, churn_options};
use churnlab_cache::plugin::{Plugin, PluginId};
use churnlab_cache::{Capacity, Eviction, LoadBound, Misplaced, PeerIndex, Policy, Routing};
use churnlab_trace::availability::ChurnColumns;
use churnlab_trace::{Departure, TimeUnit, TraceSource};
use field::{TINY, choices, tables};
pub use own_ttls::OwnTtls;
use serde::{Deserialize, Serialize};
pub use workload::{DEFAULT_OBJECT_SIZE, Rate, Sizes};
pub(crate) use workload::{check_against_trace, imply as imply_workload, trace_source};
pub(crate) use writes::are_asked_for as asks_for_writes;
pub use zones::Zones;

use crate::{Expect, Fault, Key, limits};

tables! {
    |scenario|

    /// A checked scenario, with every default filled in.
    struct Scenario "" {
        name: String => [_];
        description: String = String::new(), unwritten() => [_];
        seed: u64 = 1 => [_];
        /// Whether the stores begin empty, or in their steady state.
        start: Start = Start::Cold, unwritten() => [Start::Cold, Start::Warm => WarmStart];
        warmup: Duration = Duration::from_secs(3) => [_];
        /// Measured time, after the warm-up.
        duration: Duration = Duration::from_secs(20), at_least(TINY) => [_];
        window: Duration = Duration::from_millis(250), at_least(0.001) => [_];
        /// The share of the workload that is run.
        sample: OrAuto = OrAuto::Fixed(1.0), within(TINY, 1) => [_];
        /// How many times as long a live run takes.
        slowdown: OrAuto = OrAuto::Fixed(1.0), within(1, 1000) => [_];
        cluster: Cluster => [_];
        routing: Routing => [_];
        churn: Option<Churn> => [None, Some(_) => Churning];
        workload: Workload => [_];
        writes: Option<Writes> => [None, Some(_) => Writing "writes.rate"];
        clients: Clients => [_];
        network: Network => [_];
        origin: Origin => [_];
        faults as "fault": Vec<Fault> => [_ if scenario.faults.is_empty(), _ => Faults];
        expect: Expect => [_];
    }

    struct Cluster "cluster." {
        /// Here, though not in a file, this and the other lists count the gutter, which comes last.
        peers: u32 = 10, within(1, limits::PEERS) => [_];
        /// One for each peer; `peer-0`, `peer-1` and so on unless given.
        names: Vec<String> => [_];
        capacity: Capacity = Capacity::Unbounded, within(1, 2f64.powi(60)), scaled()
            => [Capacity::Unbounded, Capacity::Objects(_) | Capacity::Bytes(_) => FiniteStores];
        eviction: Eviction = Eviction::Lru
            => [Eviction::Lru, Eviction::Plugin(_) => PluginEviction, _ => OtherEviction];
        /// q-LRU's chance of storing a miss.
        admit: f64 = 0.1, within(TINY, 1)
            => [..1.0 if scenario.cluster.eviction == Eviction::QLru => Admission, _];
        misplaced: Misplaced = Misplaced::Keep => [
            Misplaced::Keep => KeepMisplaced,
            Misplaced::Drop => DropMisplaced,
            Misplaced::Handoff => Handoff,
            Misplaced::Pull => Pull
        ];
        membership: Membership = Membership::Announced
            => [Membership::Announced, Membership::Gossip => Gossip];
        /// Requests a second that one peer can serve.
        service_rate: Option<f64>, within(0.001, limits::RATE), scaled()
            => [None, Some(_) => PeerQueues];
        /// Requests that may wait for a peer that has a `service_rate`.
        queue: u32 = 64, within(0, 1_000_000) => [_];
        /// Under gossip, the time between a peer's probes.
        probe_period: Duration = Duration::from_millis(200), at_least(0.01) => [_];
        server: Server = Server::Peer => [Server::Peer, _ => OtherServer];
        /// One for each peer, or none when all are equal.
        weights: Vec<u32> = Vec::new(), within(1, 10_000), unwritten()
            => [_ if scenario.cluster.weights.is_empty(), _ => Weights];
        /// The peers that keep each page.
        replicas: u32 = 1, within(1, 8) => [1, _ => Replicas];
        /// Whether concurrent misses of a page share one fetch.
        coalesce: bool = true => [true, false => NoCoalescing];
        /// Whether a reply that comes after its request gave up is still stored.
        late_fill: bool = true => [true, false => NoLateFill];
        /// Whether the peer that a request enters through keeps a copy too.
        entry_keeps: bool = false => [false, true => EntryKeeps];
        /// Whether a peer keeps the copies that it hands off.
        donor_keeps: bool = false => [false, true => DonorKeeps];
        /// Whether a peer that departs returns with its copies.
        store: Persistence = Persistence::Lost, unwritten()
            => [Persistence::Lost, Persistence::Kept => KeptStores];
        /// Peer i and client i are in zone i modulo their number.
        zones: Zones = Zones::numbered(1), within(1, limits::ZONES), unwritten()
            => [_ if scenario.cluster.zones.count() == 1, _ => SeveralZones];
        replica_placement: ReplicaPlacement = ReplicaPlacement::Ranking, unwritten()
            => [ReplicaPlacement::Ranking, ReplicaPlacement::Zones => ReplicasByZone];
        /// Spare peers, which stand in for ejected ones and do not churn.
        gutter: u32 = 0, within(0, 1000), unwritten() => [0, _ => Gutter];
        /// The longest that a copy lives in the gutter.
        gutter_ttl: Duration = Duration::from_secs(10), at_least(TINY), unwritten() => [_];
        /// It also holds without churn, for returns from faults.
        identity as "churn.identity": Identity = Identity::Same
            => [Identity::Same, Identity::New => NewNames];
    }

    impl Routing "routing." {
        policy: Policy = Routing::default().policy => [
            Policy::Plugin(_) => PluginRouting,
            policy if policy.ranks_evenly(),
            policy if policy.ranks_peers() => UnevenRanking,
            policy if policy.has_one_owner() => NoRanking,
            policy if policy.is_tree() => Trees,
            _ => BoundedLoads
        ];
        points: u32 = Routing::default().points, within(1, 10_000) => [_];
        degree: u32 = Routing::default().degree, within(2, 1024) => [_];
        threshold: u32 = Routing::default().threshold, within(1, 10_000) => [_];
        balance: f64 = Routing::default().balance, within(1, 1000) => [_];
        bound: LoadBound = LoadBound::Requests, unwritten()
            => [LoadBound::Requests, LoadBound::InFlight => BoundInFlight];
    }

    struct Churn "churn." {
        /// λ, the inverse of the mean time down.
        up_rate: f64 = 2.0, within(TINY, limits::RATE) => [_];
        /// μ, the inverse of the mean time up.
        down_rate: f64 = 2.0, within(0, limits::RATE) => [_];
        departure: Departure = Departure::Crash => [
            Departure::Crash,
            Departure::Leave => Leaves,
            Departure::Vanish => Vanishing
        ];
        law: ChurnLaw => [
            ChurnLaw::Exponential,
            ChurnLaw::Weibull { .. } | ChurnLaw::Pareto { .. } => OtherChurnLaw,
            ChurnLaw::Replay(_) => ReplayedChurn "churn.replay"
        ];
        /// Of the plain numbers in a replayed file, unless the file is left to show it.
        replay_unit: Option<TimeUnit>, only_with("churn.replay") => [_];
        replay_columns: ChurnColumns, only_with("churn.replay") => [_];
        replay_up: Option<Vec<String>>, only_with("churn.replay") => [_];
        replay_down: Option<Vec<String>>, only_with("churn.replay") => [_];
        replay_outages: Option<bool>, only_with("churn.replay") => [_];
        replay_speedup: f64 = 1.0, within(TINY, limits::RATE), only_with("churn.replay") => [_];
    }

    struct Workload "workload." {
        rate: Rate, within(TINY, limits::RATE) => [
            Rate::Total(_) | Rate::Speedup(_),
            Rate::PerPeer(_) => RatePerPeer "workload.rate_per_peer"
        ];
        trace: Option<TraceSource> => [None, Some(_) => Trace];
        /// With a trace, the number of distinct keys in it.
        objects: u32 = 2000, within(1, limits::OBJECTS), synthetic(), scaled() => [_];
        zipf: f64 = 0.8, within(0, 10), synthetic() => [_];
        /// Objects a second that enter at the top of the ranking, each pushing the others down.
        drift: f64 = 0.0, within(0, limits::RATE), synthetic(), scaled() => [0.0, _ => Drift];
        sizes as "workload.size_law": Sizes => [Sizes::Fixed(_), _ => VaryingSizes];
        chunks: u32 = 1, within(1, limits::CHUNKS) => [1, _ => Chunks];
        /// The mean life of a copy. Under `own_ttls` it is the shortest of any key.
        ttl: Option<Duration>, at_least(TINY), or_word(own_ttls::WORD) => [None, Some(_) => Expiry];
        own_ttls: Option<OwnTtls> => [
            _ if scenario.workload.ttl.is_none(),
            None,
            Some(_) => TraceTtls "workload.ttl"
        ];
        ttl_law: TtlLaw = TtlLaw::Exponential => [
            _ if scenario.workload.ttl.is_none(),
            TtlLaw::Exponential,
            TtlLaw::Fixed => FixedLives
        ];
        /// A fixed life is drawn from `ttl` × (1 ± this).
        ttl_jitter: f64 = 0.0, within(0, 1), unwritten() => [0.0, _ => TtlJitter];
    }

    struct Writes "writes." {
        /// With a trace, its own writes are played.
        rate: f64 = 0.0, within(0, limits::RATE), synthetic(), scaled() => [_];
        /// Without it, objects are written in proportion to their reads.
        zipf: Option<f64>, within(0, 10), synthetic() => [None, Some(_) => WriteSkew];
        action: WriteAction = WriteAction::Delete
            => [WriteAction::Delete, WriteAction::Update => Updates, WriteAction::None => NoInvalidation];
        reach: Reach = Reach::Owner => [Reach::Owner, Reach::All => Broadcast];
        /// From the origin's acknowledgement until the action is sent.
        delay: Duration = Duration::ZERO => [Duration::ZERO, _ => WriteDelay];
        /// Whether an action that could not be delivered is kept until it can be.
        redeliver: bool = false => [false, true => Redelivery];
        leases: bool = false => [false, true => Leases];
    }

    struct Clients "clients." {
        count: u32 = 4, within(1, limits::CLIENTS) => [_];
        /// Objects in each client's own cache.
        cache: u32 = 0, within(0, limits::OBJECTS), scaled()
            => [_ if scenario.clients.have_caches() => ClientCaches, _];
        cache_policy: ClientCache = ClientCache::Lru => [ClientCache::Lru | ClientCache::Perfect];
        /// The share of the peers that each client knows.
        view: f64 = 1.0, within(TINY, 1) => [1.0, _ => PartialViews];
        /// How long clients take to learn of a join or a departure.
        view_delay: Duration = Duration::ZERO => [Duration::ZERO, _ => LateViews];
        /// For each attempt, and under a tree for each hop of it.
        deadline: Duration = Duration::from_millis(500), at_least(0.001) => [_];
        /// Peers that a request tries before it goes to the origin. A tree tries its whole path.
        attempts: u32 = 2, within(1, limits::ATTEMPTS) => [_];
        entry: Entry = Entry::Direct => [Entry::Direct, Entry::Peer => EntryPeers];
        /// How long an ejected peer is passed over. The key has both names.
        eject_for as "clients.shun": Duration = Duration::ZERO => [_ if scenario.clients.eject() => Ejection, _];
        /// The failures in a row that eject a peer.
        eject_after: u32 = 1, within(1, 1_000_000), unwritten() => [1, _ => EjectionThreshold];
        /// With this period between probes, an ejected peer returns only once one succeeds.
        health_probe: Option<Duration>, at_least(0.001) => [None, Some(_) => HealthProbes];
        on_ejection: OnEjection = OnEjection::Rehash, unwritten()
            => [OnEjection::Rehash, OnEjection::Origin | OnEjection::Gutter => NoRehash];
        /// A newcomer takes over its pages evenly during this time.
        slow_start: Duration = Duration::ZERO, unwritten() => [Duration::ZERO, _ => SlowStart];
        /// Whether a client reads from the replica in its own zone.
        prefer_zone: bool = false, unwritten() => [false, true => PreferZone];
        /// Of a request that failed at the origin.
        retries: u32 = 0, within(0, 100), unwritten() => [0, _ => Retries];
        /// The longest wait before the first retry. It doubles with each.
        backoff: Duration = Duration::ZERO, unwritten() => [_];
        /// Retries as a share of the first tries that reached the origin.
        retry_budget: Option<f64>, within(0, 1) => [None, Some(_) => RetryBudget];
        /// Empty when all clients are alike. Clients are numbered through the groups in order.
        groups as "clients.group": Vec<ClientGroup>
            => [_ if scenario.clients.groups.is_empty(), _ => Groups];
    }

    /// A key without a default here falls back on the one for all clients.
    struct ClientGroup "clients.group." {
        count: u32, within(1, limits::CLIENTS) => [_];
        cache: u32, within(0, limits::OBJECTS), scaled() => [_];
        /// Of the requests. The shares of all groups add up to 1.
        share: f64, within(TINY, 1), synthetic() => [_];
        zipf: f64, within(0, 10), synthetic() => [_];
        ranking: Ranking = Ranking::Shared, synthetic() => [Ranking::Shared | Ranking::Own];
    }

    struct Network "network." {
        /// One way, between any two machines.
        latency: Duration = Duration::ZERO => [_ if scenario.network.longest().is_zero(), _ => Latency];
        /// Between two zones. By default it is `latency`, which holds for the origin in any case.
        zone_latency: Option<Duration> => [None, Some(_) => ZoneLatency];
    }

    struct Origin "origin." {
        delay: Duration = Duration::ZERO => [Duration::ZERO, _ => OriginDelay];
        /// Requests a second that it can serve, from the end of the warm-up.
        service_rate: Option<f64>, within(0.001, limits::RATE), scaled()
            => [None, Some(_) => OriginQueue];
        /// Requests that may wait for an origin that has a `service_rate`.
        queue: u32 = 100_000, within(0, 1_000_000) => [_];
    }

    // Each kind of fault names one of these.
    [DepartureFaults, VanishFaults, Flushes, Impairments, OriginFaults, FlashCrowds]
}

choices! {
    /// The program that each peer is.
    #[derive(Serialize, Deserialize)]
    pub enum Server { Peer, Node, Memcached, Redis, Nginx, Varnish }

    pub enum Start { Cold, Warm }

    pub enum Membership { Announced, Gossip }

    /// The name under which a peer returns.
    pub enum Identity { Same, New }

    pub enum TtlLaw { Exponential, Fixed }

    /// Whether a group finds the same objects popular as the others do.
    pub enum Ranking { Shared, Own }

    pub enum ClientCache { Lru, Perfect }

    /// Who builds a request's route.
    pub enum Entry { Direct, Peer }

    pub enum Persistence { Lost, Kept }

    pub enum ReplicaPlacement { Ranking, Zones }

    /// Where an ejected peer's pages go.
    pub enum OnEjection { Rehash, Origin, Gutter }

    /// What a writer does to the cache once the origin has the new version.
    pub enum WriteAction { Delete, Update, None }

    /// The page's owner and replicas in the writer's view, or all the peers that are up in it.
    pub enum Reach { Owner, All }
}

/// A number that churnlab can also choose for itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OrAuto {
    Auto,
    Fixed(f64),
}

impl Scenario {
    /// When the run ends, counted from the start of the warm-up.
    pub fn end(&self) -> Duration {
        self.warmup + self.duration
    }

    /// Those that its policies come from.
    pub fn plugins(&self) -> impl Iterator<Item = &'static Plugin> + use<> {
        let eviction = match self.cluster.eviction {
            Eviction::Plugin(id) => Some(id),
            _ => None,
        };
        let routing = match self.routing.policy {
            Policy::Plugin(id) if Some(id) != eviction => Some(id),
            _ => None,
        };
        eviction.into_iter().chain(routing).map(PluginId::plugin)
    }

    /// The files of the trace, and then the churn file.
    pub fn input_files(&self) -> Vec<PathBuf> {
        let mut files =
            self.workload.trace.as_ref().map(|trace| trace.paths.clone()).unwrap_or_default();
        if let Some(Churn { law: ChurnLaw::Replay(path), .. }) = &self.churn {
            files.push(path.clone());
        }
        files
    }
}

impl Cluster {
    /// The peers before the gutter, which are the ones that own pages.
    pub fn owners(&self) -> PeerIndex {
        self.peers - self.gutter
    }
}

impl Network {
    pub fn between_zones(&self) -> Duration {
        self.zone_latency.unwrap_or(self.latency)
    }

    /// Of any one trip.
    pub fn longest(&self) -> Duration {
        self.latency.max(self.between_zones())
    }
}

impl Clients {
    /// Whether they pass over peers that have failed.
    pub fn eject(&self) -> bool {
        !self.eject_for.is_zero() || self.health_probe.is_some()
    }

    /// Counted from 0, which is also the answer where there are no groups.
    pub fn group_of(&self, client: u32) -> usize {
        let mut so_far = 0;
        let is_before = |group: &&ClientGroup| {
            so_far += group.count;
            so_far <= client
        };
        self.groups.iter().take_while(is_before).count()
    }

    /// The objects in a client's own cache.
    pub fn cache_of(&self, client: u32) -> u32 {
        self.groups.get(self.group_of(client)).map_or(self.cache, |group| group.cache)
    }

    pub fn largest_cache(&self) -> u32 {
        self.groups.iter().map(|group| group.cache).max().unwrap_or(self.cache)
    }

    pub fn have_caches(&self) -> bool {
        self.largest_cache() > 0
    }
}
