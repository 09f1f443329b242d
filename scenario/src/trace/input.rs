//! Undoes a file's compression and encoding, as its first bytes reveal them.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};

use super::error::{Problem, quote};
use super::format::looks_like_oracle;
use super::tally::Tally;
use super::{TraceFormat, TraceSource};
use crate::text::{DecodeError, unicode_form};

pub(super) type Stream<'a> = Box<dyn Read + 'a>;

pub(super) enum Content<'a> {
    Binary(Stream<'a>),
    Text(Stream<'a>),
}

const BUFFER_BYTES: usize = 64 << 10;
/// Log rotation sometimes compresses a file twice.
const MOST_LAYERS: usize = 2;

pub(super) fn open<'a>(
    source: &TraceSource,
    reader: impl Read + 'a,
    tally: &mut Tally,
) -> Result<Content<'a>, Problem> {
    let mut stream: Stream = Box::new(reader);
    for _ in 0..=MOST_LAYERS {
        let head;
        (head, stream) = peek(stream, 4096)?;
        // A record's time can spell a magic number, and a well-packed file can pass for records.
        let records = looks_like_oracle(&head);
        let unpacks = |compression: &Compression| {
            let unpacked = compression.undo(Box::new(&head[..]));
            unpacked.and_then(|mut start| start.read_exact(&mut [0])).is_ok()
        };
        stream = match Compression::of(&head).filter(|found| !records || unpacks(found)) {
            Some(compression) => compression.undo(stream).map_err(Problem::Read)?,
            None if source.format.map_or(records, |named| named == TraceFormat::OracleGeneral) => {
                return Ok(Content::Binary(stream));
            }
            None => return decoded(source, &head, stream, tally).map(Content::Text),
        };
    }
    Err(Problem::File(format!("the file is compressed more than {MOST_LAYERS} times over")))
}

/// The first bytes of a stream, and the whole stream again.
pub(super) fn peek(mut stream: Stream, length: usize) -> Result<(Vec<u8>, Stream), Problem> {
    let mut head = Vec::new();
    stream.by_ref().take(length as u64).read_to_end(&mut head).map_err(Problem::Read)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// Reports how many bytes have been read.
pub(super) struct Watched<R, F> {
    reader: R,
    report: F,
    done: u64,
}

impl<R, F> Watched<R, F> {
    pub(super) fn new(reader: R, report: F) -> Self {
        Self { reader, report, done: 0 }
    }
}

impl<R: Read, F: FnMut(u64)> Read for Watched<R, F> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let length = self.reader.read(into)?;
        self.done += length as u64;
        (self.report)(self.done);
        Ok(length)
    }
}

fn decoded<'a>(
    source: &TraceSource,
    head: &[u8],
    stream: Stream<'a>,
    tally: &mut Tally,
) -> Result<Stream<'a>, Problem> {
    if let Some(kind) = foreign_kind(head) {
        return Err(Problem::File(format!(
            "this is {kind}; a trace is plain, or compressed with gzip or zstd"
        )));
    }
    let named = source.encoding.as_ref().map(|label| {
        Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
            let label = quote(label.as_bytes());
            Problem::File(format!("{label} is not an encoding such as windows-1250 or shift_jis"))
        })
    });
    let named = named.transpose()?;
    let encoding = unicode_form(head)?.map(|(found, _)| found).or(named).unwrap_or(UTF_8);
    if named.is_some_and(|named| named != encoding) {
        tally.note(format!("the file shows itself to be {}, and is read so", encoding.name()));
    }
    if encoding == UTF_8 {
        return Ok(stream);
    }
    let transcoder = Transcoder {
        source: BufReader::with_capacity(BUFFER_BYTES, stream),
        decoder: encoding.new_decoder_with_bom_removal(),
        finished: false,
    };
    Ok(Box::new(Buffered { transcoder, ready: Cursor::default() }))
}

fn foreign_kind(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'P', b'K', 3, 4, ..] => Some("a zip archive or a spreadsheet"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some("a bzip2 file"),
        [0xFD, b'7', b'z', b'X', b'Z', ..] => Some("an xz file"),
        [b'P', b'A', b'R', b'1', 0x15, ..] => Some("a Parquet file"),
        _ if head.get(257..263).is_some_and(|tag| tag == b"ustar\0" || tag == b"ustar ") => {
            Some("a tar archive")
        }
        _ if head.starts_with(b"version https://git-lfs") => Some("a Git LFS pointer"),
        _ => None,
    }
}

#[derive(Clone, Copy, strum::Display)]
#[strum(serialize_all = "lowercase")]
enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, 8, ..] => Some(Self::Gzip),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    fn undo(self, packed: Stream) -> io::Result<Stream> {
        Ok(match self {
            Self::Gzip => Box::new(Labelled(self, flate2::read::MultiGzDecoder::new(packed))),
            Self::Zstd => Box::new(Labelled(self, zstd::Decoder::new(packed)?)),
        })
    }
}

/// Names the compression in a decompressor's errors, which are terse.
struct Labelled<R>(Compression, R);

impl<R: Read> Read for Labelled<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.1.read(into).map_err(|error| {
            let message = format!("its {} data is damaged or cut off ({error})", self.0);
            io::Error::new(error.kind(), message)
        })
    }
}

/// Turns another encoding into UTF-8, and refuses what is malformed.
struct Transcoder<'a> {
    source: BufReader<Stream<'a>>,
    decoder: Decoder,
    finished: bool,
}

impl Transcoder<'_> {
    fn next_piece(&mut self) -> io::Result<Vec<u8>> {
        let mut piece = vec![0; BUFFER_BYTES];
        let bytes = self.source.fill_buf()?;
        let last = bytes.is_empty();
        let (result, read, written) =
            self.decoder.decode_to_utf8_without_replacement(bytes, &mut piece, last);
        self.source.consume(read);
        self.finished = last;
        if let DecoderResult::Malformed(..) = result {
            return Err(io::Error::other(DecodeError::Malformed(self.decoder.encoding().name())));
        }
        piece.truncate(written);
        Ok(piece)
    }
}

/// The decoder needs room for a whole character, which a caller's buffer may lack.
struct Buffered<'a> {
    transcoder: Transcoder<'a>,
    ready: Cursor<Vec<u8>>,
}

impl Read for Buffered<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.ready.fill_buf()?.is_empty() && !self.transcoder.finished {
            self.ready = Cursor::new(self.transcoder.next_piece()?);
        }
        self.ready.read(into)
    }
}
