//! The standard streams of a coordinator in a container or a pod.

use std::time::Duration;

use bytes::Bytes;
use futures::stream::BoxStream;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;

/// An idle input gets an empty line this often, since a connection that is cut does not close.
pub const HEARTBEAT: Duration = Duration::from_secs(2);

/// Dropping it, or dying, closes the standard input.
pub struct Console {
    /// Takes whole lines.
    pub input: mpsc::Sender<Vec<u8>>,
    pub output: BoxStream<'static, Output>,
}

pub enum Output {
    Standard(Bytes),
    Error(Bytes),
}

impl Console {
    pub(crate) fn new(
        mut writer: impl AsyncWrite + Send + Unpin + 'static,
        output: BoxStream<'static, Output>,
    ) -> Self {
        let (input, mut lines) = mpsc::channel(4096);
        tokio::spawn(async move {
            let idle = |_| Some(b"\n".to_vec());
            while let Some(line) =
                tokio::time::timeout(HEARTBEAT, lines.recv()).await.unwrap_or_else(idle)
            {
                writer.write_all(&line).await?;
                writer.flush().await?;
            }
            writer.shutdown().await
        });
        Self { input, output }
    }
}
