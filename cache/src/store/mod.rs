//! The copies that one cache holds, and which of them go when it is full.
