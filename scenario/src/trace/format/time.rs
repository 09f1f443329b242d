//! How a trace writes its times: as numbers in some unit, or as dates.

use super::date::{self, DateError, DayOrder};
use super::{Rejection, number};
use crate::trace::error::quote;
use crate::trace::tally::Skip;
use crate::trace::timeline::SECOND;

/// In the year 2262. It leaves room to spread the last requests over a tick.
const LATEST: u64 = i64::MAX as u64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum TimeStyle {
    /// Holds the nanoseconds in the unit.
    Number(u64),
    Date(Option<DayOrder>),
}

impl TimeStyle {
    pub(super) const SECONDS: Self = Self::Number(SECOND);

    /// Judges by the first times of a file, and by the unit that their header names.
    pub(super) fn infer(times: &[&[u8]], unit: Option<u64>) -> Self {
        let is_date = |time: &&&[u8]| date::parse(time, None) != Err(DateError::Unreadable);
        let dates = times.iter().filter(is_date).count();
        let whole = |time: &&[u8]| scaled(time, 1);
        let mut numbers: Vec<u64> = times.iter().filter_map(whole).collect();
        if dates > 0 && dates >= numbers.len() {
            return Self::Date(times.iter().find_map(|time| date::evident_order(time)));
        }
        numbers.sort_unstable();
        // Only one unit puts a large number between 1973 and 5138.
        Self::Number(unit.unwrap_or(match numbers.get(numbers.len() / 2).unwrap_or(&0) {
            ..100_000_000_000 => SECOND,
            100_000_000_000..100_000_000_000_000 => 1_000_000,
            100_000_000_000_000..100_000_000_000_000_000 => 1_000,
            _ => 1,
        }))
    }

    /// In nanoseconds.
    pub(super) fn parse(self, text: &[u8]) -> Result<u64, Rejection> {
        let time = match self {
            Self::Number(unit) => scaled(text, unit),
            Self::Date(order) => match date::parse(text, order) {
                Err(DateError::Ambiguous) => {
                    return Err(Rejection::Ambiguous(format!(
                        "{} may have its day or its month first; write dates as 2024-01-31",
                        quote(text)
                    )));
                }
                parsed => parsed.ok(),
            },
        };
        Ok(time.filter(|&time| time <= LATEST).ok_or(Skip::BadTime)?)
    }

    pub(super) fn note(self) -> String {
        let meaning = match self {
            Self::Number(SECOND) => "seconds",
            Self::Number(1_000_000) => "milliseconds",
            Self::Number(1_000) => "microseconds",
            Self::Number(_) => "nanoseconds",
            Self::Date(None) => "dates, in UTC unless they give an offset",
            Self::Date(Some(DayOrder::DayFirst)) => "dates with the day first",
            Self::Date(Some(DayOrder::MonthFirst)) => "dates with the month first",
        };
        format!("times are taken as {meaning}")
    }
}

/// The nanoseconds in the digits after a decimal mark, given those in the unit.
pub(super) fn fraction(digits: &[u8], unit: u64) -> Option<u64> {
    number::integer(digits)?;
    let digits = &digits[..digits.len().min(9)];
    Some(number::integer(digits)? * unit / 10u64.pow(digits.len() as u32))
}

/// A decimal number times its unit. Floating point would lose the last digits of an epoch time.
fn scaled(text: &[u8], unit: u64) -> Option<u64> {
    if let Some(whole) = number::integer(text) {
        return whole.checked_mul(unit);
    }
    if text.iter().any(|byte| byte.eq_ignore_ascii_case(&b'e')) {
        let value: f64 = str::from_utf8(text).ok()?.parse().ok()?;
        return (value >= 0.0).then(|| (value * unit as f64).round() as u64);
    }
    let mark = memchr::memchr2(b'.', b',', text)?;
    let whole = number::integer(&text[..mark])?.checked_mul(unit)?;
    whole.checked_add(fraction(&text[mark + 1..], unit)?)
}
