//! Messages in virtual time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use churnlab_cache::routing::nth_draw;
use slab::Slab;

/// Delivers messages in order of time, and those of one time in the order in which they were sent.
pub(crate) struct Network<Message> {
    pub(crate) now: Duration,
    pub(crate) latency: Duration,
    /// Adds a random share of this to each trip, which reorders messages. It is for tests.
    pub(crate) jitter: Option<(Duration, u64)>,
    /// Nanoseconds, the order of sending, and the key in `messages`.
    due: BinaryHeap<Reverse<(u64, u64, usize)>>,
    messages: Slab<Message>,
    sent: u64,
}

impl<Message> Network<Message> {
    pub(crate) fn new(latency: Duration) -> Self {
        let (due, messages) = (BinaryHeap::new(), Slab::new());
        Self { now: Duration::ZERO, latency, jitter: None, due, messages, sent: 0 }
    }

    /// How long the next message takes from one machine to another.
    #[inline]
    pub(crate) fn trip(&mut self) -> Duration {
        let Some((most, bits)) = &mut self.jitter else { return self.latency };
        *bits = nth_draw(*bits, 1);
        self.latency + most.mul_f64(*bits as f64 / u64::MAX as f64)
    }

    /// Sends a message to another machine.
    pub(crate) fn send(&mut self, message: Message) {
        let trip = self.trip();
        self.post(trip, message);
    }

    pub(crate) fn post(&mut self, delay: Duration, message: Message) {
        self.post_at(self.now.saturating_add(delay), message);
    }

    pub(crate) fn post_at(&mut self, at: Duration, message: Message) {
        let nanos = u64::try_from(at.max(self.now).as_nanos()).unwrap_or(u64::MAX);
        self.sent += 1;
        self.due.push(Reverse((nanos, self.sent, self.messages.insert(message))));
    }

    #[inline]
    pub(crate) fn next_at(&self) -> Option<Duration> {
        self.due.peek().map(|&Reverse((nanos, ..))| Duration::from_nanos(nanos))
    }

    /// Moves the time on to the next message.
    pub(crate) fn next(&mut self) -> Option<Message> {
        let Reverse((nanos, _, key)) = self.due.pop()?;
        self.now = Duration::from_nanos(nanos);
        Some(self.messages.remove(key))
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.due.len()
    }
}
