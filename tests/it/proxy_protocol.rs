//! A load balancer in front that speaks the PROXY protocol.

use std::sync::Arc;

use tokio::io::AsyncWriteExt;

use crate::support::client::{connect, read_head};
use crate::support::prelude::*;
use crate::support::text::{assert_contains, assert_lacks};

const LINE: &[u8] = b"PROXY TCP4 192.0.2.1 192.0.2.9 1111 443\r\n";
/// From 192.0.2.2:2222, with an extension of a kind that we do not know.
const ADDRESSES: &[u8] = b"\xc0\x00\x02\x02\xc0\x00\x02\x09\x08\xae\x01\xbb\xea\x00\x02ab";
const PROXY: u8 = 0x21;
const LOCAL: u8 = 0x20;

fn binary(command: u8, payload: &[u8]) -> Vec<u8> {
    let length = u16::try_from(payload.len()).unwrap().to_be_bytes();
    [
        b"\r\n\r\n\0\r\nQUIT\n",
        &[command, 0x11][..],
        &length,
        payload,
    ]
    .concat()
}

/// Sends `header`, and then over TLS a request without a token. `false` if the Inway does not get to refuse that.
async fn is_answered(world: &World, inway: &Peer, header: &[u8]) -> bool {
    let mut tcp = connect(inway.port("inway"), None).await.unwrap();
    tcp.write_all(header).await.unwrap();

    let tls = Arc::new(world.consumer.client_tls(&world.ca));
    let name = "localhost".try_into().unwrap();
    let Ok(mut io) = tokio_rustls::TlsConnector::from(tls)
        .connect(name, tcp)
        .await
    else {
        return false;
    };

    io.write_all(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        .await
        .unwrap();
    assert_contains(&read_head(&mut io).await, "HTTP/1.1 401");
    true
}

#[tokio::test]
async fn a_named_balancer_says_who_the_client_is() {
    let world = World::new().await;
    let inway = world
        .inway(json!({"proxy_protocol": {"from": "10.0.0.1, 127.0.0.0/8"}}))
        .await;

    for (header, client) in [
        (LINE.to_vec(), "192.0.2.1:1111"),
        (
            b"PROXY TCP6 2001:db8::1 2001:db8::2 3 4\r\n".to_vec(),
            "[2001:db8::1]:3",
        ),
        (binary(LOCAL, ADDRESSES), "from=127.0.0.1:"),
        (binary(PROXY, ADDRESSES), "192.0.2.2:2222"),
    ] {
        assert_lacks(&inway.output(), client);
        assert!(is_answered(&world, &inway, &header).await, "{client}");
        inway.await_output(client).await;
    }
    assert!(is_answered(&world, &inway, b"PROXY UNKNOWN\r\n").await);

    for (header, problem) in [
        (Vec::new(), "must send one"),
        (
            [b"PROXY UNKNOWN ", &[b'a'; 99][..]].concat(),
            "longer than 107",
        ),
        (binary(PROXY, &[0; 4097]), "4096 is the most"),
        (b"PROXY TCP4 a b 1 2\r\n".to_vec(), "invalid IP address"),
    ] {
        assert!(!is_answered(&world, &inway, &header).await, "{problem}");
        inway.await_output(problem).await;
    }
}

#[tokio::test]
async fn anybody_else_is_served_as_before_and_is_not_believed() {
    let world = World::new().await;
    let inway = world
        .inway(json!({"proxy_protocol": {"from": ["10.0.0.0/8"]}}))
        .await;

    assert!(!is_answered(&world, &inway, LINE).await);
    assert!(is_answered(&world, &inway, b"").await);
    inway.await_output("refused").await;
    assert_lacks(&inway.output(), "192.0.2.1");
}

#[tokio::test]
async fn a_header_that_never_ends_loses_its_connection() {
    let world = World::new().await;
    let settings =
        json!({"proxy_protocol": {"from": "127.0.0.1"}, "limits": {"handshake_timeout": "100ms"}});
    let inway = world.inway(settings).await;

    let mut tcp = connect(inway.port("inway"), None).await.unwrap();
    tcp.write_all(&LINE[..20]).await.unwrap();
    assert_eq!(read_head(&mut tcp).await, "");
    inway.await_output("did not come within").await;
}

#[tokio::test]
async fn mistaken_settings_stop_the_start() {
    let world = World::new().await;

    for (section, problem) in [
        (json!({"from": []}), "at least one"),
        (json!({"from": "0.0.0.0/0"}), "anybody"),
        (json!({"from": "balancer.example"}), "not an IP address"),
        (json!({"from": "::1", "listeners": "inwya"}), "inwya"),
    ] {
        let mut peer = world.peer(&world.provider, json!({"proxy_protocol": section}));
        assert_contains(&peer.refuses_to_start().await, problem);
    }
}
