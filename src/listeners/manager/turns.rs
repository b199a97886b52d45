//! Serves only a few requests of each Peer at once. Its others wait in a line of its own, where they delay nobody else.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use http::Method;
use quick_cache::sync::Cache;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::grpc;
use crate::adapters::net::CallingPeer;
use crate::adapters::store::StoreSettings;
use crate::standards::fsc::{ErrorCode, PeerId, Refusal};

/// Beyond this many, those that were used least are forgotten.
const MAX_LINES: usize = 65_536;

pub(super) struct Turns {
    lines: Cache<(PeerId, Work), Arc<Semaphore>>,
    read_timeout: Duration,
    write_timeout: Duration,
}

/// A Peer has a line for each, so that its paging does not delay its own tokens either.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Work {
    /// Records, checkpoints and proofs.
    Logs,
    Tokens,
    /// These may wait for another Manager's keys, so they must not be in the line of the lists that have those.
    Changes,
    Lists,
}

impl Turns {
    pub(super) fn new(settings: &StoreSettings) -> Self {
        Self {
            lines: Cache::new(MAX_LINES),
            read_timeout: settings.read_timeout,
            write_timeout: settings.write_timeout,
        }
    }

    async fn wait(&self, peer: PeerId, work: Work) -> Result<OwnedSemaphorePermit, Refusal> {
        let at_once = work.at_once();
        let new_line = || Ok::<_, Infallible>(Arc::new(Semaphore::new(at_once)));
        let Ok(line) = self.lines.get_or_insert_with(&(peer, work), new_line);

        // A call may be waiting for a token, and is promised a quick refusal.
        let patience = match work {
            Work::Tokens => self.write_timeout,
            _ => self.read_timeout,
        };
        match tokio::time::timeout(patience, line.acquire_owned()).await {
            Ok(Ok(turn)) => Ok(turn),
            _ => {
                let message = format!(
                    "a Peer is served {at_once} such requests at once, and this one had no turn within {patience:?}"
                );
                Err(Refusal::new(ErrorCode::Unavailable, message))
            }
        }
    }
}

impl Work {
    fn of(request: &Request) -> Self {
        match request.uri().path() {
            "/v1/token" => Self::Tokens,
            path if path.starts_with("/v1/logs") || path == grpc::PATH => Self::Logs,
            _ if [Method::GET, Method::HEAD].contains(request.method()) => Self::Lists,
            _ => Self::Changes,
        }
    }

    /// Reading leaves one of a pool's four connections. The others leave most of the room for their bodies.
    fn at_once(self) -> usize {
        match self {
            Self::Logs | Self::Lists => 3,
            Self::Changes => 7,
            Self::Tokens => 16,
        }
    }
}

/// The middleware around every route.
pub(super) async fn in_turn(
    State(turns): State<Arc<Turns>>,
    CallingPeer(peer): CallingPeer,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    let turn = turns.wait(peer, Work::of(&request)).await?;

    // In a task of its own: the database works on when a client hangs up, so that must not end the turn.
    let task = tokio::spawn(async move {
        let _turn = turn;
        next.run(request).await
    });
    task.await.map_err(|error| {
        Refusal::new(ErrorCode::Unavailable, "the request could not be served").because(error)
    })
}
