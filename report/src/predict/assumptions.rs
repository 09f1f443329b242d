//! Where a scenario departs from what a model assumes.

use churnlab_cache::{Eviction, Misplaced, Policy};
use churnlab_scenario::{ChurnLaw, Fault, FaultKind, Membership, Scenario, TtlLaw};
use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr};

use super::{Predicted, capacity, inputs};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Breach {
    /// The scenario key behind it.
    pub key: String,
    pub models: Vec<Model>,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Model {
    Fluid,
    Che,
    Imbalance,
}

/// Each is named by the key that can break it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
pub(crate) enum Assumption {
    #[strum(serialize = "routing.policy")]
    OneOwner,
    #[strum(serialize = "cluster.misplaced")]
    RandomDisplacement,
    #[strum(serialize = "cluster.capacity")]
    UnboundedStores,
    #[strum(serialize = "cluster.admit")]
    StoresEveryMiss,
    #[strum(serialize = "cluster.membership")]
    InstantMembership,
    #[strum(serialize = "cluster.service_rate")]
    NoOverload,
    #[strum(serialize = "churn.law")]
    ExponentialChurn,
    #[strum(serialize = "churn.replay")]
    DrawnChurn,
    #[strum(serialize = "workload.ttl_law")]
    ExponentialExpiry,
    #[strum(serialize = "workload.drift")]
    SteadyPopularity,
    #[strum(serialize = "workload.trace")]
    IndependentRequests,
    #[strum(serialize = "workload.chunks")]
    WholeObjects,
    #[strum(serialize = "clients.cache")]
    NoClientCache,
    #[strum(serialize = "clients.view")]
    FullViews,
    #[strum(serialize = "clients.view_delay")]
    FreshViews,
    #[strum(serialize = "origin.delay")]
    InstantFetches,
    #[strum(serialize = "fault")]
    NoFaults,
}

impl Breach {
    pub(crate) fn is(&self, assumption: Assumption) -> bool {
        self.key == <&str>::from(assumption)
    }
}

/// Those of the fluid model, and of the other models that `predicted` has a value for.
pub(super) fn breaches(scenario: &Scenario, predicted: &Predicted) -> Vec<Breach> {
    use Assumption::*;
    const FLUID: &[Model] = &[Model::Fluid];
    const HIT_RATES: &[Model] = &[Model::Fluid, Model::Che];
    const ALL: &[Model] = &[Model::Fluid, Model::Che, Model::Imbalance];

    let Scenario { cluster, workload, clients, routing, .. } = scenario;
    let mut breaches = Vec::new();
    let mut check = |broken: bool, assumption: Assumption, models: &[Model], text: &str| {
        let applies = |model: &Model| match model {
            Model::Fluid => true,
            Model::Che => predicted.che.is_some(),
            Model::Imbalance => predicted.imbalance.is_some(),
        };
        if broken {
            let models = models.iter().copied().filter(applies).collect();
            breaches.push(Breach {
                key: <&str>::from(assumption).into(),
                models,
                text: text.into(),
            });
        }
    };
    if routing.policy.is_tree() {
        check(
            true,
            OneOwner,
            FLUID,
            "A tree keeps copies along a path, which no fluid model covers.",
        );
        return breaches;
    }
    let moves_peers = |fault: &Fault| {
        matches!(fault.kind, FaultKind::Crash | FaultKind::Leave | FaultKind::RollingRestart { .. })
    };
    let changes = scenario.churn.is_some() || scenario.faults.iter().any(moves_peers);
    let law = scenario.churn.as_ref().map(|churn| &churn.law);

    check(
        changes && cluster.peers > 1 && displacement(scenario).is_some(),
        RandomDisplacement,
        FLUID,
        displacement(scenario).unwrap_or_default(),
    );
    check(
        routing.policy == Policy::Bounded,
        OneOwner,
        HIT_RATES,
        "Bounded loads send a page to other peers when its owner is busy; the model gives each \
         page one owner.",
    );
    check(
        capacity(scenario).is_none_or(|capacity| capacity < f64::from(workload.objects)),
        UnboundedStores,
        FLUID,
        "The stores are finite; the fluid model never evicts.",
    );
    check(
        cluster.eviction == Eviction::QLru && cluster.admit < 1.0,
        StoresEveryMiss,
        FLUID,
        "q-LRU stores only some misses; the fluid model stores them all.",
    );
    check(
        cluster.membership == Membership::Gossip,
        InstantMembership,
        FLUID,
        "Gossip takes time to spread; the model has every change known to all at once.",
    );
    check(
        cluster.service_rate.is_some(),
        NoOverload,
        ALL,
        "A peer with a service rate can refuse requests; in the model it serves them all.",
    );
    check(
        matches!(law, Some(ChurnLaw::Weibull { .. } | ChurnLaw::Pareto { .. })),
        ExponentialChurn,
        FLUID,
        "Times up and down are not exponential; the model uses only their means.",
    );
    check(
        inputs::is_replayed(scenario),
        DrawnChurn,
        FLUID,
        "Replayed churn has no rates and so no long run; only the path along its events applies.",
    );
    // Without churn a copy's mean life is all that counts.
    check(
        changes && workload.ttl.is_some() && workload.ttl_law == TtlLaw::Fixed,
        ExponentialExpiry,
        FLUID,
        "Copies live for a fixed time, which under churn hits more than the model's exponential \
         time of the same mean.",
    );
    check(
        workload.drift > 0.0,
        SteadyPopularity,
        ALL,
        "Popularity drifts; in the model it never changes.",
    );
    check(
        workload.trace.is_some(),
        IndependentRequests,
        ALL,
        "The model takes the trace's popularity, but assumes independent requests at a steady rate.",
    );
    check(
        workload.chunks > 1,
        WholeObjects,
        FLUID,
        "An object hits only if all of its chunks do; the fluid model has it in one piece.",
    );
    check(
        clients.cache > 0,
        NoClientCache,
        FLUID,
        "Clients have caches of their own, which the fluid model leaves out.",
    );
    check(
        clients.view < 1.0,
        FullViews,
        ALL,
        "Clients know only some of the peers, so a page has several homes; the model gives it one.",
    );
    check(
        changes && !clients.view_delay.is_zero(),
        FreshViews,
        FLUID,
        "Clients learn of changes late; the model has them known at once.",
    );
    check(
        !scenario.origin.delay.is_zero(),
        InstantFetches,
        HIT_RATES,
        "Fetches take time, and requests that wait on one count as hits; the model's are instant.",
    );
    check(
        !scenario.faults.is_empty(),
        NoFaults,
        ALL,
        "The scenario has faults. The long-run models leave them out, and the fluid path follows \
         only the joins and departures that they cause.",
    );
    breaches
}

/// How the routing departs from the fluid model's U and D, if it does.
fn displacement(scenario: &Scenario) -> Option<&'static str> {
    Some(match (scenario.routing.policy, scenario.cluster.misplaced) {
        (_, Misplaced::Handoff | Misplaced::Pull) | (Policy::Slots, Misplaced::Drop) => {
            return None;
        }
        (Policy::Slots, Misplaced::Keep) => {
            "The model counts a displaced copy as lost. Here it is kept, and hits again if its \
             slot comes back."
        }
        (Policy::Partition, Misplaced::Drop) => {
            "The model has each change move half of the content. That holds only when the last \
             peer changes; over all positions about two thirds stay."
        }
        (Policy::Partition, Misplaced::Keep) => {
            "The model has each change lose half of the content. Over all positions about two \
             thirds stay, and a displaced copy hits again when its range comes back."
        }
        (_, Misplaced::Drop) => {
            "The model has each join displace a fresh random share of the content. A real hash \
             ranks the peers, and a page whose owner ranks high is rarely displaced."
        }
        (_, Misplaced::Keep) => {
            "The model has each join displace a fresh random share of the content for good. In a \
             real hash a page whose owner ranks high is rarely displaced, and a displaced copy \
             hits again when the newcomer leaves."
        }
    })
}
