//! The most that a trace may hold. `docs/traces.md` states the same.

pub(super) const LINE_BYTES: usize = 64 << 10;
pub(super) const BLANK_LINES_IN_A_ROW: u64 = 1_000_000;
pub(super) const OBJECT_BYTES: u64 = 1 << 40;
pub(super) const REQUESTS: u64 = 10_000_000_000;
pub(super) const DISTINCT_KEYS: usize = 50_000_000;
pub(super) const NAME_BYTES: usize = 2 << 30;
