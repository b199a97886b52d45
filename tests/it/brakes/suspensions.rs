//! What a suspension stops, and what it leaves alone.

use std::sync::Arc;

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::StatusCode;
use http_body::Frame;
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::setup::{SUSPENDED, await_suspensions, call_of_stranger, parking_with, resume, suspend};
use crate::failures::listed::{await_calls, failures, story};
use crate::support::PATIENCE;
use crate::support::client::{connect, fed_body, read_head};
use crate::support::prelude::*;
use crate::support::text::{assert_contains, assert_lacks};

on_both_stores!(a_suspension_holds_on_every_replica_and_its_refusals_are_recorded);

async fn a_suspension_holds_on_every_replica_and_its_refusals_are_recorded(kind: Kind) {
    let world = World::on(kind).await;
    let consumer = &world.consumer.id;
    let chain = world.chain().await;
    let first = &chain.provider;
    let settings = world.inway_settings(json!({}));
    let mut second = Peer::new(&first.identity, first.database.clone(), settings);
    second.settings.as_object_mut().unwrap().remove("manager");
    second.start().await;
    // The Outway now has a token and a connection.
    chain.consumer.call("/").send().await.ok();

    suspend(&second, consumer, &[]).await;
    await_suspensions(first, 1).await;
    await_suspensions(&second, 1).await;

    let refused = chain.consumer.call("/").send().await;
    assert_contains(&refused.refused(403, "INWAY", SUSPENDED), "is suspended");
    assert_lacks(&refused.text(), "4711");
    let its_records = first.records(&world.consumer, "").await;
    assert!(ids(&its_records).contains(&refused.transaction_id()));

    second.kill();
    second.start().await;
    let refused = world.enter(&second, json!({})).send().await;
    refused.refused(403, "INWAY", SUSPENDED);
    assert_eq!(world.service.seen().len(), 1);
    call_of_stranger(&world, first, json!({})).send().await.ok();

    resume(first, consumer, &[]).await.exits(0);
    chain.consumer.call("/").send().await.ok();
    world.pass_through(&second, json!({})).await;
    first.run(&["verify"]).await.exits(0);
}

#[tokio::test]
async fn it_can_be_for_one_service_and_covers_calls_on_the_peers_behalf() {
    let world = World::new().await;
    let inway = world.inway(json!({})).await;
    let principal = &world.principal.id;

    suspend(&inway, principal, &["--service", "parking"]).await;
    await_suspensions(&inway, 1).await;

    let refused = world.enter(&inway, json!({"cdi": principal})).send().await;
    assert_contains(&refused.refused(403, "INWAY", SUSPENDED), "on whose behalf");
    for claims in [
        json!({}),
        json!({"cdi": principal, "svc": "permits"}),
        json!({"pdi": principal}),
    ] {
        world.pass_through(&inway, claims).await;
    }
}

#[tokio::test]
async fn it_stands_while_the_suspensions_cannot_be_read() {
    let world = World::on(Kind::Postgres).await;
    let inway = world.inway(json!({})).await;
    suspend(&inway, &world.consumer.id, &[]).await;
    await_suspensions(&inway, 1).await;

    let hide = "ALTER TABLE suspensions RENAME TO hidden";
    inway.database.execute(hide).unwrap();

    let refused = world.enter(&inway, json!({})).send().await;
    refused.refused(403, "INWAY", SUSPENDED);
    call_of_stranger(&world, &inway, json!({}))
        .send()
        .await
        .ok();
}

#[tokio::test]
async fn the_manager_gives_no_token_and_the_outway_says_why() {
    let world = World::new().await;
    let directory = world.directory(json!({})).await;
    let settings = world.provider_settings();
    let provider = world.member(&world.provider, &directory, settings).await;
    let settings = json!({"outway": {}});
    let consumer = world.member(&world.consumer, &directory, settings).await;
    let hash = consumer.request(&world.provider, &["parking"]).await;
    provider.accept(&hash).await;
    let target = format!("/{}/parking", world.provider.id);
    let call = async || Call::get(consumer.port("outway"), &target).send().await;

    let suspended = suspend(&provider, &world.consumer.id, &[]).await;
    assert_lacks(&suspended.stderr, "warning");

    let message = call().await.refused(403, "OUTWAY", SUSPENDED);
    assert_contains(&message, "is suspended");
    assert_lacks(&message, "4711");
    assert!(consumer.own_records().await.is_empty());
    assert!(provider.own_records().await.is_empty());
    await_calls(&consumer, 1).await;
    assert_eq!(failures(&consumer, "").await[0]["hop"], "manager");

    resume(&provider, &world.consumer.id, &[]).await.exits(0);
    call().await.ok();
}

#[tokio::test]
async fn it_ends_a_websocket_and_a_stream_that_are_open() {
    let world = World::new().await;
    let settings = parking_with(json!({"websocket": true}));
    let chain = world.chain_with(json!({}), settings).await;

    world.service.answer(keep_a_websocket_open);
    let mut websocket = connect(chain.consumer.port("outway"), None).await.unwrap();
    let upgrade =
        "GET /parking HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n";
    websocket.write_all(upgrade.as_bytes()).await.unwrap();
    assert_contains(&read_head(&mut websocket).await, "HTTP/1.1 101");

    let (feed, body) = fed_body();
    let body = Arc::new(Mutex::new(Some(body)));
    let answer = move |_| std::future::ready(body.lock().take().unwrap());
    world.service.answer(answer);
    let send = |text| feed.send(Frame::data(Bytes::from(text))).unwrap();
    send("before");
    let answer = chain.consumer.call("/").start().await.unwrap();
    let id = answer.headers()["fsc-transaction-id"]
        .to_str()
        .unwrap()
        .to_owned();
    let mut stream = answer.into_body();
    stream.frame().await.unwrap().unwrap();

    suspend(&chain.provider, &world.consumer.id, &[]).await;

    let closed = tokio::time::timeout(PATIENCE, websocket.read_u8()).await;
    assert!(closed.unwrap().is_err());
    send("after");
    assert!(stream.frame().await.unwrap().is_err());
    let cause = "200 broke_off inway ERROR_CODE_PEER_SUSPENDED";
    assert_eq!(story(&chain.provider, &id).await, cause);
}

#[tokio::test]
async fn an_upload_that_is_cut_off_is_told_of_the_suspension() {
    let world = World::new().await;
    let chain = world.chain().await;
    let (arrived, mut has_arrived) = tokio::sync::mpsc::unbounded_channel();
    world.service.answer(move |request: Request| {
        let _ = arrived.send(());
        async {
            request
                .into_body()
                .collect()
                .await
                .map(drop)
                .unwrap_or_default()
        }
    });
    let (feed, body) = fed_body();
    feed.send(Frame::data(Bytes::from("before"))).unwrap();
    let upload = tokio::spawn(chain.consumer.call("/").method("POST").body(body).send());
    has_arrived.recv().await;

    // The Service's name may be typed in another case.
    suspend(
        &chain.provider,
        &world.consumer.id,
        &["--service", "Parking"],
    )
    .await;
    eventually("the Inway knows", async || {
        world.enter(&chain.provider, json!({})).send().await.status == 403
    })
    .await;
    feed.send(Frame::data(Bytes::from("after"))).unwrap();

    upload
        .await
        .unwrap()
        .refused(403, "INWAY", "ERROR_CODE_PEER_SUSPENDED");
}

async fn keep_a_websocket_open(mut request: Request) -> Response {
    let upgrade = hyper::upgrade::on(&mut request);
    tokio::spawn(async move { TokioIo::new(upgrade.await.unwrap()).read_u8().await });

    let headers = [("connection", "upgrade"), ("upgrade", "websocket")];
    (StatusCode::SWITCHING_PROTOCOLS, headers).into_response()
}
