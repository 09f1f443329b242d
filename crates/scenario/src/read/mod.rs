//! From a file and `--set` flags to a checked scenario.

mod attach;
mod check;
mod draft;
mod faults;
mod file;
mod groups;
mod keys;
mod lists;
mod raw_settings;
mod resolve;
mod spelling;
mod value;

pub use check::{CHURN_KEYS, PACE_KEYS, check_killed_servers};
pub use draft::{Draft, Resolved};
pub(crate) use keys::TABLES;
pub use keys::{Key, KeyKind, keys};
pub use raw_settings::RawSettings;
pub use resolve::default_name;
pub use spelling::nearest;
pub use value::Grain;
pub(crate) use value::Value;
