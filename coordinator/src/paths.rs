//! Checks every path between members that a run needs. A missing one would not stop the run: its
//! requests would go round it, and the hit rate would be wrong.

use anyhow::{Context, bail};
use churnlab_cache::Misplaced;
use churnlab_scenario::{Entry, Membership, Scenario};
use churnlab_wire::Whereabouts;
use churnlab_wire::control::ControlHandle;
use futures::future::{join_all, try_join};
use serde::Serialize;

use crate::Participants;
use crate::participants::Role;

type Target = (Role, Whereabouts);

/// The wait is bounded: each probe has a deadline, and a member that falls silent is lost.
pub(crate) async fn check(scenario: &Scenario, members: &Participants) -> anyhow::Result<()> {
    let agents = members.agents.iter().take(scenario.cluster.peers as usize).enumerate();
    let agents =
        Vec::from_iter(agents.filter_map(|(n, slot)| Some((Role::Agent(n), slot.handle()?))));
    let origin = members.origin.as_ref().context("there is no origin")?;
    let mut targets = vec![(Role::Origin, locate(members, Role::Origin, origin).await?)];
    for &(role, agent) in &agents {
        targets.push((role, locate(members, role, agent).await?));
    }
    let of_agents = if peers_call_each_other(scenario) { &targets[..] } else { &targets[..1] };
    let agents = agents.iter().map(|&(role, agent)| probe(members, role, agent, of_agents));
    let workers = members.workers.iter().enumerate();
    let workers = workers.map(|(n, worker)| probe(members, Role::Worker(n), worker, &targets));
    try_join(all(workers), all(agents)).await.map(drop)
}

fn peers_call_each_other(scenario: &Scenario) -> bool {
    let cluster = &scenario.cluster;
    !matches!(cluster.misplaced, Misplaced::Keep | Misplaced::Drop)
        || cluster.replicas > 1
        || cluster.membership == Membership::Gossip
        || scenario.routing.policy.is_tree()
        || scenario.clients.entry == Entry::Peer
}

async fn all(
    probes: impl Iterator<Item: Future<Output = anyhow::Result<()>>>,
) -> anyhow::Result<()> {
    join_all(probes).await.into_iter().collect()
}

async fn locate<Order: Serialize + 'static>(
    members: &Participants,
    role: Role,
    member: &ControlHandle<Order>,
) -> anyhow::Result<Whereabouts> {
    member.whereabouts().await.with_context(|| format!("lost {}", members.name(role)))
}

async fn probe<Order: Serialize + 'static>(
    members: &Participants,
    role: Role,
    member: &ControlHandle<Order>,
    targets: &[Target],
) -> anyhow::Result<()> {
    let addresses = targets.iter().map(|(_, whereabouts)| whereabouts.address).collect();
    let failure = member.probe(addresses).await;
    let failure = failure.with_context(|| format!("lost {}", members.name(role)))?;
    let Some((position, cause)) = failure else { return Ok(()) };
    let (target, whereabouts) =
        targets.get(position).context("a member answered no probe of ours")?;
    let remedy = if whereabouts.address.ip().is_loopback() {
        "The latter joined through loopback, and so listens only there. Give it a --coordinator \
         address that the other hosts use too"
    } else {
        "A member listens on free ports of the address by which it reaches the coordinator, and \
         the others need a route to them"
    };
    bail!("{} cannot reach {}: {cause}. {remedy}", members.name(role), members.name(*target))
}
