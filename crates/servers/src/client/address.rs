//! Where a server is, and how a connection to it is made.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::SetOnce;
use tokio_rustls::TlsConnector;

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

#[derive(Clone)]
pub(crate) struct Address {
    /// A server is announced before it has one.
    pub(super) socket: Arc<SetOnce<SocketAddr>>,
    /// In its certificate and in `Host`, if that is not its IP address.
    name: Option<String>,
    tls: Option<TlsConnector>,
}

impl Address {
    pub(super) fn new(name: Option<String>, tls: Option<TlsConnector>) -> Self {
        Self { socket: Arc::default(), name, tls }
    }

    /// Of a server that the run started.
    pub(super) fn own() -> Self {
        Self::new(Some("churnlab".into()), None)
    }

    pub(super) fn at(self, socket: SocketAddr) -> Self {
        Self { socket: Arc::new(SetOnce::new_with(Some(socket))), ..self }
    }

    pub(super) async fn host(&self) -> String {
        let socket = self.socket.wait().await;
        self.name.clone().unwrap_or_else(|| socket.to_string())
    }

    /// The caller sets the deadline.
    pub(super) async fn connect(&self) -> io::Result<Box<dyn Stream>> {
        let socket = *self.socket.wait().await;
        let stream = TcpStream::connect(socket).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else { return Ok(Box::new(stream)) };
        let name = match &self.name {
            Some(name) => ServerName::try_from(name.clone()).map_err(io::Error::other)?,
            None => socket.ip().into(),
        };
        Ok(Box::new(tls.connect(name, stream).await?))
    }
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        Self::own().at(socket)
    }
}
