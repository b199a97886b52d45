//! Services that are written byte by byte, for what no HTTP library does on request.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::support::merged;
use crate::support::prelude::*;
use crate::support::world::Chain;

pub(super) const DATA: u8 = 0;
pub(super) const HEADERS: u8 = 1;
pub(super) const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
pub(super) const PING: u8 = 6;
pub(super) const GOAWAY: u8 = 7;
const WINDOW_UPDATE: u8 = 8;

pub(super) const END_STREAM: u8 = 1;
const ACK: u8 = 1;
pub(super) const END_HEADERS: u8 = 4;
/// `:status: 200`, from the static table of header compression.
pub(super) const STATUS_OK: &[u8] = &[0x88];
const PREFACE_BYTES: usize = 24;

pub(super) struct RawService {
    port: u16,
    connections: Arc<AtomicUsize>,
}

/// The server's end of an HTTP/2 connection.
pub(super) struct Frames(TcpStream);

pub(super) struct Frame {
    pub(super) kind: u8,
    flags: u8,
    pub(super) stream: u32,
    pub(super) payload: Vec<u8>,
}

impl RawService {
    /// `serve` gets each connection, and its number from 0.
    pub(super) async fn start<F>(serve: impl Fn(TcpStream, usize) -> F + Send + 'static) -> Self
    where
        F: Future<Output = io::Result<()>> + Send + 'static,
    {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let connections = Arc::new(AtomicUsize::new(0));

        let count = connections.clone();
        tokio::spawn(async move {
            while let Ok((connection, _)) = listener.accept().await {
                tokio::spawn(serve(connection, count.fetch_add(1, Ordering::SeqCst)));
            }
        });
        Self { port, connections }
    }

    pub(super) fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }

    /// The provider's settings for it, with these further ones for the Service.
    pub(super) fn offered(&self, service: Value) -> Value {
        let url = format!("http://127.0.0.1:{}", self.port);
        json!({"inway": {"services": {"parking": merged(json!({"url": url}), service)}}})
    }

    pub(super) async fn behind_gateways(&self, world: &World, service: Value) -> Chain {
        world.chain_with(json!({}), self.offered(service)).await
    }
}

impl Frames {
    pub(super) async fn accept(mut connection: TcpStream) -> io::Result<Self> {
        connection.set_nodelay(true)?;
        connection.read_exact(&mut [0; PREFACE_BYTES]).await?;

        let mut frames = Self(connection);
        frames.send(SETTINGS, 0, 0, &[]).await?;
        Ok(frames)
    }

    /// Settings and pings are acknowledged.
    pub(super) async fn next(&mut self) -> io::Result<Frame> {
        let length_and_kind = self.0.read_u32().await?;
        let mut frame = Frame {
            kind: length_and_kind as u8,
            flags: self.0.read_u8().await?,
            stream: self.0.read_u32().await?,
            payload: vec![0; (length_and_kind >> 8) as usize],
        };
        self.0.read_exact(&mut frame.payload).await?;

        match frame.kind {
            SETTINGS if frame.flags != ACK => self.send(SETTINGS, ACK, 0, &[]).await?,
            PING => self.send(PING, ACK, 0, &frame.payload).await?,
            _ => {}
        }
        Ok(frame)
    }

    /// Lets the client send as much again as this frame of data held.
    pub(super) async fn make_room(&mut self, data: &Frame) -> io::Result<()> {
        let bytes = (data.payload.len() as u32).max(1).to_be_bytes();
        self.send(WINDOW_UPDATE, 0, 0, &bytes).await?;
        self.send(WINDOW_UPDATE, 0, data.stream, &bytes).await
    }

    pub(super) async fn answer_ok(&mut self, stream: u32) -> io::Result<()> {
        self.send(HEADERS, END_HEADERS | END_STREAM, stream, STATUS_OK)
            .await
    }

    pub(super) async fn send(
        &mut self,
        kind: u8,
        flags: u8,
        stream: u32,
        payload: &[u8],
    ) -> io::Result<()> {
        let length = (payload.len() as u32).to_be_bytes();
        let frame = [&length[1..], &[kind, flags], &stream.to_be_bytes(), payload];
        self.0.write_all(&frame.concat()).await
    }
}

impl Frame {
    pub(super) fn ends_request(&self) -> bool {
        matches!(self.kind, DATA | HEADERS) && self.flags & END_STREAM != 0
    }
}
