//! A body that arrives on an HTTP/2 stream.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h2::RecvStream;
use http::HeaderMap;
use http::header::CONTENT_LENGTH;
use http_body::{Body, Frame, SizeHint};
use tokio::sync::oneshot;

pub(crate) struct ReceivedBody {
    stream: RecvStream,
    /// If the head gave a length. h2 sees to it that the length is true.
    bytes_left: Option<u64>,
    has_more_data: bool,
    first_read: Option<oneshot::Sender<()>>,
}

impl ReceivedBody {
    pub(crate) fn new(stream: RecvStream, head: &HeaderMap) -> Self {
        let length = head.get(CONTENT_LENGTH);
        let length = length.and_then(|length| length.to_str().ok()?.parse().ok());

        Self {
            // The answer to a HEAD has a length, and no body.
            bytes_left: if stream.is_end_stream() {
                Some(0)
            } else {
                length
            },
            stream,
            has_more_data: true,
            first_read: None,
        }
    }

    /// Tells when somebody first asks for the body.
    pub(super) fn on_first_read(&mut self) -> oneshot::Receiver<()> {
        let (sender, receiver) = oneshot::channel();
        self.first_read = Some(sender);
        receiver
    }

    fn consume(&mut self, data: &Bytes) {
        // This fails only for a stream that has gone.
        let _ = self.stream.flow_control().release_capacity(data.len());

        if let Some(left) = &mut self.bytes_left {
            *left = left.saturating_sub(data.len() as u64);
        }
    }
}

impl Body for ReceivedBody {
    type Data = Bytes;
    type Error = h2::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        if let Some(waiting) = self.first_read.take() {
            let _ = waiting.send(());
        }

        if self.has_more_data {
            if let Some(data) = ready!(self.stream.poll_data(context)).transpose()? {
                self.consume(&data);
                return Poll::Ready(Some(Ok(Frame::data(data))));
            }
            self.has_more_data = false;
        }

        let trailers = ready!(self.stream.poll_trailers(context))?;
        Poll::Ready(trailers.map(Frame::trailers).map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.stream.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.bytes_left
            .map(SizeHint::with_exact)
            .unwrap_or_default()
    }
}
