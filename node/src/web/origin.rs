//! Connections to origins, behind the guard.

use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};

use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt, TryFutureExt};
use http::{HeaderMap, Request, Uri, header};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder, MaybeHttpsStream};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpInfo;
use hyper_util::rt::TokioIo;
use prometheus_client::metrics::counter::Counter;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{sleep, timeout};
use tower_service::Service;

use super::body::{self, Body, Chunks};
use super::guard::Guard;
use super::impatient::Impatient;
use super::problem::Problem;
use super::request::{Ask, Asker};
use super::rules::Head;
use super::{Settings, Site, headers, now, server};

const CONNECT_DEADLINE: Duration = Duration::from_secs(10);
/// The head start of each address over the next (RFC 8305).
const CONNECT_STAGGER: Duration = Duration::from_millis(250);
const MAX_ADDRESSES: usize = 8;

type Socket = TokioIo<Impatient<TcpStream>>;

pub(super) struct Origins {
    pub(super) guard: Guard,
    /// Two pools, so that nobody else inherits a connection that a local user was allowed.
    for_locals: Client<Connector, Body>,
    for_others: Client<Connector, Body>,
    timeout: Duration,
    requests: Counter,
}

#[derive(Clone)]
enum Connector {
    Plain(Tcp),
    Tls(HttpsConnector<Tcp>),
}

#[derive(Clone)]
struct Tcp {
    guard: Guard,
    timeout: Duration,
}

impl Origins {
    /// Fails if the origin is HTTPS and the system has no root certificates.
    pub(super) fn new(settings: &Settings, requests: Counter) -> io::Result<Self> {
        let timeout = settings.timeout;
        // A reverse proxy fetches from one site alone, which its operator chose.
        let guard = match settings.origin {
            Some(_) => Guard::Open,
            None => Guard::PublicAnd(settings.allow.as_slice().into()),
        };
        let client = |guard| -> io::Result<_> {
            let tcp = Tcp { guard, timeout };
            let connector = if settings.origin.as_ref().is_some_and(Site::is_https) {
                #[expect(deprecated, reason = "the post-quantum provider is a long C build")]
                let provider = rustls::crypto::ring::default_provider();
                let tls = HttpsConnectorBuilder::new().with_provider_and_native_roots(provider)?;
                Connector::Tls(tls.https_only().enable_http1().wrap_connector(tcp))
            } else {
                Connector::Plain(tcp)
            };
            Ok(server::client_builder().build(connector))
        };
        let (for_locals, for_others) = (client(Guard::Open)?, client(guard.clone())?);
        Ok(Self { guard, for_locals, for_others, timeout, requests })
    }

    /// For a safe request with no body.
    pub(super) async fn fetch(
        &self,
        ask: &Ask,
        headers: &HeaderMap,
    ) -> Result<(Head, Chunks), Problem> {
        let attempt = || self.send(ask, headers.clone(), Body::empty(), async {});
        match attempt().await {
            // The origin may have closed an idle connection just as it was used.
            Err(Problem::Broken) => attempt().await,
            result => result,
        }
    }

    /// The origin's time to answer starts when `uploaded` ends.
    pub(super) async fn send(
        &self,
        ask: &Ask,
        headers: HeaderMap,
        body: Body,
        uploaded: impl Future<Output = ()>,
    ) -> Result<(Head, Chunks), Problem> {
        let mut request = Request::new(body);
        *request.method_mut() = ask.method.clone();
        *request.headers_mut() = headers;
        *request.uri_mut() =
            ask.url.text.parse().map_err(|_| Problem::BadRequest("the URL is too long"))?;
        let client = if ask.asker.is_local() { &self.for_locals } else { &self.for_others };
        let sent = now();
        let reply = tokio::select! {
            reply = client.request(request) => match reply {
                Err(error) if error.is_connect() => return Err(Problem::of_connecting(&error)),
                reply => reply.map_err(|_| Problem::Broken),
            },
            () = uploaded.then(|()| sleep(self.timeout)) => Err(Problem::TimedOut),
        };
        self.requests.inc();
        let (mut parts, body) = reply?.into_parts();
        if parts.status.is_informational() {
            return Err(Problem::Broken);
        }
        headers::strip_hop_by_hop(&mut parts.headers);
        let date = || headers::value(httpdate::fmt_http_date(SystemTime::now()));
        parts.headers.entry(header::DATE).or_insert_with(date);
        let address = parts.extensions.get().map(HttpInfo::remote_addr);
        let head = Head {
            status: parts.status,
            headers: parts.headers,
            sent,
            asked: sent,
            received: now(),
            shareable: address.is_some_and(|address| self.guard.permits(address.ip())),
        };
        Ok((head, body::chunks(body, self.timeout)))
    }

    pub(super) async fn connect(
        &self,
        asker: Asker,
        host: &str,
        port: u16,
    ) -> Result<TcpStream, Problem> {
        connect(if asker.is_local() { &Guard::Open } else { &self.guard }, host, port).await
    }
}

/// Resolves the name once, and connects only to those very addresses that the guard permits.
async fn connect(guard: &Guard, host: &str, port: u16) -> Result<TcpStream, Problem> {
    let unreachable = |error: io::Error| Problem::Unreachable(error.to_string());
    let connecting = async {
        let addresses = lookup_host((host.trim_matches(['[', ']']), port)).await;
        let permitted = addresses.map_err(unreachable)?.filter(|to| guard.permits(to.ip()));
        let attempt = |(address, turn): (SocketAddr, u32)| async move {
            if turn > 0 {
                sleep(CONNECT_STAGGER * turn).await;
            }
            let socket = TcpStream::connect(address).await?;
            socket.set_nodelay(true).map(|()| socket)
        };
        let mut attempts: FuturesUnordered<_> =
            permitted.take(MAX_ADDRESSES).zip(0..).map(attempt).collect();
        let mut problem = Problem::Prohibited;
        while let Some(result) = attempts.next().await {
            match result {
                Ok(socket) => return Ok(socket),
                Err(error) => problem = unreachable(error),
            }
        }
        Err(problem)
    };
    let result = timeout(CONNECT_DEADLINE, connecting).await;
    result.unwrap_or_else(|elapsed| Err(unreachable(elapsed.into())))
}

impl Service<Uri> for Tcp {
    type Response = Socket;
    type Error = Problem;
    type Future = BoxFuture<'static, Result<Socket, Problem>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Problem>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let Self { guard, timeout } = self.clone();
        let port =
            uri.port_u16().unwrap_or(if uri.scheme_str() == Some("https") { 443 } else { 80 });
        Box::pin(async move {
            let socket = connect(&guard, uri.host().unwrap_or_default(), port).await?;
            Ok(TokioIo::new(Impatient::new(socket, timeout)))
        })
    }
}

impl Service<Uri> for Connector {
    type Response = MaybeHttpsStream<Socket>;
    type Error = Box<dyn Error + Send + Sync>;
    type Future = BoxFuture<'static, Result<Self::Response, Self::Error>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        match self {
            Self::Plain(tcp) => tcp.call(uri).map_ok(MaybeHttpsStream::Http).err_into().boxed(),
            Self::Tls(tls) => {
                timeout(2 * CONNECT_DEADLINE, tls.call(uri)).map(|result| result?).boxed()
            }
        }
    }
}
