//! Gathers a body at the sender's pace while a client reads it at its own, so that a client that
//! stalls holds up nobody who waits for the copy.

use std::io;

use bytes::Bytes;
use futures::{FutureExt, StreamExt, stream};
use tokio::sync::{oneshot, watch};

use super::body::Chunks;
use super::memory::Buffer;

const READ_BYTES: usize = 32 << 10;

pub(super) struct Fill {
    gathered: watch::Sender<Gathered>,
    source: Chunks,
    /// What was taken from the source and not gathered.
    left_over: Option<io::Result<Bytes>>,
    reader: Option<oneshot::Sender<Chunks>>,
}

pub(super) enum End {
    Whole(Bytes),
    TooLarge,
    Broken,
}

enum Gathered {
    Part(Buffer),
    Whole(Bytes),
}

impl Fill {
    pub(super) fn new(buffer: Buffer, source: Chunks) -> Self {
        let gathered = watch::Sender::new(Gathered::Part(buffer));
        Self { gathered, source, left_over: None, reader: None }
    }

    /// Cancelling loses nothing.
    pub(super) async fn run(&mut self) -> End {
        while let Some(next) = self.source.next().await {
            let end = match &next {
                Ok(chunk) if self.gathered.send_if_modified(|all| all.push(chunk)) => continue,
                Ok(_) => End::TooLarge,
                Err(_) => End::Broken,
            };
            self.left_over = Some(next);
            return end;
        }
        let whole = match self.gathered.send_replace(Gathered::Whole(Bytes::new())) {
            Gathered::Part(buffer) => buffer.freeze(),
            Gathered::Whole(bytes) => bytes,
        };
        self.gathered.send_replace(Gathered::Whole(whole.clone()));
        End::Whole(whole)
    }

    /// The whole body: what is gathered, and once this is dropped, whatever was not.
    pub(super) fn reader(&mut self) -> Chunks {
        let read = |(mut gathered, offset): (watch::Receiver<Gathered>, usize)| async move {
            let more = gathered.wait_for(|all| all.bytes().len() > offset).await.ok()?;
            let unread = &more.bytes()[offset..];
            let chunk = Bytes::copy_from_slice(&unread[..unread.len().min(READ_BYTES)]);
            drop(more);
            let offset = offset + chunk.len();
            Some((Ok(chunk), (gathered, offset)))
        };
        let (reader, rest) = oneshot::channel();
        self.reader = Some(reader);
        let rest = rest.map(|rest| stream::iter(rest).flatten()).flatten_stream();
        stream::unfold((self.gathered.subscribe(), 0), read).chain(rest).boxed()
    }
}

impl Drop for Fill {
    fn drop(&mut self) {
        let source = std::mem::replace(&mut self.source, stream::empty().boxed());
        if let Some(reader) = self.reader.take() {
            let _ = reader.send(stream::iter(self.left_over.take()).chain(source).boxed());
        }
    }
}

impl Gathered {
    fn push(&mut self, chunk: &[u8]) -> bool {
        match self {
            Self::Part(buffer) => buffer.push(chunk),
            Self::Whole(_) => false,
        }
    }

    fn bytes(&self) -> &[u8] {
        match self {
            Self::Part(buffer) => buffer.as_ref(),
            Self::Whole(bytes) => bytes,
        }
    }
}
