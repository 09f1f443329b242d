//! Finds a table's delimiter, its header, and the columns that matter.

use std::borrow::Cow;

use super::row::Row;
use super::time::DAY;
use super::{is_comment, number};
use crate::text::utf8_or_legacy;
use crate::trace::error::{Problem, quote};
use crate::trace::lines::Line;
use crate::trace::timeline::SECOND;
use crate::trace::{Column, Columns};

/// How far down a header is looked for.
const MOST_TITLE_LINES: usize = 50;

/// A field of a request, and the names of its column: the sure ones, then the likely ones.
struct Role {
    name: &'static str,
    headers: [&'static str; 2],
}

const KEY: Role = Role {
    name: "key",
    headers: [
        "key cachekey url uri object objectid objid objectkey requesturi requesturl csuri \
         csuristem clientrequesturi",
        "id obj path requestpath page item itemid file filename resource lbn lba block",
    ],
};
const TIME: Role = Role {
    name: "time",
    headers: [
        "time timestamp ts datetime timelocal timeiso8601 unixtime epoch",
        "date t clocktime",
    ],
};
const SIZE: Role = Role {
    name: "size",
    headers: [
        "size sizebytes sizeinbytes objectsize objsize",
        "bytes length contentlength responsesize bytessent bodybytessent scbytes valuesize",
    ],
};
const CLIENT: Role = Role {
    name: "client",
    headers: ["client clientid clientip remoteaddr cip", "ip ipaddress user userid"],
};
const METHOD: Role =
    Role { name: "method", headers: ["method httpmethod requestmethod csmethod", ""] };
const UNITS: [(&str, u64); 5] = [
    ("days", DAY),
    ("ms millis milliseconds", 1_000_000),
    ("us µs micros microseconds", 1_000),
    ("ns nanos nanoseconds", 1),
    ("s sec secs seconds utc", SECOND),
];

/// Columns are counted from 0.
pub(super) struct Layout {
    pub delimiter: u8,
    pub header: Option<Row>,
    /// The line number of the header, or else of the first row.
    pub start: u64,
    pub width: usize,
    pub key: usize,
    pub time: Option<usize>,
    /// Where the day is kept apart from the time of day.
    date: Option<usize>,
    pub size: Option<usize>,
    pub client: Option<usize>,
    pub method: Option<usize>,
}

impl Layout {
    /// Nothing, if no column is known to hold the key.
    pub(super) fn find(
        sample: &[Line],
        delimiters: &[u8],
        columns: &Columns,
    ) -> Result<Option<Self>, Problem> {
        let shapes =
            delimiters.iter().map(|&delimiter| (delimiter, usual_width(sample, delimiter)));
        let mut shapes: Vec<(u8, usize)> = shapes.collect();
        let needed = match columns.key {
            Some(Column::Numbered(number)) => number,
            _ => 1,
        };
        shapes.sort_by_key(|&(delimiter, width)| {
            (width < needed, delimiter == b' ', usize::MAX - width)
        });
        let numbered = matches!(columns.key, Some(Column::Numbered(_)));
        for &(delimiter, width) in &shapes {
            for (index, line) in sample.iter().take(MOST_TITLE_LINES).enumerate() {
                let row = Row::of(line.text, delimiter);
                let found = |role, column| !candidates(&row, role, column).is_empty();
                let is_header = if numbered {
                    // The first full row is a header if it has words where the next has numbers.
                    if row.len() < width || row.filled() < width.min(2) {
                        continue;
                    }
                    let next = sample.get(index + 1).map(|line| Row::of(line.text, delimiter));
                    found(&KEY, &None) || next.is_some_and(|next| labels(&row, &next))
                } else {
                    let fits = match delimiter {
                        b' ' => row.len() == width && found(&TIME, &columns.time),
                        _ => row.len() > 1 && 2 * row.len() > width,
                    };
                    let alone = width == 1 && columns.key.is_some();
                    // A row of data may hold a word such as `page`, but a header holds no number.
                    let data =
                        columns.key.is_none() && row.iter().any(|f| number::integer(f).is_some());
                    if data || !(fits || alone) || !found(&KEY, &columns.key) {
                        continue;
                    }
                    true
                };
                if is_header || !is_comment(line.text) {
                    return Self::new(row, is_header, line.number, delimiter, columns);
                }
            }
        }
        Ok(None)
    }

    /// A row's time. A bare time of day is given its date, or else a day that stands for any.
    pub(super) fn time_in<'a>(&self, row: &'a Row, column: usize) -> Cow<'a, [u8]> {
        let time = row.get(column);
        if !time.iter().take(3).any(|&byte| byte == b':') {
            return time.into();
        }
        [self.date.map_or(b"2000-01-01".as_slice(), |date| row.get(date)), time].join(&b' ').into()
    }

    /// The nanoseconds in the unit that the time column's header ends with.
    pub(super) fn time_unit(&self) -> Option<u64> {
        let name = normal(self.header.as_ref()?.get(self.time?));
        if TIME.headers.iter().any(|names| is_among(&name, names)) {
            return None;
        }
        let words = utf8_or_legacy(self.header.as_ref()?.get(self.time?)).to_lowercase();
        let last = words.split(|c: char| !c.is_alphanumeric()).rfind(|word| !word.is_empty())?;
        let suffix = time_suffix(&name).unwrap_or(last);
        UNITS.iter().find(|(names, _)| is_among(suffix, names)).map(|&(_, unit)| unit)
    }

    pub(super) fn note(&self) -> String {
        let roles = [KEY, TIME, SIZE, CLIENT, METHOD].into_iter();
        let columns = [Some(self.key), self.time, self.size, self.client, self.method];
        let taken = roles.zip(columns).filter_map(|(role, column)| {
            let name = self.header.as_ref().zip(column).map(|(row, at)| quote(row.get(at)));
            Some(format!("{} from {}", role.name, name.or(column.map(|at| (at + 1).to_string()))?))
        });
        let taken: Vec<String> = taken.collect();
        format!("took {} of {} columns: {}", taken.len(), self.width, taken.join(", "))
    }

    fn new(
        row: Row,
        is_header: bool,
        start: u64,
        delimiter: u8,
        columns: &Columns,
    ) -> Result<Option<Self>, Problem> {
        let choose = |role: &Role, column: &Option<Column>| {
            let found = match column {
                Some(Column::Numbered(number)) => {
                    Vec::from_iter(number.checked_sub(1).filter(|&index| index < row.len()))
                }
                _ if is_header => candidates(&row, role, column),
                _ => Vec::new(),
            };
            let role = role.name;
            let cause = match (&found[..], column) {
                ([], None) | ([_], _) => return Ok(found.first().copied()),
                ([], Some(Column::Numbered(number))) => {
                    format!("no column {number} for the {role}: they run from 1 to {}", row.len())
                }
                ([], Some(Column::Named(name))) => {
                    let all: Vec<String> = row.iter().take(20).map(quote).collect();
                    let (name, all) = (quote(name.as_bytes()), all.join(", "));
                    format!("no column {name} for the {role} among {all}")
                }
                ([one, other, ..], _) => {
                    let (one, other) = (quote(row.get(*one)), quote(row.get(*other)));
                    format!("both {one} and {other} may be the {role}; name the {role} column")
                }
            };
            Err(Problem::Line(start, cause))
        };
        let Some(key) = choose(&KEY, &columns.key)? else { return Ok(None) };
        let other = |role: &Role, column: &Option<Column>| {
            Ok::<_, Problem>(choose(role, column)?.filter(|&at| at != key))
        };
        let date = row.iter().position(|name| is_header && normal(name) == "date");
        Ok(Some(Self {
            delimiter,
            start,
            key,
            width: row.len(),
            time: other(&TIME, &columns.time)?,
            date,
            size: other(&SIZE, &columns.size)?,
            client: other(&CLIENT, &columns.client)?,
            method: other(&METHOD, &None)?,
            header: is_header.then_some(row),
        }))
    }
}

pub(super) fn names_key(text: &[u8]) -> bool {
    let is_word = text.first().is_some_and(u8::is_ascii_alphabetic);
    is_word && KEY.headers.iter().any(|names| is_among(&normal(text), names))
}

/// The median number of fields.
pub(super) fn usual_width(sample: &[Line], delimiter: u8) -> usize {
    let mut widths: Vec<usize> = sample.iter().map(|l| Row::of(l.text, delimiter).len()).collect();
    widths.sort_unstable();
    widths.get(widths.len() / 2).copied().unwrap_or(0)
}

/// The columns with the name given, or else with the surest of the usual names.
fn candidates(header: &Row, role: &Role, column: &Option<Column>) -> Vec<usize> {
    let matching = |wanted: &dyn Fn(&str) -> bool| -> Vec<usize> {
        let is_match = |name: &[u8]| !name.starts_with(b"/") && wanted(&normal(name));
        (0..header.len()).filter(|&index| is_match(header.get(index))).collect()
    };
    if let Some(Column::Named(wanted)) = column {
        return matching(&|name| name == normal(wanted.as_bytes()));
    }
    let has_unit = |name: &str| role.name == TIME.name && time_suffix(name).is_some();
    let tiers = role.headers.map(|names| matching(&|name| is_among(name, names) || has_unit(name)));
    tiers.into_iter().find(|found| !found.is_empty()).unwrap_or_default()
}

/// The unit in a name such as `timestampms`.
fn time_suffix(name: &str) -> Option<&str> {
    let mut suffixes = TIME.headers[0].split(' ').filter_map(|stem| name.strip_prefix(stem));
    suffixes.find(|suffix| UNITS.iter().any(|(names, _)| is_among(suffix, names)))
}

fn labels(row: &Row, next: &Row) -> bool {
    let numeric = |field: &[u8]| number::integer(field.get(..1).unwrap_or_default()).is_some();
    !row.iter().any(numeric) && next.iter().any(numeric)
}

fn is_among(name: &str, names: &str) -> bool {
    names.split_whitespace().any(|known| known == name)
}

/// A name without case, spaces or punctuation.
fn normal(name: &[u8]) -> String {
    let name = utf8_or_legacy(name);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
