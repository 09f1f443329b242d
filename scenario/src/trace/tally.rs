//! Accounts for every line that was skipped, and for everything that was assumed.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use strum::Display;

use super::error::{Problem, quote};
use super::lines::Line;

/// The lines, or binary records, that have one thing in common.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Finding {
    pub reason: String,
    pub lines: u64,
    pub first_line: u64,
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { reason, lines, first_line } = self;
        match lines {
            1 => write!(formatter, "line {first_line}: {reason}"),
            _ => write!(formatter, "{lines} lines, the first at line {first_line}: {reason}"),
        }
    }
}

/// Why a line is not a request.
#[derive(Clone, Copy, Debug, Display, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Skip {
    #[strum(to_string = "not a GET request")]
    NotGet,
    #[strum(to_string = "a comment")]
    Comment,
    #[strum(to_string = "a title")]
    Title,
    #[strum(to_string = "a header")]
    Header,
    #[strum(to_string = "not in the trace's format")]
    Malformed,
    #[strum(to_string = "cut off")]
    CutOff,
    #[strum(to_string = "more fields than the table has columns")]
    ExtraFields,
    #[strum(to_string = "a quote that does not close")]
    OpenQuote,
    #[strum(to_string = "no key")]
    NoKey,
    #[strum(to_string = "an unreadable time")]
    BadTime,
    #[strum(to_string = "an unreadable size")]
    BadSize,
}

impl Skip {
    pub(super) fn is_unreadable(self) -> bool {
        !matches!(self, Self::NotGet | Self::Comment | Self::Title | Self::Header)
    }
}

/// What is unusual about a line that was kept.
#[derive(Clone, Copy, Debug, Display, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Oddity {
    #[strum(to_string = "the time runs backwards; requests keep their order, times are sorted")]
    Backwards,
    #[strum(to_string = "no size; the object's largest size is used, or 0 if it has none")]
    NoSize,
    #[strum(to_string = "a size of 0")]
    ZeroSize,
    #[strum(to_string = "a separator in the size, taken to mark thousands")]
    Thousands,
    #[strum(to_string = "cut off after the key")]
    CutOff,
    #[strum(to_string = "cut off and run into another request, which is not played")]
    RunTogether,
    #[strum(to_string = "a virtual host, taken as part of the key")]
    VirtualHost,
    #[strum(to_string = "white space inside the key; the whole line is the key")]
    SpacedKey,
    #[strum(to_string = "a key that is not UTF-8, read as Windows-1252")]
    LegacyKey,
}

/// With this many unreadable lines, the file is judged without waiting for its end.
const ENOUGH_TO_JUDGE: u64 = 100_000;

#[derive(Default)]
pub(super) struct Tally {
    skips: BTreeMap<Skip, Finding>,
    oddities: BTreeMap<Oddity, Finding>,
    notes: Vec<String>,
    unreadable: u64,
    first_unreadable: Option<(u64, String)>,
}

impl Tally {
    pub(super) fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    pub(super) fn oddity(&mut self, oddity: Oddity, line: u64) {
        count(&mut self.oddities, oddity, line);
    }

    /// `requests` is the number kept so far.
    pub(super) fn skip(&mut self, skip: Skip, line: Line, requests: u64) -> Result<(), Problem> {
        count(&mut self.skips, skip, line.number);
        if skip.is_unreadable() {
            self.unreadable += 1;
            self.first_unreadable.get_or_insert_with(|| match line.text {
                [] => (line.number, skip.to_string()),
                text => (line.number, format!("{skip}: {}", quote(text))),
            });
            if self.unreadable >= ENOUGH_TO_JUDGE {
                return self.check_readable(requests);
            }
        }
        Ok(())
    }

    pub(super) fn check_readable(&self, requests: u64) -> Result<(), Problem> {
        let readable = requests + self.skips.get(&Skip::NotGet).map_or(0, |found| found.lines);
        match &self.first_unreadable {
            Some((line, cause)) if self.unreadable > readable => {
                let (bad, all) = (self.unreadable, self.unreadable + readable);
                let advice = "check the file and its `trace_format`";
                let verdict = format!("{bad} of {all} lines are unreadable; {advice}");
                Err(Problem::Line(*line, format!("{cause}; {verdict}")))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn skipped(&self) -> Vec<Finding> {
        self.skips.values().cloned().collect()
    }

    pub(super) fn notes(&self) -> Vec<String> {
        let kept = self.oddities.values().map(|finding| format!("kept {finding}"));
        kept.chain(self.notes.iter().cloned()).collect()
    }
}

fn count<K: Ord + Copy + ToString>(findings: &mut BTreeMap<K, Finding>, kind: K, line: u64) {
    let first = || Finding { reason: kind.to_string(), lines: 0, first_line: line };
    findings.entry(kind).or_insert_with(first).lines += 1;
}
