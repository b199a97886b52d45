//! Keeps empty `DATA` frames away from h2.
//!
//! h2 ends a connection after 100 of them, and has no setting for that. A server that flushes when it has nothing to
//! send would so fail the calls of others. Such a frame means nothing, so it gets a type that h2 must ignore.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// RFC 9113, section 4.1: a length of three bytes, a type, flags and a stream.
const HEADER_BYTES: usize = 9;
const DATA: u8 = 0x0;
const END_STREAM: u8 = 0x1;
/// No standard uses it.
const UNKNOWN_TYPE: u8 = 0xff;

pub(crate) struct WithoutEmptyFrames<T> {
    io: T,
    /// The bytes that come before the next frame's header.
    until_header: usize,
    split_header: Option<SplitHeader>,
}

/// A header in which a read ended. It is held back until it is whole.
struct SplitHeader {
    bytes: [u8; HEADER_BYTES],
    read: usize,
    passed_on: usize,
}

impl<T: AsyncRead + Unpin> WithoutEmptyFrames<T> {
    /// `preface` is what the other side sends before its first frame.
    pub(crate) fn new(io: T, preface: &[u8]) -> Self {
        Self {
            io,
            until_header: preface.len(),
            split_header: None,
        }
    }

    /// Gives how many of the bytes may be passed on.
    fn filter(&mut self, bytes: &mut [u8]) -> usize {
        let mut next = self.until_header;
        while let Some(header) = bytes.get_mut(next..).and_then(<[u8]>::first_chunk_mut) {
            next += HEADER_BYTES + hide_if_empty(header);
        }
        self.until_header = next.saturating_sub(bytes.len());

        if next >= bytes.len() {
            return bytes.len();
        }
        let mut split = SplitHeader {
            bytes: [0; HEADER_BYTES],
            read: bytes.len() - next,
            passed_on: 0,
        };
        split.bytes[..split.read].copy_from_slice(&bytes[next..]);
        self.split_header = Some(split);
        next
    }
}

/// Gives the length of the frame's payload.
fn hide_if_empty(header: &mut [u8; HEADER_BYTES]) -> usize {
    let [high, middle, low, kind, flags, ..] = header;
    let length = u32::from_be_bytes([0, *high, *middle, *low]);

    if length == 0 && *kind == DATA && *flags & END_STREAM == 0 {
        *kind = UNKNOWN_TYPE;
    }
    length as usize
}

impl<T: AsyncRead + Unpin> AsyncRead for WithoutEmptyFrames<T> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();

        loop {
            let Some(split) = &mut this.split_header else {
                let start = buffer.filled().len();
                ready!(Pin::new(&mut this.io).poll_read(context, buffer))?;

                let passed_on = this.filter(&mut buffer.filled_mut()[start..]);
                buffer.set_filled(start + passed_on);
                if passed_on > 0 || this.split_header.is_none() {
                    return Poll::Ready(Ok(()));
                }
                continue;
            };

            while split.read < HEADER_BYTES {
                let mut missing = ReadBuf::new(&mut split.bytes[split.read..]);
                ready!(Pin::new(&mut this.io).poll_read(context, &mut missing))?;
                if missing.filled().is_empty() {
                    return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
                }
                split.read += missing.filled().len();
            }
            this.until_header = hide_if_empty(&mut split.bytes);

            let end = HEADER_BYTES.min(split.passed_on + buffer.remaining());
            buffer.put_slice(&split.bytes[split.passed_on..end]);
            split.passed_on = end;
            if end == HEADER_BYTES {
                this.split_header = None;
            }
            return Poll::Ready(Ok(()));
        }
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for WithoutEmptyFrames<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;

    fn frame(kind: u8, flags: u8, payload: &[u8]) -> Vec<u8> {
        let header = [0, 0, payload.len() as u8, kind, flags, 0, 0, 0, 1];
        [&header, payload].concat()
    }

    fn conversation(kind_of_empty_frame: u8) -> Vec<u8> {
        const SETTINGS: u8 = 0x4;
        let looks_empty = frame(DATA, 0, b"");

        [
            b"preface".to_vec(),
            frame(SETTINGS, 0, b""),
            frame(kind_of_empty_frame, 0, b""),
            frame(DATA, 0, &looks_empty),
            frame(kind_of_empty_frame, 0, b""),
            frame(DATA, END_STREAM, b""),
        ]
        .concat()
    }

    #[tokio::test]
    async fn only_needless_frames_are_hidden_wherever_a_read_ends() {
        let sent = conversation(DATA);

        for buffer_bytes in 1..=sent.len() {
            for first_part in 0..sent.len() {
                let (first, second) = sent.split_at(first_part);
                let mut reader = WithoutEmptyFrames::new(first.chain(second), b"preface");

                let mut received: Vec<u8> = Vec::new();
                let mut buffer = vec![0; buffer_bytes];
                while let length @ 1.. = reader.read(&mut buffer).await.unwrap() {
                    received.extend(&buffer[..length]);
                }
                assert_eq!(received, conversation(UNKNOWN_TYPE));
            }
        }
    }
}
