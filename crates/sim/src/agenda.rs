//! The event queue: messages in virtual time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use slab::Slab;

/// Nanoseconds times four, plus the source: a lane, or else 0 for the heap. So the least turn tells
/// both when the next message is due and where it is.
type Turn = u64;

const NEVER: Turn = Turn::MAX & !3;
/// Over a century, which no run reaches.
const LAST_NANOSECOND: u64 = (NEVER >> 2) - 1;

/// Messages with one cause of delay are due in the order of their posting, or nearly so. Each
/// cause has a FIFO, and only a message that is out of order there goes to the heap.
#[derive(Clone, Copy)]
pub(crate) enum Lane {
    Network = 1,
    Origin,
    Peer,
}

/// Delivers messages in order of time. Of one instant, the heap's come first and then each lane's,
/// in the order of their posting.
pub(crate) struct Agenda<Message> {
    /// In nanoseconds.
    now: u64,
    /// The least turn of all sources.
    next: Turn,
    /// By source. The heap's holds only its first turn.
    lanes: [Fifo<Message>; 4],
    /// With the order of posting, and the key in `in_heap`.
    heap: BinaryHeap<Reverse<(Turn, u64, usize)>>,
    in_heap: Slab<Message>,
    posted: u64,
}

/// A ring buffer whose length is a power of two. The place after the last message holds `NEVER`.
pub(crate) struct Fifo<Message> {
    ring: Vec<(Turn, Message)>,
    head: usize,
    tail: usize,
    last: Turn,
    /// That of the first message, or `NEVER`.
    pub(crate) first: Turn,
}

impl<Message: Copy + Default> Agenda<Message> {
    pub(crate) fn new() -> Self {
        let lane = |_| Fifo::new();
        let (now, heap, in_heap, posted) = Default::default();
        Self { now, next: NEVER, lanes: [(); 4].map(lane), heap, in_heap, posted }
    }

    #[inline(always)]
    pub(crate) fn now(&self) -> Duration {
        Duration::from_nanos(self.now)
    }

    #[inline(always)]
    pub(crate) fn now_nanos(&self) -> u64 {
        self.now
    }

    /// No message may be due earlier.
    #[inline(always)]
    pub(crate) fn advance(&mut self, nanos: u64) {
        self.now = nanos;
    }

    #[inline(always)]
    pub(crate) fn post(&mut self, lane: Lane, delay_nanos: u64, message: Message) {
        let at = (self.now + delay_nanos).min(LAST_NANOSECOND);
        let (turn, fifo) = (at << 2 | lane as u64, &mut self.lanes[lane as usize]);
        // Passing it to a call would build it on the stack, and copying from there stalls.
        *fifo.vacancy() = (turn, message);
        if turn < fifo.last {
            return self.divert(lane);
        }
        fifo.commit(turn);
        self.next = self.next.min(turn);
    }

    /// For a timer, which would put its lane out of order for long.
    pub(crate) fn post_at(&mut self, at: Duration, message: Message) {
        self.push_to_heap(nanos(at).max(self.now), false, message);
    }

    /// Ahead of all else that is due at that time.
    pub(crate) fn post_first_at(&mut self, at: Duration, message: Message) {
        self.push_to_heap(nanos(at).max(self.now), true, message);
    }

    /// After the end of any run if there is no message.
    #[inline(always)]
    pub(crate) fn next_at(&self) -> Duration {
        Duration::from_nanos(self.next >> 2)
    }

    #[inline(always)]
    pub(crate) fn next_nanos(&self) -> u64 {
        self.next >> 2
    }

    #[inline(always)]
    pub(crate) fn has_due_by(&self, nanos: u64) -> bool {
        self.next >> 2 <= nanos
    }

    #[inline(always)]
    pub(crate) fn has_due(&self) -> bool {
        self.has_due_by(self.now)
    }

    /// Moves the time on to the next message. There must be one.
    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Message {
        let source = (self.next & 3) as usize;
        self.now = self.next >> 2;
        let message = if source == 0 { self.pop_from_heap() } else { self.lanes[source].pop() };
        let [a, b, c, d] = self.lanes.each_ref().map(|lane| lane.first);
        self.next = a.min(b).min(c.min(d));
        message
    }

    #[inline(never)]
    fn divert(&mut self, lane: Lane) {
        let place = self.lanes[lane as usize].vacancy();
        let (turn, message) = (std::mem::replace(&mut place.0, NEVER), place.1);
        self.push_to_heap(turn >> 2, false, message);
    }

    #[inline(never)]
    fn push_to_heap(&mut self, nanos: u64, is_first: bool, message: Message) {
        self.posted += 1;
        let (turn, order) = (nanos << 2, self.posted | u64::from(!is_first) << 63);
        self.heap.push(Reverse((turn, order, self.in_heap.insert(message))));
        (self.lanes[0].first, self.next) = (self.lanes[0].first.min(turn), self.next.min(turn));
    }

    #[inline(never)]
    fn pop_from_heap(&mut self) -> Message {
        let Reverse((.., key)) = self.heap.pop().expect("a message is due");
        self.lanes[0].first = self.heap.peek().map_or(NEVER, |next| next.0.0);
        self.in_heap.remove(key)
    }
}

impl<Message: Copy + Default> Fifo<Message> {
    pub(crate) fn new() -> Self {
        Self {
            ring: vec![(NEVER, Message::default()); 16],
            head: 0,
            tail: 0,
            last: 0,
            first: NEVER,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.first == NEVER
    }

    /// It must not be due before the last.
    #[inline(always)]
    pub(crate) fn push(&mut self, turn: Turn, message: Message) {
        *self.vacancy() = (turn, message);
        self.commit(turn);
    }

    #[inline(always)]
    fn vacancy(&mut self) -> &mut (Turn, Message) {
        let mask = self.ring.len() - 1;
        &mut self.ring[self.tail & mask]
    }

    /// Takes in what has been put in the vacancy.
    #[inline(always)]
    fn commit(&mut self, turn: Turn) {
        (self.tail, self.last, self.first) = (self.tail + 1, turn, self.first.min(turn));
        if self.tail - self.head == self.ring.len() {
            self.grow();
        }
        self.vacancy().0 = NEVER;
    }

    /// The first message, or if there is none, some earlier one.
    #[inline(always)]
    pub(crate) fn peek(&self) -> Message {
        self.ring[self.head & (self.ring.len() - 1)].1
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Message {
        let (head, mask) = (self.head, self.ring.len() - 1);
        (self.head, self.first) = (head + 1, self.ring[(head + 1) & mask].0);
        self.ring[head & mask].1
    }

    /// Each message is then in both halves, and so at its place under the wider mask.
    #[cold]
    fn grow(&mut self) {
        self.ring.extend_from_within(..);
    }
}

/// Two of these can be added.
#[inline(always)]
pub(crate) fn nanos(time: Duration) -> u64 {
    const LAST_SECOND: u64 = LAST_NANOSECOND / 1_000_000_000 - 1;
    time.as_secs().min(LAST_SECOND) * 1_000_000_000 + u64::from(time.subsec_nanos())
}
