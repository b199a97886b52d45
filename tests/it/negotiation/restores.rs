//! A Peer whose database has gone back in time gets from its partners what it has lost.

use super::group::{Group, call, undelivered_signatures};
use crate::support::prelude::*;

const LOSE_ALL_CONTRACTS: &str =
    "DELETE FROM deliveries; DELETE FROM contract_signatures; DELETE FROM contracts";
const LOSE_REVOCATIONS: &str = "DELETE FROM contract_signatures WHERE kind = 'revoke'";

on_both_stores!(
    revocations_are_learnt_again_at_the_start,
    a_database_that_goes_back_and_forward_between_two_reads_is_noticed,
);

async fn revocations_are_learnt_again_at_the_start(kind: Kind) {
    let world = World::on(kind).await;
    let mut group = Group::start(&world).await;
    let by_us = group.conclude_parking(&[]).await.hash;
    let by_them = group.conclude_parking(&[]).await.hash;
    revoke(&group.provider, &by_us).await;
    revoke(&group.consumer, &by_them).await;

    // The partner is down at first, and `check` says what that means.
    group.consumer.kill();
    group.provider.kill();
    group.provider.database.tamper(LOSE_REVOCATIONS);
    group.provider.start().await;
    group.provider.await_output("may be out of date").await;
    let unheard = format!("Peer {} has not been heard", world.consumer.id);
    assert!(check(&group.provider).await.contains(&unheard));

    group.consumer.start().await;
    group.provider.await_state(&by_us, "revoked").await;
    group.provider.await_state(&by_them, "revoked").await;
    eventually("check is content", async || {
        check(&group.provider).await.contains("each has been heard")
    })
    .await;
}

async fn a_database_that_goes_back_and_forward_between_two_reads_is_noticed(kind: Kind) {
    let world = World::on(kind).await;
    let group = Group::start(&world).await;
    let hash = group.conclude_parking(&[]).await.hash;
    let database = &group.provider.database;
    let stamp_in_backup = database.number("SELECT changed FROM contracts");
    revoke(&group.provider, &hash).await;
    let listing = group.provider.manager(&world.consumer, "/v1/contracts");
    listing.send().await.ok();

    database.tamper(&format!(
        "{LOSE_REVOCATIONS}; UPDATE contracts SET changed = {stamp_in_backup}; \
         UPDATE heads SET position = position + 1 WHERE log = 'contracts'"
    ));

    group.provider.await_output("gone back in time").await;
    group.provider.await_state(&hash, "revoked").await;
}

#[tokio::test]
async fn a_partner_that_the_backup_did_not_know_is_found_in_the_directory() {
    let world = World::new().await;
    let mut group = Group::start(&world).await;
    let hash = group.conclude_parking(&[]).await.hash;

    group.consumer.kill();
    let lose_all = format!("{LOSE_ALL_CONTRACTS}; DELETE FROM peers; DELETE FROM partners");
    group.consumer.database.tamper(&lose_all);
    group.consumer.start().await;

    group.consumer.await_state(&hash, "valid").await;
    call(&group.consumer, "/parking").await.ok();
}

#[tokio::test]
async fn a_revocation_that_is_lost_beside_a_newer_change_is_noticed() {
    let world = World::new().await;
    let group = Group::start(&world).await;
    let hash = group.conclude_parking(&[]).await.hash;
    revoke(&group.provider, &hash).await;

    group.consumer.database.tamper(&format!(
        "{LOSE_REVOCATIONS}; \
         UPDATE heads SET position = position + 1 WHERE log = 'contracts'; \
         UPDATE contracts SET changed = (SELECT position FROM heads WHERE log = 'contracts')"
    ));

    group.consumer.await_state(&hash, "revoked").await;
}

#[tokio::test]
async fn a_delivery_that_a_wrong_clock_put_off_for_a_year_is_made() {
    let world = World::new().await;
    let mut group = Group::start(&world).await;
    let hash = group.request_parking(&[]).await;
    group.consumer.kill();
    group.provider.accept(&hash).await;

    group.provider.kill();
    let put_off = "UPDATE deliveries SET due = due + 31536000";
    group.provider.database.tamper(put_off);
    group.consumer.start().await;
    group.provider.start().await;

    eventually("the outbox is empty", async || {
        undelivered_signatures(&group.provider) == 0
    })
    .await;
}

#[tokio::test]
async fn a_false_refusal_stops_no_revocation_and_an_erased_reason_hides_no_warning() {
    let world = World::new().await;
    let mut group = Group::start(&world).await;
    let hash = group.request_parking(&[]).await;
    group.consumer.kill();

    let provider = &world.provider.id;
    group.consumer.database.tamper(&format!(
        "INSERT INTO deliveries VALUES ('{hash}', 'accept', '{provider}', 1, 0, 'no', TRUE)"
    ));
    revoke(&group.consumer, &hash).await;
    assert_eq!(undelivered_signatures(&group.consumer), 0);

    group.consumer.start().await;
    group.provider.await_state(&hash, "revoked").await;
    eventually("the partner is heard", async || {
        check(&group.consumer).await.contains("each has been heard")
    })
    .await;

    group.consumer.kill();
    let fail_without_reason = "UPDATE partners SET heard = TRUE, attempts = 1, error = ''";
    group.consumer.database.tamper(fail_without_reason);
    assert!(check(&group.consumer).await.contains("may differ"));
}

#[tokio::test]
async fn a_closed_pipe_does_not_hide_a_refusal() {
    let world = World::new().await;
    let group = Group::start(&world).await;
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);

    let request = ["contract", "request", &world.provider.id, "not-offered"];
    let mut command = group.consumer.command(&request);
    command.stdout(writer);

    crate::support::peer::run(command).await.exits(1);
}

async fn revoke(peer: &Peer, hash: &str) {
    peer.contract(&["contract", "revoke", hash]).await;
}

async fn check(peer: &Peer) -> String {
    peer.run(&["check"]).await.stdout
}
