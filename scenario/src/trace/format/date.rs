//! Dates with a time of day, as logs and spreadsheets write them.

use std::time::UNIX_EPOCH;

use super::{number, time};
use crate::trace::timeline::SECOND;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum DayOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Debug, PartialEq)]
pub(super) enum DateError {
    Unreadable,
    /// Such as 01/02/2024, with no order known.
    Ambiguous,
}

const MONTHS: [&[u8]; 12] = [
    b"jan", b"feb", b"mar", b"apr", b"may", b"jun", b"jul", b"aug", b"sep", b"oct", b"nov", b"dec",
];

/// Nanoseconds since 1970.
pub(super) fn parse(text: &[u8], order: Option<DayOrder>) -> Result<u64, DateError> {
    match order {
        Some(order) => parse_in_order(text, order),
        None => match [DayOrder::DayFirst, DayOrder::MonthFirst].map(|order| {
            // Only a date that starts with two short numbers has a second reading.
            let worth_trying = order == DayOrder::DayFirst || has_two_readings(text);
            worth_trying.then(|| parse_in_order(text, order)).flatten()
        }) {
            [Some(one), Some(other)] if one != other => return Err(DateError::Ambiguous),
            [one, other] => one.or(other),
        },
    }
    .ok_or(DateError::Unreadable)
}

/// The order of a date that is valid in only one.
pub(super) fn evident_order(text: &[u8]) -> Option<DayOrder> {
    let valid = |order| parse_in_order(text, order).is_some();
    match (valid(DayOrder::DayFirst), valid(DayOrder::MonthFirst)) {
        (true, false) => Some(DayOrder::DayFirst),
        (false, true) => Some(DayOrder::MonthFirst),
        _ => None,
    }
}

fn has_two_readings(text: &[u8]) -> bool {
    let mut scanner = Scanner(text);
    scanner.digits().len() <= 2 && scanner.eat(b"/-").is_some() && !scanner.digits().is_empty()
}

fn parse_in_order(text: &[u8], order: DayOrder) -> Option<u64> {
    if text.len() == 14 && number::integer(text).is_some() {
        let part = |at: usize, length: usize| number::integer(&text[at..at + length]);
        let fields =
            [part(0, 4)?, part(4, 2)?, part(6, 2)?, part(8, 2)?, part(10, 2)?, part(12, 2)?];
        return since_epoch(fields);
    }
    let mut scanner = Scanner(text);
    let [year, month, day] = scanner.date(order)?;
    if scanner.0.is_empty() {
        return since_epoch([year, month, day, 0, 0, 0]);
    }
    scanner.eat(b"Tt:_, ")?;
    let ([hour, minute, second], nanoseconds) = scanner.time_of_day()?;
    let local = since_epoch([year, month, day, hour, minute, second])?.checked_add(nanoseconds)?;
    let utc = local.checked_add_signed(-scanner.offset_seconds()? * SECOND as i64)?;
    (scanner.0.is_empty() && utc <= i64::MAX as u64).then_some(utc)
}

/// Leaves the calendar to humantime, by way of RFC 3339.
fn since_epoch(fields: [u64; 6]) -> Option<u64> {
    let mut text = *b"0000-00-00T00:00:00Z";
    for (mut value, place) in fields.into_iter().zip([0..4, 5..7, 8..10, 11..13, 14..16, 17..19]) {
        for digit in text[place].iter_mut().rev() {
            *digit += (value % 10) as u8;
            value /= 10;
        }
        if value > 0 {
            return None;
        }
    }
    let time = humantime::parse_rfc3339(str::from_utf8(&text).ok()?).ok()?;
    time.duration_since(UNIX_EPOCH).ok()?.as_secs().checked_mul(SECOND)
}

struct Scanner<'a>(&'a [u8]);

impl<'a> Scanner<'a> {
    fn date(&mut self, order: DayOrder) -> Option<[u64; 3]> {
        if let Some(month) = self.month_name() {
            self.take(|byte| b" .".contains(byte));
            let day = self.number()?;
            self.take(|byte| b" ,".contains(byte));
            return Some([self.year()?, month, day]);
        }
        let digits = self.digits();
        let first = number::integer(digits)?;
        let separator = self.eat(b"-/. ")?;
        let name = self.month_name();
        let second = name.or_else(|| self.number())?;
        self.eat(&[separator])?;
        Some(if digits.len() == 4 {
            [first, second, self.number()?]
        } else if name.is_some() || separator == b'.' || order == DayOrder::DayFirst {
            [self.year()?, second, first]
        } else {
            [self.year()?, first, second]
        })
    }

    fn year(&mut self) -> Option<u64> {
        self.number().map(|year| match year {
            ..70 => 2000 + year,
            70..100 => 1900 + year,
            _ => year,
        })
    }

    fn month_name(&mut self) -> Option<u64> {
        let name = self.take(u8::is_ascii_alphabetic).get(..3)?;
        MONTHS.iter().zip(1..).find(|(month, _)| name.eq_ignore_ascii_case(month)).map(|(_, n)| n)
    }

    fn time_of_day(&mut self) -> Option<([u64; 3], u64)> {
        self.take(u8::is_ascii_whitespace);
        let mut hour = self.number()?;
        self.eat(b":")?;
        let minute = self.number()?;
        let second = self.eat(b":").map_or(Some(0), |_| self.number())?;
        let nanoseconds =
            self.eat(b".,").map_or(Some(0), |_| time::fraction(self.digits(), SECOND))?;
        self.take(u8::is_ascii_whitespace);
        if let Some(half) = self.eat(b"AaPp") {
            self.eat(b"Mm").filter(|_| hour <= 12)?;
            hour = hour % 12 + if half.eq_ignore_ascii_case(&b'p') { 12 } else { 0 };
            self.take(u8::is_ascii_whitespace);
        }
        Some(([hour, minute, second], nanoseconds))
    }

    fn offset_seconds(&mut self) -> Option<i64> {
        let zone = self.take(u8::is_ascii_alphabetic);
        [&b""[..], b"Z", b"UTC", b"GMT"].iter().find(|name| zone.eq_ignore_ascii_case(name))?;
        let Some(sign) = self.eat(b"+-") else { return Some(0) };
        let digits = self.digits();
        let value = number::integer(digits)?;
        let (hours, minutes) = match digits.len() {
            4 => (value / 100, value % 100),
            _ => (value, self.eat(b":").map_or(Some(0), |_| self.number())?),
        };
        let seconds = (hours < 24 && minutes < 60).then(|| (hours * 60 + minutes) as i64 * 60)?;
        Some(if sign == b'-' { -seconds } else { seconds })
    }

    fn number(&mut self) -> Option<u64> {
        number::integer(self.digits())
    }

    fn digits(&mut self) -> &'a [u8] {
        self.take(u8::is_ascii_digit)
    }

    fn take(&mut self, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.iter().take_while(|byte| wanted(byte)).count());
        taken
    }

    fn eat(&mut self, any_of: &[u8]) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|(first, _)| any_of.contains(first))?;
        self.0 = rest;
        Some(first)
    }
}
