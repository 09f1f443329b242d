//! Chooses a format from the first lines of a file, and refuses to guess.

use super::header::{Layout, usual_width};
use super::key_list::{self, KeyList};
use super::row::Row;
use super::table::Table;
use super::time::TimeStyle;
use super::{Parsed, Reader, Rejection, has_control, is_comment, split_word};
use super::{log, refuse_columns, squid, time_id_size, twitter};
use crate::trace::error::{Problem, quote};
use crate::trace::lines::Line;
use crate::trace::tally::Tally;
use crate::trace::{Column, Columns, TraceFormat, TraceSource};

const DELIMITERS: &[u8] = b",;\t| ";

pub(super) fn choose(
    source: &TraceSource,
    sample: &[Line],
    tally: &mut Tally,
) -> Result<(TraceFormat, Reader), Problem> {
    let data: Vec<Line> =
        sample.iter().filter(|l| !is_comment(l.text.trim_ascii())).copied().collect();
    let layout = |delimiters| Layout::find(sample, delimiters, &source.columns);
    let (format, layout) = match source.format {
        Some(format @ TraceFormat::Csv) => (format, layout(DELIMITERS)?),
        Some(format @ TraceFormat::Tsv) => (format, layout(b"\t")?),
        Some(format @ TraceFormat::TimeIdSize) => (format, layout(b"\t ")?),
        Some(format) => (format, None),
        None => match log_format(&data) {
            Some(format) => (format, None),
            None => match layout(DELIMITERS)? {
                layout if is_twitter(source, &data, layout.as_ref()) => {
                    (TraceFormat::Twitter, None)
                }
                Some(layout) if layout.delimiter == b'\t' => (TraceFormat::Tsv, Some(layout)),
                Some(layout) if layout.delimiter == b' ' => (TraceFormat::TimeIdSize, Some(layout)),
                Some(layout) => (TraceFormat::Csv, Some(layout)),
                None if source.columns != Columns::default() => (TraceFormat::Csv, None),
                None => (headless_format(&data)?, None),
            },
        },
    };
    if let Some(layout) = layout {
        return Ok((format, Reader::Table(Box::new(Table::new(layout, sample, tally)?))));
    }
    let reader = match format {
        TraceFormat::Csv | TraceFormat::Tsv => return Err(no_key_column(source, &data)),
        TraceFormat::Common | TraceFormat::Combined => Reader::Log,
        TraceFormat::Squid => Reader::Squid,
        TraceFormat::Twitter => Reader::Twitter,
        TraceFormat::Keys => Reader::Keys(KeyList::new(&data)),
        TraceFormat::TimeIdSize => {
            let style = first_word_style(&data);
            tally.note(style.note());
            Reader::TimeIdSize(style)
        }
        TraceFormat::OracleGeneral => unreachable!("a binary format is not read as text"),
    };
    refuse_columns(source, format)?;
    Ok((format, reader))
}

/// Log lines are unmistakable, so a few suffice; the whole file is judged as it is read.
fn log_format(sample: &[Line]) -> Option<TraceFormat> {
    let logged = count(sample, |text| is_understood(log::parse(text, &mut Vec::new())));
    if logged * 10 > sample.len() {
        let combined = 2 * count(sample, log::is_combined) >= logged;
        return Some(if combined { TraceFormat::Combined } else { TraceFormat::Common });
    }
    let proxied = count(sample, |text| is_understood(squid::parse(text)));
    (proxied * 10 > sample.len()).then_some(TraceFormat::Squid)
}

/// Another table may have `GET` in the same place, so a header, if there is one, must agree.
fn is_twitter(source: &TraceSource, sample: &[Line], layout: Option<&Layout>) -> bool {
    let agrees = |header: &Row| header.get(6).eq_ignore_ascii_case(b"ttl");
    source.columns == Columns::default()
        && layout.is_none_or(|layout| layout.key == 1 && layout.header.as_ref().is_some_and(agrees))
        && 2 * count(sample, |text| is_understood(twitter::parse(text))) >= sample.len().max(1)
}

fn headless_format(sample: &[Line]) -> Result<TraceFormat, Problem> {
    let Some(first) = sample.first() else { return Ok(TraceFormat::Keys) };
    let most = |test: &dyn Fn(&[u8]) -> bool| 2 * count(sample, test) >= sample.len();
    let style = first_word_style(sample);
    let words = |text: &[u8]| text.split(u8::is_ascii_whitespace).filter(|w| !w.is_empty()).count();
    if most(&|text| words(text) == 3 && is_understood(time_id_size::parse(text, style))) {
        return Ok(TraceFormat::TimeIdSize);
    }
    let cause = if count(sample, has_control) * 10 > sample.len() {
        return Err(Problem::File("this is neither text nor an oracleGeneral trace".to_owned()));
    } else if most(&|text| matches!(text, [b'{' | b'[' | b'<', ..])) {
        "is in no known format; turn JSON or markup into CSV"
    } else if b",;\t|".iter().any(|&delimiter| usual_width(sample, delimiter) > 1) {
        "seems to start a table, but no header such as `key` or `url` marks its keys; \
         name the key column, or set `trace_format` to `keys` if each line is one key"
    } else if key_list::are_mostly_words(sample) {
        return Ok(TraceFormat::Keys);
    } else {
        "is in no known format; set `trace_format`, or name the columns of a table"
    };
    Err(Problem::Line(first.number, format!("{} {cause}", quote(first.text))))
}

fn no_key_column(source: &TraceSource, sample: &[Line]) -> Problem {
    let Some(first) = sample.first() else {
        return Problem::File("the trace holds no requests".to_owned());
    };
    let cause = match &source.columns.key {
        Some(Column::Named(name)) => format!("no column {}", quote(name.as_bytes())),
        _ => "no header such as `key` or `url`".to_owned(),
    };
    let advice = "give the key column's name or number";
    Problem::Line(first.number, format!("{cause} in or below {}; {advice}", quote(first.text)))
}

fn first_word_style(sample: &[Line]) -> TimeStyle {
    let times: Vec<&[u8]> =
        sample.iter().map(|line| split_word(line.text.trim_ascii()).0).collect();
    TimeStyle::infer(&times, None)
}

fn count(sample: &[Line], test: impl Fn(&[u8]) -> bool) -> usize {
    sample.iter().filter(|line| test(line.text.trim_ascii())).count()
}

fn is_understood(parsed: Parsed) -> bool {
    !matches!(parsed, Err(Rejection::Skip(skip)) if skip.is_unreadable())
}
