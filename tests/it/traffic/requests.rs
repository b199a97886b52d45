//! On the way to the Service.

use std::convert::Infallible;

use axum::body::Body;
use futures_util::stream;
use http::Version;
use tokio::io::AsyncWriteExt;

use super::wire::{connect_to_outway, request_head};
use crate::support::client::{read_head, read_message};
use crate::support::link::Link;
use crate::support::postgres::SHARED;
use crate::support::prelude::*;

const AWAITS_AN_INVITATION: [&str; 2] = ["Expect: 100-continue", "Content-Length: 4"];

#[tokio::test]
async fn method_target_and_body_arrive_unchanged_in_every_protocol() {
    let world = World::new().await;

    for between_the_gateways in ["http1", "http2"] {
        let settings = json!({"outway": {"protocol": between_the_gateways}});
        let chain = world.chain_with(settings, json!({})).await;
        let outway = &chain.consumer;

        for target in [
            "/",
            "//x",
            "/a%2Fb/%C3%A9;v=1",
            "/a/%2e%2e/%2e%2e/b",
            "/zaken/?a=1&a=%26&b",
            "/?",
        ] {
            for call in [outway.call(target), outway.call(target).http2()] {
                call.send().await.ok();
                assert_eq!(world.service.last().target, target);
            }
        }

        for method in ["PUT", "GET", "PROPFIND"] {
            let over_http1 = outway.call("/").header("transfer-encoding", "chunked");
            let over_http2 = outway.call("/").http2();
            for call in [over_http1, over_http2] {
                let pieces = stream::iter(["in ", "pieces"].map(Ok::<_, Infallible>));
                let call = call.method(method).body(Body::from_stream(pieces));

                let echoed = call.send().await.text();
                assert_eq!(echoed, "in pieces", "{method}");
                assert_eq!(world.service.last().method, method);
            }
        }
    }
}

#[tokio::test]
async fn nothing_escapes_a_services_base_path() {
    let world = World::new().await;
    let service = json!({"url": world.service.http() + "/api/v1/"});
    let inway = json!({"inway": {"services": {"parking": service}}});
    let chain = world.chain_with(json!({}), inway).await;

    let within = ["/", "//x", "/a%2Fb", "/a/../b?c=/../.."];
    for target in within {
        chain.consumer.call(target).send().await.ok();
        assert_eq!(world.service.last().target, format!("/api/v1{target}"));
    }

    for target in ["/a/%2e%2e/%2e%2e/b", "/../admin"] {
        let reply = chain.consumer.call(target).send().await;
        reply.refused(400, "INWAY", "ERROR_CODE_INVALID_PATH");
    }
    assert_eq!(world.service.seen().len(), within.len());
}

#[tokio::test]
async fn hop_by_hop_and_forged_headers_stop_at_either_gateway() {
    let world = World::new().await;
    let chain = world.chain().await;
    let to_outway = chain.consumer.call("/");
    let to_outway = to_outway.header("fsc-authorization", "forged");
    let to_inway = world.enter(&chain.provider, json!({}));
    let hop_by_hop = "Upgrade, HTTP2-Settings, Fsc-Transaction-Id, Fsc-Request-Peer-Id, X-Private";

    for call in [to_outway, to_inway] {
        let call = call
            .header("connection", hop_by_hop)
            .header("upgrade", "h2c")
            .header("http2-settings", "AAMAAABkAAQAAP__")
            .header("x-private", "1")
            .header("fsc_request_peer_id", "forged")
            .header("fsc.request.peer.id", "forged")
            .header("fsc-request-peer-id", "forged")
            .header("authorization", "Bearer of-the-application");
        let reply = call.send().await.ok();

        let seen = world.service.last();
        let mut names: Vec<_> = seen.headers.keys().map(|name| name.as_str()).collect();
        names.sort_unstable();
        let expected = [
            "authorization",
            "fsc-authorization",
            "fsc-request-peer-id",
            "fsc-transaction-id",
            "host",
        ];
        assert_eq!(names, expected);
        assert_eq!(seen.header("fsc-transaction-id"), reply.transaction_id());
        assert_eq!(seen.header("fsc-request-peer-id"), world.consumer.id);
        assert!(seen.header("fsc-authorization").starts_with("Bearer ey"));
    }
}

#[tokio::test]
async fn an_http2_request_reaches_an_http1_service_with_one_cookie_header_and_a_host() {
    let world = World::new().await;
    let chain = world.chain().await;

    let call = chain.consumer.call("/").http2();
    let call = call.header("cookie", "a=1").header("cookie", "b=2");
    call.send().await.ok();

    let seen = world.service.last();
    assert_eq!(seen.version, Version::HTTP_11);
    assert_eq!(seen.header("cookie"), "a=1; b=2");
    let host = format!("127.0.0.1:{}", world.service.port);
    assert_eq!(seen.header("host"), host);
}

#[tokio::test]
async fn a_transfer_coding_that_would_be_lost_is_refused() {
    let world = World::new().await;
    let chain = world.chain().await;
    let head = request_head("PUT /", &["Transfer-Encoding: gzip, chunked"]);
    let request = head + "1\r\nx\r\n0\r\n\r\n";

    let mut client = connect_to_outway(&chain.consumer).await;
    client.write_all(request.as_bytes()).await.unwrap();

    let answer = read_message(&mut client).await;
    assert!(answer.contains("Transfer-Encoding"), "{answer}");
    assert!(world.service.seen().is_empty());
}

#[tokio::test]
async fn an_upload_is_invited_after_the_commit() {
    let world = World::on(Kind::Postgres).await;
    let chain = world.chain().await;
    let mut client = connect_to_outway(&chain.consumer).await;

    let head = request_head("PUT /", &AWAITS_AN_INVITATION);
    client.write_all(head.as_bytes()).await.unwrap();
    let invitation = read_head(&mut client).await;
    assert!(invitation.starts_with("HTTP/1.1 100"), "{invitation}");
    assert_eq!(chain.consumer.own_records().await.len(), 1);

    client.write_all(b"body").await.unwrap();
    let answer = read_head(&mut client).await;
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    assert_eq!(world.service.seen().len(), 1);
}

#[tokio::test]
async fn an_upload_that_cannot_be_logged_is_not_invited_or_passed_on() {
    let world = World::new().await;
    let database = Database::new(Kind::Postgres);
    let link = Link::to(SHARED.port).await;
    let through_link = json!({"url": database.url_through(link.port), "write_timeout": "2s"});
    let outway = json!({"database": through_link});
    let chain = world.chain_with(outway, json!({})).await;
    // The Outway has its token and its route now, so the commit is all that is left to wait for.
    eventually("a first call is served", async || {
        chain.consumer.call("/").send().await.status == 200
    })
    .await;
    link.stall();

    let mut patient = connect_to_outway(&chain.consumer).await;
    let head = request_head("PUT /", &AWAITS_AN_INVITATION);
    patient.write_all(head.as_bytes()).await.unwrap();
    let answer = read_head(&mut patient).await;
    assert!(answer.starts_with("HTTP/1.1 500"), "{answer}");

    // A client that sends more than the sockets hold, without waiting, gets to read the refusal too.
    let mut eager = connect_to_outway(&chain.consumer).await;
    let head = request_head("PUT /", &["Content-Length: 16000000"]);
    eager.write_all(head.as_bytes()).await.unwrap();
    eager.write_all(&vec![0; 16_000_000]).await.unwrap();
    let answer = read_message(&mut eager).await;
    assert!(answer.contains("TRANSACTION_LOG_WRITE_ERROR"), "{answer}");

    assert_eq!(world.service.seen().len(), 1);
}
