//! The exact hit rate of a hash that ranks the peers for each object, such as a ring or rendezvous.

use crate::{Cluster, Load};

/// What becomes of a copy when a peer of higher rank comes up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Displaced {
    Kept,
    Dropped,
}

impl Cluster {
    /// The long-run hit rate with unbounded stores and no hand-off; `retention` plays no part. No
    /// formula covers a load that follows the churn.
    pub fn ranked(&self, displaced: Displaced) -> Option<f64> {
        let Some(churn) = self.churn else { return Some(self.fluid()) };
        let Load::Total(rate) = self.load else { return None };
        let (up_rate, down_rate) = (churn.up_rate, churn.down_rate);
        let loss = down_rate + self.expiry_rate;

        // For each rank j: the chance that the owner has it, and G_j, the time looking back in
        // which a request would have left a copy that is still there.
        let mut ranks = Vec::new();
        let (mut owns, mut reach) = (churn.availability(), 0.0);
        for rank in (0..self.peers).map(f64::from) {
            reach = match displaced {
                Displaced::Dropped => (loss + rank * up_rate).recip(),
                // The binomial sum is ∫ e^(−st) (q + p e^(−(λ+μ)t))^j dt; this is it by parts.
                Displaced::Kept => {
                    (1.0 + rank * down_rate * reach) / (loss + rank * (up_rate + down_rate))
                }
            };
            ranks.push((owns, reach));
            owns *= 1.0 - churn.availability();
            if owns < 1e-15 * churn.availability() {
                break;
            }
        }
        Some(self.popularity.mean(|chance| {
            let rate = rate * chance;
            ranks.iter().map(|(owns, reach)| owns * rate * reach / (1.0 + rate * reach)).sum()
        }))
    }
}
