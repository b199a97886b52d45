//! The bytes of an outgoing connection, below HTTP.
//!
//! A server may answer and hang up while we are still writing: a 413 during an upload, or a GOAWAY. Our write then
//! fails first, and HTTP would give up without reading that answer. So such a failure waits until reading ends too.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::liveness::Pulse;
use crate::adapters::net::Watched;

pub(super) struct Wire {
    io: Watched,
    /// For HTTP/2, which has to tell a slow link from a dead one.
    pulse: Option<Arc<Pulse>>,
    /// How the server's hanging up showed. What is written after that is dropped.
    hang_up: Option<ErrorKind>,
    has_read_all: bool,
}

impl Wire {
    pub(super) fn new(io: Watched, pulse: Option<Arc<Pulse>>) -> Self {
        Self {
            io,
            pulse,
            hang_up: None,
            has_read_all: false,
        }
    }

    /// Gives `as_if_sent` for what the server is no longer there to take.
    fn write<T>(
        &mut self,
        as_if_sent: T,
        operation: impl FnOnce(Pin<&mut Watched>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let hang_up = match self.hang_up {
            Some(hang_up) => hang_up,
            None => match ready!(operation(Pin::new(&mut self.io))) {
                Err(error) if is_hang_up(&error) => *self.hang_up.insert(error.kind()),
                outcome => return Poll::Ready(outcome),
            },
        };

        if self.has_read_all {
            return Poll::Ready(Err(hang_up.into()));
        }
        Poll::Ready(Ok(as_if_sent))
    }

    fn note_written(&self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if let (Some(pulse), Poll::Ready(Ok(bytes))) = (&self.pulse, &written) {
            pulse.note_written(*bytes);
        }
        written
    }
}

fn is_hang_up(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::BrokenPipe | ErrorKind::ConnectionReset
    )
}

impl AsyncRead for Wire {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let filled_before = buffer.filled().len();
        ready!(Pin::new(&mut self.io).poll_read(context, buffer))?;

        if buffer.filled().len() > filled_before {
            if let Some(pulse) = &self.pulse {
                pulse.note_read();
            }
            return Poll::Ready(Ok(()));
        }

        // The write has used up the report of a reset. Without it, an answer that was cut off could pass for whole.
        self.has_read_all = true;
        match self.hang_up {
            Some(reset @ ErrorKind::ConnectionReset) => Poll::Ready(Err(reset.into())),
            _ => Poll::Ready(Ok(())),
        }
    }
}

impl AsyncWrite for Wire {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = self.write(bytes.len(), |io| io.poll_write(context, bytes));
        self.note_written(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let length = slices.iter().map(|slice| slice.len()).sum();
        let written = self.write(length, |io| io.poll_write_vectored(context, slices));
        self.note_written(written)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        // Nothing is left to flush, and an error here could still overtake an answer that has just been read.
        if self.hang_up.is_some() {
            return Poll::Ready(Ok(()));
        }
        self.write((), |io| io.poll_flush(context))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.write((), |io| io.poll_shutdown(context))
    }
}
