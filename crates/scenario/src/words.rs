//! Numbers and users' text as they appear in sentences.

pub fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

/// The size of a difference between two shares.
pub fn points(difference: f64) -> String {
    format!("{:.1} points", difference.abs() * 100.0)
}

pub fn count(count: u64) -> String {
    let digits = count.to_string();
    let mut grouped = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// A count with its noun, which takes a plain "s".
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// Three significant digits, or all the whole ones.
pub fn number(value: f64) -> String {
    if value >= 999.5 {
        return count(value.round() as u64);
    }
    let decimals = (2.0 - value.abs().log10().floor()).clamp(0.0, 9.0) as usize;
    let text = format!("{value:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').into() }
}

pub fn time(seconds: f64) -> String {
    let (unit, name) = match seconds.abs() {
        172_800.0.. => (86_400.0, "days"),
        7200.0.. => (3600.0, "h"),
        600.0.. => (60.0, "min"),
        0.9995.. | 0.0 => (1.0, "s"),
        _ => (1e-3, "ms"),
    };
    format!("{} {name}", number(seconds / unit))
}

/// As `time`, but whole minutes are named so.
pub fn span(seconds: f64) -> String {
    match (60.0..600.0).contains(&seconds) && seconds % 60.0 == 0.0 {
        true => format!("{} min", seconds / 60.0),
        false => time(seconds),
    }
}

/// Two significant digits of a count that is scaled up from a sample.
pub fn about(estimate: f64) -> String {
    let unit = 10f64.powf((estimate.log10().floor() - 1.0).max(0.0));
    format!("about {}", count(((estimate / unit).round() * unit) as u64))
}

/// A duration as a scenario spells it, rounded up.
pub fn setting(seconds: f64) -> String {
    let (unit, name) = match seconds {
        345_600.0.. => (86_400.0, "days"),
        36_000.0.. => (3600.0, "h"),
        600.0.. => (60.0, "m"),
        2.0.. => (1.0, "s"),
        _ => (1e-3, "ms"),
    };
    format!("{}{name}", (seconds / unit - 1e-9).ceil())
}

/// Spells out control characters, which would otherwise steer a terminal or break a table.
pub fn printable(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            plain.extend(character.escape_default());
        } else {
            plain.push(character);
        }
    }
    plain
}

/// As one word of a shell's command.
pub fn quote(word: String) -> String {
    let is_plain = word.chars().all(|c| c.is_ascii_alphanumeric() || "/.:_-=%".contains(c));
    if is_plain { word } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
