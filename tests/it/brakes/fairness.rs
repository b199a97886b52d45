//! One Peer takes all that it can get of something, and another is served all the same.
//!
//! The commit queue, the handshakes and the memory for repeats have unit tests.

use std::sync::atomic::{AtomicUsize, Ordering};

use axum::Json;
use axum::extract::Request;
use axum::response::IntoResponse;
use tokio::io::AsyncWriteExt;
use tokio_util::sync::CancellationToken;

use super::setup::call_of_stranger;
use crate::support::client::{connect, read_message};
use crate::support::postgres::open_session;
use crate::support::prelude::*;
use crate::support::server::{Server, text_of};
use crate::support::text::assert_contains;

const MAX_CONNECTIONS: usize = 20;
const SHARE: usize = 18;

#[tokio::test]
async fn a_peer_gets_nine_tenths_of_a_listeners_connections() {
    let world = World::new().await;
    let inway = world.inway(few_connections()).await;

    let mut held = Vec::new();
    let mut admitted = 0;
    for _ in 0..2 * MAX_CONNECTIONS {
        let tls = world.consumer.client_tls(&world.consumer);
        let mut io = connect(inway.port("inway"), Some(tls)).await.unwrap();
        io.write_all(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
            .await
            .unwrap();

        let answer = read_message(&mut io).await;
        admitted += usize::from(!answer.contains("ERROR_CODE_TOO_MANY_CONNECTIONS"));
        held.push(io);
    }

    assert_eq!(admitted, SHARE);
    call_of_stranger(&world, &inway, json!({}))
        .send()
        .await
        .ok();
}

#[tokio::test]
async fn a_peer_gets_nine_tenths_of_the_connections_to_a_service() {
    let world = World::new().await;
    flood_a_server(&world, &world.service, few_connections()).await;
}

#[tokio::test]
async fn a_peer_gets_nine_tenths_of_the_connections_to_the_pdp() {
    let world = World::new().await;
    let pdp = Server::plain().await;
    let mut settings = few_connections();
    settings["pdp"] = json!({"url": pdp.http(), "timeout": "60s"});
    flood_a_server(&world, &pdp, settings).await;
}

/// The consumer's Outway has many calls on one connection, and `slow` leaves each of them waiting.
async fn flood_a_server(world: &World, slow: &Server, settings: Value) {
    let chain = world.chain_with(json!({}), settings).await;
    let release = CancellationToken::new();
    let released = release.clone();
    slow.answer(move |request: Request| {
        let released = released.clone();
        async move {
            // A Service has the path in its target, and a PDP in its question.
            let is_for_flood = request.uri().path() == "/flood";
            if is_for_flood || text_of(request).await.contains("/flood") {
                released.cancelled().await;
            }
            Json(json!({"decision": true})).into_response()
        }
    });

    let refused = AtomicUsize::new(0);
    let flood = join_all((0..2 * MAX_CONNECTIONS).map(async |_| {
        let status = chain.consumer.call("/flood").send().await.status;
        refused.fetch_add(usize::from(status == 502), Ordering::Relaxed);
    }));
    let quiet = async {
        eventually("each call waits or is refused", async || {
            slow.seen().len() + refused.load(Ordering::Relaxed) == 2 * MAX_CONNECTIONS
        })
        .await;
        assert_eq!(slow.seen().len(), SHARE);

        call_of_stranger(world, &chain.provider, json!({}))
            .send()
            .await
            .ok();
        release.cancel();
    };
    tokio::join!(flood, quiet);

    chain.consumer.call("/").send().await.ok();
}

#[tokio::test]
async fn a_peer_that_pages_leaves_a_connection_for_the_reads_of_others() {
    let world = World::on(Kind::Postgres).await;
    let settings =
        json!({"database": {"read_timeout": "120s"}, "seal": {"interval": "1h", "verify": false}});
    let inway = world.inway(settings).await;
    world.pass_through(&inway, json!({})).await;
    inway.logs(&world.consumer, "").await.ok();

    let mut lock = open_session(&inway.database.url, "BEGIN; LOCK TABLE routes;");
    let locks = |granted: bool| {
        inway.database.number(&format!(
            "SELECT count(*) FROM pg_locks WHERE relation = 'routes'::regclass AND granted = {granted} \
             AND mode = '{}'",
            if granted { "AccessExclusiveLock" } else { "AccessShareLock" }
        ))
    };
    eventually("the table is locked", async || locks(true) == 1).await;

    let pages = join_all((0..30).map(|_| inway.logs(&world.consumer, "")));
    let others = async {
        eventually("the pages wait", async || locks(false) >= 3).await;

        let checkpoint = inway.manager(&world.stranger, "/v1/logs/checkpoint");
        checkpoint.send().await.ok();
        let form = format!(
            "grant_type=client_credentials&scope={}&client_id={}",
            parking(),
            world.stranger.id
        );
        let token = inway.manager(&world.stranger, "/v1/token");
        let answer = token
            .post("application/x-www-form-urlencoded", form)
            .send()
            .await;
        assert_contains(&answer.text(), "no contract gives this Peer that grant");

        lock.wait().unwrap();
    };

    let (pages, ()) = tokio::join!(pages, others);
    assert!(pages.iter().all(|page| page.status == 200));
}

fn few_connections() -> Value {
    json!({"limits": {"max_connections": MAX_CONNECTIONS}})
}
