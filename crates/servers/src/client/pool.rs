//! The HTTP/1.1 connections to one server.

use anyhow::anyhow;
use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Empty, Limited};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::Address;
use crate::MAX_VALUE_BYTES;

/// More requests wait their turn.
const MAX_CONNECTIONS: usize = 1024;

pub(crate) struct Pool {
    address: Address,
    idle: Mutex<Vec<SendRequest<Empty<Bytes>>>>,
    slots: Semaphore,
}

impl Pool {
    pub(crate) fn new(address: impl Into<Address>) -> Self {
        Self {
            address: address.into(),
            idle: Mutex::default(),
            slots: Semaphore::new(MAX_CONNECTIONS),
        }
    }

    /// The caller sets the deadline. A request that is given up closes its connection.
    pub(crate) async fn send(&self, request: Request<()>) -> anyhow::Result<Response<Bytes>> {
        let _slot = self.slots.acquire().await?;
        let mut request = request.map(|()| Empty::new());
        request.headers_mut().insert(http::header::HOST, self.address.host().await.try_into()?);
        let (connection, reply) = loop {
            let idle = self.idle.lock().pop();
            let reused = idle.is_some();
            let mut connection = match idle {
                Some(connection) => connection,
                None => self.connect().await?,
            };
            let sent = async {
                connection.ready().await?;
                connection.send_request(request.clone()).await
            };
            match sent.await {
                Ok(reply) => break (connection, reply),
                // A server may close an idle connection at any time.
                Err(_) if reused => {}
                Err(error) => return Err(error.into()),
            }
        };
        let (head, body) = reply.into_parts();
        let body = Limited::new(body, MAX_VALUE_BYTES).collect().await.map_err(|it| anyhow!(it))?;
        self.idle.lock().push(connection);
        Ok(Response::from_parts(head, body.to_bytes()))
    }

    async fn connect(&self) -> anyhow::Result<SendRequest<Empty<Bytes>>> {
        let stream = self.address.connect().await?;
        let (connection, driver) = handshake(TokioIo::new(stream)).await?;
        tokio::spawn(driver);
        Ok(connection)
    }
}
