//! A trace's requests at the scenario's pace. Times are in nanoseconds.

use std::iter::Peekable;
use std::sync::Arc;
use std::time::Duration;

use churnlab_scenario::{Rate, Scenario, Sizes, WriteAction, limits, playing_time, sped_up};
use churnlab_trace::{Records, Trace, WriteRecord, WriteRecords};
use rand::RngExt;
use rand_distr::Exp1;

use super::Request;
use super::catalogue::Catalogue;
use super::stream::{Generator, Stream, nanoseconds};
use super::traffic::{BATCH, READS, WRITES, request};

pub(super) struct Recorded {
    records: Records,
    pace: Pace,
    arrivals: Generator,
    shape: Shape,
    writes: Option<Writes>,
}

/// What makes a request of a record.
struct Shape {
    catalogue: Arc<Catalogue>,
    clients: u32,
    has_clients: bool,
    end: u64,
}

struct Writes {
    records: Peekable<WriteRecords>,
    action: WriteAction,
    generator: Generator,
    /// The reads so far, when the last of them was due, and when the last request of either kind.
    reads: u64,
    last_read: u64,
    last: u64,
    /// It was drawn, and waits for the writes before it.
    next_read: Option<Request>,
}

enum Pace {
    Timestamps {
        speedup: f64,
    },
    /// A Poisson process given that it has `left` more arrivals before `length`. So a trace lasts
    /// requests / rate, whatever the seed.
    Scattered {
        now: f64,
        left: u64,
        length: u64,
    },
}

impl Recorded {
    pub(super) fn new(
        scenario: &Scenario,
        catalogue: &Arc<Catalogue>,
        trace: &Arc<Trace>,
        with_writes: bool,
    ) -> Self {
        let writes = scenario.writes.as_ref().filter(|_| with_writes).map(|writes| Writes {
            records: trace.write_records().peekable(),
            action: writes.action,
            generator: Stream::Arrivals.generator(scenario.seed, WRITES),
            reads: 0,
            last_read: 0,
            last: 0,
            next_read: None,
        });
        Self {
            records: trace.records(),
            pace: Pace::new(trace, scenario.workload.rate),
            arrivals: Stream::Arrivals.generator(scenario.seed, READS),
            shape: Shape {
                catalogue: catalogue.clone(),
                clients: scenario.clients.count,
                has_clients: trace.has_clients(),
                end: nanoseconds(scenario.end()),
            },
            writes,
        }
    }

    /// Adds a whole batch, unless the run ends first.
    pub(super) fn fill(&mut self, batch: &mut Vec<Request>) {
        let Self { records, pace, arrivals, shape, writes } = self;
        let Some(writes) = writes else {
            // With iterators' adapters each request is copied through the stack, at twice the cost.
            for record in records.by_ref().take(BATCH) {
                let due = pace.due(record.time, arrivals);
                if due >= shape.end {
                    break;
                }
                batch.push(shape.request(due, record.object, record.size, record.client, arrivals));
            }
            return;
        };
        let mut next_read = |pace: &mut Pace| {
            let record = records.next()?;
            let due = pace.due(record.time, arrivals);
            Some(shape.request(due, record.object, record.size, record.client, arrivals))
        };
        let end = Duration::from_nanos(shape.end);
        let operations = std::iter::from_fn(|| {
            writes.next_read = writes.next_read.or_else(|| next_read(pace));
            writes.next(pace, shape)
        });
        batch.extend(operations.take(BATCH).take_while(|request| request.due < end));
    }
}

impl Shape {
    #[inline(always)]
    fn request(
        &self,
        due: u64,
        object: u32,
        size: u64,
        client: u32,
        generator: &mut Generator,
    ) -> Request {
        let size = match self.catalogue.sizes {
            Sizes::FromTrace => size,
            _ => self.catalogue.size(object),
        };
        let drawn = request(due, object, size, self.clients, generator);
        if self.has_clients { Request { client: client % self.clients, ..drawn } } else { drawn }
    }
}

impl Writes {
    /// The next write, or the read if that comes first.
    fn next(&mut self, pace: &Pace, shape: &Shape) -> Option<Request> {
        let Some(write) = self.records.next_if(|write| write.reads_before <= self.reads) else {
            let read = self.next_read.take()?;
            self.reads += 1;
            self.last_read = nanoseconds(read.due);
            self.last = self.last_read;
            return Some(read);
        };
        let next_read = self.next_read.map(|read| nanoseconds(read.due));
        self.last = pace.between(self.last_read, next_read, &write).max(self.last);
        let action = match self.action {
            WriteAction::Update if write.is_delete => WriteAction::Delete,
            action @ (WriteAction::Delete | WriteAction::Update | WriteAction::None) => action,
        };
        let WriteRecord { object, size, client, .. } = write;
        let request = shape.request(self.last, object, size, client, &mut self.generator);
        Some(Request { write: Some(action), ..request })
    }
}

impl Pace {
    fn new(trace: &Trace, rate: Rate) -> Self {
        if let Rate::Speedup(speedup) = rate {
            return Self::Timestamps { speedup };
        }
        let length = nanoseconds(playing_time(trace, rate).unwrap_or(limits::DURATION));
        Self::Scattered { now: 0.0, left: trace.requests(), length }
    }

    #[inline(always)]
    fn due(&mut self, recorded: Duration, generator: &mut Generator) -> u64 {
        match self {
            Self::Timestamps { speedup } => sped_up(recorded, *speedup),
            Self::Scattered { now, left, length } => {
                // The least of k uniform points lies 1 − e^(−x) of the way, with x = Exp(1) / k.
                let x = generator.sample::<f64, _>(Exp1) / (*left).max(1) as f64;
                let step = if x < 1e-5 { x - x * x / 2.0 } else { -libm::expm1(-x) };
                *now += (*length as f64 - *now) * step;
                *left = left.saturating_sub(1);
                (*now as i64 as u64).min(*length - 1)
            }
        }
    }

    /// When a write is due that the file has between two reads, or after the last.
    fn between(&self, before: u64, after: Option<u64>, write: &WriteRecord) -> u64 {
        let [from, to] = match *self {
            Self::Timestamps { speedup } => [write.earliest, write.latest]
                .map(|time| sped_up(time, speedup).clamp(before, after.unwrap_or(u64::MAX))),
            Self::Scattered { length, .. } => [before, after.unwrap_or(length - 1)],
        };
        from + (((to - from) as f64 * write.place) as u64).min(to - from)
    }
}
