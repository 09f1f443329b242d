//! Who is in the cluster, and the way that a page takes through it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::Routing;
use churnlab_cache::routing::{Router, View};
use http::HeaderValue;
use parking_lot::Mutex;

use super::greeting::Greeter;
use super::remote::Remote;
use super::url::Url;
use crate::gossip::News;

const MAX_HOMES_TRIED: usize = 3;
const MAX_HOPS: usize = 32;
/// In tree terms, a home is a child of the origin, and a client's own peer is below every leaf.
const HOME_NODE: u32 = 1;
const ENTRY_NODE: u32 = u32::MAX;

pub(super) struct Members {
    pub(super) routing: Routing,
    greeter: Greeter,
    timeout: Duration,
    roster: Mutex<Arc<Roster>>,
}

/// The members at one moment. The others are numbered by name, and this peer comes last.
pub(super) struct Roster {
    pub(super) me: String,
    pub(super) others: Vec<Arc<Remote>>,
    router: Router,
    view: View,
}

/// The peers to try before the origin.
pub(super) struct Route {
    /// The node that this peer plays. Nodes only fall along a route, so waits form no cycle.
    pub(super) node: u32,
    pub(super) hops: Vec<(u32, Arc<Remote>)>,
    /// Whether each hop passes the request to the next, as in a tree, or stands in for the last.
    is_chain: bool,
}

impl Members {
    pub(super) fn new(me: String, routing: Routing, greeter: Greeter, timeout: Duration) -> Self {
        let roster = Mutex::new(Arc::new(Roster::new(me, Vec::new(), &routing)));
        Self { routing, greeter, timeout, roster }
    }

    pub(super) fn roster(&self) -> Arc<Roster> {
        self.roster.lock().clone()
    }

    /// Returns those who came up.
    pub(super) fn learn(&self, news: impl Iterator<Item = News>) -> Vec<Arc<Remote>> {
        let before = self.roster();
        let mut others: BTreeMap<_, _> =
            before.others.iter().map(|other| (other.member.name.clone(), other.clone())).collect();
        for news in news {
            match news {
                News::Up(member) if member.name != before.me => {
                    tracing::info!("{} is up at {}", member.name, member.address);
                    let remote = Remote::new(member, self.greeter.clone(), self.timeout);
                    others.insert(remote.member.name.clone(), Arc::new(remote));
                }
                News::Up(_) => {}
                News::Down(member) => {
                    tracing::info!("{} is down", member.name);
                    let known = others.get(&member.name).map(|other| other.member.incarnation);
                    if known.is_some_and(|known| known <= member.incarnation) {
                        others.remove(&member.name);
                    }
                }
            }
        }
        let others: Vec<_> = others.into_values().collect();
        let is_new = |new: &&Arc<Remote>| !before.others.iter().any(|old| Arc::ptr_eq(old, new));
        let newcomers = others.iter().filter(is_new).cloned().collect();
        *self.roster.lock() = Arc::new(Roster::new(before.me.clone(), others, &self.routing));
        newcomers
    }
}

impl Roster {
    fn new(me: String, others: Vec<Arc<Remote>>, routing: &Routing) -> Self {
        let names = others.iter().map(|other| other.member.name.clone());
        let names: Vec<_> = names.chain([me.clone()]).collect();
        let router = Router::new(routing, &names, 0);
        Self { me, others, view: router.view(0..router.peers()), router }
    }

    /// The members in the order in which they would be the page's home. `None` is this peer.
    pub(super) fn homes(&self, url: &Url) -> impl Iterator<Item = Option<&Arc<Remote>>> {
        let place = self.router.key_hash(url.text.as_bytes());
        let home = self.router.owner(&self.view, place);
        let order = self.router.attempt_order(&self.view, place, home);
        order.map(|home| self.others.get(home as usize))
    }

    /// For a request from a client of this peer.
    pub(super) fn route(&self, url: &Url) -> Route {
        if self.router.routing().policy.is_tree() {
            let place = self.router.key_hash(url.text.as_bytes());
            let path = self.router.tree_path(&self.view, place, rand::random());
            return Route::chain(
                path.iter().map(|hop| (hop.node, self.others.get(hop.peer as usize))),
            );
        }
        let homes = self.homes(url).map_while(|home| home).filter(|home| !home.is_shunned());
        let hops: Vec<_> =
            homes.take(MAX_HOMES_TRIED).map(|home| (HOME_NODE, home.clone())).collect();
        Route { node: if hops.is_empty() { HOME_NODE } else { ENTRY_NODE }, hops, is_chain: false }
    }

    /// Reads what `Route::header` wrote. Members that this peer does not know of are left out.
    pub(super) fn follow(&self, header: &HeaderValue) -> Option<Route> {
        let mut hops = header.to_str().ok()?.split(',').take(MAX_HOPS);
        let own = (hops.next()?.parse().ok()?, None);
        let rest = hops.filter_map(|hop| {
            let (node, name) = hop.split_once(' ')?;
            let found = self.others.binary_search_by_key(&name, |other| &other.member.name);
            let peer = if name == self.me { None } else { Some(&self.others[found.ok()?]) };
            Some((node.parse().ok()?, peer))
        });
        Some(Route::chain([own].into_iter().chain(rest)))
    }
}

impl Route {
    /// Straight to the origin.
    pub(super) fn direct() -> Self {
        Self { node: ENTRY_NODE, hops: Vec::new(), is_chain: false }
    }

    /// The node that the peer at `index` plays, and then each hop above it as a node and a name.
    pub(super) fn header(&self, index: usize) -> Option<HeaderValue> {
        let above = if self.is_chain { &self.hops[index + 1..] } else { &[] };
        let above = above.iter().map(|(node, peer)| format!(",{node} {}", peer.member.name));
        (self.hops[index].0.to_string() + &above.collect::<String>()).parse().ok()
    }

    /// This peer has one store for all its nodes, so it starts at the highest that it plays.
    fn chain<'a>(path: impl Iterator<Item = (u32, Option<&'a Arc<Remote>>)>) -> Self {
        let mut route = Self { is_chain: true, ..Self::direct() };
        for (node, peer) in path {
            match peer {
                Some(peer) if !peer.is_shunned() => route.hops.push((node, peer.clone())),
                Some(_) => {}
                None => (route.node, route.hops) = (node, Vec::new()),
            }
        }
        route
    }
}
