//! A request that an HTTP/2 server has turned away unprocessed is sent again, and no other is.

use std::io;
use std::sync::Arc;

use h2::Reason;
use parking_lot::Mutex;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::raw_service::{
    DATA, END_HEADERS, Frames, GOAWAY, HEADERS, RST_STREAM, RawService, STATUS_OK,
};
use crate::support::client::read_message;
use crate::support::prelude::*;
use crate::support::world::Chain;

/// The bodies of the requests that a Service has acted on.
type Processed = Arc<Mutex<Vec<Vec<u8>>>>;

#[tokio::test]
async fn a_post_behind_a_goaway_is_sent_again_whole_and_has_one_record() {
    let world = World::new().await;
    let (service, processed) = one_request_per_connection().await;
    let chain = over_http2(&world, &service).await;

    // The last is far more than is kept. The refusal comes before much of it has left.
    let bodies = [1, 2, 200_000, 3_000_000].map(numbered_bytes);
    for body in &bodies {
        let call = chain.consumer.call("/").method("POST");
        call.body(body.clone()).send().await.ok();
    }

    assert!(*processed.lock() == bodies);
    assert_eq!(chain.provider.own_records().await.len(), bodies.len());
}

#[tokio::test]
async fn a_burst_gets_through_a_server_that_takes_one_request_on_a_connection() {
    let world = World::new().await;
    let (service, processed) = one_request_per_connection().await;
    let chain = over_http2(&world, &service).await;

    for reply in join_all((0..30).map(|_| post(&chain).send())).await {
        reply.ok();
    }

    assert_eq!(processed.lock().len(), 30);
    assert_eq!(chain.provider.own_records().await.len(), 30);
}

#[tokio::test]
async fn only_a_reset_that_proves_nothing_was_done_leads_to_another_attempt() {
    for (reason, status) in [
        (Reason::REFUSED_STREAM, 200),
        (Reason::INTERNAL_ERROR, 502),
        (Reason::NO_ERROR, 502),
    ] {
        let world = World::new().await;
        let service = RawService::start(move |tcp, _| reset_first_stream(tcp, reason)).await;
        let chain = over_http2(&world, &service).await;

        let reply = post(&chain).send().await;

        assert_eq!(reply.status, status, "{reason:?}");
        assert_eq!(chain.provider.own_records().await.len(), 1);
    }
}

#[tokio::test]
async fn a_server_that_asks_for_http1_gets_it() {
    let world = World::new().await;
    let service = RawService::start(async |mut tcp, number| {
        if number == 0 {
            return reset_first_stream(tcp, Reason::HTTP_1_1_REQUIRED).await;
        }
        assert!(read_message(&mut tcp).await.ends_with("\r\n\r\n{}"));
        tcp.write_all(b"HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n")
            .await
    })
    .await;
    let chain = over_http2(&world, &service).await;

    let reply = post(&chain).send().await;

    assert_eq!(reply.status, 201);
}

#[tokio::test]
async fn a_server_that_refuses_for_ever_is_given_up_on() {
    let world = World::new().await;
    let service = RawService::start(async |tcp, _| {
        let mut frames = Frames::accept(tcp).await?;
        loop {
            let frame = frames.next().await?;
            if frame.kind == HEADERS {
                reset(&mut frames, frame.stream, Reason::REFUSED_STREAM).await?;
            }
        }
    })
    .await;
    let chain = over_http2(&world, &service).await;

    let reply = chain.consumer.call("/").send().await;

    reply.refused(502, "INWAY", "ERROR_CODE_SERVICE_UNREACHABLE");
    assert_eq!(service.connections(), 4);
}

#[tokio::test]
async fn a_refusal_after_the_answer_has_begun_does_not_make_the_outway_repeat() {
    let world = World::new().await;
    let service = RawService::start(async |tcp, _| {
        let mut frames = Frames::accept(tcp).await?;
        loop {
            let frame = frames.next().await?;
            if frame.ends_request() {
                frames
                    .send(HEADERS, END_HEADERS, frame.stream, STATUS_OK)
                    .await?;
                reset(&mut frames, frame.stream, Reason::REFUSED_STREAM).await?;
            }
        }
    })
    .await;
    let chain = over_http2(&world, &service).await;

    assert!(!post(&chain).gets_served().await);
    assert_eq!(chain.provider.own_records().await.len(), 1);
}

async fn over_http2(world: &World, service: &RawService) -> Chain {
    let settings = json!({"protocol": "http2"});
    service.behind_gateways(world, settings).await
}

fn post(chain: &Chain) -> Call {
    chain.consumer.call("/").method("POST").body("{}")
}

async fn one_request_per_connection() -> (RawService, Processed) {
    let processed = Processed::default();
    let for_service = processed.clone();
    let serve = move |tcp, _| serve_one_request(tcp, for_service.clone());
    (RawService::start(serve).await, processed)
}

/// Says GOAWAY when a second stream comes, as nginx does at the end of a connection's allowance.
async fn serve_one_request(tcp: TcpStream, processed: Processed) -> io::Result<()> {
    let mut frames = Frames::accept(tcp).await?;
    let mut body = Vec::new();

    loop {
        let frame = frames.next().await?;
        if frame.kind == HEADERS && frame.stream == 3 {
            let last_stream_and_no_error = [0, 0, 0, 1, 0, 0, 0, 0];
            frames.send(GOAWAY, 0, 0, &last_stream_and_no_error).await?;
        }
        if frame.kind != DATA || frame.stream != 1 {
            continue;
        }

        body.extend(&frame.payload);
        frames.make_room(&frame).await?;
        if frame.ends_request() {
            processed.lock().push(std::mem::take(&mut body));
            frames.answer_ok(1).await?;
        }
    }
}

async fn reset_first_stream(tcp: TcpStream, reason: Reason) -> io::Result<()> {
    let mut frames = Frames::accept(tcp).await?;
    loop {
        let frame = frames.next().await?;
        match frame.stream {
            1 if frame.ends_request() => reset(&mut frames, 1, reason).await?,
            stream if frame.ends_request() => frames.answer_ok(stream).await?,
            _ => {}
        }
    }
}

async fn reset(frames: &mut Frames, stream: u32, reason: Reason) -> io::Result<()> {
    let code = u32::from(reason).to_be_bytes();
    frames.send(RST_STREAM, 0, stream, &code).await
}

/// A piece that is lost or repeated shows in these.
fn numbered_bytes(length: usize) -> Vec<u8> {
    (0..length).map(|index| (index % 251) as u8).collect()
}
