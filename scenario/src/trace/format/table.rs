//! CSV, TSV and other tables with one request in each row.

use std::collections::VecDeque;

use super::header::Layout;
use super::row::{Quoting, Row};
use super::time::{self, TimeStyle};
use super::{Entry, Parsed, Size, deliver, is_comment, number};
use crate::trace::collector::Collector;
use crate::trace::error::Problem;
use crate::trace::limits;
use crate::trace::lines::Line;
use crate::trace::tally::{Oddity, Skip, Tally};

/// A quote that stays open for longer is taken for a cut-off line.
const MOST_LINES_IN_A_ROW: usize = 32;

pub(super) struct Table {
    layout: Layout,
    times: TimeStyle,
    last_used: usize,
    row: Row,
    /// The lines from one that ends inside quotes, with their numbers.
    held: VecDeque<(u64, Vec<u8>)>,
}

impl Table {
    pub(super) fn new(layout: Layout, sample: &[Line], tally: &mut Tally) -> Result<Self, Problem> {
        tally.note(layout.note());
        let rows = sample.iter().filter(|line| line.number >= layout.start);
        let rows: Vec<Row> = rows.map(|line| Row::of(line.text, layout.delimiter)).collect();
        let mut times = TimeStyle::SECONDS;
        if let Some(column) = layout.time {
            let values: Vec<_> = rows.iter().map(|row| layout.time_in(row, column)).collect();
            let values: Vec<&[u8]> = values.iter().map(AsRef::as_ref).collect();
            let days = values.iter().filter(|value| time::may_be_days(value)).count();
            if layout.time_unit().is_none() && 2 * days >= values.len().max(1) {
                let cause = "the times may be seconds or a spreadsheet's days; \
                             head their column `time_s` or `time_days`";
                return Err(Problem::Line(layout.start, cause.to_owned()));
            }
            times = TimeStyle::infer(&values, layout.time_unit());
            tally.note(times.note());
        }
        let used = [layout.time, layout.size, layout.client, layout.method];
        let last_used = used.into_iter().flatten().fold(layout.key, usize::max);
        Ok(Self { layout, times, last_used, row: Row::default(), held: VecDeque::new() })
    }

    pub(super) fn feed(&mut self, line: Line, collector: &mut Collector) -> Result<(), Problem> {
        if line.number < self.layout.start {
            return collector.skip(Skip::Title, line);
        }
        if line.number == self.layout.start && self.layout.header.is_some() {
            return Ok(());
        }
        if self.held.is_empty() && self.row.split(line.text, self.layout.delimiter) != Quoting::Open
        {
            return self.deliver_row(line, collector);
        }
        self.held.push_back((line.number, line.text.to_vec()));
        self.release(false, collector)
    }

    pub(super) fn finish(&mut self, collector: &mut Collector) -> Result<(), Problem> {
        self.release(true, collector)
    }

    /// Reads the held lines as one row if they make one, and otherwise gives up on the first.
    fn release(&mut self, at_end: bool, collector: &mut Collector) -> Result<(), Problem> {
        while let Some((number, first)) = self.held.front() {
            let line = Line { number: *number, text: first };
            let (mut text, mut used) = (first.clone(), 1);
            let mut quoting = self.row.split(&text, self.layout.delimiter);
            while let (Quoting::Open, Some((_, next))) = (quoting, self.held.get(used)) {
                text.push(b'\n');
                text.extend_from_slice(next);
                used += 1;
                quoting = self.row.split(&text, self.layout.delimiter);
            }
            let may_close =
                !at_end && used < MOST_LINES_IN_A_ROW && text.len() < limits::LINE_BYTES;
            let whole = quoting == Quoting::Sound && self.row.len() == self.layout.width;
            if quoting == Quoting::Open && may_close {
                break;
            } else if whole || (used == 1 && quoting != Quoting::Open) {
                self.deliver_row(line, collector)?;
            } else {
                collector.skip(Skip::OpenQuote, line)?;
                used = 1;
            }
            self.held.drain(..used);
        }
        Ok(())
    }

    fn parse(&self, text: &[u8]) -> Parsed<'_> {
        let (row, layout) = (&self.row, &self.layout);
        let is_header = |header: &Row| header.get(layout.key) == row.get(layout.key);
        if layout.header.as_ref().is_some_and(|h| is_header(h) && h.iter().eq(row.iter())) {
            return Err(Skip::Header.into());
        }
        let short = row.len() < layout.width;
        if is_comment(text) && (layout.key > 0 || short) {
            return Err(Skip::Comment.into());
        }
        // An unquoted delimiter in a key would shift every field after it.
        if row.len() > layout.width && row.filled() > layout.width {
            return Err(Skip::ExtraFields.into());
        }
        let named = layout.header.as_ref().map_or(layout.width, Row::filled);
        if row.len() < named && row.len() <= self.last_used + 1 {
            return Err(Skip::CutOff.into());
        }
        if layout.method.is_some_and(|column| !row.get(column).eq_ignore_ascii_case(b"GET")) {
            return Err(Skip::NotGet.into());
        }
        let time =
            layout.time.map(|column| self.times.parse(&layout.time_in(row, column))).transpose()?;
        let size = layout.size.map(|column| number::size(row.get(column))).transpose()?;
        let (size, oddity) = size.unwrap_or((Size::NotInFormat, None));
        Ok(Entry {
            key: row.get(layout.key),
            time,
            size,
            client: layout.client.map(|column| row.get(column)),
            oddity: oddity.or((row.len() < named).then_some(Oddity::CutOff)),
        })
    }

    fn deliver_row(&self, line: Line, collector: &mut Collector) -> Result<(), Problem> {
        // A spreadsheet saves a blank row as its delimiters.
        if self.row.filled() == 0 {
            return Ok(());
        }
        deliver(self.parse(line.text), line, collector)
    }
}
