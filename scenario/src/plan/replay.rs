//! The joins and departures in an earlier run's `events.csv`, which may have been through a
//! spreadsheet.

mod inputs;

use std::path::Path;
use std::sync::Arc;

use churnlab_cache::PeerIndex;
use csv::StringRecord;

use super::churn::Change;
use crate::read::{fold, read_text, shorten};
use crate::{Departure, Place, ScenarioError, limits};

pub(crate) struct Replay {
    initially_up: Vec<PeerIndex>,
    /// In order of time, which is in nanoseconds from the end of the warm-up.
    pub(super) changes: Vec<(i64, Change)>,
}

impl Replay {
    pub(crate) fn open(path: &Path, peers: u32) -> Result<Self, ScenarioError> {
        let label: Arc<str> = path.to_string_lossy().into();
        let refuse = |cause: &str| Place::File(label.clone()).error(cause);
        let text = read_text(path, limits::REPLAY_FILE).map_err(|cause| refuse(&cause))?.text;
        let refuse_line =
            |(line, cause): (usize, String)| Place::Line(label.clone(), line).error(cause);
        let header = Header::find(&text)
            .ok_or_else(|| refuse("no header names the columns time, event and peer"))?;
        let rows = header.rows(&text, peers).map_err(refuse_line)?;
        if rows.is_empty() {
            return Err(refuse("no peer is ever up in it"));
        }
        Self::from_rows(rows, peers).map_err(refuse_line)
    }

    /// Joins and departures a second.
    pub(crate) fn mean_rate(&self) -> f64 {
        let span =
            self.changes.first().zip(self.changes.last()).map(|(first, last)| last.0 - first.0);
        self.changes.len() as f64 / (span.unwrap_or(0) as f64 / 1e9).max(1.0)
    }

    /// Whether each peer is up just before `time`, and the number of changes until then.
    pub(super) fn state_before(&self, time: i64, peers: u32) -> (Vec<bool>, usize) {
        let earlier = self.changes.partition_point(|&(at, _)| at < time);
        let starts = self.initially_up.iter().map(|&peer| Change { peer, departure: None });
        let mut up = vec![false; peers as usize];
        for change in starts.chain(self.changes[..earlier].iter().map(|&(_, change)| change)) {
            if let Some(up) = up.get_mut(change.peer as usize) {
                *up = change.departure.is_none();
            }
        }
        (up, earlier)
    }

    fn from_rows(mut rows: Vec<Row>, peers: u32) -> Result<Self, LineError> {
        rows.sort_by_key(|row| row.time);
        let mut replay = Self { initially_up: Vec::new(), changes: Vec::new() };
        let mut up = vec![false; peers as usize];
        for Row { line, time, change } in rows {
            let (peer, joins) = (change.peer, change.departure.is_none());
            if std::mem::replace(&mut up[peer as usize], joins) == joins {
                let state = if joins { "up" } else { "down" };
                return Err((line, format!("peer {peer} is already {state} at that time")));
            }
            match time {
                Some(time) => replay.changes.push((time, change)),
                None => replay.initially_up.push(peer),
            }
        }
        Ok(replay)
    }
}

type LineError = (usize, String);

struct Row {
    line: usize,
    /// `None` for the state at the start.
    time: Option<i64>,
    change: Change,
}

struct Header {
    /// Where its line starts in the text.
    offset: usize,
    delimiter: u8,
    time: usize,
    event: usize,
    peer: usize,
}

impl Header {
    fn find(text: &str) -> Option<Self> {
        const MOST_TITLE_LINES: usize = 50;
        let mut offset = 0;
        for line in text.split_inclusive('\n').take(MOST_TITLE_LINES) {
            for delimiter in *b",;\t|" {
                let names: Vec<_> = line
                    .split(char::from(delimiter))
                    .map(|name| fold(&name.replace('"', "")))
                    .collect();
                let column = |wanted: &str| names.iter().position(|name| name == wanted);
                if let [Some(time), Some(event), Some(peer)] = ["time", "event", "peer"].map(column)
                {
                    return Some(Self { offset, delimiter, time, event, peer });
                }
            }
            offset += line.len();
        }
        None
    }

    fn rows(&self, text: &str, peers: u32) -> Result<Vec<Row>, LineError> {
        let (title, table) = text.split_at(self.offset);
        let title_lines = title.lines().count();
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(self.delimiter)
            .flexible(true)
            .trim(csv::Trim::All)
            .from_reader(table.as_bytes());
        let mut records = Vec::new();
        for record in reader.records() {
            let record = record.map_err(|error| (title_lines + 1, error.to_string()))?;
            // The reader's position is before any blank lines that it skips.
            let line = record.position().map_or(0, |position| {
                let blanks = table.as_bytes()[position.byte() as usize..]
                    .iter()
                    .take_while(|&&byte| byte == b'\n');
                title_lines + position.line() as usize + blanks.count()
            });
            if let Some(change) = self.change(&record, peers).map_err(|cause| (line, cause))? {
                let at_start = fold(&record[self.event]) == "up";
                let time =
                    (!at_start).then(|| record.get(self.time).unwrap_or_default().to_owned());
                records.push((line, time, change));
            }
        }
        let times = records.iter().filter_map(|(_, time, _)| time.as_deref());
        let decimal_comma = self.has_decimal_comma(times);
        let row = |(line, time, change): (usize, Option<String>, Change)| {
            let time = time.map(|time| nanoseconds(&time, decimal_comma)).transpose();
            Ok(Row { line, time: time.map_err(|cause| (line, cause))?, change })
        };
        records.into_iter().map(row).collect()
    }

    fn change(&self, record: &StringRecord, peers: u32) -> Result<Option<Change>, String> {
        let cell = |column| record.get(column).unwrap_or_default();
        let departure = match fold(cell(self.event)).as_str() {
            "up" | "join" => None,
            "crash" => Some(Departure::Crash),
            "leave" => Some(Departure::Leave),
            "faultbegin" | "faultend" => return Ok(None),
            _ if record.iter().all(str::is_empty) => return Ok(None),
            _ => {
                return Err(format!(
                    "the event must be up, join, crash, leave, fault-begin or fault-end, not \"{}\"",
                    shorten(cell(self.event))
                ));
            }
        };
        let text = cell(self.peer).trim_start_matches('\'');
        let digits = [".0", ".00", ",0", ",00"].iter().find_map(|zeros| text.strip_suffix(zeros));
        let peer: PeerIndex = (digits.unwrap_or(text).parse())
            .map_err(|_| format!("the peer must be an index from 0, not \"{}\"", shorten(text)))?;
        if peer >= peers {
            return Err(format!("there is no peer {peer}, since cluster.peers is {peers}"));
        }
        Ok(Some(Change { peer, departure }))
    }

    /// A comma is a decimal mark where semicolons part the cells, or where some time shows that it
    /// cannot be marking thousands.
    fn has_decimal_comma<'a>(&self, mut times: impl Iterator<Item = &'a str>) -> bool {
        times.any(|time| {
            time.split_once(',').is_some_and(|(whole, fraction)| {
                let marks_thousands = fraction.contains(['.', ','])
                    || (fraction.len() == 3 && !matches!(whole, "0" | "-0"));
                self.delimiter == b';' || !marks_thousands
            })
        })
    }
}

fn nanoseconds(text: &str, decimal_comma: bool) -> Result<i64, String> {
    let (mark, other) = if decimal_comma { (',', '.') } else { ('.', ',') };
    if text.contains(other) {
        let text = shorten(text);
        return Err(format!(
            "the time {text} is ambiguous; give every time a decimal point and no comma"
        ));
    }
    let plain = text.trim_start_matches('\'').replace('−', "-").replace(mark, ".");
    let seconds =
        plain.parse::<f64>().ok().filter(|time| time.abs() <= limits::DURATION.as_secs_f64());
    seconds
        .map(|seconds| (seconds * 1e9).round() as i64)
        .ok_or_else(|| format!("the time must be a number of seconds, not \"{}\"", shorten(text)))
}
