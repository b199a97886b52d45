//! Each way to fail, as each gateway sees it.

use std::io;
use std::sync::Arc;

use axum::body::Body;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{HeaderMap, StatusCode};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tokio::io::AsyncWriteExt;
use tokio::sync::Notify;

use super::listed::{await_calls, failures, story};
use crate::support::client::{connect, read_head};
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::world::Chain;

fn call(chain: &Chain, id: &str) -> Call {
    let call = chain.consumer.call("/secret-path");
    call.header("fsc-transaction-id", id)
}

async fn stories(chain: &Chain, id: &str) -> [String; 2] {
    [
        story(&chain.consumer, id).await,
        story(&chain.provider, id).await,
    ]
}

fn endless_answer() -> Body {
    let start = stream::iter([Ok::<_, io::Error>("a start")]);
    Body::from_stream(start.chain(stream::pending()))
}

#[tokio::test]
async fn an_error_of_the_service_is_kept_and_counted_at_both_ends_and_a_success_is_only_counted() {
    let world = World::new().await;
    let chain = world.chain().await;
    world.service.always("fine");
    for method in ["GET", "HEAD"] {
        call(&chain, &new_id()).method(method).send().await.ok();
        let over_http2 = call(&chain, &new_id()).method(method).http2();
        over_http2.send().await.ok();
    }

    let id = new_id();
    let claim = [("fsc-error-code", "secret-header")];
    let error = (StatusCode::INTERNAL_SERVER_ERROR, claim, "secret-body");
    world.service.always(error);
    call(&chain, &id).send().await;

    assert_eq!(stories(&chain, &id).await, ["500 error service null"; 2]);
    for (peer, direction, other) in [
        (&chain.consumer, "outgoing", &world.provider.id),
        (&chain.provider, "incoming", &world.consumer.id),
    ] {
        let kept = failures(peer, "").await;
        assert_eq!(kept.len(), 1, "{kept:?}");
        assert_eq!(kept[0]["peer_id"], json!(other));
        assert_eq!(kept[0]["service_name"], "parking");
        assert!(!kept[0].to_string().contains("secret"));

        let labels = format!(r#"direction="{direction}",peer="{other}",service="parking""#);
        for (series, expected) in [
            (format!(r#"calls_total{{{labels},class="2xx"}}"#), 4.0),
            (format!(r#"calls_total{{{labels},class="5xx"}}"#), 1.0),
            (format!("call_seconds_count{{{labels}}}"), 5.0),
        ] {
            let value = peer.metric(&series).await;
            assert_eq!(value, expected, "{series}");
        }
    }
}

#[tokio::test]
async fn a_refusal_names_the_hop_that_failed() {
    let world = World::new().await;
    let nowhere = json!({"url": format!("http://127.0.0.1:{}", free_port())});
    let inway = json!({"inway": {"services": {"parking": nowhere}}});
    let mut chain = world.chain_with(json!({}), inway).await;

    let id = new_id();
    call(&chain, &id).send().await;
    let unreachable = "502 refused service ERROR_CODE_SERVICE_UNREACHABLE";
    assert_eq!(stories(&chain, &id).await, [unreachable; 2]);

    chain.provider.kill();
    let id = new_id();
    call(&chain, &id).send().await;
    let no_link = "502 refused link ERROR_CODE_INWAY_UNREACHABLE";
    assert_eq!(story(&chain.consumer, &id).await, no_link);

    chain.consumer.kill();
    chain.manager.always(StatusCode::SERVICE_UNAVAILABLE);
    chain.consumer.start().await;
    let id = new_id();
    call(&chain, &id).send().await;
    let no_token = "502 refused manager ERROR_CODE_MANAGER_UNREACHABLE";
    assert_eq!(story(&chain.consumer, &id).await, no_token);
    let kept = failures(&chain.consumer, "--hop manager").await;
    assert_eq!(kept[0]["peer_id"], json!(world.provider.id));
}

#[tokio::test]
async fn a_denial_is_the_pdps_at_the_provider_and_the_inways_at_the_consumer() {
    let world = World::new().await;
    let pdp = Server::plain().await;
    pdp.always(axum::Json(json!({"decision": false})));
    let inway = json!({"pdp": {"url": pdp.http()}});
    let chain = world.chain_with(json!({}), inway).await;

    let id = new_id();
    call(&chain, &id).send().await;

    let expected = ["inway", "pdp"].map(|hop| format!("401 refused {hop} UNAUTHORIZED"));
    assert_eq!(stories(&chain, &id).await, expected);
}

#[tokio::test]
async fn an_answer_that_breaks_off_is_told_from_a_client_that_leaves() {
    let world = World::new().await;
    let chain = world.chain().await;

    let break_off = Arc::new(Notify::new());
    let signal = break_off.clone();
    world.service.answer(move |_| {
        let signal = signal.clone();
        let fault = stream::once(async move {
            signal.notified().await;
            Err(io::Error::other("as the test says"))
        });
        async { Body::from_stream(stream::iter([Ok("a start")]).chain(fault)) }
    });
    let id = new_id();
    let answer = call(&chain, &id).start().await.unwrap();
    break_off.notify_one();
    assert!(answer.into_body().collect().await.is_err());
    let expected = ["link", "service"].map(|hop| format!("200 broke_off {hop} null"));
    assert_eq!(stories(&chain, &id).await, expected);

    world.service.answer(|_| async { endless_answer() });
    let id = new_id();
    drop(call(&chain, &id).start().await.unwrap());
    assert_eq!(stories(&chain, &id).await, ["200 abandoned client null"; 2]);

    world.service.answer(|_| std::future::pending::<()>());
    let id = new_id();
    let arrives = eventually("the Service has the call", async || {
        world.service.transaction_ids().contains(&id)
    });
    tokio::select! {
        _ = call(&chain, &id).send() => panic!("the Service gave no answer"),
        () = arrives => {}
    }
    let before_the_answer = "null abandoned client null";
    assert_eq!(stories(&chain, &id).await, [before_the_answer; 2]);
}

#[tokio::test]
async fn a_service_that_falls_silent_is_blamed_for_it() {
    let world = World::new().await;
    let limits = json!({"limits": {"idle_timeout": "2s", "response_timeout": "1s"}});
    let inway = world.inway(limits).await;

    world.service.answer(|_| std::future::pending::<()>());
    let id = world.enter(&inway, json!({})).send().await.transaction_id();
    let timeout = "504 refused service ERROR_CODE_RESPONSE_TIMEOUT";
    assert_eq!(story(&inway, &id).await, timeout);

    world.service.answer(|_| async { endless_answer() });
    let id = new_id();
    let stalling = world.enter(&inway, json!({}));
    assert!(
        stalling
            .set("fsc-transaction-id", &id)
            .try_send()
            .await
            .is_err()
    );
    assert_eq!(story(&inway, &id).await, "200 broke_off service null");
}

#[tokio::test]
async fn a_grpc_error_in_the_trailers_is_a_failure() {
    let world = World::new().await;
    let service = json!({"parking": {"protocol": "http2"}});
    let inway = json!({"inway": {"services": service}});
    let chain = world.chain_with(json!({}), inway).await;
    world.service.answer(|_| async {
        let mut trailers = HeaderMap::new();
        trailers.insert("grpc-status", 14.into());
        let frames = [Frame::data(Bytes::from("a")), Frame::trailers(trailers)];
        Body::new(StreamBody::new(stream::iter(
            frames.map(Ok::<_, io::Error>),
        )))
    });

    let id = new_id();
    let grpc = call(&chain, &id).http2().header("te", "trailers");
    grpc.post("application/grpc", "a").send().await.ok();

    let expected = "200 error service GRPC_UNAVAILABLE";
    assert_eq!(stories(&chain, &id).await, [expected; 2]);
}

#[tokio::test]
async fn what_the_listener_itself_refuses_is_kept() {
    let world = World::new().await;
    let limits = json!({"limits": {"max_header_bytes": 8192}});
    let chain = world.chain_with(limits, json!({})).await;

    let id = new_id();
    let too_large = call(&chain, &id).header("filler", &"a".repeat(9000));
    too_large.send().await;
    let expected = "431 refused outway ERROR_CODE_HEADERS_TOO_LARGE";
    assert_eq!(story(&chain.consumer, &id).await, expected);

    let mut raw = connect(chain.consumer.port("outway"), None).await.unwrap();
    raw.write_all(b"this is not HTTP\r\n\r\n").await.unwrap();
    read_head(&mut raw).await;
    await_calls(&chain.consumer, 2).await;
    let malformed = failures(&chain.consumer, "--status 400 --hop client").await;
    assert_eq!(malformed.len(), 1);
}

#[tokio::test]
async fn names_that_we_did_not_choose_become_no_labels() {
    let world = World::new().await;
    let inway = world.inway(json!({})).await;

    let stranger = Call::get(inway.port("inway"), "/").by(&world.stranger);
    stranger.send().await;
    world.enter(&inway, json!({"svc": "made-up"})).send().await;
    await_calls(&inway, 2).await;

    let metrics = inway.metrics_page().await;
    assert!(!metrics.contains(&world.stranger.id) && !metrics.contains("made-up"));
    let of_stranger = failures(&inway, &format!("--peer {}", world.stranger.id)).await;
    assert_eq!(
        of_stranger[0]["error_code"],
        "ERROR_CODE_ACCESS_TOKEN_MISSING"
    );
}

#[tokio::test]
async fn a_call_under_a_contract_that_is_not_valid_names_its_peer_and_service() {
    let world = World::new().await;
    let directory = world.directory(json!({})).await;
    let settings = world.provider_settings();
    let _provider = world.member(&world.provider, &directory, settings).await;
    let settings = json!({"outway": {}});
    let consumer = world.member(&world.consumer, &directory, settings).await;
    consumer.request(&world.provider, &["parking"]).await;

    let target = format!("/{}/parking", world.provider.id);
    Call::get(consumer.port("outway"), &target).send().await;
    await_calls(&consumer, 1).await;

    let kept = failures(&consumer, "--code no_valid_contract --service parking").await;
    assert_eq!(kept[0]["peer_id"], json!(world.provider.id));
}
