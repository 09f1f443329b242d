//! HTTP/1.1 connections, each with bounded buffers and deadlines.

use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::client::legacy::{Builder, Client};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::impatient::Impatient;
use super::read_path::Reply;

pub(super) const MAX_CONNECTIONS: usize = 4096;
/// How long a connection to an origin or a peer is kept for another request.
pub(super) const POOL_IDLE: Duration = Duration::from_secs(30);

const MAX_IDLE_PER_HOST: usize = 64;
/// For each direction.
const BUFFER_BYTES: usize = 64 << 10;
const MAX_HEAD_BYTES: usize = 32 << 10;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

pub(super) fn client_builder() -> Builder {
    let mut builder = Client::builder(TokioExecutor::new());
    builder.pool_timer(TokioTimer::new()).pool_idle_timeout(POOL_IDLE);
    builder.pool_max_idle_per_host(MAX_IDLE_PER_HOST).http1_max_buf_size(BUFFER_BYTES);
    builder
}

/// Once `closing` is cancelled, it frees the port and ends when the replies under way are sent.
pub(super) async fn accept(
    listener: TcpListener,
    patience: Duration,
    closing: CancellationToken,
    handle: impl Fn(IpAddr, Request<Incoming>) -> Reply + Send + Sync + 'static,
) {
    let (handle, mut connections) = (Arc::new(handle), JoinSet::new());
    loop {
        tokio::select! {
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((socket, from)) => {
                    let _ = socket.set_nodelay(true);
                    let (handle, from) = (handle.clone(), from.ip().to_canonical());
                    let handle = move |request| handle(from, request);
                    connections.spawn(serve(socket, patience, closing.clone(), handle));
                }
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                }
            },
            Some(_) = connections.join_next() => {}
            () = closing.cancelled() => break,
        }
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

pub(super) async fn serve(
    io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    patience: Duration,
    closing: CancellationToken,
    handle: impl Fn(Request<Incoming>) -> Reply,
) {
    let service = service_fn(move |request| {
        let reply = handle(request);
        async move {
            match reply {
                Reply::Now(reply) => Ok(reply),
                Reply::Later(reply) => reply.await,
            }
        }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_buf_size(BUFFER_BYTES)
        .max_header_size(MAX_HEAD_BYTES)
        .half_close(true)
        .serve_connection(TokioIo::new(Impatient::new(io, patience)), service)
        .with_upgrades();
    let mut connection = pin!(connection);
    if closing.run_until_cancelled(&mut connection).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
