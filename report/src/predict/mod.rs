//! What the models say about a scenario before it runs.

mod assumptions;
mod inputs;
mod stores;

use churnlab_cache::Misplaced;
use churnlab_model::{Cluster, Displaced};
use churnlab_scenario::Scenario;
use churnlab_scenario::plan::Plan;
use serde::{Deserialize, Serialize};

pub(crate) use assumptions::Assumption;
pub use assumptions::{Breach, Model};
pub use inputs::model_of;
pub(crate) use inputs::{capacity, is_replayed, kept_at_departure};

use crate::FORMAT;

/// The finite-store model draws its own churn. One seed makes it a function of the parameters.
const FINITE_SEED: u64 = 1;

/// The output of `churnlab model`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Prediction {
    pub format: u32,
    pub predicted: Predicted,
    #[serde(skip)]
    pub(crate) scenario: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Predicted {
    pub fluid: Option<f64>,
    /// Only after a run.
    pub fluid_on_path: Option<f64>,
    pub fluid_finite: Option<f64>,
    pub exact: Option<f64>,
    /// Only after a live run.
    pub replay: Option<f64>,
    /// Of the clients' caches and the cluster together.
    pub che: Option<f64>,
    pub imbalance: Option<f64>,
    /// The share of the requests that the clients' own caches answer.
    pub client_cache: Option<f64>,
    pub characteristic_seconds: Option<f64>,
    pub imbalance_bytes: Option<f64>,
    pub imbalance_with_ring: Option<f64>,
    pub imbalance_closed_form: Option<f64>,
    /// In objects.
    pub best_front_cache: Option<u64>,
    pub imbalance_at_best_front_cache: Option<f64>,
    pub parameters: Parameters,
    pub broken_assumptions: Vec<Breach>,
}

/// The scenario in the fluid paper's terms.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Parameters {
    pub peers: u32,
    pub objects: u32,
    pub mean_up_peers: Option<f64>,
    /// σ, at the mean number of peers up.
    pub request_rate: f64,
    pub rho: Option<f64>,
    pub gamma: Option<f64>,
    pub alpha: Option<f64>,
}

impl Prediction {
    pub fn new(plan: &Plan) -> Self {
        let predicted = Predicted::new(plan, &model_of(plan));
        Self { format: FORMAT, predicted, scenario: plan.scenario().name.clone() }
    }
}

impl Predicted {
    pub(crate) fn new(plan: &Plan, model: &Cluster) -> Self {
        let scenario = plan.scenario();
        let parameters = Parameters::new(scenario, model);
        let mut predicted = Self { parameters, ..Self::default() };
        stores::add_che(&mut predicted, scenario, model);
        stores::add_imbalance(&mut predicted, scenario, model);
        predicted.broken_assumptions = assumptions::breaches(scenario, &predicted);
        if !scenario.routing.policy.is_tree() && !is_replayed(scenario) {
            let uniform = scenario.workload.zipf == 0.0 && scenario.workload.trace.is_none();
            predicted.fluid = Some(model.fluid());
            predicted.fluid_finite = capacity(scenario)
                .filter(|capacity| uniform && capacity.is_finite())
                .map(|capacity| model.fluid_finite(capacity, FINITE_SEED));
            predicted.exact = predicted.exact(scenario, model);
        }
        predicted
    }

    pub(crate) fn breaches(&self, model: Model) -> impl Iterator<Item = &Breach> {
        self.broken_assumptions.iter().filter(move |breach| breach.models.contains(&model))
    }

    fn exact(&self, scenario: &Scenario, model: &Cluster) -> Option<f64> {
        let broken: Vec<_> = self.breaches(Model::Fluid).collect();
        match (&broken[..], scenario.cluster.misplaced) {
            ([], _) => self.fluid,
            ([only], misplaced) if only.is(Assumption::RandomDisplacement) => {
                let kept = misplaced == Misplaced::Keep;
                let displaced = if kept { Displaced::Kept } else { Displaced::Dropped };
                scenario.routing.policy.ranks_peers().then(|| model.ranked(displaced))?
            }
            _ => None,
        }
    }
}

impl Parameters {
    fn new(scenario: &Scenario, model: &Cluster) -> Self {
        let objects = f64::from(scenario.workload.objects);
        let request_rate = model.load.rate(model.mean_up_peers());
        let finite = |value: f64| value.is_finite().then_some(value);
        Self {
            peers: model.peers,
            objects: scenario.workload.objects,
            mean_up_peers: (!is_replayed(scenario)).then(|| model.mean_up_peers()),
            request_rate,
            rho: model.churn.and_then(|churn| finite(churn.up_rate / churn.down_rate)),
            gamma: model.churn.and_then(|churn| finite(request_rate / churn.down_rate / objects)),
            alpha: finite(model.expiry_rate * objects / request_rate),
        }
    }
}
