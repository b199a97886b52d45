//! What an operator is told while joining a Group, also after a mistake.

use super::group::{Group, assert_fails_with};
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::text::{assert_contains, assert_lacks};

#[tokio::test]
async fn a_request_that_waits_for_us_shows_until_it_is_answered() {
    let world = World::new().await;
    let group = Group::start(&world).await;
    let provider = &group.provider;
    let waiting = async || provider.metric("contracts_awaiting_us").await;
    let report = async |peer: &Peer| peer.run(&["check"]).await.stdout;

    let hash = group.request_parking(&[]).await;

    eventually("it is counted", async || waiting().await == 1.0).await;
    assert_contains(&report(provider).await, "waits for our answer");
    assert_lacks(&report(&group.consumer).await, "waits for our answer");

    group.accept(hash).await;
    eventually("it is not counted", async || waiting().await == 0.0).await;
    assert_lacks(&report(provider).await, "waits for our answer");
}

#[tokio::test]
async fn a_contract_says_who_signed_for_us_and_when() {
    let world = World::new().await;
    let group = Group::start(&world).await;
    let hash = group.conclude_parking(&[]).await.hash;
    let show = ["contract", "show", &hash];
    group
        .provider
        .contract(&["contract", "revoke", &hash])
        .await;

    let contract = group.provider.contract(&show).await;

    let signatures = contract["signed_for_us"].as_array().unwrap();
    let kinds: Vec<_> = signatures.iter().map(|one| &one["type"]).collect();
    assert_eq!(kinds, ["accept", "revoke"]);
    assert_eq!(signatures[0]["who"]["through"], "command_line");
    assert!(signatures[0]["at"].as_i64() >= contract["content"]["created_at"].as_i64());
    let table = group.consumer.run(&show).await.exits(0).stdout;
    assert_contains(&table, "accept by user ");
}

#[tokio::test]
async fn check_finds_a_group_id_that_the_directory_does_not_share() {
    let world = World::new().await;
    let directory = world.directory(json!({})).await;
    let mistyped = json!({"group": {"id": "nl.mistyped"}});
    let stranger = world.member(&world.consumer, &directory, mistyped).await;
    let member = world.member(&world.provider, &directory, json!({})).await;

    let report = stranger.run(&["check"]).await.exits(1).stdout;

    assert_contains(&report, "`group.id` is nl.mistyped");
    member.run(&["check"]).await.exits(0);
    let stored = directory.database.number("SELECT count(*) FROM contracts");
    assert_eq!(stored, 0);
}

#[tokio::test]
async fn a_port_that_speaks_plain_http_is_named_as_that() {
    let world = World::new().await;
    let group = Group::start(&world).await;
    let plain = Server::plain().await;
    let address = plain.http().replace("http:", "https:");

    let provider = &world.provider.id;
    let request = [
        "contract",
        "request",
        provider,
        "parking",
        "--manager",
        &address,
    ];

    assert_fails_with(&group.consumer, &request, "plain HTTP").await;
}

#[tokio::test]
async fn a_request_while_our_manager_is_down_says_so_and_goes_out_after_the_start() {
    let world = World::new().await;
    let mut group = Group::start(&world).await;
    group.consumer.kill();

    let request = ["contract", "request", &world.provider.id, "parking"];
    let report = group.consumer.run(&request).await.exits(1).stdout;

    assert_contains(&report, "our own Manager does not answer");
    assert_contains(&report, "`kerfstok serve`");
    group.consumer.start().await;
    eventually("the provider has the request", async || {
        let count = "SELECT count(*) FROM contracts";
        group.provider.database.number(count) == 1
    })
    .await;
}
