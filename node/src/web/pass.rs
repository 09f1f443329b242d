//! Requests that no cache may answer. They go straight to the origin, and are never sent twice.

use std::sync::Arc;

use futures::{FutureExt, StreamExt};
use http::{HeaderValue, header};
use hyper::body::{Body as _, Incoming};
use tokio::sync::oneshot;

use super::Node;
use super::body::{self, Body};
use super::problem::Problem;
use super::read_path::Client;
use super::request::Ask;
use super::shelf::Reason;

impl Node {
    pub(super) async fn pass(self: Arc<Self>, ask: Arc<Ask>, upload: Incoming, client: Client) {
        let mut headers = ask.headers.clone();
        let (uploading, uploaded) = oneshot::channel::<()>();
        let body = if upload.is_end_stream() {
            drop(uploading);
            Body::empty()
        } else {
            match upload.size_hint().exact() {
                Some(length) => headers.insert(header::CONTENT_LENGTH, length.into()),
                None => {
                    headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"))
                }
            };
            // The body is dropped once it is sent, and `uploading` with it.
            let hold = move |_: &_| _ = &uploading;
            Body::Coming(body::chunks(upload, self.timeout).inspect(hold).boxed())
        };
        let fetched = self.origins.send(&ask, headers, body, uploaded.map(drop)).await;

        // RFC 9111 §4.4. It is done before the reply, so that a client reads its own write.
        if !ask.method.is_safe() {
            match &fetched {
                Ok((head, _)) if head.status.as_u16() < 400 => {
                    let named = [header::LOCATION, header::CONTENT_LOCATION].map(|name| {
                        Some(ask.url.neighbour(head.headers.get(name)?.to_str().ok()?)?.id)
                    });
                    self.invalidate_everywhere(named.into_iter().flatten().chain([ask.url.id]))
                        .await;
                }
                // The origin may have acted all the same.
                Err(Problem::Broken | Problem::TimedOut) => {
                    self.invalidate_everywhere([ask.url.id].into_iter()).await;
                }
                _ => {}
            }
        }
        let reason = if ask.is_read() { Reason::Bypass } else { Reason::Method };
        let _ = client.send(self.relay(&ask, fetched, reason));
    }
}
