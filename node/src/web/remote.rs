//! One life of another member, and the streams to it.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use churnlab_wire::{CallError, Caller, Multiaddr, Stream};
use futures::future::BoxFuture;
use http::{Request, Response, Uri};
use hyper::body::Incoming;
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};
use tower_service::Service;

use super::body::Body;
use super::control::Call;
use super::greeting::{CONTROL_SERVICE, Greeter, GreetingError, PAGE_SERVICE};
use super::impatient::Impatient;
use super::server;
use crate::gossip::Member;

const QUIET_BEFORE_PING: Duration = Duration::from_millis(500);
const PING_DEADLINE: Duration = Duration::from_millis(1500);
const SHUNNED_WHEN_UNREACHABLE: Duration = Duration::from_secs(1);
/// About as long as gossip takes to come to its own verdict.
const SHUNNED_WHEN_STALLED: Duration = Duration::from_secs(5);

pub(super) struct Remote {
    pub(super) member: Member,
    dialler: Dialler,
    pages: Client<Dialler, Body>,
    control: Mutex<Option<Arc<Caller<Call, ()>>>>,
    shunned_until: Mutex<Instant>,
}

#[derive(Clone)]
struct Dialler {
    greeter: Greeter,
    address: Multiaddr,
    timeout: Duration,
}

impl Remote {
    pub(super) fn new(member: Member, greeter: Greeter, timeout: Duration) -> Self {
        let dialler = Dialler { greeter, address: member.address.clone(), timeout };
        Self {
            member,
            pages: server::client_builder().build(dialler.clone()),
            dialler,
            control: Mutex::new(None),
            shunned_until: Mutex::new(Instant::now()),
        }
    }

    /// Whether it failed lately, so that requests should go round it.
    pub(super) fn is_shunned(&self) -> bool {
        Instant::now() < *self.shunned_until.lock()
    }

    /// `None` if the peer is gone or has stalled.
    pub(super) async fn request(&self, mut request: Request<Body>) -> Option<Response<Incoming>> {
        *request.uri_mut() = Uri::from_static("http://peer/");
        let reply = self.unless_stalled(self.pages.request(request)).await?;
        if reply.as_ref().is_err_and(|error| error.is_connect()) {
            self.shun(SHUNNED_WHEN_UNREACHABLE);
        }
        reply.ok()
    }

    /// A slow origin and a frozen peer look alike from here, but only one lets the peer answer pings.
    pub(super) async fn unless_stalled<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let stalled = async {
            sleep(QUIET_BEFORE_PING).await;
            while self.call(Call::Ping, PING_DEADLINE).await.is_ok() {
                sleep(QUIET_BEFORE_PING).await;
            }
            self.shun(SHUNNED_WHEN_STALLED);
        };
        tokio::select! {
            biased;
            done = work => Some(done),
            () = stalled => None,
        }
    }

    /// A call that times out stays queued, and reaches a frozen peer when it thaws.
    pub(super) async fn call(&self, call: Call, deadline: Duration) -> Result<(), CallError> {
        let link = {
            let mut control = self.control.lock();
            control.take_if(|link| link.is_closed());
            control.get_or_insert_with(|| self.dial_control()).clone()
        };
        link.call(call, deadline).await
    }

    fn dial_control(&self) -> Arc<Caller<Call, ()>> {
        let Dialler { greeter, address, .. } = self.dialler.clone();
        let connect = async move {
            let stream = greeter.open(address.clone(), CONTROL_SERVICE).await;
            if let Err(error @ GreetingError::OtherTerms { .. }) = &stream {
                tracing::warn!("cannot work with {address}: {error}");
            }
            stream.ok()
        };
        Arc::new(Caller::new(connect, drop))
    }

    fn shun(&self, time: Duration) {
        *self.shunned_until.lock() = Instant::now() + time;
    }
}

impl Service<Uri> for Dialler {
    type Response = TokioIo<Impatient<Stream>>;
    type Error = GreetingError;
    type Future = BoxFuture<'static, Result<Self::Response, GreetingError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), GreetingError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Uri) -> Self::Future {
        let Self { greeter, address, timeout } = self.clone();
        Box::pin(async move {
            Ok(TokioIo::new(Impatient::new(greeter.open(address, PAGE_SERVICE).await?, timeout)))
        })
    }
}
