//! The bounds on connections, in both directions.

use std::time::Duration;

use serde::Deserialize;

use crate::support::config_values;

/// The least room that the parsers get for a message's head.
const MIN_HEAD_BUFFER: usize = 64 * 1024;

/// The `[limits]` section. docs/operations.md explains each.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    #[serde(deserialize_with = "config_values::duration")]
    pub(crate) handshake_timeout: Duration,
    #[serde(deserialize_with = "config_values::duration")]
    pub(crate) header_timeout: Duration,
    #[serde(deserialize_with = "config_values::duration")]
    pub(crate) connect_timeout: Duration,
    #[serde(deserialize_with = "config_values::duration")]
    pub(crate) response_timeout: Duration,
    #[serde(deserialize_with = "config_values::duration")]
    pub(crate) idle_timeout: Duration,
    #[serde(deserialize_with = "config_values::duration")]
    pub(crate) ping_interval: Duration,
    #[serde(deserialize_with = "config_values::duration")]
    pub(crate) max_connection_age: Duration,
    #[serde(deserialize_with = "config_values::duration")]
    pub(crate) shutdown_timeout: Duration,
    #[serde(deserialize_with = "config_values::count")]
    pub(crate) max_connections: usize,
    #[serde(deserialize_with = "config_values::count")]
    pub(crate) max_header_bytes: usize,
    #[serde(deserialize_with = "config_values::count")]
    pub(crate) threads: usize,
}

impl Limits {
    /// Where the parsers give up on a message's head. It is well above `max_header_bytes`, so that a request over
    /// that limit is usually read whole and gets an answer that names it.
    pub(crate) fn head_buffer(&self) -> u32 {
        let bytes = (self.max_header_bytes * 2).max(MIN_HEAD_BUFFER);
        u32::try_from(bytes).unwrap_or(u32::MAX)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            handshake_timeout: Duration::from_secs(10),
            header_timeout: Duration::from_secs(30),
            connect_timeout: Duration::from_secs(5),
            response_timeout: Duration::from_secs(60),
            idle_timeout: Duration::from_secs(300),
            ping_interval: Duration::from_secs(5),
            max_connection_age: Duration::from_secs(60),
            shutdown_timeout: Duration::from_secs(25),
            max_connections: 10_000,
            max_header_bytes: 64 * 1024,
            threads: half_of_the_cores(),
        }
    }
}

/// A thread that is seldom idle serves a call for much less than two that wake each other.
fn half_of_the_cores() -> usize {
    match std::thread::available_parallelism() {
        Ok(cores) => cores.get().div_ceil(2),
        Err(_) => 1,
    }
}
