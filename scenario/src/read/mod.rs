//! From a file and `--set` flags to a checked scenario.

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
mod workload;

pub(crate) use check::check_live;
pub use draft::Draft;
pub use keys::{Key, KeyKind, keys};
pub(crate) use raw_settings::RawSettings;
pub(crate) use resolve::default_name;
pub(crate) use workload::DEFAULT_OBJECT_SIZE;
