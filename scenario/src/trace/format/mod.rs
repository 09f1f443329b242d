//! The formats, each of which turns lines or records into requests.

mod date;
mod detect;
mod header;
mod key_list;
mod log;
mod number;
mod oracle;
mod row;
mod squid;
mod table;
mod time;
mod time_id_size;
mod twitter;

pub(super) use oracle::looks_like_oracle;

use super::collector::{Collector, Request};
use super::error::Problem;
use super::input::{self, Stream};
use super::keys::Key;
use super::lines::{Line, Lines};
use super::tally::{Oddity, Skip};
use super::{Columns, TraceFormat, TraceSource, limits};
use key_list::KeyList;
use table::Table;
use time::TimeStyle;

const SAMPLE_BYTES: usize = 4 * limits::LINE_BYTES;
const SAMPLE_LINES: usize = 500;

pub(super) fn read_binary(
    source: &TraceSource,
    bytes: Stream,
    collector: &mut Collector,
) -> Result<TraceFormat, Problem> {
    refuse_columns(source, TraceFormat::OracleGeneral)?;
    oracle::read(bytes, collector)?;
    Ok(TraceFormat::OracleGeneral)
}

pub(super) fn read_text(
    source: &TraceSource,
    text: Stream,
    collector: &mut Collector,
) -> Result<TraceFormat, Problem> {
    let (head, text) = input::peek(text, SAMPLE_BYTES)?;
    let sample = sample(&head)?;
    let sample: Vec<Line> =
        sample.iter().map(|(number, text)| Line { number: *number, text }).collect();
    let (format, mut reader) = detect::choose(source, &sample, &mut collector.tally)?;

    let mut lines = Lines::new(text);
    let mut scratch = Vec::new();
    while let Some(line) = lines.next_line()? {
        let text = line.text.trim_ascii();
        let parsed = match &mut reader {
            Reader::Table(table) => {
                table.feed(line, collector)?;
                continue;
            }
            _ if is_comment(text) => Err(Skip::Comment.into()),
            Reader::Log => log::parse(text, &mut scratch),
            Reader::Squid => squid::parse(text),
            Reader::Twitter => twitter::parse(text),
            Reader::TimeIdSize(style) => time_id_size::parse(text, *style),
            Reader::Keys(list) => list.parse(line),
        };
        deliver(parsed, line, collector)?;
    }
    if let Reader::Table(table) = &mut reader {
        table.finish(collector)?;
    }
    Ok(format)
}

enum Reader {
    Log,
    Squid,
    Twitter,
    TimeIdSize(TimeStyle),
    Keys(KeyList),
    Table(Box<Table>),
}

/// A request as a line gives it.
#[derive(Default)]
struct Entry<'a> {
    key: &'a [u8],
    time: Option<u64>,
    size: Size,
    client: Option<&'a [u8]>,
    oddity: Option<Oddity>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Size {
    #[default]
    NotInFormat,
    Missing,
    Bytes(u64),
}

#[derive(Debug, PartialEq)]
enum Rejection {
    Skip(Skip),
    /// The line can be read in two ways, so the whole file is refused.
    Ambiguous(String),
}

impl From<Skip> for Rejection {
    fn from(skip: Skip) -> Self {
        Self::Skip(skip)
    }
}

type Parsed<'a> = Result<Entry<'a>, Rejection>;

fn deliver(parsed: Parsed, line: Line, collector: &mut Collector) -> Result<(), Problem> {
    let Entry { key, time, size, client, oddity } = match parsed {
        Ok(entry) if entry.key.is_empty() => return collector.skip(Skip::NoKey, line),
        Ok(entry) if has_control(entry.key) => return collector.skip(Skip::Malformed, line),
        Ok(entry) => entry,
        Err(Rejection::Skip(skip)) => return collector.skip(skip, line),
        Err(Rejection::Ambiguous(cause)) => return Err(Problem::Line(line.number, cause)),
    };
    for oddity in oddity.into_iter().chain((size == Size::Missing).then_some(Oddity::NoSize)) {
        collector.tally.oddity(oddity, line.number);
    }
    let size = if let Size::Bytes(bytes) = size { Some(bytes) } else { None };
    collector.push(Request { key: Key::Text(key), time, size, client }, line.number)
}

/// The first whole lines, with their numbers.
fn sample(head: &[u8]) -> Result<Vec<(u64, Vec<u8>)>, Problem> {
    let mut lines = Lines::new(head);
    let mut sample = Vec::new();
    while sample.len() < SAMPLE_LINES {
        match lines.next_line()? {
            Some(line) => sample.push((line.number, line.text.to_vec())),
            None if head.len() == SAMPLE_BYTES && sample.len() > 1 => {
                sample.pop();
                break;
            }
            None => break,
        }
    }
    Ok(sample)
}

fn refuse_columns(source: &TraceSource, format: TraceFormat) -> Result<(), Problem> {
    if source.columns == Columns::default() {
        return Ok(());
    }
    Err(Problem::File(format!("columns are named, but the {format} format has none to choose")))
}

/// Text that is pasted from a web page may keep its Markdown fence.
fn is_comment(text: &[u8]) -> bool {
    text.starts_with(b"#") || text.starts_with(b"```")
}

/// Whether text holds bytes that only binary data has.
fn has_control(text: &[u8]) -> bool {
    text.iter().fold(false, |found, &byte| found | (byte < b' ' && !byte.is_ascii_whitespace()))
}

/// A trimmed field without the quotes around it.
fn unquoted(text: &[u8]) -> &[u8] {
    match text.trim_ascii() {
        [b'"', inner @ .., b'"'] if !inner.contains(&b'"') => inner,
        text => text,
    }
}

/// The first word of a text that starts with one, and the rest from its next word on.
fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    let end = text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len());
    (&text[..end], text[end..].trim_ascii_start())
}

/// The text before the last word, and that word.
fn split_last_word(text: &[u8]) -> (&[u8], &[u8]) {
    let start = text.iter().rposition(u8::is_ascii_whitespace).map_or(0, |space| space + 1);
    (text[..start].trim_ascii_end(), &text[start..])
}
