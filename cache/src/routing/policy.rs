//! The routing policies, and their settings.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Routing {
    pub policy: Policy,
    /// Ring points for each peer.
    pub points: u32,
    /// A tree's degree, d.
    pub degree: u32,
    /// The request, q, from which a tree node keeps a copy.
    pub threshold: u32,
    /// Under `bounded`, the most that a peer may get, as a multiple of the mean load.
    pub balance: f64,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantArray,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Policy {
    Ring,
    Rendezvous,
    Carp,
    Ketama,
    Partition,
    Slots,
    Bounded,
    Tree,
    FixedTree,
}

impl Default for Routing {
    fn default() -> Self {
        Self { policy: Policy::Ring, points: 160, degree: 4, threshold: 2, balance: 1.25 }
    }
}

impl Policy {
    pub fn is_tree(self) -> bool {
        matches!(self, Self::Tree | Self::FixedTree)
    }

    /// Whether each page ranks the peers once and for all, and goes to the best one that is up.
    pub fn ranks_peers(self) -> bool {
        matches!(self, Self::Ring | Self::Rendezvous | Self::Carp | Self::Ketama)
    }
}
