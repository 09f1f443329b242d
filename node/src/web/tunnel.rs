//! CONNECT: bytes in both directions, unread and uncached.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Notify, oneshot};
use tokio::time::timeout;

use super::Node;
use super::body::Body;
use super::metrics::Outcome;
use super::problem::Problem;
use super::read_path::Reply;
use super::request::Asker;

const IDLE_DEADLINE: Duration = Duration::from_secs(600);
const BUFFER_BYTES: usize = 16 << 10;
const HTTPS_PORT: u16 = 443;

impl Node {
    pub(super) fn tunnel(self: &Arc<Self>, asker: Asker, request: Request<Incoming>) -> Reply {
        let Ok(slot) = self.fetches.clone().try_acquire_owned() else {
            return Reply::Now(self.reply_with_problem(asker, &Problem::Busy));
        };
        let (node, uri, (client, reply)) =
            (self.clone(), request.uri().clone(), oneshot::channel());
        let upgraded = hyper::upgrade::on(request);
        tokio::spawn(async move {
            let _slot = slot;
            let far = match uri.host().zip(uri.port_u16()) {
                None => Err(Problem::BadRequest("CONNECT takes a host and a port")),
                Some((_, port)) if port != HTTPS_PORT && !asker.is_local() => {
                    Err(Problem::Denied("other machines may CONNECT to port 443 only"))
                }
                Some((host, port)) => node.origins.connect(asker, host, port).await,
            };
            match far {
                Err(problem) => drop(client.send(node.reply_with_problem(asker, &problem))),
                Ok(far) => {
                    node.metrics.count(asker, Outcome::Tunnel);
                    let _ = client.send(Response::new(Body::empty()));
                    if let Ok(near) = upgraded.await {
                        join(TokioIo::new(near), far).await;
                    }
                }
            }
        });
        Reply::Later(reply)
    }
}

/// Ends when both sides have closed, one fails, or neither has sent anything for long.
async fn join(near: impl AsyncRead + AsyncWrite, mut far: TcpStream) {
    let ((from_near, to_near), (from_far, to_far)) = (tokio::io::split(near), far.split());
    let moved = Notify::new();
    let both =
        futures::future::try_join(pump(from_near, to_far, &moved), pump(from_far, to_near, &moved));
    tokio::select! {
        _ = both => {}
        () = async { while timeout(IDLE_DEADLINE, moved.notified()).await.is_ok() {} } => {}
    }
}

async fn pump(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    moved: &Notify,
) -> io::Result<()> {
    let mut buffer = Vec::with_capacity(BUFFER_BYTES);
    while from.read_buf(&mut buffer).await? > 0 {
        to.write_all(&buffer).await?;
        buffer.clear();
        moved.notify_one();
    }
    to.shutdown().await
}
