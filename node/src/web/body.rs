//! A message's body: whole, or as it comes.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use http_body_util::BodyExt;
use hyper::body::{Frame, Incoming, SizeHint};

pub(super) type Chunks = BoxStream<'static, io::Result<Bytes>>;

pub(super) enum Body {
    Whole(Bytes),
    Coming(Chunks),
}

/// Fails if the sender is silent for `patience`.
pub(super) fn chunks(body: Incoming, patience: Duration) -> Chunks {
    let next = move |mut body: http_body_util::BodyDataStream<Incoming>| async move {
        let chunk = tokio::time::timeout(patience, body.try_next()).await?;
        Ok(chunk.map_err(io::Error::other)?.map(|chunk| (chunk, body)))
    };
    stream::try_unfold(body.into_data_stream(), next).fuse().boxed()
}

impl Body {
    pub(super) fn empty() -> Self {
        Self::Whole(Bytes::new())
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        match self.get_mut() {
            Self::Whole(bytes) if bytes.is_empty() => Poll::Ready(None),
            Self::Whole(bytes) => Poll::Ready(Some(Ok(Frame::data(std::mem::take(bytes))))),
            Self::Coming(chunks) => chunks.poll_next_unpin(context).map_ok(Frame::data),
        }
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Self::Whole(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::Coming(_) => SizeHint::new(),
        }
    }
}
