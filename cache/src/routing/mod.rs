//! Which peer serves a page.

mod bounded;
mod carp;
mod consistency;
pub(crate) mod draws;
mod ketama;
mod partition;
mod policy;
mod rendezvous;
mod ring;
mod slots;
mod tree;
mod view;

use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub use bounded::BoundedLoads;
pub use consistency::{Consistency, consistency, partial_view};
pub use draws::nth as nth_draw;
pub use policy::{Policy, Routing};
pub use tree::{Hop, Path};
pub use view::View;

use crate::PeerIndex;
use rendezvous::Contest;
use ring::Ring;
use slots::Slots;

/// A routing policy over all the configured peers. It never changes: who is up is in a [`View`].
#[derive(Clone, Debug)]
pub struct Router {
    routing: Routing,
    peers: u32,
    salt: u64,
    scheme: Scheme,
}

#[derive(Clone, Debug)]
enum Scheme {
    Ring(Ring),
    Rendezvous(Contest),
    Carp(Contest),
    Partition,
    /// The table changes with each join and departure, so it lives in the view.
    Slots,
}

impl Router {
    /// `salt` varies every hash except those of `carp` and `ketama`, which match other software.
    pub fn new(routing: &Routing, names: &[String], salt: u64) -> Self {
        let peers = u32::try_from(names.len()).expect("the number of peers fits in 32 bits");
        // Seeds are often 1, 2, 3, and xxh3 only adds its seed to short input.
        let salt = draws::nth(salt, 0);
        let name_hash = |name: &str| xxh3_64_with_seed(name.as_bytes(), !salt);
        let scheme = match routing.policy {
            Policy::Ring | Policy::Bounded | Policy::Tree | Policy::FixedTree => {
                Scheme::Ring(Ring::new(names, routing.points, name_hash))
            }
            Policy::Ketama => Scheme::Ring(ketama::ring(names)),
            Policy::Rendezvous => Scheme::Rendezvous(Contest::new(names, name_hash)),
            Policy::Carp => Scheme::Carp(Contest::new(names, carp::member_hash)),
            Policy::Partition => Scheme::Partition,
            Policy::Slots => Scheme::Slots,
        };
        Self { routing: *routing, peers, salt, scheme }
    }

    #[inline]
    pub fn routing(&self) -> &Routing {
        &self.routing
    }

    /// The number of configured peers, up or down.
    #[inline]
    pub fn peers(&self) -> u32 {
        self.peers
    }

    /// The policy's hash of a page's name, which the other calls take as `key_hash`.
    #[inline]
    pub fn key_hash(&self, name: &[u8]) -> u64 {
        match self.routing.policy {
            Policy::Ketama => crc32fast::hash(name).into(),
            Policy::Carp => carp::hash(name).into(),
            _ => xxh3_64_with_seed(name, self.salt),
        }
    }

    /// A view in which these peers are up, in whatever order they are given.
    pub fn view(&self, up: impl IntoIterator<Item = PeerIndex>) -> View {
        let view = View::new(self.peers, up);
        match self.scheme {
            Scheme::Slots => {
                let slots = Slots::new(self.salt, self.peers, &view);
                view.with_slots(slots)
            }
            _ => view,
        }
    }

    /// The peer that serves a page, unless none is up. For `bounded` and the trees this is the
    /// plain ring's answer.
    #[inline]
    pub fn owner(&self, view: &View, key_hash: u64) -> Option<PeerIndex> {
        if view.up_count() == 0 {
            return None;
        }
        match &self.scheme {
            Scheme::Ring(ring) => ring.find(key_hash, |peer| view.is_up(peer)),
            Scheme::Rendezvous(contest) => {
                contest.winner(view.peers(), key_hash, rendezvous::score)
            }
            Scheme::Carp(contest) => contest.winner(view.peers(), key_hash, carp::score),
            Scheme::Partition => Some(partition::owner(view, key_hash)),
            Scheme::Slots => view.slots().map(|slots| slots.owner(key_hash)),
        }
    }

    /// Where a request goes when the peers in `tried` did not answer. Under a hash that ranks the
    /// peers, this is who would own the page if they were known to be down.
    pub fn next_owner(&self, view: &View, key_hash: u64, tried: &[PeerIndex]) -> Option<PeerIndex> {
        let untried = |peer: &PeerIndex| !tried.contains(peer);
        let rest = || view.peers().filter(untried);
        // Spares the ring a whole lap when nobody is left.
        rest().next()?;
        match &self.scheme {
            Scheme::Ring(ring) => ring.find(key_hash, |peer| view.is_up(peer) && untried(&peer)),
            Scheme::Rendezvous(contest) => contest.winner(rest(), key_hash, rendezvous::score),
            Scheme::Carp(contest) => contest.winner(rest(), key_hash, carp::score),
            // A slot comes from the low bits of `key_hash` and a range from the high ones, so a
            // silent peer's slots are spread over all the others.
            Scheme::Partition | Scheme::Slots => self
                .owner(view, key_hash)
                .filter(untried)
                .or_else(|| rest().nth(partition::range(key_hash, rest().count()))),
        }
    }

    /// The peers that a request tries in turn, while none of them answers.
    #[inline]
    pub fn attempt_order(
        &self,
        view: &View,
        key_hash: u64,
        first: Option<PeerIndex>,
    ) -> impl Iterator<Item = PeerIndex> {
        let mut tried = SmallVec::<[PeerIndex; 4]>::new();
        std::iter::from_fn(move || {
            let next =
                if tried.is_empty() { first } else { self.next_owner(view, key_hash, &tried) };
            tried.extend(next);
            next
        })
    }

    /// Whether `holder`, which owned the page before `newcomer` joined, has lost it. `view` is the
    /// view after the join.
    #[inline]
    pub fn displaces(
        &self,
        view: &View,
        key_hash: u64,
        newcomer: PeerIndex,
        holder: PeerIndex,
    ) -> bool {
        let rivals = [newcomer, holder].into_iter();
        let owner = match &self.scheme {
            Scheme::Rendezvous(contest) => contest.winner(rivals, key_hash, rendezvous::score),
            Scheme::Carp(contest) => contest.winner(rivals, key_hash, carp::score),
            _ => self.owner(view, key_hash),
        };
        owner != Some(holder)
    }
}

/// The peers in the order of their names, which is how ties are broken.
fn by_name(names: &[String]) -> Vec<PeerIndex> {
    let mut peers: Vec<_> = (0..names.len() as PeerIndex).collect();
    peers.sort_by_key(|&peer| &names[peer as usize]);
    peers
}
