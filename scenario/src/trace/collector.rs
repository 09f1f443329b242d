//! Takes the requests that a format yields, and counts and packs them in batches.

use std::borrow::Cow;

use super::error::Problem;
use super::keys::{Key, Keys, Names};
use super::limits;
use super::lines::Line;
use super::spool::Spool;
use super::tally::{Oddity, Skip, Tally};
use super::timeline::Timeline;
use crate::text::utf8_or_legacy;

/// A size is spooled plus one, which leaves 0 for this.
pub(super) const UNKNOWN_SIZE: u64 = 0;
pub(super) const BATCH: usize = 512;

/// Either all the requests of a trace have a time, or none has; likewise a client.
pub(super) struct Request<'a> {
    pub key: Key<'a>,
    /// In nanoseconds.
    pub time: Option<u64>,
    pub size: Option<u64>,
    pub client: Option<&'a [u8]>,
}

/// A request of a binary trace.
pub(super) struct Numbered {
    pub id: u64,
    pub time: u64,
    pub size: u32,
}

/// All that is kept of a trace.
#[derive(Default)]
pub(super) struct Contents {
    pub requests: u64,
    pub names: Names,
    pub popularity: Vec<u64>,
    /// The largest size of each object.
    pub object_sizes: Vec<u64>,
    pub largest_size: u64,
    pub client_count: u32,
    pub objects: Spool,
    pub sizes: Spool,
    pub clients: Spool,
    pub timeline: Option<Timeline>,
    pub tally: Tally,
}

#[derive(Default)]
pub(super) struct Collector {
    pub tally: Tally,
    contents: Contents,
    objects: Keys,
    clients: Keys,
    timeline: Timeline,
    /// Side by side, so that a request costs one cache miss and not two.
    counts_and_sizes: Vec<(u64, u64)>,
    batch_sizes: Vec<u64>,
    batch_numbers: Vec<u64>,
}

impl Collector {
    #[inline(always)]
    pub(super) fn push(&mut self, request: Request, line: u64) -> Result<(), Problem> {
        match request.size {
            Some(0) => self.tally.oddity(Oddity::ZeroSize, line),
            Some(size) if size > limits::OBJECT_BYTES => {
                let limit = limits::OBJECT_BYTES >> 40;
                return Err(Problem::Line(line, format!("a size past the limit of {limit} TiB")));
            }
            _ => {}
        }
        self.batch_sizes.push(request.size.map_or(UNKNOWN_SIZE, |size| size + 1));
        match request.key {
            Key::Text(text) if !text.is_ascii() => {
                let decoded = utf8_or_legacy(text);
                if let Cow::Owned(_) = decoded {
                    self.tally.oddity(Oddity::LegacyKey, line);
                }
                self.objects.push(Key::Text(decoded.as_bytes()));
            }
            key => self.objects.push(key),
        }
        if let Some(client) = request.client {
            self.clients.push(Key::Text(client));
        }
        if let Some(time) = request.time {
            self.timeline.push(time, line, &mut self.tally)?;
        }
        self.contents.requests += 1;
        if self.batch_sizes.len() == BATCH { self.flush() } else { Ok(()) }
    }

    /// The fast way in for consecutive records that are all ordinary.
    pub(super) fn extend(
        &mut self,
        records: impl Iterator<Item = Numbered> + Clone,
        line: u64,
    ) -> Result<(), Problem> {
        self.batch_numbers.clear();
        self.batch_numbers.extend(records.clone().map(|record| record.time));
        self.timeline.extend(&self.batch_numbers, line, &mut self.tally)?;
        self.contents.requests += self.batch_numbers.len() as u64;
        self.objects.push_numbers(records.clone().map(|record| record.id));
        self.batch_sizes.extend(records.map(|record| u64::from(record.size) + 1));
        self.flush()
    }

    pub(super) fn skip(&mut self, skip: Skip, line: Line) -> Result<(), Problem> {
        self.tally.skip(skip, line, self.contents.requests)
    }

    pub(super) fn finish(mut self) -> Result<Contents, Problem> {
        self.flush()?;
        self.tally.check_readable(self.contents.requests)?;
        if self.contents.requests == 0 {
            let skipped = self.tally.skipped();
            let skipped: String = skipped.iter().map(|what| format!("; skipped {what}")).collect();
            return Err(Problem::File(format!("the trace holds no requests{skipped}")));
        }
        let names = self.objects.into_names();
        let (popularity, object_sizes): (_, Vec<u64>) = self.counts_and_sizes.into_iter().unzip();
        Ok(Contents {
            names,
            popularity,
            largest_size: object_sizes.iter().copied().max().unwrap_or(0),
            object_sizes,
            client_count: self.clients.len(),
            timeline: self.timeline.finish(&mut self.tally)?,
            tally: self.tally,
            ..self.contents
        })
    }

    fn flush(&mut self) -> Result<(), Problem> {
        let contents = &mut self.contents;
        if contents.requests > limits::REQUESTS {
            let limit = limits::REQUESTS;
            return Err(Problem::File(format!("the trace is past the limit of {limit} requests")));
        }
        self.objects.resolve(&mut self.batch_numbers)?;
        self.counts_and_sizes.resize(self.objects.len() as usize, (0, 0));
        let totals = &mut self.counts_and_sizes[..];
        for (&object, &size) in self.batch_numbers.iter().zip(&self.batch_sizes) {
            let (count, largest) = &mut totals[object as usize];
            *count += 1;
            *largest = size.saturating_sub(1).max(*largest);
        }
        contents.objects.extend(&self.batch_numbers)?;
        contents.sizes.extend(&self.batch_sizes)?;
        self.batch_sizes.clear();

        self.clients.resolve(&mut self.batch_numbers)?;
        contents.clients.extend(&self.batch_numbers)
    }
}
