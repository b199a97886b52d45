//! Windows authentication signs in a connection, and not a request.

use std::io;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::raw_service::RawService;
use super::wire::{connect_to_outway, request_head};
use crate::support::client::{Io, read_message};
use crate::support::prelude::*;

#[tokio::test]
async fn nobody_inherits_a_connection_that_is_signed_in() {
    let world = World::new().await;
    let service = RawService::start(windows_server).await;
    let chain = service.behind_gateways(&world, json!({})).await;

    for scheme in ["Negotiate", "negotiate"] {
        let signed_in = chain
            .consumer
            .call("/")
            .header("authorization", &format!("{scheme} ticket"));
        signed_in.send().await.ok();

        assert_eq!(chain.consumer.call("/").send().await.status, 401);
        let wrong = chain
            .consumer
            .call("/")
            .header("authorization", "Negotiate wrong");
        assert_eq!(wrong.send().await.status, 401);
    }
}

#[tokio::test]
async fn the_steps_of_two_clients_each_stay_on_their_own_connection() {
    let world = World::new().await;
    let service = RawService::start(windows_server).await;
    let chain = service.behind_gateways(&world, json!({})).await;
    let mut first = connect_to_outway(&chain.consumer).await;
    let mut second = connect_to_outway(&chain.consumer).await;

    let challenges = [challenge(&mut first).await, challenge(&mut second).await];
    assert_ne!(challenges[0], challenges[1]);

    for (client, challenge) in [first, second].iter_mut().zip(challenges) {
        let answer = step(client, &format!("NTLM solved-{challenge}")).await;
        assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    }
    assert_eq!(chain.provider.own_records().await.len(), 4);
}

async fn challenge(client: &mut Box<dyn Io>) -> String {
    let answer = step(client, "NTLM hello").await;
    let (_, rest) = answer.split_once("WWW-Authenticate: NTLM ").expect(&answer);
    rest.lines().next().unwrap().to_owned()
}

async fn step(client: &mut Box<dyn Io>, authorization: &str) -> String {
    let head = request_head("GET /", &[&format!("Authorization: {authorization}")]);
    client.write_all(head.as_bytes()).await.unwrap();
    read_message(client).await
}

/// Each connection has a challenge of its own: its number.
async fn windows_server(mut connection: TcpStream, number: usize) -> io::Result<()> {
    let mut is_signed_in = false;

    loop {
        let request = read_message(&mut connection).await;
        if request.is_empty() {
            return Ok(());
        }
        is_signed_in |=
            request.contains(" ticket\r") || request.contains(&format!("NTLM solved-{number}\r"));

        let status = if is_signed_in {
            "200 OK".to_owned()
        } else if request.contains("NTLM hello") {
            format!("401 No\r\nWWW-Authenticate: NTLM {number}")
        } else {
            "401 No\r\nWWW-Authenticate: Negotiate".to_owned()
        };
        let answer = format!("HTTP/1.1 {status}\r\nContent-Length: 2\r\n\r\nhi");
        connection.write_all(answer.as_bytes()).await?;
    }
}
