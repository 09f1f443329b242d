//! One lasting connection to a look-aside cache. Commands do not wait for earlier replies, which
//! come back in order.

use std::io;
use std::time::Duration;

use futures::StreamExt;
use tokio::io::{AsyncWriteExt, BufWriter};
use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::codec::FramedRead;
use tokio_util::task::AbortOnDropHandle;

use super::Address;
use super::dialect::{Dialect, Reply};

/// Of commands that are not sent yet, and again of those that are not answered. More are lost.
const MAX_COMMANDS: usize = 1 << 16;
const BUFFER_BYTES: usize = 64 << 10;
const CONNECT_DEADLINE: Duration = Duration::from_secs(10);

type Call = (Vec<u8>, oneshot::Sender<Reply>);

pub(crate) struct Pipeline {
    calls: mpsc::Sender<Call>,
    last_error: watch::Receiver<String>,
    _task: AbortOnDropHandle<()>,
}

impl Pipeline {
    /// Connects at the first command, and again at the first one after a break.
    pub(crate) fn new(address: impl Into<Address>, dialect: Dialect) -> Self {
        let address = address.into();
        let (calls, mut queue) = mpsc::channel(MAX_COMMANDS);
        let (errors, last_error) = watch::channel(String::new());
        let task = tokio::spawn(async move {
            let socket = address.socket.wait().await;
            while let Some(first) = queue.recv().await {
                if let Err(error) = converse(&address, dialect.clone(), first, &mut queue).await {
                    tracing::debug!(%socket, %error, "lost a server");
                    errors.send_replace(error.to_string());
                }
                while queue.try_recv().is_ok() {}
            }
        });
        Self { calls, last_error, _task: AbortOnDropHandle::new(task) }
    }

    /// Why the connection last broke.
    pub(super) fn last_error(&self) -> String {
        self.last_error.borrow().clone()
    }

    /// The command takes its place in the order at once. `None` if the connection broke. The caller
    /// sets the deadline.
    pub(crate) fn call(&self, command: Vec<u8>) -> impl Future<Output = Option<Reply>> + use<> {
        let (answer, reply) = oneshot::channel();
        // The server has stalled, so one that finds no room is met with silence.
        let unsent = self.calls.try_send((command, answer)).err();
        let unsent = unsent.filter(|error| matches!(error, mpsc::error::TrySendError::Full(_)));
        async move {
            let _keeps_it_waiting = unsent;
            reply.await.ok()
        }
    }
}

async fn converse(
    address: &Address,
    dialect: Dialect,
    first: Call,
    queue: &mut mpsc::Receiver<Call>,
) -> io::Result<()> {
    let stream = tokio::time::timeout(CONNECT_DEADLINE, address.connect()).await??;
    let (reader, writer) = tokio::io::split(stream);
    let (expect, mut expected) = mpsc::channel::<oneshot::Sender<Reply>>(MAX_COMMANDS);
    let greeting = dialect.greeting().map(|command| (command, oneshot::channel().0));
    let write = async {
        let mut writer = BufWriter::with_capacity(BUFFER_BYTES, writer);
        let mut batch = Vec::from_iter(greeting.into_iter().chain([first]));
        loop {
            for (command, answer) in batch.drain(..) {
                expect.send(answer).await.map_err(io::Error::other)?;
                writer.write_all(&command).await?;
            }
            writer.flush().await?;
            if queue.recv_many(&mut batch, MAX_COMMANDS / 2).await == 0 {
                return Ok(());
            }
        }
    };
    let read = async {
        let mut replies = FramedRead::with_capacity(reader, dialect, BUFFER_BYTES);
        while let Some(reply) = replies.next().await.transpose()? {
            let answer = expected.try_recv().map_err(|_| io::Error::other("an unasked reply"))?;
            let _ = answer.send(reply);
        }
        Err(io::ErrorKind::UnexpectedEof.into())
    };
    tokio::select! {
        ended = write => ended,
        ended = read => ended,
    }
}
