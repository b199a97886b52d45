//! Tells an HTTP/2 connection that has died silently from one that is only quiet or slow.
//!
//! Any byte from the server is a sign of life. After `ping_interval` without one, a connection with open streams gets a
//! ping. While that is overdue, or may not be sent, the connection is *in doubt*: its calls go on, and new calls take
//! another. It is given up only when the ping cannot still be waiting behind our own uploads.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use h2::{Ping, PingPong};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use crate::adapters::net::Limits;

/// The slowest link on which uploads are waited for: 128 kbit/s.
const MIN_BYTES_PER_SECOND: u32 = 16_000;
/// The longest that a ping is thought to wait behind uploads.
const MAX_BACKLOG: Duration = Duration::from_secs(60);
/// A stock gRPC server hangs up on a client that pings twice in five minutes, unless it has sent something in between.
const GRPC_PING_INTERVAL: Duration = Duration::from_secs(5 * 60 + 5);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pings {
    /// For other Peers' gateways.
    Freely,
    /// For any server that may be gRPC's.
    Sparingly,
}

/// What moves on one connection.
pub(super) struct Pulse {
    traffic: Mutex<Traffic>,
    pub(super) open_streams: AtomicUsize,
    /// Whether a head or data has come since the last ping.
    has_answered: AtomicBool,
    is_in_doubt: AtomicBool,
}

#[derive(Clone, Copy)]
struct Traffic {
    last_read: Instant,
    /// When the slowest link would have carried all that we have written.
    drained_at: Instant,
}

impl Pulse {
    pub(super) fn new() -> Self {
        let now = Instant::now();
        Self {
            traffic: Mutex::new(Traffic {
                last_read: now,
                drained_at: now,
            }),
            open_streams: AtomicUsize::new(0),
            has_answered: AtomicBool::new(false),
            is_in_doubt: AtomicBool::new(false),
        }
    }

    pub(super) fn note_read(&self) {
        self.traffic.lock().last_read = Instant::now();
        self.is_in_doubt.store(false, Ordering::Relaxed);
    }

    pub(super) fn note_written(&self, bytes: usize) {
        let now = Instant::now();
        let takes = Duration::from_secs(bytes as u64) / MIN_BYTES_PER_SECOND;

        let mut traffic = self.traffic.lock();
        traffic.drained_at = (traffic.drained_at.max(now) + takes).min(now + MAX_BACKLOG);
    }

    pub(super) fn note_answer(&self) {
        self.has_answered.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        self.is_in_doubt.load(Ordering::Relaxed)
    }

    /// Returns when the connection must be given up.
    pub(super) async fn stops(&self, mut pinger: PingPong, limits: &Limits, pings: Pings) {
        let interval = limits.ping_interval;
        let patience = match pings {
            Pings::Freely => interval,
            // A Service with one thread answers no ping while it works on a call.
            Pings::Sparingly => interval.max(limits.response_timeout),
        };
        let mut last_ping: Option<Instant> = None;

        loop {
            self.silence_since(Instant::now(), interval).await;
            if self.open_streams.load(Ordering::Relaxed) == 0 {
                continue;
            }

            let has_answered = self.has_answered.swap(false, Ordering::Relaxed);
            let is_too_soon = last_ping.is_some_and(|at| at.elapsed() < GRPC_PING_INTERVAL);
            if pings == Pings::Sparingly && is_too_soon && !has_answered {
                self.is_in_doubt.store(true, Ordering::Relaxed);
                continue;
            }

            last_ping = Some(Instant::now());
            tokio::select! {
                biased;
                // An error means that the connection is ending by itself.
                pong = pinger.ping(Ping::opaque()) => if pong.is_err() {
                    std::future::pending::<()>().await;
                },
                () = self.ping_is_lost(interval, patience) => return,
            }
        }
    }

    /// Returns once nothing has been read for `length`, counted from `start` at the earliest.
    async fn silence_since(&self, start: Instant, length: Duration) {
        loop {
            let ends = self.traffic.lock().last_read.max(start) + length;
            if ends <= Instant::now() {
                return;
            }
            sleep_until(ends).await;
        }
    }

    async fn ping_is_lost(&self, interval: Duration, patience: Duration) {
        let sent_at = Instant::now();
        let arrives_by = self.traffic.lock().drained_at;

        self.silence_since(sent_at, interval).await;
        self.is_in_doubt.store(true, Ordering::Relaxed);
        self.silence_since(arrives_by.max(sent_at), patience).await;

        // After a stall of our own, the answer may be there unread.
        sleep(Duration::from_millis(100)).await;
    }
}
