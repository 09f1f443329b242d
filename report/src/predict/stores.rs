//! The models of a cluster without churn: how much its stores hit, and how even its load is.

use churnlab_cache::{Eviction, Policy};
use churnlab_model::Cluster;
use churnlab_model::che::{self, Cache, TwoLevels};
use churnlab_model::imbalance::{Front, Shards, best_front_cache};
use churnlab_scenario::{ClientCache, Scenario, Sizes};

use super::{Predicted, capacity};

pub(super) fn add_che(predicted: &mut Predicted, scenario: &Scenario, model: &Cluster) {
    if scenario.workload.ttl.is_some() || scenario.workload.chunks > 1 {
        return;
    }
    let (popularity, clients) = (&model.popularity, scenario.clients.count);
    predicted.client_cache = match front(scenario) {
        Front::None => None,
        Front::Perfect(held) => Some(1.0 - popularity.beyond(held).0),
        Front::Lru(size) => Some(Cache::new(popularity, che::Policy::Lru, size as f64).hit_rate),
    };

    let policy = match scenario.cluster.eviction {
        Eviction::Lru => che::Policy::Lru,
        Eviction::Fifo | Eviction::Random => che::Policy::Fifo,
        Eviction::QLru => che::Policy::QLru(scenario.cluster.admit),
        Eviction::Lfu | Eviction::Clock | Eviction::Sieve | Eviction::S3Fifo => return,
    };
    let Some(each) = capacity(scenario).filter(|each| each.is_finite() && is_sharded(scenario))
    else {
        return;
    };
    let size = each * f64::from(model.peers);
    let (hit_rate, requests) = match front(scenario) {
        Front::None => {
            let cache = Cache::new(popularity, policy, size);
            (cache.hit_rate, cache.time)
        }
        Front::Perfect(held) => {
            let (passed, rest) = popularity.beyond(held);
            let cache = Cache::new(&rest, policy, size);
            (1.0 - passed * (1.0 - cache.hit_rate), cache.time / passed)
        }
        Front::Lru(leaf) if policy == che::Policy::Lru => {
            let levels = TwoLevels::new(popularity, clients, leaf as f64, size);
            (levels.leaves + levels.root, levels.root_time * f64::from(clients))
        }
        Front::Lru(_) => return,
    };
    predicted.che = Some(hit_rate.min(1.0));
    predicted.characteristic_seconds =
        Some(requests / predicted.parameters.request_rate).filter(|seconds| seconds.is_finite());
}

pub(super) fn add_imbalance(predicted: &mut Predicted, scenario: &Scenario, model: &Cluster) {
    let (workload, popularity) = (&scenario.workload, &model.popularity);
    if !is_sharded(scenario) || scenario.routing.policy == Policy::Bounded {
        return;
    }
    let shards = Shards { count: model.peers, chunks: workload.chunks, front: front(scenario) };
    predicted.imbalance = shards.requests(popularity);
    predicted.imbalance_bytes = size_cv(workload.sizes).and_then(|cv| shards.bytes(popularity, cv));
    let points = match scenario.routing.policy {
        Policy::Ring => Some(scenario.routing.points),
        Policy::Ketama => Some(160),
        _ => None,
    };
    predicted.imbalance_with_ring = predicted.imbalance.zip(points).map(|(cv, points)| {
        // The peers' arcs follow a Dirichlet law, with this squared coefficient of variation.
        let peers = f64::from(model.peers);
        (cv * cv + (peers - 1.0) / (peers * f64::from(points) + 1.0)).sqrt()
    });
    if workload.trace.is_none() {
        let objects = u64::from(workload.objects);
        let best = best_front_cache(objects, workload.zipf);
        predicted.imbalance_closed_form = shards.closed_form(objects, workload.zipf);
        predicted.best_front_cache = Some(best);
        predicted.imbalance_at_best_front_cache =
            Shards { front: Front::Perfect(best), ..shards }.requests(popularity);
    }
}

/// Whether each object has one lasting home.
fn is_sharded(scenario: &Scenario) -> bool {
    scenario.churn.is_none() && !scenario.routing.policy.is_tree()
}

fn front(scenario: &Scenario) -> Front {
    match (scenario.clients.cache.into(), scenario.clients.cache_policy) {
        (0, _) => Front::None,
        (size, ClientCache::Lru) => Front::Lru(size),
        (size, ClientCache::Perfect) => Front::Perfect(size),
    }
}

/// The deviation of the sizes over their mean, where it is known and finite.
fn size_cv(sizes: Sizes) -> Option<f64> {
    let cv = match sizes {
        Sizes::Fixed(_) => 0.0,
        Sizes::LogNormal { sigma, .. } => (sigma * sigma).exp_m1().sqrt(),
        Sizes::Pareto { shape, .. } => (shape * (shape - 2.0)).sqrt().recip(),
        Sizes::FromTrace => return None,
    };
    cv.is_finite().then_some(cv)
}
