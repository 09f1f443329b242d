//! The choice among the models that predict a hit rate.

use churnlab_report::{Breach, Model, Predicted, Prediction};
use churnlab_scenario::{Draft, ScenarioError};
use serde::Serialize;
use strum::{Display, VariantArray};

/// Named as in `predicted`, the most faithful first.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Display, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Formula {
    Exact,
    Che,
    FluidFinite,
    Fluid,
}

impl Formula {
    /// The most faithful one that has a value for all of them, since a curve that changed its
    /// model on the way would jump.
    pub(crate) fn best<'a>(all: impl IntoIterator<Item = &'a Predicted> + Clone) -> Option<Self> {
        let covers = |formula: &Self| all.clone().into_iter().all(|one| formula.of(one).is_some());
        Self::VARIANTS.iter().copied().find(covers)
    }

    pub(crate) fn of(self, predicted: &Predicted) -> Option<f64> {
        match self {
            Self::Exact => predicted.exact,
            Self::Che => predicted.che,
            Self::FluidFinite => predicted.fluid_finite,
            Self::Fluid => predicted.fluid,
        }
    }

    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::Exact => "the exact formula",
            Self::Che => "Che's approximation",
            Self::FluidFinite => "the fluid model with finite stores",
            Self::Fluid => "the fluid model",
        }
    }

    /// What it leaves out of a scenario.
    pub(crate) fn breaches(self, predicted: &Predicted) -> Vec<Breach> {
        let applies = |breach: &&Breach| match self {
            Self::Exact => false,
            Self::Che => breach.models.contains(&Model::Che),
            Self::FluidFinite if breach.key == "cluster.capacity" => false,
            Self::FluidFinite | Self::Fluid => breach.models.contains(&Model::Fluid),
        };
        predicted.broken_assumptions.iter().filter(applies).cloned().collect()
    }
}

/// What the models say once `assignments` are applied as `--set` does.
pub(crate) fn predict(draft: &Draft, assignments: &[&str]) -> Result<Predicted, ScenarioError> {
    let mut draft = draft.clone();
    assignments.iter().try_for_each(|assignment| draft.set(assignment))?;
    Ok(Prediction::new(&draft.plan(&mut |_, _| {})?).predicted)
}
