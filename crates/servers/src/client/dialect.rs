//! The commands and replies of a look-aside cache: memcached's text protocol, and Redis's RESP2.

use std::io;
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use churnlab_wire::ClusterKey;
use memchr::memmem;
use tokio_util::codec::Decoder;

use crate::MAX_VALUE_BYTES;

/// memcached reads a longer time as a date.
pub(super) const LONGEST_EXPIRY: Duration = Duration::from_secs(29 * 24 * 3600);
const MAX_TEXT_BYTES: usize = 64 << 10;
/// Redis has no CAS numbers, so a value is known by so many of its first bytes.
const TAG_BYTES: usize = 12;
const REDIS_SWAP: &[u8] =
    b"if redis.call('GETRANGE', KEYS[1], 0, 11) ~= ARGV[1] then return false end \
    return redis.call('SET', KEYS[1], unpack(ARGV, 2))";

#[derive(Clone)]
pub(crate) enum Dialect {
    Memcached,
    /// With the arguments of `AUTH`, if any.
    Redis {
        login: Vec<String>,
    },
}

/// Tells a stored value from all that its key had before or will have. It is empty for no value.
pub(crate) type Tag = Bytes;

#[derive(Debug, PartialEq)]
pub(crate) enum Reply {
    /// A value, or the text of statistics.
    Data(Bytes),
    /// A value of memcached's with its CAS number, or after a swap only that.
    Numbered(Bytes, Tag),
    /// There is no such value, or not the one that a swap expected.
    Absent,
    Done,
    /// Any other line, such as an error.
    Other(String),
}

impl Dialect {
    pub(crate) fn redis(key: &ClusterKey) -> Self {
        Self::Redis { login: vec![redis_password(key)] }
    }

    /// Comes first on a connection. A server that needs no password says so, and serves on.
    pub(crate) fn greeting(&self) -> Option<Vec<u8>> {
        match self {
            Self::Redis { login } if !login.is_empty() => Some(resp_of("AUTH", login)),
            Self::Redis { .. } | Self::Memcached => None,
        }
    }

    /// A `swap` can follow only if `is_tagged`.
    pub(crate) fn get(&self, key: &str, is_tagged: bool) -> Vec<u8> {
        match self {
            Self::Memcached if is_tagged => format!("mg {key} v c\r\n").into(),
            Self::Memcached => format!("get {key}\r\n").into(),
            Self::Redis { .. } => resp(&[b"GET", key.as_bytes()]),
        }
    }

    /// The server keeps the value for no less than `lifetime`, which is in real time. With a tag it
    /// is a swap, which stores the value only in the place of that one.
    pub(crate) fn set(
        &self,
        key: &str,
        value: &[u8],
        lifetime: Duration,
        tag: Option<&Tag>,
    ) -> Vec<u8> {
        let length = value.len();
        let lifetime = Some(lifetime).filter(|&lifetime| lifetime <= LONGEST_EXPIRY);
        if let Self::Redis { .. } = self {
            let millis = lifetime.map(|lifetime| (lifetime.as_millis() + 1).to_string());
            let mut words = match tag {
                None => vec![b"SET", key.as_bytes(), value],
                Some(tag) => vec![b"EVAL", REDIS_SWAP, b"1", key.as_bytes(), tag, value],
            };
            words.extend(millis.iter().flat_map(|millis| [b"PX", millis.as_bytes()]));
            return resp(&words);
        }
        // Its clock ticks once a second.
        let seconds = lifetime.map_or(0, |lifetime| lifetime.as_secs() + 2);
        let head = match tag.map(|tag| String::from_utf8_lossy(tag)).as_deref() {
            None => format!("set {key} 0 {seconds} {length}\r\n"),
            Some("") => format!("ms {key} {length} T{seconds} c ME\r\n"),
            Some(number) => format!("ms {key} {length} T{seconds} c C{number}\r\n"),
        };
        [head.as_bytes(), value, b"\r\n"].concat()
    }

    /// It has one reply, however many the keys are. There must be some.
    pub(crate) fn delete(&self, keys: &[String]) -> Vec<u8> {
        match self {
            Self::Memcached => format!("delete {}\r\n", keys.join(" noreply\r\ndelete ")).into(),
            Self::Redis { .. } => resp_of("DEL", keys),
        }
    }

    pub(crate) fn flush(&self) -> Vec<u8> {
        match self {
            Self::Memcached => b"flush_all\r\n".into(),
            Self::Redis { .. } => resp(&[b"FLUSHALL"]),
        }
    }

    pub(crate) fn statistics(&self) -> Vec<u8> {
        match self {
            Self::Memcached => b"stats\r\n".into(),
            Self::Redis { .. } => resp(&[b"INFO"]),
        }
    }
}

impl Decoder for Dialect {
    type Item = Reply;
    type Error = io::Error;

    fn decode(&mut self, unread: &mut BytesMut) -> io::Result<Option<Reply>> {
        let Some(end) = find(unread, b"\r\n")? else { return Ok(None) };
        let line = String::from_utf8_lossy(&unread[..end]).into_owned();
        let code = line.split(' ').next().unwrap_or_default();
        let number = || {
            let number =
                line.split(' ').find_map(|flag| flag.strip_prefix('c')?.parse::<u64>().ok());
            number
                .map(|number| Tag::from(number.to_string()))
                .ok_or_else(|| invalid("no CAS number"))
        };
        let reply = match (&*self, line.as_str()) {
            (Self::Memcached, "END" | "NOT_FOUND") | (Self::Redis { .. }, "$-1" | ":0") => {
                Reply::Absent
            }
            (Self::Memcached, "STORED" | "DELETED" | "OK") | (Self::Redis { .. }, "+OK") => {
                Reply::Done
            }
            (Self::Redis { .. }, _) if line.starts_with(':') => Reply::Done,
            (Self::Memcached, _) if matches!(code, "EN" | "NS" | "NF" | "EX") => Reply::Absent,
            (Self::Memcached, _) if code == "HD" => Reply::Numbered(Bytes::new(), number()?),
            (Self::Memcached, _) if code == "VA" => {
                let (number, value) =
                    (number()?, data(unread, end + 2, line.split(' ').nth(1), b"\r\n")?);
                return Ok(value.map(|value| Reply::Numbered(value, number)));
            }
            (Self::Memcached, _) if line.starts_with("VALUE ") => {
                let value = data(unread, end + 2, line.split(' ').nth(3), b"\r\nEND\r\n")?;
                return Ok(value.map(Reply::Data));
            }
            (Self::Memcached, _) if line.starts_with("STAT ") => {
                let end = find(unread, b"\r\nEND\r\n")?;
                return Ok(end.map(|end| Reply::Data(unread.split_to(end + 7).freeze())));
            }
            (Self::Redis { .. }, _) if line.starts_with('$') => {
                return Ok(data(unread, end + 2, line.strip_prefix('$'), b"\r\n")?.map(Reply::Data));
            }
            _ => Reply::Other(line),
        };
        unread.advance(end + 2);
        Ok(Some(reply))
    }
}

pub(crate) fn redis_tag(value: &[u8]) -> Tag {
    Tag::copy_from_slice(&value[..value.len().min(TAG_BYTES)])
}

pub(crate) fn redis_password(key: &ClusterKey) -> String {
    key.derive(&[b"redis"]).to_hex().to_string()
}

fn resp_of(command: &str, arguments: &[String]) -> Vec<u8> {
    let arguments = arguments.iter().map(String::as_bytes);
    resp(&Vec::from_iter([command.as_bytes()].into_iter().chain(arguments)))
}

fn resp(words: &[&[u8]]) -> Vec<u8> {
    let mut command = format!("*{}\r\n", words.len()).into_bytes();
    for word in words {
        command.extend_from_slice(format!("${}\r\n", word.len()).as_bytes());
        command.extend_from_slice(word);
        command.extend_from_slice(b"\r\n");
    }
    command
}

fn find(unread: &[u8], end: &[u8]) -> io::Result<Option<usize>> {
    match memmem::find(unread, end) {
        None if unread.len() > MAX_TEXT_BYTES => Err(invalid("a reply has no end")),
        found => Ok(found),
    }
}

fn data(
    unread: &mut BytesMut,
    start: usize,
    length: Option<&str>,
    trailer: &[u8],
) -> io::Result<Option<Bytes>> {
    let length = length.and_then(|length| length.parse().ok());
    let length: usize =
        length.filter(|&it| it <= MAX_VALUE_BYTES).ok_or_else(|| invalid("a bad length"))?;
    let end = start + length;
    match unread.get(end..end + trailer.len()) {
        None => Ok(None),
        Some(found) if found != trailer => Err(invalid("a value is longer than it says")),
        Some(_) => {
            let whole = unread.split_to(end + trailer.len()).freeze();
            Ok(Some(whole.slice(start..end)))
        }
    }
}

fn invalid(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds the bytes in one at a time.
    fn replies(mut dialect: Dialect, stream: &[u8]) -> io::Result<Vec<Reply>> {
        let (mut unread, mut replies) = (BytesMut::new(), Vec::new());
        for &byte in stream {
            unread.extend_from_slice(&[byte]);
            replies.extend(dialect.decode(&mut unread)?);
        }
        Ok(replies)
    }

    #[test]
    fn replies_are_read_however_they_are_cut_and_whatever_a_value_holds() {
        let expected = |error: &str| {
            let value = Reply::Data("\r\nEND\r\n".into());
            vec![Reply::Absent, value, Reply::Done, Reply::Other(error.into())]
        };
        let memcached = b"END\r\nVALUE page:1 0 7\r\n\r\nEND\r\n\r\nEND\r\nSTORED\r\nERROR\r\n";
        assert_eq!(replies(Dialect::Memcached, memcached).unwrap(), expected("ERROR"));
        let redis = b"$-1\r\n$7\r\n\r\nEND\r\n\r\n+OK\r\n-OOM\r\n";
        let dialect = Dialect::redis(&ClusterKey::generate());
        assert_eq!(replies(dialect, redis).unwrap(), expected("-OOM"));
    }

    #[test]
    fn meta_replies_and_counts_are_read() {
        // As memcached 1.6.18 gave them.
        let memcached = b"EN\r\nHD c1\r\nNS c0\r\nVA 2 c1\r\nab\r\nNF c0\r\nOK\r\nNOT_FOUND\r\n";
        let numbered = |value: &'static str| Reply::Numbered(value.into(), "1".into());
        let (absent, done) = (|| Reply::Absent, Reply::Done);
        let expected = [absent(), numbered(""), absent(), numbered("ab"), absent(), done, absent()];
        assert_eq!(replies(Dialect::Memcached, memcached).unwrap(), expected);
        let redis = Dialect::redis(&ClusterKey::generate());
        assert_eq!(replies(redis, b":0\r\n:12\r\n").unwrap(), [Reply::Absent, Reply::Done]);
    }

    #[test]
    fn a_false_length_breaks_the_connection() {
        for stream in ["VALUE k 0 1\r\nab\r\nEND\r\n", "VALUE k 0 99999999999\r\n", "VALUE k\r\n"] {
            assert!(replies(Dialect::Memcached, stream.as_bytes()).is_err(), "{stream}");
        }
    }
}
