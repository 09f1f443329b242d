//! The seeded plan: what every backend carries out. Times count from the start of the warm-up.

mod event;

pub use event::{Action, Event, Request, Strike};
