//! A changed file is applied to a running `serve`, whole or not at all, and no call notices.

use std::cell::Cell;
use std::os::unix::fs::symlink;

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::StatusCode;
use http_body_util::BodyExt;
use hyper::body::Frame;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::client::{connect, fed_body, read_head, read_message};
use crate::support::party::{Party, content};
use crate::support::peer::{kerfstok, run, send_signal};
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::text::{assert_contains, assert_lacks};

const FILE: &str = "kerfstok.toml";
const APPLIED: &str = r#"settings_reloads_total{outcome="applied"}"#;
const REFUSED: &str = r#"settings_reloads_total{outcome="refused"}"#;

#[tokio::test]
async fn a_new_service_gets_contracts_and_calls_without_a_signal() {
    let world = World::new().await;
    let settings = json!({"inway": {"services": {"parking": null}}});
    let mut provider = world.inway(settings).await;
    let consumer = Party::new(&world.consumer).await;
    let proposal = || content(&[world.connection(json!({}))], json!({}));
    assert_ne!(consumer.submit(&provider, &proposal()).await.status, 201);
    assert!(!serves_parking(&world, &provider).await);

    provider.settings["inway"]["services"]["parking"] = json!({"url": world.service.http()});
    provider.write_settings();

    provider
        .await_output("applied: inway.services.parking")
        .await;
    assert!(serves_parking(&world, &provider).await);
    assert_eq!(consumer.submit(&provider, &proposal()).await.status, 201);
    assert_lacks(&provider.run(&["check"]).await.stdout, "does not offer");
    assert_eq!(provider.metric(APPLIED).await, 1.0);
    assert_eq!(provider.metric("settings_awaiting_restart").await, 0.0);
}

#[tokio::test]
async fn a_stream_and_a_websocket_outlast_their_service_and_their_grant() {
    let world = World::new().await;
    let parking = json!({"websocket": true});
    let inway = json!({"inway": {"services": {"parking": parking}}});
    let mut chain = world.chain_with(json!({}), inway).await;
    world.service.answer(echo);

    let mut socket = connect(chain.consumer.port("outway"), None).await.unwrap();
    let upgrade =
        "GET /parking/ HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n";
    socket.write_all(upgrade.as_bytes()).await.unwrap();
    assert_contains(&read_head(&mut socket).await, "HTTP/1.1 101");

    let (feed, body) = fed_body();
    feed.send(Frame::data(Bytes::from("before "))).unwrap();
    let call = chain.consumer.call("/").post("text/plain", body);
    let stream = call.start().await.unwrap();

    remove(&mut chain.provider.settings["inway"]["services"], "parking");
    remove(&mut chain.consumer.settings["outway"], "grants");
    reload(&chain.provider).await;
    reload(&chain.consumer).await;
    assert!(!serves_parking(&world, &chain.provider).await);
    assert_eq!(chain.consumer.call("/").send().await.status, 400);

    feed.send(Frame::data(Bytes::from("after"))).unwrap();
    drop(feed);
    let streamed = stream.into_body().collect().await.unwrap().to_bytes();
    assert_eq!(streamed, "before after");

    socket.write_all(b"still here").await.unwrap();
    socket.shutdown().await.unwrap();
    let mut echoed = String::new();
    socket.read_to_string(&mut echoed).await.unwrap();
    assert_eq!(echoed, "still here");
}

#[tokio::test]
async fn what_is_unchanged_keeps_its_token_and_its_connections() {
    let world = World::new().await;
    // It takes one connection, and no second.
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        let (mut connection, _) = listener.accept().await.unwrap();
        drop(listener);
        while read_head(&mut connection).await.ends_with("\r\n\r\n") {
            let answer = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
            connection.write_all(answer).await.unwrap();
        }
    });
    let inway = json!({"inway": {"services": {"parking": {"url": url}}}});
    let mut chain = world.chain_with(json!({}), inway).await;

    let mut client = connect(chain.consumer.port("outway"), None).await.unwrap();
    let mut get = async |alias: &str| {
        let request = format!("GET /{alias}/ HTTP/1.1\r\nHost: a\r\n\r\n");
        client.write_all(request.as_bytes()).await.unwrap();
        read_message(&mut client).await
    };
    assert_contains(&get("parking").await, "HTTP/1.1 200");

    chain.provider.settings["inway"]["services"]["permits"]["via"] = true.into();
    chain.provider.settings["limits"] = json!({"connect_timeout": "9s"});
    chain.consumer.settings["outway"]["grants"][0]["alias"] = "cars".into();
    reload(&chain.provider).await;
    reload(&chain.consumer).await;

    assert_contains(&get("cars").await, "HTTP/1.1 200");
    assert_contains(&get("parking").await, "HTTP/1.1 400");
    let asked = chain.manager.seen();
    let tokens = asked.iter().filter(|seen| seen.target.contains("token"));
    assert_eq!(tokens.count(), 1);
}

#[tokio::test]
async fn no_call_fails_while_its_service_is_replaced_again_and_again() {
    let world = World::new().await;
    let inway = world.admin_settings(json!({}));
    let mut chain = world.chain_with(json!({}), inway).await;
    let is_done = Cell::new(false);

    let calling = (0..4).map(async |_| {
        while !is_done.get() {
            chain.consumer.call("/").send().await.ok();
        }
    });
    let reloading = async {
        for round in 0..30 {
            let host = format!("round-{round}.example");
            chain.provider.settings["inway"]["services"]["parking"]["host"] = host.into();
            chain.provider.write_settings();

            let call = admin(&chain.provider, "/v1/settings/reload").method("POST");
            call.send().await.ok();
        }
        is_done.set(true);
    };
    tokio::join!(join_all(calling), reloading);

    chain.consumer.call("/").send().await.ok();
    assert_eq!(world.service.last().header("host"), "round-29.example");
    assert_eq!(chain.provider.metric(APPLIED).await, 30.0);
}

#[tokio::test]
async fn new_limits_hold_for_listeners_and_for_connections_that_are_open() {
    let world = World::new().await;
    let mut chain = world.chain().await;
    let padding = "a".repeat(9000);
    let padded = |call: Call| call.header("padding", &padding).send();
    padded(chain.consumer.call("/")).await.ok();

    chain.consumer.settings["limits"] =
        json!({"max_header_bytes": 8000, "response_timeout": "50ms"});
    reload(&chain.consumer).await;

    assert_eq!(padded(chain.consumer.call("/")).await.status, 431);
    let monitoring = Call::get(chain.consumer.port("monitoring"), "/metrics");
    assert_eq!(padded(monitoring).await.status, 431);
    world.service.answer(|_| std::future::pending::<Response>());
    assert_contains(&chain.consumer.call("/").send().await.text(), "50ms");

    let _open = connect(chain.consumer.port("outway"), None).await.unwrap();
    chain.consumer.settings["limits"]["max_connections"] = 1.into();
    chain.consumer.write_settings();
    chain
        .consumer
        .await_output("applied: limits.max_connections")
        .await;
    assert_eq!(chain.consumer.call("/").send().await.status, 503);
}

#[tokio::test]
async fn a_bad_file_changes_nothing_and_is_reported_once() {
    let world = World::new().await;
    let peer = world.inway(world.admin_settings(json!({}))).await;
    let good = std::fs::read_to_string(peer.path(FILE)).unwrap();

    let without_parking = good.replace("services.parking", "services.other");
    let bad_files = [
        (String::new(), "group"),
        (format!("{without_parking}\n[limits]\nthreds = 1"), "threds"),
        (
            format!("{without_parking}\n[pdp]\nurl = 'https://localhost:1'\nca = 'gone.pem'"),
            "gone.pem",
        ),
    ];
    for (text, cause) in bad_files {
        replace_file(&peer, &text);

        let state = admin(&peer, "/v1/settings/reload")
            .method("POST")
            .send()
            .await;
        assert_contains(state.ok().json()["refused"].as_str().unwrap(), cause);
        let command = kerfstok(&peer.path(""), &["reload"]);
        assert_contains(&run(command).await.exits(1).stdout, cause);
        assert!(serves_parking(&world, &peer).await);
    }

    // This waits for a retry.
    let told = Call::get(peer.port("monitoring"), "/settings").send().await;
    assert_eq!(told.json()["refused"], true);
    assert_lacks(&told.text(), "gone.pem");
    assert_eq!(peer.metric(REFUSED).await, 3.0);
    assert_eq!(peer.metric("settings_refused").await, 1.0);
    assert_contains(&peer.output(), "refused the configuration file");
    assert_contains(&admin(&peer, "/").send().await.text(), "gone.pem");
    let for_an_auditor = admin(&peer, "/").set("authorization", "Bearer records-token");
    let overview = for_an_auditor.send().await.text();
    assert_contains(&overview, "kerfstok check");
    assert_lacks(&overview, "gone.pem");

    reload(&peer).await;
    assert_eq!(peer.metric("settings_refused").await, 0.0);
    assert_eq!(peer.metric(APPLIED).await, 0.0);
}

#[tokio::test]
async fn a_file_that_names_a_missing_token_applies_when_that_is_there() {
    let world = World::new().await;
    let mut peer = world.inway(world.admin_settings(json!({}))).await;

    let token = json!({"name": "new", "file": "new.token", "scopes": ["contracts"]});
    peer.settings["admin"]["tokens"] = json!([token]);
    remove(&mut peer.settings["inway"]["services"], "parking");
    let checked = peer.run(&["check"]).await.exits(1).stdout;

    assert_contains(&checked, "refused its file");
    assert_contains(&checked, "new.token");
    assert!(serves_parking(&world, &peer).await);
    assert!(admin(&peer, "/v1/settings").gets_served().await);

    std::fs::write(peer.path("new.token"), "first").unwrap();
    peer.await_output("applied: admin.tokens").await;
    assert!(!serves_parking(&world, &peer).await);
    assert_eq!(admin(&peer, "/v1/settings").send().await.status, 401);

    std::fs::write(peer.path("new.token"), "second").unwrap();
    eventually("the new token follows its file", async || {
        let call = admin(&peer, "/v1/settings").set("authorization", "Bearer second");
        call.gets_served().await
    })
    .await;
}

#[tokio::test]
async fn what_needs_a_restart_is_named_and_the_rest_is_applied() {
    let world = World::new().await;
    let mut peer = world.inway(world.admin_settings(json!({}))).await;

    peer.settings["limits"] = json!({"threads": 3, "max_connections": 99});
    peer.settings["outway"] = json!({"listen": format!("127.0.0.1:{}", free_port())});
    remove(&mut peer.settings["inway"]["services"], "parking");
    let said = peer.run(&["reload"]).await.exits(1).stdout;

    let keys = "limits.threads, outway";
    assert_contains(&said, keys);
    assert_contains(&peer.run(&["check"]).await.stdout, keys);
    assert_contains(&admin(&peer, "/").send().await.text(), keys);
    assert_contains(&peer.output(), &format!("needed to apply: {keys}"));
    assert_eq!(peer.metric("settings_awaiting_restart").await, 2.0);
    assert!(!serves_parking(&world, &peer).await);

    let without_scope = admin(&peer, "/v1/settings/reload").method("POST");
    let reply = without_scope
        .set("authorization", "Bearer records-token")
        .send()
        .await;
    assert_eq!(reply.status, 403);

    remove(&mut peer.settings, "limits");
    remove(&mut peer.settings, "outway");
    reload(&peer).await;
    assert_eq!(peer.metric("settings_awaiting_restart").await, 0.0);

    peer.kill();
    assert_contains(&peer.run(&["reload"]).await.exits(2).stderr, "no `serve`");
}

#[tokio::test]
async fn a_swapped_symlink_is_followed_and_the_environment_still_wins() {
    let world = World::new().await;
    let unreachable = json!({"url": format!("http://127.0.0.1:{}", free_port())});
    let settings = world.inway_settings(json!({"inway": {"services": {"parking": unreachable}}}));
    let mut peer = world.peer(&world.provider, settings);
    let variable = "KERFSTOK_INWAY__SERVICES__PARKING__URL";
    peer.environment.push((variable, world.service.http()));
    peer.start().await;

    // As Kubernetes mounts a ConfigMap.
    for version in ["first", "second"] {
        peer.settings["inway"]["services"][version] = unreachable.clone();
        std::fs::create_dir(peer.path(version)).unwrap();
        let text = toml::to_string(&peer.settings).unwrap();
        std::fs::write(peer.path(version).join(FILE), text).unwrap();

        symlink(version, peer.path("..next")).unwrap();
        std::fs::rename(peer.path("..next"), peer.path("..data")).unwrap();
        if !peer.path(FILE).is_symlink() {
            symlink("..data/kerfstok.toml", peer.path("link")).unwrap();
            std::fs::rename(peer.path("link"), peer.path(FILE)).unwrap();
        }
        peer.await_output(&format!("applied: inway.services.{version}"))
            .await;
    }
    assert!(serves_parking(&world, &peer).await);
}

#[tokio::test]
async fn a_sighup_has_the_file_read_again() {
    let world = World::new().await;
    let peer = world.inway(json!({})).await;

    send_signal(peer.pid(), "HUP");

    peer.await_output("found nothing to apply").await;
    assert!(serves_parking(&world, &peer).await);
}

#[tokio::test]
async fn a_new_directory_is_visited_at_once() {
    let world = World::new().await;
    let mut peer = world.inway(json!({})).await;
    let directory = Server::of(&world.stranger).await;

    let entry = json!({"peer_id": world.stranger.id, "address": directory.https()});
    peer.settings["manager"]["directories"] = json!([entry]);
    reload(&peer).await;

    eventually("the Peer has announced itself", async || {
        let seen = directory.seen();
        seen.iter().any(|seen| seen.target.contains("announce"))
    })
    .await;
}

#[tokio::test]
async fn a_removed_service_leaves_no_watcher_and_no_series() {
    let world = World::new().await;
    let mut peer = world.inway(json!({})).await;
    let series = r#"certificate_expiry_timestamp_seconds{setting="inway.services.secure"}"#;

    std::fs::copy(&world.stranger.pem_path, peer.path("client.pem")).unwrap();
    peer.settings["inway"]["services"]["secure"] = json!({
        "url": "https://localhost:1",
        "ca": world.ca.pem_path,
        "certificate": "client.pem",
        "key": world.stranger.key_path,
    });
    reload(&peer).await;
    eventually("its certificate is exported", async || {
        peer.exported_metric(series).await.is_some()
    })
    .await;

    remove(&mut peer.settings["inway"]["services"], "secure");
    reload(&peer).await;
    std::fs::remove_file(peer.path("client.pem")).unwrap();

    // A watcher of that file would fail every round from now on.
    let last_success = r#"task_last_success_timestamp_seconds{task="reload""#;
    let removed_at = now() as f64;
    eventually("the files are in order", async || {
        peer.metric(last_success).await > removed_at + 1.0
    })
    .await;
    assert_eq!(peer.exported_metric(series).await, None);
}

/// Writes the settings, and returns when all of them apply.
async fn reload(peer: &Peer) {
    peer.run(&["reload"]).await.exits(0);
}

/// As an editor saves.
fn replace_file(peer: &Peer, text: &str) {
    std::fs::write(peer.path("saved"), text).unwrap();
    std::fs::rename(peer.path("saved"), peer.path(FILE)).unwrap();
}

fn remove(table: &mut Value, key: &str) {
    table.as_object_mut().unwrap().remove(key).unwrap();
}

fn admin(peer: &Peer, target: &str) -> Call {
    Call::get(peer.port("admin"), target).header("authorization", "Bearer all-token")
}

async fn serves_parking(world: &World, inway: &Peer) -> bool {
    world.enter(inway, json!({})).gets_served().await
}

/// Sends back a body or a WebSocket's bytes, as they come.
async fn echo(mut request: Request) -> Response {
    if !request.headers().contains_key("upgrade") {
        return Response::new(request.into_body());
    }

    let upgrade = hyper::upgrade::on(&mut request);
    tokio::spawn(async move {
        let (mut from, mut to) = tokio::io::split(TokioIo::new(upgrade.await.unwrap()));
        tokio::io::copy(&mut from, &mut to).await
    });
    let granted = [("connection", "upgrade"), ("upgrade", "websocket")];
    (StatusCode::SWITCHING_PROTOCOLS, granted).into_response()
}
