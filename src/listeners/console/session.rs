//! Sessions: a random secret and an end in a cookie, of which the database holds only a digest.

use cookie::{Cookie, SameSite};
use http::HeaderMap;

use super::cookies::cookie_in;
use super::visit::Visit;
use crate::adapters::store::StoreError;
use crate::listeners::admin::AdminToken;
use crate::logic::audit::journal::Journal;
use crate::pki::{BearerToken, random_secret};
use crate::standards::fsc::{self, sha256};

/// How long a session or a sign-in link lasts: a working day.
pub(super) const LIFETIME_SECONDS: i64 = 8 * 60 * 60;

/// Fills in who the visitor is: by the bearer header if there is one, and otherwise by the cookie.
pub(super) async fn identify(visit: &mut Visit, headers: &HeaderMap) -> Result<(), StoreError> {
    if let Some(offered) = BearerToken::offered(headers) {
        visit.token = visit.admin.find_token(offered).cloned();
        return Ok(());
    }
    let Some(session) = cookie_in(headers, &cookie_name(visit)) else {
        return Ok(());
    };

    // The cookie does not say whose it is, so the database is asked for the digest under each token.
    let tokens = &visit.admin.tokens;
    let digests: Vec<String> = tokens.iter().map(|token| digest(token, &session)).collect();
    let Some(stored) = visit.admin.store.find_session(digests.clone()).await? else {
        return Ok(());
    };

    if end_of(visit, &session)
        .await?
        .is_none_or(|end| end <= fsc::now())
    {
        return Ok(());
    }

    if let Some(index) = digests.iter().position(|digest| *digest == stored) {
        visit.token = Some(tokens[index].clone());
        visit.session = Some(session);
    }
    Ok(())
}

/// Starts a session for `token`, and gives the cookie to set.
pub(super) async fn open(visit: &Visit, token: &AdminToken) -> Result<Cookie<'static>, StoreError> {
    let until = fsc::now() + LIFETIME_SECONDS;
    let session = format!("{}.{until}", random_secret());

    let store = &visit.admin.store;
    store.open_session(digest(token, &session), until).await?;
    Ok(session_cookie(visit, session))
}

pub(super) async fn close(
    visit: &Visit,
    token: &AdminToken,
    session: &str,
) -> Result<(), StoreError> {
    let store = &visit.admin.store;
    store.close_session(digest(token, session)).await
}

/// Makes the browser forget its session.
pub(super) fn removal_cookie(visit: &Visit) -> Cookie<'static> {
    let mut cookie = session_cookie(visit, String::new());
    cookie.make_removal();
    cookie
}

/// The end is part of the session, and so under its MAC. A change in the database cannot put it off.
async fn end_of(visit: &Visit, session: &str) -> Result<Option<i64>, StoreError> {
    if let Some((_, until)) = session.split_once('.') {
        return Ok(until.parse().ok());
    }

    // A session that 0.1.0 opened names no end, but it is older than the journal, whose beginning is signed.
    let journal = Journal::new(visit.admin.checkpoint_signer.clone());
    let upgraded_at = journal.began_at().await?;
    Ok(upgraded_at.map(|at| at + LIFETIME_SECONDS))
}

fn session_cookie(visit: &Visit, session: String) -> Cookie<'static> {
    Cookie::build((cookie_name(visit), session))
        .path("/")
        .http_only(true)
        .same_site(SameSite::Strict)
        .secure(visit.admin.has_tls)
        .build()
}

/// The ports of a host share their cookies, so the name differs for each Peer.
fn cookie_name(visit: &Visit) -> String {
    let local = visit.local();
    let peer_hash = sha256(format!("{} {}", local.group, local.id).as_bytes());
    let suffix = hex::encode(&peer_hash[..4]);

    // With this prefix, a browser lets no other host set the cookie. It works only over TLS.
    let prefix = if visit.admin.has_tls { "__Host-" } else { "" };
    format!("{prefix}kerfstok-{suffix}")
}

/// It depends on the token's secret, so replacing a token ends its sessions.
fn digest(token: &AdminToken, session: &str) -> String {
    let message = format!("{} {session}", token.name);
    token.secret.get().mac("session", &message)
}
