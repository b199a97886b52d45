//! What HTTP/1.1 servers do that a gateway has to bear with.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::raw_service::RawService;
use super::wire::{connect_to_outway, request_head};
use crate::support::client::{read_head, read_message};
use crate::support::prelude::*;
use crate::support::text::assert_contains;

#[tokio::test]
async fn an_answer_that_comes_before_the_upload_is_read_reaches_the_client() {
    let world = World::new().await;
    let answer = "HTTP/1.1 413 Too Large\r\nConnection: close\r\nContent-Length: 2\r\n\r\nno";
    let service = answers_once(answer).await;

    for protocol in ["http1", "http2"] {
        let outway = json!({"outway": {"protocol": protocol}});
        let chain = world.chain_with(outway, service.offered(json!({}))).await;

        for _ in 0..10 {
            let mut client = connect_to_outway(&chain.consumer).await;
            let head = request_head("POST /", &["Content-Length: 8388608"]);
            client.write_all(head.as_bytes()).await.unwrap();
            client.write_all(&vec![0; 8 << 20]).await.unwrap();

            let answer = read_message(&mut client).await;
            assert!(answer.starts_with("HTTP/1.1 413"), "{answer}");
        }
    }
}

#[tokio::test]
async fn a_client_of_http_1_0_can_tell_a_whole_answer_from_one_that_is_cut_off() {
    let world = World::new().await;
    let whole = "HTTP/1.1 200 OK\r\nTransfer-Encoding: identity\r\n\r\nwhole";
    let cut_off = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n";

    for answer in [whole, cut_off] {
        let service = answers_once(answer).await;
        let outway = json!({"outway": {"protocol": "http1"}});
        let chain = world.chain_with(outway, service.offered(json!({}))).await;
        let mut client = connect_to_outway(&chain.consumer).await;
        client
            .write_all(b"GET /parking HTTP/1.0\r\n\r\n")
            .await
            .unwrap();

        let mut read = String::new();
        let looks_whole = client.read_to_string(&mut read).await.is_ok() && read.contains(" 200 ");
        assert_eq!(looks_whole, answer == whole, "{read}");
    }
}

#[tokio::test]
async fn an_untidy_head_is_repaired() {
    let world = World::new().await;
    let answer =
        "HTTP/1.1 200 OK\r\nX-Spaced : a\r\nX-Folded: b\r\n c\r\nContent-Length: 2, 2\r\n\r\nok";
    let service = answers_once(answer).await;
    let chain = service.behind_gateways(&world, json!({})).await;

    let reply = chain.consumer.call("/").send().await.ok();

    assert_eq!(reply.header("x-spaced"), "a");
    assert_eq!(reply.header("x-folded"), "b c");
    assert_eq!(reply.header("content-length"), "2");
    assert_eq!(reply.text(), "ok");
}

#[tokio::test]
async fn header_names_get_their_standard_or_configured_spelling() {
    let world = World::new().await;
    let service = RawService::start(async |mut tcp, _| {
        let head = read_head(&mut tcp).await;
        let answer = format!(
            "HTTP/1.1 200 OK\r\netag: \"1\"\r\nContent-Length: {}\r\n\r\n{head}",
            head.len()
        );
        tcp.write_all(answer.as_bytes()).await
    })
    .await;
    let chain = service
        .behind_gateways(&world, json!({"header_spellings": ["X-API-key"]}))
        .await;
    let mut client = connect_to_outway(&chain.consumer).await;

    let head = request_head("GET /", &["soapaction: a", "x-api-key: b", "x-other: c"]);
    client.write_all(head.as_bytes()).await.unwrap();

    let answer = read_message(&mut client).await;
    for line in ["SOAPAction: a", "X-API-key: b", "X-Other: c", "ETag: \"1\""] {
        assert_contains(&answer, line);
    }
}

#[tokio::test]
async fn a_connection_is_not_kept_as_long_as_the_server_says_that_it_does() {
    for (timeout, connections) in [(0, 5), (60, 1)] {
        let world = World::new().await;
        let service = RawService::start(move |mut tcp, _| async move {
            let answer = format!(
                "HTTP/1.1 204 No Content\r\nKeep-Alive: timeout={timeout}, max=100\r\n\r\n"
            );
            while !read_head(&mut tcp).await.is_empty() {
                tcp.write_all(answer.as_bytes()).await?;
            }
            Ok(())
        })
        .await;
        let chain = service.behind_gateways(&world, json!({})).await;

        for _ in 0..5 {
            chain.consumer.call("/").send().await;
        }

        // A connection may come back to the pool just too late for the next call.
        assert!((connections..connections + 3).contains(&service.connections()));
    }
}

/// It answers as soon as it has the head, and hangs up.
async fn answers_once(answer: &'static str) -> RawService {
    RawService::start(move |mut tcp, _| async move {
        read_head(&mut tcp).await;
        tcp.write_all(answer.as_bytes()).await
    })
    .await
}
