//! Checks before a run that this machine has room for it.

use anyhow::ensure;
use churnlab_cache::Capacity;
use churnlab_chaos::procfs;
use churnlab_plan::Plan;
use churnlab_scenario::{Rate, Sizes};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// A peer's own memory, apart from what it shares with the others and what it stores.
const PEER_BYTES: f64 = 4e6;
const COPY_OVERHEAD_BYTES: f64 = 200.0;
/// In this process, for each peer: the agent's socket and process handle, a link, and its
/// connection to the origin.
const DESCRIPTORS_PER_PEER: u64 = 4;
const SPARE_DESCRIPTORS: u64 = 128;

/// Raises the soft limit, which child processes inherit, as far as is allowed, and returns it.
pub fn raise_descriptor_limit() -> u64 {
    let limit = getrlimit(Resource::Nofile);
    // macOS reports no hard limit, and yet refuses more than its OPEN_MAX.
    let wanted = limit.maximum.unwrap_or(10_240).max(limit.current.unwrap_or(0));
    match setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit }) {
        Ok(()) => wanted,
        Err(_) => limit.current.unwrap_or(u64::MAX),
    }
}

pub(crate) fn check(plan: &Plan) -> anyhow::Result<()> {
    let peers = plan.scenario().cluster.peers;
    let (needed, limit) =
        (SPARE_DESCRIPTORS + DESCRIPTORS_PER_PEER * u64::from(peers), raise_descriptor_limit());
    ensure!(
        needed <= limit,
        "{peers} peers need about {needed} file descriptors, and the limit is {limit}; raise it with `ulimit -n`"
    );
    if let Some(available) = procfs::available_bytes().map(|bytes| bytes as f64) {
        let needed = f64::from(peers) * PEER_BYTES + stored_bytes(plan);
        ensure!(
            needed <= available,
            "the peers would need about {:.1} GB of memory, and {:.1} GB is available; lower cluster.peers, \
             cluster.capacity or workload.object_size, or use `churnlab sim`",
            needed / 1e9,
            available / 1e9,
        );
    }
    Ok(())
}

/// About what the stores come to hold.
pub(crate) fn stored_bytes(plan: &Plan) -> f64 {
    let (cluster, all) = (&plan.scenario().cluster, asked_bytes(plan));
    let (peers, chunks) = (f64::from(cluster.peers), f64::from(plan.scenario().workload.chunks));
    match cluster.capacity {
        Capacity::Unbounded => all,
        Capacity::Objects(pages) => {
            all.min(peers * pages as f64 * (mean_size(plan) / chunks + COPY_OVERHEAD_BYTES))
        }
        Capacity::Bytes(bytes) => all.min(peers * bytes as f64),
    }
}

fn mean_size(plan: &Plan) -> f64 {
    match plan.scenario().workload.sizes {
        Sizes::Fixed(mean) | Sizes::LogNormal { mean, .. } | Sizes::Pareto { mean, .. } => {
            mean as f64
        }
        Sizes::FromTrace => plan
            .trace()
            .and_then(|trace| trace.describe().sizes)
            .map_or(0.0, |sizes| sizes.mean_bytes),
    }
}

/// About what one copy takes of each object that is asked for.
pub(crate) fn asked_bytes(plan: &Plan) -> f64 {
    let scenario = plan.scenario();
    let (workload, peers) = (&scenario.workload, f64::from(scenario.cluster.peers));
    let requests = match workload.rate {
        Rate::Total(rate) => rate * scenario.end().as_secs_f64(),
        Rate::PerPeer(rate) => rate * peers * scenario.end().as_secs_f64(),
        Rate::Speedup(_) => f64::INFINITY,
    };
    let chunks = f64::from(workload.chunks);
    f64::from(workload.objects).min(requests) * (mean_size(plan) + chunks * COPY_OVERHEAD_BYTES)
}
