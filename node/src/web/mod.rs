//! The standalone peer: a cooperative web cache with no coordinator.
