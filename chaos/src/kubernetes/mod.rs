//! What a run makes in a Kubernetes cluster, and what it does to a user's workload there. All of it
//! goes through the user's `kubectl`.

mod cleaning;
mod kubectl;
mod manifest;
mod permissions;
mod pods;
mod site;
mod workload;

pub use cleaning::{remove, survey};
pub use kubectl::Kubectl;
pub use manifest::{Blueprint, Template};
pub use permissions::{Permission, check_permissions};
pub use site::Site;
pub use workload::{Replicas, Workload};
