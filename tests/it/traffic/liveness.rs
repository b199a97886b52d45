//! Connections that are quiet, slow or old.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::raw_service::{Frames, PING, RawService};
use crate::support::merged;
use crate::support::prelude::*;

#[tokio::test]
async fn a_service_that_has_sent_nothing_gets_one_ping_only() {
    let world = World::new().await;
    let pings = Arc::new(AtomicUsize::new(0));
    let counted = pings.clone();
    let service = RawService::start(move |tcp, _| {
        let counted = counted.clone();
        async move {
            let mut frames = Frames::accept(tcp).await?;
            loop {
                if frames.next().await?.kind == PING {
                    counted.fetch_add(1, Ordering::SeqCst);
                }
            }
        }
    })
    .await;
    let limits = json!({"limits": {"ping_interval": "500ms", "response_timeout": "3s"}});
    let inway = world
        .inway(merged(
            service.offered(json!({"protocol": "http2"})),
            limits,
        ))
        .await;

    let reply = world.enter(&inway, json!({})).send().await;

    assert_eq!(reply.status, 504);
    assert_eq!(pings.load(Ordering::SeqCst), 1);
}

#[tokio::test]
async fn a_service_that_is_too_busy_for_pings_has_the_whole_response_timeout() {
    let world = World::new().await;
    let service = RawService::start(async |tcp, _| {
        let mut frames = Frames::accept(tcp).await?;
        while !frames.next().await?.ends_request() {}
        std::future::pending().await
    })
    .await;
    let limits = json!({"limits": {"ping_interval": "200ms", "response_timeout": "2s"}});
    let inway = world
        .inway(merged(
            service.offered(json!({"protocol": "http2"})),
            limits,
        ))
        .await;

    assert_eq!(world.enter(&inway, json!({})).send().await.status, 504);
}

#[tokio::test]
async fn an_upload_outlives_the_ping_that_waits_behind_it() {
    let world = World::new().await;
    let provider = world.inway(json!({})).await;
    let manager = world
        .token_issuer(slow_link_to(provider.port("inway")).await, json!({}))
        .await;
    let outway = world
        .outway(&manager, json!({"limits": {"ping_interval": "300ms"}}))
        .await;
    world.service.answer(async |request| {
        crate::support::server::text_of(request)
            .await
            .len()
            .to_string()
    });

    let upload = outway.call("/").method("POST").body("x".repeat(120_000));

    assert_eq!(upload.send().await.ok().text(), "120000");
}

#[tokio::test]
async fn a_response_timeout_as_long_as_the_idle_timeout_gives_its_504() {
    let world = World::new().await;
    let limits = json!({"limits": {"response_timeout": "1s", "idle_timeout": "1s"}});
    let inway = world.inway(limits).await;
    world
        .service
        .answer(async |_| std::future::pending::<()>().await);

    let calls = [
        world.enter(&inway, json!({})),
        world.enter(&inway, json!({})).http2(),
    ];

    for reply in join_all(calls.map(|call| call.send())).await {
        assert_eq!(reply.status, 504);
    }
}

#[tokio::test]
async fn a_busy_connection_is_replaced_at_its_maximum_age() {
    let world = World::new().await;
    let service = RawService::start(async |tcp, _| {
        let mut frames = Frames::accept(tcp).await?;
        loop {
            let frame = frames.next().await?;
            if frame.ends_request() {
                frames.answer_ok(frame.stream).await?;
            }
        }
    })
    .await;
    let limits = json!({"limits": {"max_connection_age": "300ms"}});
    let inway = world
        .inway(merged(
            service.offered(json!({"protocol": "http2"})),
            limits,
        ))
        .await;

    eventually("a new connection is opened", async || {
        world.enter(&inway, json!({})).send().await.ok();
        service.connections() > 2
    })
    .await;
}

/// It carries 50 kB a second towards `port`. Gives its own port.
async fn slow_link_to(port: u16) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let own_port = listener.local_addr().unwrap().port();

    tokio::spawn(async move {
        let (near, _) = listener.accept().await?;
        let (mut from_near, mut to_near) = near.into_split();
        let (mut from_far, mut to_far) =
            TcpStream::connect(("127.0.0.1", port)).await?.into_split();
        tokio::spawn(async move { tokio::io::copy(&mut from_far, &mut to_near).await });

        // This sleep is the input, and waits for nothing.
        let mut piece = [0; 2500];
        while let length @ 1.. = from_near.read(&mut piece).await? {
            to_far.write_all(&piece[..length]).await?;
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        std::io::Result::Ok(())
    });
    own_port
}
