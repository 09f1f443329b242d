//! From a file and `--set` flags to a checked scenario.

mod check;
mod draft;
mod faults;
mod file;
mod groups;
mod keys;
mod lists;
mod resolve;
mod sheet;
mod spelling;
mod value;
mod workload;

pub(crate) use check::check_live;
pub use draft::Draft;
pub(crate) use file::read_text;
pub use keys::{Key, KeyKind, keys};
pub(crate) use resolve::default_name;
pub(crate) use sheet::RawSettings;
pub(crate) use spelling::{fold, shorten};
pub(crate) use workload::DEFAULT_OBJECT_SIZE;
