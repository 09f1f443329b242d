//! A numeric key as a plain number: seconds for a duration, and bytes for a size.

use bytesize::ByteSize;
use churnlab_scenario::{Key, KeyKind};

use crate::text::significant;

/// More than any model deserves, and few enough to type.
const DIGITS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NumericKind {
    Whole,
    Real,
    Seconds,
    Bytes,
}

impl NumericKind {
    /// `None` for a key that is not a number. A capacity counts objects unless `in_bytes`.
    pub(crate) fn new(key: &Key, in_bytes: bool) -> Option<Self> {
        Some(match key.kind {
            KeyKind::Capacity if in_bytes => Self::Bytes,
            KeyKind::Whole | KeyKind::Capacity => Self::Whole,
            KeyKind::Real | KeyKind::RealOrAuto => Self::Real,
            KeyKind::Duration => Self::Seconds,
            KeyKind::Size => Self::Bytes,
            _ => return None,
        })
    }

    pub(crate) fn read(self, text: &str) -> Option<f64> {
        let plain = |text: &str| text.trim().replace('_', "").parse::<f64>().ok();
        plain(text).or_else(|| match self {
            Self::Whole => None,
            Self::Real => Some(plain(text.strip_suffix('%')?)? / 100.0),
            Self::Seconds => {
                Some(humantime::parse_duration(&text.to_lowercase()).ok()?.as_secs_f64())
            }
            Self::Bytes => Some(text.parse::<ByteSize>().ok()?.as_u64() as f64),
        })
    }

    /// The nearest value that `write` spells in full.
    pub(crate) fn round(self, value: f64) -> f64 {
        match self {
            Self::Whole | Self::Bytes => value.round(),
            Self::Real => significant(value, DIGITS),
            Self::Seconds => significant((value * 1e9).round() / 1e9, DIGITS),
        }
    }

    /// As `--set` takes it.
    pub(crate) fn write(self, value: f64) -> String {
        match self {
            Self::Real if value > 0.0 && !(1e-4..1e7).contains(&value) => format!("{value:e}"),
            Self::Whole | Self::Real => value.to_string(),
            Self::Bytes => format!("{value}B"),
            Self::Seconds if value < 1.0 => format!("{}ms", significant(value * 1e3, DIGITS)),
            Self::Seconds => format!("{value}s"),
        }
    }

    pub(crate) fn label(self, key: &str) -> String {
        match self {
            Self::Whole | Self::Real => key.into(),
            Self::Seconds => format!("{key}, in seconds"),
            Self::Bytes => format!("{key}, in bytes"),
        }
    }
}

/// `steps + 1` values from `low` to `high`, evenly spaced or at even ratios.
pub(crate) fn spaced(low: f64, high: f64, steps: u32, by_ratio: bool) -> impl Iterator<Item = f64> {
    (0..=steps).map(move |step| {
        let part = f64::from(step) / f64::from(steps);
        let value =
            if by_ratio { low * (high / low).powf(part) } else { low + (high - low) * part };
        value.clamp(low, high)
    })
}
