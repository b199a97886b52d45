//! The PROXY protocol, with which a load balancer that passes TCP on says who its client is.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use ppp::{v1, v2};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::time::timeout;

use super::network::Network;

/// The protocol's own limit on a line of version 1.
const MAX_LINE_BYTES: usize = 107;
/// For the addresses and extensions of version 2.
const MAX_PAYLOAD_BYTES: usize = 4096;

/// The addresses whose connections must start with a header. Nobody else's is read. Cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct Balancers(Arc<[Network]>);

impl Balancers {
    pub(crate) fn new(networks: &[Network]) -> Self {
        Self(networks.into())
    }

    pub(super) fn include(&self, from: SocketAddr) -> bool {
        self.0.iter().any(|network| network.contains(from.ip()))
    }
}

/// Reads the header and not a byte more. `None` if it names no client, as in a balancer's own health check.
pub(super) async fn read_client(
    io: &mut (impl AsyncRead + Unpin),
    deadline: Duration,
) -> io::Result<Option<SocketAddr>> {
    match timeout(deadline, read_header(io)).await {
        Ok(header) => client_in_proxy_header(&header?),
        Err(_) => Err(invalid("it did not come within `limits.handshake_timeout`")),
    }
}

async fn read_header(io: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    // The shortest header of either version is longer than this.
    let mut header = vec![0; v2::PROTOCOL_PREFIX.len()];
    io.read_exact(&mut header).await?;

    if header == v2::PROTOCOL_PREFIX {
        read_binary(io, &mut header).await?;
    } else if header.starts_with(b"PROXY ") {
        read_line(io, &mut header).await?;
    } else {
        return Err(invalid(
            "there is none, and an address in `proxy_protocol.from` must send one",
        ));
    }
    Ok(header)
}

async fn read_binary(io: &mut (impl AsyncRead + Unpin), header: &mut Vec<u8>) -> io::Result<()> {
    // The command, the address family, and the length of the rest.
    let mut fixed = [0; 4];
    io.read_exact(&mut fixed).await?;
    header.extend(fixed);

    let length = usize::from(u16::from_be_bytes([fixed[2], fixed[3]]));
    if length > MAX_PAYLOAD_BYTES {
        let problem = format!("it announces {length} bytes, and {MAX_PAYLOAD_BYTES} is the most");
        return Err(invalid(problem));
    }

    let start = header.len();
    header.resize(start + length, 0);
    io.read_exact(&mut header[start..]).await?;
    Ok(())
}

async fn read_line(io: &mut (impl AsyncRead + Unpin), header: &mut Vec<u8>) -> io::Result<()> {
    while !header.ends_with(b"\n") {
        if header.len() == MAX_LINE_BYTES {
            return Err(invalid(format!("it is longer than {MAX_LINE_BYTES} bytes")));
        }
        header.push(io.read_u8().await?);
    }
    Ok(())
}

/// The client that a whole header names.
pub(crate) fn client_in_proxy_header(header: &[u8]) -> io::Result<Option<SocketAddr>> {
    if !header.starts_with(v2::PROTOCOL_PREFIX) {
        let line = v1::Header::try_from(header).map_err(invalid)?;
        return Ok(match line.addresses {
            v1::Addresses::Tcp4(ends) => Some((ends.source_address, ends.source_port).into()),
            v1::Addresses::Tcp6(ends) => Some((ends.source_address, ends.source_port).into()),
            v1::Addresses::Unknown => None,
        });
    }

    let binary = v2::Header::try_from(header).map_err(invalid)?;
    Ok(match binary.addresses {
        _ if binary.command == v2::Command::Local => None,
        v2::Addresses::IPv4(ends) => Some((ends.source_address, ends.source_port).into()),
        v2::Addresses::IPv6(ends) => Some((ends.source_address, ends.source_port).into()),
        v2::Addresses::Unix(_) | v2::Addresses::Unspecified => None,
    })
}

fn invalid(problem: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!(
        "the PROXY protocol's header is not usable: {problem}"
    ))
}
