//! libCacheSim's oracleGeneral: little-endian records of a u32 time in seconds, a u64 id, a u32
//! size, and the i64 position of the object's next request.

use std::io::Read;

use crate::trace::collector::{Collector, Request};
use crate::trace::error::Problem;
use crate::trace::keys::Key;
use crate::trace::lines::Line;
use crate::trace::tally::Skip;
use crate::trace::timeline::SECOND;

const RECORD_BYTES: usize = 24;
const PIECE_BYTES: u64 = 4096 * RECORD_BYTES as u64;

pub(in crate::trace) fn looks_like_oracle(head: &[u8]) -> bool {
    let records = head.as_chunks::<RECORD_BYTES>().0;
    let plausible = records.iter().filter_map(parse).count();
    plausible * 10 > records.len() * 9 && head.iter().any(|&byte| byte != 0)
}

pub(super) fn read(mut bytes: impl Read, collector: &mut Collector) -> Result<(), Problem> {
    let mut piece = Vec::new();
    let mut number = 0;
    loop {
        piece.clear();
        bytes.by_ref().take(PIECE_BYTES).read_to_end(&mut piece).map_err(Problem::Read)?;
        let (records, rest) = piece.as_chunks::<RECORD_BYTES>();
        for record in records {
            number += 1;
            match parse(record) {
                Some(request) => collector.push(request, number)?,
                None => collector.skip(Skip::Malformed, Line { number, text: b"" })?,
            }
        }
        if !rest.is_empty() {
            collector.skip(Skip::CutOff, Line { number: number + 1, text: b"" })?;
        }
        if piece.len() < PIECE_BYTES as usize {
            return Ok(());
        }
    }
}

/// The format has no magic number, but no text and little else has a plausible next position.
#[inline]
fn parse(record: &[u8; RECORD_BYTES]) -> Option<Request<'static>> {
    let (time, rest) = record.split_first_chunk()?;
    let (id, rest) = rest.split_first_chunk()?;
    let (size, next) = rest.split_first_chunk()?;
    let next = i64::from_le_bytes(*next.first_chunk()?);
    ((-2..1 << 40).contains(&next) || next == i64::MAX).then(|| Request {
        key: Key::Number(u64::from_le_bytes(*id)),
        time: Some(u64::from(u32::from_le_bytes(*time)) * SECOND),
        size: Some(u32::from_le_bytes(*size).into()),
        client: None,
    })
}
