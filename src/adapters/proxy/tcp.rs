//! Opens a TCP connection to a host that may have several addresses.

use std::io;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::standards::fsc::Address;

/// How long one of a host's addresses is tried alone before the next joins in (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);

/// Tries the host's addresses in turn, without giving up on the earlier ones. The first to connect wins.
pub(super) async fn connect(server: &Address) -> io::Result<TcpStream> {
    let host_and_port = (server.host(), server.port());
    let mut addresses = tokio::net::lookup_host(host_and_port).await?;

    let mut attempts = FuturesUnordered::new();
    let mut last_failure = io::Error::other("the host has no address");
    loop {
        if let Some(address) = addresses.next() {
            attempts.push(TcpStream::connect(address));
        }

        let Ok(finished) = timeout(HEAD_START, attempts.next()).await else {
            continue;
        };
        match finished {
            Some(Ok(tcp)) => return Ok(tcp),
            Some(Err(error)) => last_failure = error,
            None => return Err(last_failure),
        }
    }
}
