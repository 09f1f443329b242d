//! Stands in for the trace reader and the text decoder: every trace is refused.

use std::{sync::Arc, time::Duration};
#[derive(Debug, thiserror::Error)]
#[error("traces cannot be read yet")]
pub struct TraceError;
pub enum Trace {}
pub struct Record {
    pub time: Duration,
    pub object: u32,
    pub size: u64,
    pub client: u32,
}
pub(crate) type Records = std::vec::IntoIter<Record>;
impl Trace {
    pub fn open(_: &TraceSource, _: &mut dyn FnMut(u64, u64)) -> Result<Self, TraceError> {
        Err(TraceError)
    }
    pub fn requests(&self) -> u64 {
        match *self {}
    }
    pub fn objects(&self) -> u32 {
        match *self {}
    }
    pub fn popularity(&self) -> &[u64] {
        match *self {}
    }
    pub fn write_name(&self, _: u32, _: &mut Vec<u8>) {
        match *self {}
    }
    pub fn span(&self) -> Option<Duration> {
        match *self {}
    }
    pub fn has_sizes(&self) -> bool {
        match *self {}
    }
    pub fn has_clients(&self) -> bool {
        match *self {}
    }
    pub fn largest_size(&self) -> u64 {
        match *self {}
    }
    pub fn records(self: &Arc<Self>) -> Records {
        match **self {}
    }
}
use crate::trace::TraceSource;
pub(crate) fn decode(b: &[u8]) -> Result<std::borrow::Cow<'_, str>, std::str::Utf8Error> {
    std::str::from_utf8(b).map(Into::into)
}
