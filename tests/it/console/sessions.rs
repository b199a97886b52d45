//! Signing in and out.

use aws_lc_rs::hmac;
use sha2::{Digest, Sha256};

use super::html::{FORM, csrf_token, visit};
use super::setup::{start_console, start_replica};
use crate::support::client::Reply;
use crate::support::fake_clock::FakeClock;
use crate::support::prelude::*;

on_both_stores!(
    a_session_works_on_every_replica_until_it_is_signed_out,
    a_session_ends_after_eight_hours,
    a_session_ends_when_its_token_is_replaced,
);

#[tokio::test]
async fn a_visitor_must_sign_in_with_a_known_token() {
    let world = World::new().await;
    let peer = start_console(&world, json!({})).await;

    let asked = visit(&peer, "/records?service=a").send().await;

    assert_eq!(asked.status, 401);
    let way_back = r#"name="next" value="/records?service=a""#;
    assert!(asked.text().contains(way_back), "{asked:?}");
    let policy = asked.header("content-security-policy");
    assert!(policy.starts_with("default-src 'none';"), "{policy}");

    let with_only_the_tokens_name = sign_in(&peer, "token=all").await;
    assert_eq!(with_only_the_tokens_name.status, 401);
}

#[tokio::test]
async fn signing_in_leads_to_no_other_site() {
    let world = World::new().await;
    let peer = start_console(&world, json!({})).await;

    for elsewhere in [
        "//example.org",
        "/%5Cexample.org",
        "https://example.org",
        "/%09/example.org",
    ] {
        let reply = sign_in(&peer, &format!("token=all-token&next={elsewhere}")).await;
        assert_eq!(reply.header("location"), "/", "{elsewhere}");
    }
}

#[tokio::test]
async fn the_cookie_is_for_our_own_pages_only() {
    let world = World::new().await;
    let peer = start_console(&world, json!({})).await;

    let signed_in = sign_in(&peer, "token=all-token").await;

    let (cookie, attributes) = signed_in.header("set-cookie").split_once(';').unwrap();
    assert!(attributes.contains("HttpOnly"), "{attributes}");
    assert!(attributes.contains("SameSite=Strict"), "{attributes}");

    let api_call = visit(&peer, "/v1/records").header("cookie", cookie);
    assert_eq!(api_call.send().await.status, 401);
}

#[tokio::test]
async fn over_tls_the_cookie_is_secure() {
    let world = World::new().await;
    let identity = world.ca.issue("console", "");
    let tls = json!({"admin": {"certificate": identity.pem_path, "key": identity.key_path}});
    let peer = start_console(&world, tls).await;
    let visit_over_tls = |target| visit(&peer, target).tls(identity.anonymous_tls());

    let form = visit_over_tls("/sign-in").post(FORM, "token=records-token");
    let signed_in = form.send().await;

    let (cookie, attributes) = signed_in.header("set-cookie").split_once(';').unwrap();
    assert!(cookie.starts_with("__Host-"), "{cookie}");
    assert!(attributes.contains("Secure"), "{attributes}");

    let overview = visit_over_tls("/").http2().header("cookie", cookie);
    overview.send().await.ok();
}

async fn a_session_works_on_every_replica_until_it_is_signed_out(kind: Kind) {
    let world = World::on(kind).await;
    let peer = start_console(&world, json!({})).await;
    let replica = start_replica(&world, &peer).await;
    let leaving = Session::open(&peer).await;
    let staying = Session::open(&peer).await;
    assert_eq!(leaving.overview(&replica).await.status, 200);
    assert_eq!(staying.overview(&replica).await.status, 200);

    let token = leaving.csrf_token(&replica).await;
    let signed_out = leaving.sign_out(&replica, &token).send().await;

    assert_eq!(signed_out.status, 303);
    assert_eq!(leaving.overview(&replica).await.status, 401);
    assert_eq!(staying.overview(&replica).await.status, 200);
}

#[tokio::test]
async fn a_form_needs_its_own_sessions_token_and_our_own_origin() {
    let world = World::new().await;
    let peer = start_console(&world, json!({})).await;
    let session = Session::open(&peer).await;
    let own_token = session.csrf_token(&peer).await;
    let others_token = Session::open(&peer).await.csrf_token(&peer).await;
    let sign_out = |token| session.sign_out(&peer, token);

    for forged in [
        sign_out(""),
        sign_out(&others_token),
        sign_out(&own_token).header("sec-fetch-site", "same-site"),
    ] {
        let reply = forged.send().await;
        let code = reply.header("fsc-error-code");
        assert_eq!(code, "ERROR_CODE_CSRF_TOKEN_INVALID");
    }

    assert_eq!(session.overview(&peer).await.status, 200);
}

async fn a_session_ends_after_eight_hours(kind: Kind) {
    let world = World::on(kind).await;
    let peer = start_console(&world, json!({})).await;
    let session = Session::open(&peer).await;
    assert_eq!(session.overview(&peer).await.status, 200);

    let eight_hours_pass = "UPDATE sessions SET expires_at = expires_at - 8 * 3600";
    peer.database.execute(eight_hours_pass).unwrap();

    assert_eq!(session.overview(&peer).await.status, 401);
}

#[tokio::test]
async fn the_database_cannot_make_a_session_last_longer() {
    let world = World::new().await;
    let mut peer = start_console(&world, json!({})).await;
    let session = Session::open(&peer).await;
    let old_session = session.copy_as_of_first_release(&peer);
    assert_eq!(old_session.overview(&peer).await.status, 200);
    peer.kill();
    peer.database
        .tamper("UPDATE sessions SET expires_at = expires_at + 9 * 3600");

    let clock = FakeClock::of(&mut peer);
    for (hours, status) in [(7, 200), (9, 401)] {
        clock.set_seconds_ahead(hours * 3600);
        peer.start().await;
        assert_eq!(session.overview(&peer).await.status, status);
        assert_eq!(old_session.overview(&peer).await.status, status);
        peer.kill();
    }
}

async fn a_session_ends_when_its_token_is_replaced(kind: Kind) {
    let world = World::on(kind).await;
    let peer = start_console(&world, json!({})).await;
    let session = Session::open(&peer).await;
    assert_eq!(session.overview(&peer).await.status, 200);

    std::fs::write(world.folder.path().join("all.token"), "replaced").unwrap();

    eventually("the session has ended", async || {
        session.overview(&peer).await.status == 401
    })
    .await;
}

#[tokio::test]
async fn a_session_ends_when_its_token_is_removed_and_outlasts_other_changes() {
    let world = World::new().await;
    let mut peer = start_console(&world, json!({})).await;
    let session = Session::open(&peer).await;

    for (removed_token, status) in [(1, 200), (0, 401)] {
        let tokens = peer.settings["admin"]["tokens"].as_array_mut().unwrap();
        tokens.remove(removed_token);
        peer.run(&["reload"]).await.exits(0);

        assert_eq!(session.overview(&peer).await.status, status);
    }
}

/// A browser that has signed in with the token that has every scope.
struct Session {
    cookies: String,
}

impl Session {
    async fn open(peer: &Peer) -> Self {
        // A pasted token has spaces around it, and a browser also sends other programs' cookies.
        let reply = sign_in(peer, "token=+all-token+&next=/records").await;
        let (cookie, _attributes) = reply.header("set-cookie").split_once(';').unwrap();
        Self {
            cookies: format!("unrelated=é; {cookie}"),
        }
    }

    /// Release 0.1.0 put no end in the cookie.
    fn copy_as_of_first_release(&self, peer: &Peer) -> Self {
        let (cookies, _end) = self.cookies.rsplit_once('.').unwrap();
        let (_, secret) = cookies.rsplit_once('=').unwrap();

        let key = hmac::Key::new(hmac::HMAC_SHA256, &Sha256::digest("all-token"));
        let digest = hex::encode(hmac::sign(&key, format!("session all {secret}").as_bytes()));
        let insert = format!("INSERT INTO sessions SELECT '{digest}', expires_at FROM sessions");
        peer.database.execute(&insert).unwrap();

        Self {
            cookies: cookies.to_owned(),
        }
    }

    async fn overview(&self, peer: &Peer) -> Reply {
        let call = visit(peer, "/").header("cookie", &self.cookies);
        call.send().await
    }

    async fn csrf_token(&self, peer: &Peer) -> String {
        let overview = self.overview(peer).await.ok().text();
        csrf_token(&overview).to_owned()
    }

    fn sign_out(&self, peer: &Peer, csrf_token: &str) -> Call {
        visit(peer, "/sign-out")
            .header("cookie", &self.cookies)
            .post(FORM, format!("csrf={csrf_token}"))
    }
}

async fn sign_in(peer: &Peer, form: &str) -> Reply {
    let call = visit(peer, "/sign-in").post(FORM, form.to_owned());
    call.send().await
}
