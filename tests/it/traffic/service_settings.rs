//! The settings that fit the Inway to one Service, and the less common request targets.

use http::{HeaderMap, Version};
use http_body::Frame;
use http_body_util::BodyExt;
use tokio::io::AsyncWriteExt;

use super::wire::{connect_to_outway, request_head};
use crate::support::client::{fed_body, read_head};
use crate::support::prelude::*;
use crate::support::text::{assert_contains, assert_lacks};

/// The provider's settings, with these for its Service.
pub(super) fn parking_with(service: Value) -> Value {
    json!({"inway": {"services": {"parking": service}}})
}

#[tokio::test]
async fn an_exact_url_gets_no_slash_added_or_taken_away() {
    let world = World::new().await;

    for path in ["/ws/Zaken.svc", "/ws/"] {
        let service = json!({"url": world.service.http() + path, "exact_url": true});
        let chain = world.chain_with(json!({}), parking_with(service)).await;

        for (called, expected) in [
            ("/parking", path.to_owned()),
            ("/parking?wsdl", format!("{path}?wsdl")),
            (
                "/parking/mex",
                format!("{}/mex", path.trim_end_matches('/')),
            ),
        ] {
            let call = Call::get(chain.consumer.port("outway"), called);
            call.send().await.ok();
            assert_eq!(world.service.last().target, expected);
        }
    }
}

#[tokio::test]
async fn a_service_is_called_by_its_host_in_both_protocols() {
    let world = World::new().await;
    world.service.answer(|request| async move {
        let authority = request.uri().authority();
        authority.map(ToString::to_string).unwrap_or_default()
    });
    let service = json!({"host": "zaken.example:8443"});
    let inway = world.inway(parking_with(service)).await;

    world.pass_through(&inway, json!({})).await;
    assert_eq!(world.service.last().header("host"), "zaken.example:8443");

    let grpc = world.enter(&inway, json!({})).post("application/grpc", "");
    assert_eq!(grpc.send().await.text(), "zaken.example:8443");
    assert_eq!(world.service.last().version, Version::HTTP_2);
}

#[tokio::test]
async fn a_host_that_is_no_name_stops_the_start() {
    let world = World::new().await;

    for host in ["https://zaken.example", "zaken.example/", "a b", "a:0", ""] {
        let settings = world.inway_settings(parking_with(json!({"host": host})));
        let mut peer = world.peer(&world.provider, settings);
        assert_contains(&peer.refuses_to_start().await, "`host` must be a name");
    }
}

#[tokio::test]
async fn what_a_caller_says_of_itself_is_replaced_only_by_a_setting() {
    let world = World::new().await;
    let service = json!({"forwarded_headers": "replace"});
    let inway = world.inway(parking_with(service)).await;
    let claims = [
        "forwarded",
        "x-forwarded-for",
        "x-forwarded-host",
        "x-forwarded-prefix",
        "x_forwarded_for",
        "x.forwarded.proto",
        "x-real-ip",
        "x_real_ip",
        "true-client-ip",
    ];
    let call = |service: &str| {
        let call = world.enter(&inway, json!({"svc": service}));
        claims
            .iter()
            .fold(call, |call, name| call.header(name, "forged"))
    };

    let options = "X-Forwarded-For, forwarded, X-Private";
    let replaced = call("parking").header("connection", options);
    replaced.header("x-private", "forged").send().await.ok();
    let seen = world.service.last();
    assert_lacks(&format!("{:?}", seen.headers), "forged");
    assert_eq!(seen.header("x-forwarded-for"), "127.0.0.1");
    assert_eq!(seen.header("x-forwarded-proto"), "https");
    assert_eq!(seen.header("forwarded"), "for=127.0.0.1;proto=https");

    call("permits").send().await.ok();
    for name in claims {
        assert_eq!(world.service.last().header(name), "forged");
    }
}

#[tokio::test]
async fn a_trailer_cannot_stand_in_for_a_forwarded_header() {
    let world = World::new().await;
    world.service.answer(|request| async {
        let body = request.into_body().collect().await.unwrap();
        format!("{:?}", body.trailers())
    });
    let service = json!({"forwarded_headers": "replace", "protocol": "http2"});
    let inway = world.inway(parking_with(service)).await;

    let mut trailers = HeaderMap::new();
    trailers.insert("x-forwarded-for", "forged".parse().unwrap());
    trailers.insert("checksum", "kept".parse().unwrap());
    let (feed, body) = fed_body();
    feed.send(Frame::trailers(trailers)).unwrap();
    drop(feed);

    let call = world.enter(&inway, json!({})).http2();
    let arrived = call.post("text/plain", body).send().await.text();
    assert_contains(&arrived, "kept");
    assert_lacks(&arrived, "forged");
}

#[tokio::test]
async fn the_inway_counts_as_a_hop_only_by_a_setting() {
    let world = World::new().await;
    let inway = world.inway(parking_with(json!({"via": true}))).await;
    let call = |service: &str, method: &str, hops: &str| {
        let call = world.enter(&inway, json!({"svc": service}));
        call.method(method).header("max-forwards", hops).send()
    };

    call("parking", "OPTIONS", "0").await.ok();
    assert_eq!(call("parking", "TRACE", "0").await.status, 405);
    assert!(world.service.seen().is_empty());

    for (method, left) in [("OPTIONS", "2"), ("GET", "3")] {
        call("parking", method, "3").await.ok();
        assert_eq!(world.service.last().header("max-forwards"), left);
        assert_eq!(world.service.last().header("via"), "1.1 inway");
    }

    call("permits", "OPTIONS", "0").await.ok();
    assert_eq!(world.service.last().header("max-forwards"), "0");
    assert!(!world.service.last().headers.contains_key("via"));
}

#[tokio::test]
async fn each_form_of_a_target_reaches_the_service() {
    let world = World::new().await;

    for (protocol, base, asterisk) in [
        ("http1", "", "*"),
        ("http2", "", "*"),
        ("auto", "/api", "/api/"),
    ] {
        let service = json!({"url": world.service.http() + base, "protocol": protocol});
        let chain = world.chain_with(json!({}), parking_with(service)).await;

        for (sent, expected) in [
            ("GET http://outway/a?b", format!("{base}/a?b")),
            ("GET http://outway?b", format!("{base}/?b")),
            ("GET http://outway", format!("{base}/")),
            ("OPTIONS *", asterisk.to_owned()),
        ] {
            let mut client = connect_to_outway(&chain.consumer).await;
            let head = request_head(sent, &[]);
            client.write_all(head.as_bytes()).await.unwrap();

            assert_contains(&read_head(&mut client).await, "HTTP/1.1 200");
            assert_eq!(world.service.last().target, expected, "{protocol}");
        }
    }
}

#[tokio::test]
async fn check_advises_a_setting_until_it_is_chosen() {
    let world = World::new().await;
    let url = world.service.http() + "/ws/Zaken.svc";
    let chosen = json!({
        "url": url, "forwarded_headers": "pass", "rewrite_locations": false, "exact_url": false,
    });
    let services = json!({"inway": {"services": {"parking": {"url": url}, "permits": chosen}}});
    let peer = world.peer(&world.provider, world.inway_settings(services));

    let report = peer.run(&["check"]).await.stdout;

    for setting in ["forwarded_headers", "rewrite_locations", "exact_url"] {
        let lines: Vec<_> = report
            .lines()
            .filter(|line| line.contains(setting))
            .collect();
        assert_eq!(lines.len(), 1, "{report}");
        assert_contains(lines[0], "service parking");
    }
}
