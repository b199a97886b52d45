//! Why a request got no answer.

use std::time::Duration;

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum SendError {
    #[error("no connection: {0}")]
    Connect(String),
    #[error("no connection within {0:?} (`limits.connect_timeout`)")]
    ConnectTimeout(Duration),
    #[error("{0} connections to it are open already (`limits.max_connections`)")]
    TooManyConnections(usize),
    #[error(
        "the calling Peer has its share of the {0} connections to it (`limits.max_connections`)"
    )]
    OverShare(usize),
    #[error("no answer within {0:?} (`limits.response_timeout`)")]
    ResponseTimeout(Duration),
    #[error("no complete answer within {0:?}")]
    Deadline(Duration),
    /// A connection that had been open before failed. Mostly the server closed it just as the request left.
    #[error("the connection was closed: {0}")]
    Stale(String),
    #[error(
        "its answer has more than 100 header fields, or is far beyond `limits.max_header_bytes`"
    )]
    HeadTooLarge,
    #[error("the exchange failed: {0}")]
    Broken(String),
    #[error("the request's body cannot be passed on: {0}")]
    RequestBody(String),
}

/// Why one attempt got no answer.
pub(super) enum Failure {
    /// It is certain that the server did nothing with the request.
    Unprocessed(String),
    /// The same, and it wants the request over HTTP/1.1.
    NeedsHttp1(String),
    /// The connection ended, and the server may or may not have acted.
    Cut(String),
    Final(SendError),
}

impl From<SendError> for Failure {
    fn from(error: SendError) -> Self {
        Self::Final(error)
    }
}
