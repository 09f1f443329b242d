//! The Common and combined logs of Apache and nginx:
//! `client ident user [time] "request" status size`, then perhaps `"referrer" "agent"`.

use std::net::IpAddr;

use memchr::{memchr, memchr_iter};

use super::{Entry, Parsed, Size, date, number, split_last_word, split_word};
use crate::trace::tally::{Oddity, Skip};

/// Room for a time, or a status and a size. It keeps a line full of quotes from taking long.
const LOOK_BYTES: usize = 48;

/// `scratch` holds a key that is not one piece of the line.
pub(super) fn parse<'a>(line: &'a [u8], scratch: &'a mut Vec<u8>) -> Parsed<'a> {
    let (who, time, rest) = split_at_time(line).ok_or(Skip::Malformed)?;
    let time = date::parse(time, None).map_err(|_| Skip::BadTime)?;
    let (request, reply) = split_at_reply(rest).ok_or(Skip::CutOff)?;
    if split_at_time(request).is_some() {
        return Err(Skip::CutOff.into());
    }
    let (method, target) = split_word(request.trim_ascii());
    if !method.eq_ignore_ascii_case(b"GET") {
        return Err(Skip::NotGet.into());
    }
    let mut key = match split_last_word(target) {
        (url, version) if version.starts_with(b"HTTP/") => url,
        _ => target,
    };

    let (status, rest) = split_word(reply);
    let (size, tail) = split_word(rest);
    let mut oddity = damage(size, tail);
    let size = match (status, size) {
        // Not Modified has no body, whatever the size of the object.
        (b"304", _) | (_, b"-" | b"") => Size::Missing,
        _ => Size::Bytes(number::integer(size).ok_or(Skip::BadSize)?),
    };

    let (mut client, others) = split_word(who);
    let second = split_word(others).0;
    if second != b"-" && is_address(second) && !client.ends_with(b",") && !is_address(client) {
        scratch.clear();
        scratch.extend_from_slice(client);
        scratch.extend_from_slice(key);
        (key, client) = (scratch, second);
        oddity = oddity.or(Some(Oddity::VirtualHost));
    }
    Ok(Entry { key, time: Some(time), size, client: Some(client), oddity })
}

/// Whether a line goes on to a referrer.
pub(super) fn is_combined(line: &[u8]) -> bool {
    let reply = split_at_time(line).and_then(|(_, _, rest)| split_at_reply(rest));
    reply.is_some_and(|(_, reply)| reply.contains(&b'"'))
}

/// What comes before `[time] "`, the time, and what comes after.
fn split_at_time(line: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    memchr_iter(b']', line).find_map(|close| {
        let rest = line[close + 1..].trim_ascii_start().strip_prefix(b"\"")?;
        let from = close.saturating_sub(LOOK_BYTES);
        let open = from + memchr::memrchr(b'[', &line[from..close])?;
        let time = &line[open + 1..close];
        (time.len() >= 19 && time[0].is_ascii_digit()).then_some((&line[..open], time, rest))
    })
}

/// A URL may hold bare quotes, so the request ends at the quote that a version comes before, or
/// else at the first that a status and a size follow.
fn split_at_reply(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let splits =
        || memchr_iter(b'"', text).map(|at| (&text[..at], text[at + 1..].trim_ascii_start()));
    splits().find(|(request, reply)| {
        let (status, rest) = split_word(&reply[..reply.len().min(LOOK_BYTES)]);
        let size = split_word(rest).0;
        let escapes = request.iter().rev().take_while(|&&byte| byte == b'\\').count();
        let versioned = request.len() > 8 && request[request.len() - 9..].starts_with(b" HTTP/");
        let numeric = |word| word == b"-" || number::integer(word).is_some();
        escapes % 2 == 0 && (versioned || (status.len() <= 3 && numeric(status) && numeric(size)))
    })
}

fn damage(size: &[u8], tail: &[u8]) -> Option<Oddity> {
    if memchr(b']', tail).is_some() && split_at_time(tail).is_some() {
        return Some(Oddity::RunTogether);
    }
    let open = !tail.ends_with(b"\"") && memchr_iter(b'"', tail).count() % 2 == 1;
    (size.is_empty() || open).then_some(Oddity::CutOff)
}

fn is_address(word: &[u8]) -> bool {
    str::from_utf8(word).is_ok_and(|word| word.parse::<IpAddr>().is_ok())
}
