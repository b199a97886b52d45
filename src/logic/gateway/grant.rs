//! The access token of one grant: fetched once however many calls wait for it, and renewed before it expires.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::response::Response;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use http::StatusCode;
use parking_lot::Mutex;

use super::ticket::{GrantSettings, Ticket};
use crate::adapters::proxy::Protocol;
use crate::logic::membership::{GroupMember, SetupError};
use crate::pki::{Certificate, Credential, Usage};
use crate::standards::fsc::{Address, ErrorCode, GrantHash, PeerId, Refusal, Route, header};
use crate::support::metrics::METRICS;

/// The least time between two requests for a token after something went wrong, however many calls come.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(500);

/// Permission to call another Peer's Service, with its access token. Cheap to clone.
///
/// The first call fetches a token from the provider's Manager, and calls that come meanwhile wait for that one. It
/// is renewed in the background when a call finds two thirds of its lifetime gone, or your certificate renewed. All
/// clones share the token, so make a grant once, and not for each request.
///
/// See [`AttachTokenLayer`](crate::AttachTokenLayer) for its use.
#[derive(Clone)]
pub struct Grant(Arc<Inner>);

struct Inner {
    settings: GrantSettings,
    member: GroupMember,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    ticket: Option<Arc<Ticket>>,
    fetching: Option<Fetch>,
    last_failure: Option<Failure>,
    /// When a token was last dropped because the Inway refused it.
    last_dropped: Option<Instant>,
}

/// A fetch under way, which any number of calls can wait for.
type Fetch = Shared<BoxFuture<'static, Outcome>>;
type Outcome = Result<Arc<Ticket>, Refusal>;

struct Failure {
    refusal: Refusal,
    /// Until then calls get this refusal, and the Manager is not asked again.
    repeated_until: Instant,
}

enum Lookup {
    Known(Outcome),
    WaitFor(Fetch),
}

impl Grant {
    /// The grant with this `hash` in a valid contract with the Peer `provider`, whose Manager is at the URL `manager`.
    ///
    /// Whether you call for yourself or on another Peer's behalf follows from the grant.
    pub fn new(
        member: &GroupMember,
        hash: GrantHash,
        provider: PeerId,
        manager: &str,
    ) -> Result<Self, SetupError> {
        let settings = GrantSettings {
            hash,
            provider,
            manager: Address::of_peer(manager).map_err(SetupError::new)?,
            protocol: Protocol::Auto,
        };
        Ok(Self::with_settings(member, settings))
    }

    /// The hash by which a client names this grant in `Fsc-Grant-Hash`.
    pub fn hash(&self) -> &GrantHash {
        &self.0.settings.hash
    }

    pub(crate) fn with_settings(member: &GroupMember, settings: GrantSettings) -> Self {
        Self(Arc::new(Inner {
            settings,
            member: member.clone(),
            state: Mutex::default(),
        }))
    }

    pub(crate) fn provider(&self) -> &PeerId {
        &self.0.settings.provider
    }

    /// Who calls which Service, as the token says. One is fetched if there is none.
    pub(crate) async fn route(&self) -> Result<Route, Refusal> {
        Ok(self.ticket().await?.token.route().clone())
    }

    pub(super) async fn ticket(&self) -> Outcome {
        match self.look_up() {
            Lookup::Known(outcome) => outcome,
            Lookup::WaitFor(fetch) => fetch.await,
        }
    }

    /// Drops a token that the Inway no longer takes, so that the next call gets a new one.
    pub(super) fn learn_from(&self, used: &Arc<Ticket>, response: &Response) {
        if !refuses_the_token(response) {
            return;
        }

        let mut state = self.0.state.lock();
        let held = state.ticket.as_ref();
        let is_still_held = held.is_some_and(|held| Arc::ptr_eq(held, used));
        let may_drop = state
            .last_dropped
            .is_none_or(|last| last.elapsed() >= PAUSE_AFTER_FAILURE);

        if is_still_held && may_drop {
            state.ticket = None;
            state.last_dropped = Some(Instant::now());
        }
    }

    fn look_up(&self) -> Lookup {
        let now = Instant::now();
        let mut state = self.0.state.lock();

        let recent_refusal = match &state.last_failure {
            Some(failure) if now < failure.repeated_until => Some(failure.refusal.clone()),
            _ => None,
        };

        // A token bridges a renewal, unless its certificate was replaced because it had expired or been revoked.
        let credential = &self.0.member.local().credential;
        let held = state.ticket.as_ref();
        let was_renewed = held.is_some_and(|ticket| !credential.still_holds(&ticket.holder));
        if was_renewed && state.fetching.is_none() && recent_refusal.is_none() {
            state.ticket.take_if(|ticket| !self.trusts(&ticket.holder));
        }

        if let Some(ticket) = state.ticket.clone()
            && now < ticket.good_until
        {
            let is_due = was_renewed || now >= ticket.renew_at;
            if is_due && recent_refusal.is_none() {
                state.fetching.get_or_insert_with(|| self.start_fetching());
            }
            return Lookup::Known(Ok(ticket));
        }

        if let Some(refusal) = recent_refusal {
            return Lookup::Known(Err(refusal));
        }
        let fetch = state.fetching.get_or_insert_with(|| self.start_fetching());
        Lookup::WaitFor(fetch.clone())
    }

    fn trusts(&self, holder: &Credential) -> bool {
        let chain = Certificate::ders(holder.chain());
        let trust = &self.0.member.local().trust;
        trust.verify(&chain, Usage::Client).is_ok()
    }

    /// In a task of its own, so that a client that hangs up cancels nothing for the others.
    fn start_fetching(&self) -> Fetch {
        let grant = self.0.clone();
        let task = tokio::spawn(async move {
            let fetched = Ticket::fetch(&grant.settings, grant.member.client()).await;
            let outcome = fetched.map(Arc::new);
            grant.state.lock().note(&outcome);
            outcome
        });

        let outcome = task.map(|joined| match joined {
            Ok(outcome) => outcome,
            Err(error) => Err(Refusal::new(ErrorCode::Unavailable, error.to_string())),
        });
        outcome.boxed().shared()
    }
}

impl State {
    fn note(&mut self, outcome: &Outcome) {
        self.fetching = None;

        let refusal = match outcome {
            Ok(ticket) => {
                self.ticket = Some(ticket.clone());
                self.last_failure = None;
                return;
            }
            Err(refusal) => refusal,
        };

        // No pause, so that calls work as soon as the suspension ends. There is still only one fetch at a time.
        if refusal.code() == ErrorCode::PeerSuspended {
            self.ticket = None;
            return;
        }

        self.last_failure = Some(Failure {
            refusal: refusal.clone(),
            repeated_until: Instant::now() + PAUSE_AFTER_FAILURE,
        });
        // A Manager that says no takes the old token back. One that is down does not.
        if refusal.code() == ErrorCode::AccessTokenRefused {
            self.ticket = None;
        } else {
            METRICS.task_failed("token", refusal);
        }
    }
}

fn refuses_the_token(response: &Response) -> bool {
    if response.status() != StatusCode::UNAUTHORIZED {
        return false;
    }
    let code = response.headers().get(header::ERROR_CODE);
    code.is_some_and(|code| code.as_bytes().starts_with(b"ERROR_CODE_ACCESS_TOKEN_"))
}

impl std::fmt::Debug for Grant {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Grant")
            .field("hash", self.hash())
            .field("provider", &self.0.settings.provider)
            .finish_non_exhaustive()
    }
}
