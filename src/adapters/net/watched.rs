//! A connection that ends when it falls silent or its certificate stops being trusted.
//!
//! This sits below HTTP, so it holds for kept-alive connections, HTTP/2 streams and tunnels alike.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep};

use super::activity::Activity;
use super::io::Io;
use crate::pki::Verified;

/// How long a verdict on the other side's certificate holds.
const RECHECK_INTERVAL: Duration = Duration::from_secs(1);
/// Lingering ends when the client has sent nothing for this long.
const LINGER_SILENCE: Duration = Duration::from_millis(250);
/// Lingering ends after this long in any case.
const MAX_LINGER: Duration = Duration::from_secs(10);

pub(crate) struct Watched {
    io: Box<dyn Io>,
    idle_timeout: Duration,
    last_active: Instant,
    silence_timer: Pin<Box<Sleep>>,
    /// The certificate of the other side, if that was verified.
    other_side: Option<Arc<Verified>>,
    last_checked: Instant,
    /// Only for an incoming connection.
    activity: Option<Arc<Activity>>,
    /// What has been looked at, and is still to be read.
    peeked: Bytes,
    /// Closing with unread data resets the connection, which can destroy an answer that is still on its way. To
    /// *linger* is to read and discard first what a client is still uploading.
    lingers_until: Option<Instant>,
    /// Whatever counts this connection, released when it ends.
    _place: Box<dyn Send>,
}

impl Watched {
    /// `place` is kept for as long as the connection lives.
    pub(crate) fn new(
        io: Box<dyn Io>,
        other_side: Option<Arc<Verified>>,
        idle_timeout: Duration,
        place: impl Send + 'static,
    ) -> Self {
        let now = Instant::now();
        Self {
            io,
            idle_timeout,
            last_active: now,
            silence_timer: Box::pin(tokio::time::sleep(idle_timeout)),
            other_side,
            last_checked: now,
            activity: None,
            peeked: Bytes::new(),
            lingers_until: None,
            _place: Box::new(place),
        }
    }

    /// An incoming connection lingers on closing, and is not idle while we owe it an answer.
    pub(super) fn incoming(mut self, activity: Arc<Activity>) -> Self {
        self.activity = Some(activity);
        self
    }

    /// Waits until it is known whether the first bytes are `expected`. They can still be read afterwards.
    pub(super) async fn starts_with(&mut self, expected: &[u8]) -> io::Result<bool> {
        // Enough for a whole request, so that looking costs no further read.
        let mut start = Vec::with_capacity(4096);

        while start.len() < expected.len() && expected.starts_with(&start) {
            if self.io.read_buf(&mut start).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        self.peeked = start.into();
        Ok(self.peeked.starts_with(expected))
    }

    /// Polls one read or write. That fails if the certificate is no longer trusted, or nothing has moved for too long.
    fn watch<T>(
        &mut self,
        context: &mut Context<'_>,
        operation: impl FnOnce(Pin<&mut dyn Io>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let now = Instant::now();
        self.recheck_certificate_if_due(now)?;

        if let Poll::Ready(outcome) = operation(Pin::new(&mut *self.io), context) {
            self.last_active = now;
            return Poll::Ready(outcome);
        }

        ready!(self.poll_silence(context, self.idle_timeout));

        // The wait for an answer has its own bounds, and ends with an error that says which.
        let last_busy = self.activity.as_ref().and_then(|it| it.last_busy());
        if let Some(last_busy) = last_busy.filter(|&time| time > self.last_active) {
            self.last_active = last_busy;
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        let message = "nothing moved within `limits.idle_timeout`";
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, message)))
    }

    fn recheck_certificate_if_due(&mut self, now: Instant) -> io::Result<()> {
        if let Some(certificate) = &self.other_side
            && now - self.last_checked >= RECHECK_INTERVAL
        {
            if let Err(why) = certificate.recheck() {
                tracing::warn!("closing a connection: {why}");
                return Err(io::Error::other(why));
            }
            self.last_checked = now;
        }
        Ok(())
    }

    /// Ready once nothing has moved for `length`. The timer is moved only when it fires, not on every read and write.
    fn poll_silence(&mut self, context: &mut Context<'_>, length: Duration) -> Poll<()> {
        loop {
            ready!(self.silence_timer.as_mut().poll(context));
            if self.last_active.elapsed() >= length {
                return Poll::Ready(());
            }
            self.silence_timer.as_mut().reset(self.last_active + length);
        }
    }

    /// A tunnel may be half closed, and then what still comes is not ours to discard.
    fn should_linger(&self) -> bool {
        self.activity.as_ref().is_some_and(|it| !it.is_tunnel())
    }

    fn start_lingering(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let shut_down_at = self.last_active;
        let until = shut_down_at + MAX_LINGER;
        self.lingers_until = Some(until);
        self.silence_timer
            .as_mut()
            .reset(shut_down_at + LINGER_SILENCE);

        self.poll_linger(context, until)
    }

    fn poll_linger(&mut self, context: &mut Context<'_>, until: Instant) -> Poll<()> {
        let mut discarded = [0; 16 * 1024];

        while Instant::now() < until {
            let mut buffer = ReadBuf::new(&mut discarded);
            let Poll::Ready(outcome) = Pin::new(&mut self.io).poll_read(context, &mut buffer)
            else {
                return self.poll_silence(context, LINGER_SILENCE);
            };

            let has_ended = outcome.is_err() || buffer.filled().is_empty();
            if has_ended {
                break;
            }
            self.last_active = Instant::now();
        }
        Poll::Ready(())
    }
}

impl Drop for Watched {
    /// In HTTP/1.0 an answer ends when its connection does. Only a reset shows that it was cut off.
    fn drop(&mut self) {
        let has_closed_in_order = self.lingers_until.is_some();
        if !has_closed_in_order && self.activity.as_ref().is_some_and(|it| it.speaks_http10()) {
            let _ = self.io.socket().set_zero_linger();
        }
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if !self.peeked.is_empty() {
            let length = self.peeked.len().min(buffer.remaining());
            buffer.put_slice(&self.peeked[..length]);
            self.peeked.advance(length);
            if self.peeked.is_empty() {
                // Frees its memory.
                self.peeked = Bytes::new();
            }
            return Poll::Ready(Ok(()));
        }
        self.watch(context, |io, context| io.poll_read(context, buffer))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.watch(context, |io, context| io.poll_write(context, bytes))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.watch(context, |io, context| {
            io.poll_write_vectored(context, slices)
        })
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        // A flush with nothing to send is no sign of life, but one that is stuck must time out.
        match Pin::new(&mut self.io).poll_flush(context) {
            Poll::Pending => self.watch(context, |_, _| Poll::Pending),
            done => done,
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(until) = self.lingers_until {
            ready!(self.poll_linger(context, until));
            return Poll::Ready(Ok(()));
        }

        ready!(self.watch(context, |io, context| io.poll_shutdown(context)))?;
        if self.should_linger() {
            ready!(self.start_lingering(context));
        }
        Poll::Ready(Ok(()))
    }
}
