//! The connections to one upstream.
//!
//! hyper-util's pool keeps a single HTTP/2 connection for each host, so long streams could make every other call
//! wait. This one opens another when all streams are taken.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

use super::dial::{Dialed, Dialer};
use super::download::Lease;
use super::error::SendError;
use super::http1::Http1Connection;
use super::http2::{Http2Connection, Http2Lease};
use super::peer_share::{PeerShares, Taken};
use super::protocol::Protocol;
use super::sharing::Sharing;
use crate::adapters::net::{ClientAddress, Seats};
use crate::support::text::with_causes;

/// How long an unused connection is kept: shorter than our own listeners keep it, so that we are the ones to close.
const KEEP_UNUSED: Duration = Duration::from_secs(20);
const SWEEP_INTERVAL: Duration = Duration::from_secs(5);

/// The client that is signing in on a connection. An embedder's listener may not say who that is.
pub(super) type SigningIn = Option<ClientAddress>;

pub(super) struct Pool {
    pub(super) dialer: Dialer,
    pub(super) shares: PeerShares,
    state: Mutex<State>,
    /// Held while dialling what may turn out to be HTTP/2, so that a burst of calls shares one connection.
    dialing: tokio::sync::Mutex<()>,
    /// One is taken for each open connection.
    places: Seats,
}

#[derive(Default)]
struct State {
    /// The last is the one that was used most recently.
    idle_http1: Vec<IdleHttp1>,
    /// All that may get new streams, in use or not.
    http2: Vec<Http2Connection>,
    /// Those on which a client is halfway through signing in. The server does not trust them yet.
    half_signed_in: HashMap<SigningIn, IdleHttp1>,
    /// Whether the server chose HTTP/1.1 when it last had the choice.
    prefers_http1: bool,
    has_sweeper: bool,
}

struct IdleHttp1 {
    connection: Http1Connection,
    until: Instant,
}

/// The use of a connection for one exchange.
pub(super) enum Connection {
    Http1(Http1Lease),
    Http2(Http2Lease),
}

pub(super) struct Http1Lease {
    /// Taken when it goes back to the pool.
    connection: Option<Http1Connection>,
    pool: Weak<Pool>,
    afterwards: Afterwards,
    taken: Taken,
}

#[derive(PartialEq)]
enum Afterwards {
    Reuse,
    Close,
    /// Unless the server asks for this client's next step.
    CloseOnceSignedIn(SigningIn),
}

impl Pool {
    pub(super) fn new(dialer: Dialer) -> Arc<Self> {
        Arc::new(Self {
            shares: PeerShares::new(dialer.limits.clone()),
            dialer,
            state: Mutex::default(),
            dialing: tokio::sync::Mutex::new(()),
            places: Seats::default(),
        })
    }

    /// A connection that is open already.
    pub(super) fn reuse(
        self: &Arc<Self>,
        protocol: Protocol,
        sharing: Sharing,
    ) -> Option<Connection> {
        if matches!(sharing, Sharing::New | Sharing::Private) {
            return None;
        }
        let now = Instant::now();
        let mut state = self.state.lock();

        if protocol != Protocol::Http1 {
            let is_young = |opened| self.retires_at(opened) > now;
            if let Some(lease) = state.lease_http2(sharing, is_young) {
                return Some(lease);
            }
        }
        if state.expects_http2(protocol) {
            return None;
        }

        // Those that the server has closed meanwhile are dropped on the way.
        while let Some(idle) = state.idle_http1.pop() {
            if idle.is_usable(now) {
                return Some(self.lease_http1(idle.connection, Afterwards::Reuse));
            }
        }
        None
    }

    /// A new connection, or one that another call opened in the meantime.
    pub(super) async fn connect(
        self: &Arc<Self>,
        protocol: Protocol,
        sharing: Sharing,
    ) -> Result<Connection, SendError> {
        self.in_time(self.share_or_dial(protocol, sharing)).await
    }

    /// The connection of this client's last step in signing in, or else a new one. Nobody else ever gets it.
    pub(super) async fn connect_to_sign_in(
        self: &Arc<Self>,
        protocol: Protocol,
        client: SigningIn,
    ) -> Result<Connection, SendError> {
        let afterwards = Afterwards::CloseOnceSignedIn(client);
        let waiting = self.state.lock().half_signed_in.remove(&client);

        self.in_time(async {
            // The client may be quicker with its next step than we are with the end of the last answer.
            if let Some(IdleHttp1 { mut connection, .. }) = waiting
                && connection.sender.ready().await.is_ok()
            {
                return Ok(self.lease_http1(connection, afterwards));
            }
            Ok(self.lease_privately(self.dial(protocol).await?, afterwards))
        })
        .await
    }

    async fn in_time(
        &self,
        connecting: impl Future<Output = Result<Connection, SendError>>,
    ) -> Result<Connection, SendError> {
        let limit = self.dialer.limits.get().connect_timeout;
        let outcome = timeout(limit, connecting).await;
        outcome.unwrap_or(Err(SendError::ConnectTimeout(limit)))
    }

    async fn share_or_dial(
        self: &Arc<Self>,
        protocol: Protocol,
        sharing: Sharing,
    ) -> Result<Connection, SendError> {
        let asked = Instant::now();
        let mut turn = None;

        if sharing < Sharing::Alone && self.expects_http2(protocol) {
            turn = Some(self.dialing.lock().await);

            // The call before us may have found that the server speaks HTTP/1.1. Then all can dial at once.
            if !self.expects_http2(protocol) {
                turn = None;
            }
            // Not an older connection: that may be the very one that has just failed the caller.
            let is_new = |opened| opened >= asked;
            if let Some(lease) = self.state.lock().lease_http2(sharing, is_new) {
                return Ok(lease);
            }
        }

        let dialed = self.dial(protocol).await?;
        let lease = match sharing {
            Sharing::Private => self.lease_privately(dialed, Afterwards::Close),
            _ => self.adopt(dialed, sharing),
        };
        drop(turn);
        Ok(lease)
    }

    pub(super) fn expects_http2(&self, protocol: Protocol) -> bool {
        self.state.lock().expects_http2(protocol)
    }

    async fn dial(self: &Arc<Self>, protocol: Protocol) -> Result<Dialed, SendError> {
        let limit = self.dialer.limits.get().max_connections;
        let Some(place) = self.places.take(limit) else {
            return Err(SendError::TooManyConnections(limit));
        };
        let dialed = self.dialer.dial(protocol, place).await;
        let dialed = dialed.map_err(|error| SendError::Connect(with_causes(&error)))?;

        let mut state = self.state.lock();
        if !state.has_sweeper {
            state.has_sweeper = true;
            tokio::spawn(sweep(Arc::downgrade(self)));
        }
        if protocol == Protocol::Auto {
            state.prefers_http1 = matches!(dialed, Dialed::Http1(_));
        }
        Ok(dialed)
    }

    /// Makes a new connection part of the pool, and leases it to the call that dialled.
    fn adopt(self: &Arc<Self>, dialed: Dialed, sharing: Sharing) -> Connection {
        match dialed {
            Dialed::Http1(connection) => self.lease_http1(connection, Afterwards::Reuse),
            Dialed::Http2(mut connection) => {
                let lease = connection.lease(sharing == Sharing::Alone);
                self.state.lock().http2.push(connection);
                Connection::Http2(lease)
            }
        }
    }

    fn lease_privately(self: &Arc<Self>, dialed: Dialed, afterwards: Afterwards) -> Connection {
        match dialed {
            Dialed::Http1(connection) => self.lease_http1(connection, afterwards),
            Dialed::Http2(mut connection) => Connection::Http2(connection.lease(true)),
        }
    }

    fn lease_http1(
        self: &Arc<Self>,
        connection: Http1Connection,
        afterwards: Afterwards,
    ) -> Connection {
        Connection::Http1(Http1Lease {
            connection: Some(connection),
            pool: Arc::downgrade(self),
            afterwards,
            taken: Taken::default(),
        })
    }

    /// From then on new calls take a new connection, and so look the server's name up again.
    fn retires_at(&self, opened: Instant) -> Instant {
        opened + self.dialer.limits.read(|limits| limits.max_connection_age)
    }

    fn take_back(&self, connection: Http1Connection) {
        // Well within the server's own time, or it could close the connection just as a request leaves.
        let promised = connection.kept_by_server.map(|time| time * 3 / 4);
        let keep = promised.map_or(KEEP_UNUSED, |time| time.min(KEEP_UNUSED));

        let until = (Instant::now() + keep).min(self.retires_at(connection.opened));
        let idle = IdleHttp1 { connection, until };
        self.state.lock().idle_http1.push(idle);
    }

    fn drop_useless(&self) {
        let now = Instant::now();
        let mut state = self.state.lock();

        state.idle_http1.retain(|idle| idle.is_usable(now));
        state.half_signed_in.retain(|_, idle| idle.until > now);

        // A connection that leaves the pool lives on until its last stream ends.
        state.http2.retain_mut(|connection| {
            let is_in_use =
                connection.open_streams() > 0 || connection.last_used + KEEP_UNUSED > now;
            is_in_use && self.retires_at(connection.opened) > now && connection.takes_new_streams()
        });
    }
}

impl State {
    /// Whether a new connection is likely to be HTTP/2.
    fn expects_http2(&self, protocol: Protocol) -> bool {
        match protocol {
            Protocol::Http1 => false,
            Protocol::Http2 => true,
            Protocol::Auto => !self.prefers_http1,
        }
    }

    fn lease_http2(
        &mut self,
        sharing: Sharing,
        was_opened_in_time: impl Fn(Instant) -> bool,
    ) -> Option<Connection> {
        let is_alone = sharing == Sharing::Alone;

        for connection in &mut self.http2 {
            let is_free_enough = !is_alone || connection.open_streams() == 0;
            if is_free_enough && was_opened_in_time(connection.opened) && connection.has_room() {
                return Some(Connection::Http2(connection.lease(is_alone)));
            }
        }
        None
    }
}

impl Connection {
    /// Counts this exchange in its Peer's share for as long as it uses the connection.
    pub(super) fn hold(&mut self, taken: Taken) {
        match self {
            Self::Http1(lease) => lease.taken = taken,
            Self::Http2(lease) => lease.hold(taken),
        }
    }
}

impl IdleHttp1 {
    fn is_usable(&self, now: Instant) -> bool {
        self.until > now && self.connection.sender.is_ready()
    }
}

impl Http1Lease {
    pub(super) fn connection(&mut self) -> &mut Http1Connection {
        self.connection
            .as_mut()
            .expect("taken only after the exchange")
    }

    /// Sets the connection aside for the client that is signing in on it, if there is one.
    pub(super) fn keep_for_next_step(&mut self) {
        if let Afterwards::CloseOnceSignedIn(client) = self.afterwards
            && let Some(pool) = self.pool.upgrade()
            && let Some(connection) = self.connection.take()
        {
            let until = Instant::now() + KEEP_UNUSED;
            let idle = IdleHttp1 { connection, until };
            pool.state.lock().half_signed_in.insert(client, idle);
        }
    }
}

impl Lease for Http1Lease {}

impl Drop for Http1Lease {
    fn drop(&mut self) {
        if self.afterwards == Afterwards::Reuse
            && let Some(connection) = self.connection.take()
            && let Some(pool) = self.pool.upgrade()
        {
            give_back_when_ready(connection, pool, std::mem::take(&mut self.taken));
        }
    }
}

fn give_back_when_ready(mut connection: Http1Connection, pool: Arc<Pool>, taken: Taken) {
    if connection.sender.is_closed() {
        return;
    }
    if connection.sender.is_ready() {
        pool.take_back(connection);
        return;
    }

    // The connection's task has yet to see the end of the exchange. If that was cut short, it closes instead.
    if let Ok(runtime) = tokio::runtime::Handle::try_current() {
        runtime.spawn(async move {
            let _taken = taken;
            if connection.sender.ready().await.is_ok() {
                pool.take_back(connection);
            }
        });
    }
}

/// Runs for as long as the pool lives.
async fn sweep(pool: Weak<Pool>) {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        match pool.upgrade() {
            Some(pool) => pool.drop_useless(),
            None => return,
        }
    }
}
