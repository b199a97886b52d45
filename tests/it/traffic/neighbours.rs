//! Nothing that one call's client or Service does fails another call on the same connection.

use std::convert::Infallible;
use std::future::poll_fn;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::stream;
use http::{HeaderMap, HeaderValue};
use http_body::Frame;
use http_body_util::BodyExt;
use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::raw_service::{
    DATA, END_HEADERS, END_STREAM, Frames, HEADERS, RST_STREAM, RawService, STATUS_OK,
};
use super::wire::{connect_to_outway, request_head};
use crate::support::client::{fed_body, read_head};
use crate::support::prelude::*;

/// A call that stays open in both directions, and so shows whether its connections have lived.
struct Bystander {
    feed: mpsc::UnboundedSender<Frame<Bytes>>,
    answer: hyper::body::Incoming,
}

impl Bystander {
    async fn start(outway: &Peer) -> Self {
        let (feed, body) = fed_body();
        let response = outway.call("/echo").method("POST").body(body).start().await;
        Self {
            feed,
            answer: response.unwrap().into_body(),
        }
    }

    async fn assert_unharmed(self) {
        self.feed.send(Frame::data("still here".into())).unwrap();
        drop(self.feed);
        assert_eq!(
            self.answer.collect().await.unwrap().to_bytes(),
            "still here"
        );
    }
}

#[tokio::test]
async fn a_head_that_grows_when_it_is_compressed_passes_both_ways() {
    let world = World::new().await;
    let chain = world.chain().await;
    serve_beside_echo(&world, || {
        let value = HeaderValue::from_bytes(&[0xfe; 100_000]).unwrap();
        [("x-large", value)].into_response()
    });
    let bystander = Bystander::start(&chain.consumer).await;

    let mut client = connect_to_outway(&chain.consumer).await;
    let head = request_head("GET /", &[&format!("X-Large: {}", "é".repeat(30_000))]);
    client.write_all(head.as_bytes()).await.unwrap();

    let mut status = [0; 12];
    tokio::io::AsyncReadExt::read_exact(&mut client, &mut status)
        .await
        .unwrap();
    assert_eq!(&status, b"HTTP/1.1 200");
    bystander.assert_unharmed().await;
}

#[tokio::test]
async fn a_head_far_beyond_the_limit_of_the_inway_costs_only_its_own_call() {
    let world = World::new().await;
    let generous = json!({"limits": {"max_header_bytes": 2_000_000}});
    let chain = world.chain_with(generous, json!({})).await;
    let bystander = Bystander::start(&chain.consumer).await;

    let mut client = connect_to_outway(&chain.consumer).await;
    let head = request_head("GET /", &[&format!("X-Large: {}", "#".repeat(1_500_000))]);
    client.write_all(head.as_bytes()).await.unwrap();

    assert!(read_head(&mut client).await.starts_with("HTTP/1.1 502"));
    bystander.assert_unharmed().await;
}

#[tokio::test]
async fn trailers_that_http2_forbids_are_left_out() {
    let world = World::new().await;
    let chain = world.chain().await;
    let (feed, body) = fed_body();
    let mut trailers = HeaderMap::new();
    trailers.insert("keep-alive", HeaderValue::from_static("1"));
    feed.send(Frame::data("whole".into())).unwrap();
    feed.send(Frame::trailers(trailers)).unwrap();
    drop(feed);

    let call = chain
        .consumer
        .call("/")
        .method("POST")
        .header("trailer", "keep-alive");

    assert_eq!(call.body(body).send().await.ok().text(), "whole");
}

#[tokio::test]
async fn a_window_of_tiny_frames_that_nobody_reads_costs_no_connection() {
    const FRAMES: usize = 150_000;
    let world = World::new().await;
    let inway = world.inway(json!({})).await;
    let manager = world.token_issuer(inway.port("inway"), json!({})).await;
    let outway = world.outway(&manager, json!({})).await;
    let (done, mut is_done) = mpsc::unbounded_channel();
    serve_beside_echo(&world, move || {
        let done = done.clone();
        let bytes = (1..=FRAMES).map(move |number| {
            if number == FRAMES {
                done.send(()).unwrap();
            }
            Ok::<_, Infallible>("x")
        });
        Body::from_stream(stream::iter(bytes)).into_response()
    });
    let bystander = Bystander::start(&outway).await;

    // A client of HTTP/2 with a window of one byte, so that the rest waits inside the Outway.
    let io = connect_to_outway(&outway).await;
    let (mut sender, connection) = h2::client::Builder::new()
        .initial_window_size(1)
        .handshake::<_, Bytes>(io)
        .await
        .unwrap();
    tokio::spawn(connection);
    let request = http::Request::get("http://outway/parking/")
        .body(())
        .unwrap();
    let _unread = sender.send_request(request, true).unwrap().0.await.unwrap();
    is_done.recv().await;

    eventually("the frames have reached the Outway", async || {
        is_asleep(&inway) && is_asleep(&outway)
    })
    .await;
    bystander.assert_unharmed().await;
}

#[tokio::test]
async fn a_service_does_not_get_a_flood_of_cancellations_on_one_connection() {
    let world = World::new().await;
    let (seen, mut events) = mpsc::unbounded_channel();
    let service = RawService::start(move |tcp, _| {
        let seen = seen.clone();
        async move {
            let mut frames = Frames::accept(tcp).await?;
            loop {
                let kind = frames.next().await?.kind;
                if matches!(kind, HEADERS | RST_STREAM) {
                    seen.send(kind).unwrap();
                }
            }
        }
    })
    .await;
    let chain = service
        .behind_gateways(&world, json!({"protocol": "http2"}))
        .await;

    for _ in 0..110 {
        let mut client = connect_to_outway(&chain.consumer).await;
        client
            .write_all(request_head("GET /", &[]).as_bytes())
            .await
            .unwrap();
        assert_eq!(events.recv().await, Some(HEADERS));
        drop(client);
        assert_eq!(events.recv().await, Some(RST_STREAM));
    }

    assert_eq!(service.connections(), 2);
}

#[tokio::test]
async fn an_upload_that_the_service_leaves_unread_holds_up_no_other() {
    let world = World::new().await;
    let (seen, mut events) = mpsc::unbounded_channel();
    let service = RawService::start(move |tcp, _| {
        let seen = seen.clone();
        async move {
            let mut frames = Frames::accept(tcp).await?;
            let mut window = 65_535;
            loop {
                let frame = frames.next().await?;
                if frame.ends_request() {
                    frames.answer_ok(frame.stream).await?;
                }
                if frame.kind == DATA {
                    window -= frame.payload.len();
                }
                if window == 0 {
                    seen.send("the window is full").unwrap();
                }
            }
        }
    })
    .await;
    let chain = service
        .behind_gateways(&world, json!({"protocol": "http2"}))
        .await;

    let unread = chain
        .consumer
        .call("/")
        .method("POST")
        .body(vec![0; 200_000]);
    let _unread = AbortOnDropHandle::new(tokio::spawn(unread.send()));
    events.recv().await;

    chain
        .consumer
        .call("/")
        .method("POST")
        .body("{}")
        .send()
        .await
        .ok();
}

#[tokio::test]
async fn a_service_that_sends_many_empty_frames_keeps_its_connection() {
    let world = World::new().await;
    let service = RawService::start(|tcp, _| async move {
        let mut frames = Frames::accept(tcp).await?;
        loop {
            let request = frames.next().await?;
            if !request.ends_request() {
                continue;
            }

            let stream = request.stream;
            frames.send(HEADERS, END_HEADERS, stream, STATUS_OK).await?;
            for _ in 0..1000 {
                frames.send(DATA, 0, stream, b"").await?;
            }
            frames.send(DATA, END_STREAM, stream, b"whole").await?;
        }
    })
    .await;
    let chain = service
        .behind_gateways(&world, json!({"protocol": "http2"}))
        .await;

    for _ in 0..2 {
        assert_eq!(chain.consumer.call("/").send().await.ok().text(), "whole");
    }
    assert_eq!(service.connections(), 1);
}

#[tokio::test]
async fn a_client_that_sends_many_empty_frames_keeps_its_connection() {
    let world = World::new().await;
    let chain = world.chain().await;
    let io = connect_to_outway(&chain.consumer).await;
    let (mut sender, connection) = h2::client::handshake(io).await.unwrap();
    tokio::spawn(connection);

    let request = http::Request::post("http://outway/parking/").body(());
    let (answer, mut upload) = sender.send_request(request.unwrap(), false).unwrap();
    for _ in 0..1000 {
        upload.send_data(Bytes::new(), false).unwrap();
    }
    upload.send_data("whole".into(), true).unwrap();

    let mut body = answer.await.unwrap().into_body();
    assert_eq!(body.data().await.unwrap().unwrap(), "whole");
}

#[tokio::test]
async fn a_client_of_http2_gets_100_continue() {
    let world = World::new().await;
    let chain = world.chain().await;

    for (target, status) in [("parking", 200), ("unknown", 400)] {
        let io = connect_to_outway(&chain.consumer).await;
        let (mut sender, connection) = h2::client::handshake(io).await.unwrap();
        tokio::spawn(connection);
        let request = http::Request::post(format!("http://outway/{target}/"))
            .header("expect", "100-Continue");
        let (mut answer, mut body) = sender
            .send_request(request.body(()).unwrap(), false)
            .unwrap();

        let go_on = poll_fn(|context| answer.poll_informational(context)).await;
        assert_eq!(go_on.unwrap().unwrap().status(), 100);
        let _ = body.send_data("here".into(), true);
        assert_eq!(answer.await.unwrap().status(), status);
    }
}

/// The Service echoes at `/echo`, and gives this answer elsewhere.
fn serve_beside_echo(world: &World, answer: impl Fn() -> Response + Send + Sync + 'static) {
    world.service.answer(move |request| {
        std::future::ready(match request.uri().path() {
            "/echo" => Response::new(request.into_body()),
            _ => answer(),
        })
    });
}

/// Whether none of its threads has work to do.
fn is_asleep(peer: &Peer) -> bool {
    let threads = std::fs::read_dir(format!("/proc/{}/task", peer.pid())).unwrap();
    let mut states =
        threads.filter_map(|thread| std::fs::read_to_string(thread.ok()?.path().join("stat")).ok());
    states.all(|state| !state.contains(") R "))
}
