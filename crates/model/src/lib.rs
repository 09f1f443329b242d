//! Analytic models of cache clusters, and the statistics that set a run beside them. Rates are per
//! second and times are in seconds.
#![doc(hidden)]

pub mod che;
mod exact;
mod filling;
mod finite;
mod finite_churn;
mod fluid;
pub mod hierarchy;
pub mod imbalance;
mod loss;
mod path;
mod popularity;
mod solve;
mod spread;
pub mod statistics;
mod writes;
mod zipf_fit;

pub use exact::Displaced;
pub use fluid::{Churn, Cluster, Kept, Load, Retention};
pub use loss::{Fetch, Life, Refill};
pub use path::{Path, Served};
pub use popularity::Popularity;
pub use spread::{Estimate, Spread};
pub use writes::{OneCache, Reach, Reads, Restart, WriteAction, Writes};
pub use zipf_fit::{CLEARLY_LARGER, ZipfFit, ZipfLaw};
