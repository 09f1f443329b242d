//! Each client's own cache, in front of the cluster. It holds names only: the load generator has
//! no use for a body once it has checked it.

use std::time::Duration;

use churnlab_cache::store::Store;
use churnlab_cache::{Capacity, Eviction};
use churnlab_scenario::plan::Request;
use churnlab_scenario::{ClientCache, Scenario};

pub(crate) enum OwnCaches {
    None,
    /// Holds when each copy expires.
    Lru(Vec<Store<Duration>>),
    Perfect {
        size: u32,
        objects: u32,
        drift: f64,
    },
}

impl OwnCaches {
    pub(crate) fn new(scenario: &Scenario) -> Self {
        let (clients, workload) = (&scenario.clients, &scenario.workload);
        let store = |_| Store::new(Capacity::Objects(clients.cache.into()), Eviction::Lru, 1.0, 0);
        match (clients.cache, clients.cache_policy) {
            (0, _) => Self::None,
            (_, ClientCache::Lru) => Self::Lru((0..clients.count).map(store).collect()),
            (size, ClientCache::Perfect) => {
                Self::Perfect { size, objects: workload.objects, drift: workload.drift }
            }
        }
    }

    /// A miss takes its place in the cache at once, before the answer comes. That way every load
    /// worker can follow every client's cache, whichever worker sends the request.
    #[inline]
    pub(crate) fn serve(&mut self, request: &Request) -> bool {
        match self {
            Self::None => false,
            Self::Lru(stores) => {
                let (store, id) = (&mut stores[request.client as usize], request.object.into());
                let hit = store.get(id).is_some_and(|expires| request.due < *expires);
                if !hit {
                    store.insert(id, 1, Duration::MAX, |_, _| {});
                }
                hit
            }
            Self::Perfect { size, objects, drift } => {
                let shift = (request.due.as_secs_f64() * *drift) as u64;
                let rank = (u64::from(request.object) + shift) % u64::from(*objects);
                request.object < *objects && rank < u64::from(*size)
            }
        }
    }

    /// The client's copy lives no longer than the one it came from.
    #[inline]
    pub(crate) fn limit(&mut self, request: &Request, expires: Duration) {
        if let Self::Lru(stores) = self
            && expires != Duration::MAX
            && let Some(held) = stores[request.client as usize].get(request.object.into())
        {
            *held = expires.min(*held);
        }
    }
}
