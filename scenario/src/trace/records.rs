//! A replay of a trace.

use std::sync::Arc;
use std::time::Duration;

use super::Trace;
use super::collector::UNKNOWN_SIZE;
use super::spool::Cursor;
use super::timeline::Clock;

/// One request. A field that the trace lacks is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Record {
    /// Starts at 0 and never decreases.
    pub time: Duration,
    pub object: u32,
    pub size: u64,
    /// Clients are numbered from 0, in the order of their first requests.
    pub client: u32,
}

pub struct Records {
    trace: Arc<Trace>,
    left: usize,
    clock: Clock,
    objects: Cursor,
    sizes: Cursor,
    clients: Cursor,
}

impl Records {
    pub(super) fn new(trace: Arc<Trace>) -> Self {
        let left = trace.requests() as usize;
        let (clock, objects, sizes, clients) = Default::default();
        Self { trace, left, clock, objects, sizes, clients }
    }
}

impl Iterator for Records {
    type Item = Record;

    #[inline]
    fn next(&mut self) -> Option<Record> {
        let contents = &self.trace.contents;
        let object = self.objects.next(&contents.objects)? as u32;
        let size = match self.sizes.next(&contents.sizes)? {
            UNKNOWN_SIZE => contents.object_sizes[object as usize],
            known => known - 1,
        };
        let client = match contents.client_count {
            0 => 0,
            _ => self.clients.next(&contents.clients)? as u32,
        };
        let time = match &contents.timeline {
            Some(timeline) => self.clock.next(timeline)?,
            None => Duration::ZERO,
        };
        self.left -= 1;
        Some(Record { time, object, size, client })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl std::fmt::Debug for Records {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Records").field("left", &self.left).finish_non_exhaustive()
    }
}
