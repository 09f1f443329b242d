//! Whatever can befall a cluster.

use serde::{Deserialize, Serialize};

use crate::Impairment;
use churnlab_cache::Change;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum ClusterEvent {
    Change(Change),
    Impair(Impairment),
    /// The end of the fault with this number.
    Repair(u32),
}
