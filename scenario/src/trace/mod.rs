//! Reading recorded traffic.

mod source;

pub use source::{Column, Columns, TraceFormat, TraceSource};
