//! A wrong clock or a late renewal does no lasting damage.

use std::sync::Arc;

use axum::Json;
use jiff::fmt::rfc2822::DateTimeParser;

use crate::support::fake_clock::FakeClock;
use crate::support::history::DAY;
use crate::support::party::Party;
use crate::support::pki::{in_seconds, jws_payload};
use crate::support::prelude::*;
use crate::support::text::assert_contains;

/// Far beyond the retention, and within the life of the certificates.
const DAYS_AHEAD: i64 = 300;
const WAITING_ROWS: &str = r#"retention_waiting_rows{log="records"}"#;

on_both_stores!(
    a_short_jump_of_the_clock_changes_nothing,
    a_start_with_a_wrong_clock_purges_nothing_and_leaves_the_head,
);

async fn a_short_jump_of_the_clock_changes_nothing(kind: Kind) {
    let world = World::on(kind).await;
    let (mut peer, clock) = peer_with_a_fresh_record(&world).await;
    peer.start().await;

    clock.set_days_ahead(DAYS_AHEAD);
    peer.await_output("the system clock has jumped").await;
    let refused = world.enter(&peer, json!({})).without("fsc-authorization");
    assert_eq!(refused.send().await.status, 401);
    world.enter(&peer, json!({})).send().await.ok();
    clock.set_days_ahead(0);
    peer.await_sealed().await;

    let reply = world
        .enter(&peer, json!({}))
        .without("fsc-authorization")
        .send()
        .await;
    let date = DateTimeParser::new().parse_timestamp(reply.header("date"));
    assert!(date.unwrap().as_second() <= now());

    let records = peer.own_records().await;
    assert_eq!(records.len(), 2);
    assert!(records[1]["created_at"].as_i64().unwrap() <= now());
    assert!(head_time(&peer) <= now());
    peer.run(&["verify"]).await.exits(0);
}

async fn a_start_with_a_wrong_clock_purges_nothing_and_leaves_the_head(kind: Kind) {
    let world = World::on(kind).await;
    let (mut peer, clock) = peer_with_a_fresh_record(&world).await;

    clock.set_days_ahead(DAYS_AHEAD);
    peer.start().await;
    peer.import(&[world.record(0, json!({}))]).await;
    peer.await_sealed().await;
    eventually("the purge waits", async || {
        peer.metric(WAITING_ROWS).await > 0.0
    })
    .await;
    peer.await_output("the clock is over a week ahead").await;
    assert_eq!(peer.own_records().await.len(), 2);
    assert!(head_time(&peer) <= now());

    peer.kill();
    clock.set_days_ahead(0);
    peer.start().await;
    let check = peer.run(&["check"]).await.exits(0).stdout;
    assert!(check.contains("the records are kept for P30D"), "{check}");
    peer.run(&["verify"]).await.exits(0);

    let served = peer
        .manager(&world.consumer, "/v1/logs/checkpoint")
        .send()
        .await;
    let checkpoint = jws_payload(served.json()["checkpoint"].as_str().unwrap());
    assert_eq!(checkpoint["size"], 2);
    assert!(checkpoint["iat"].as_i64().unwrap() <= now());
}

#[tokio::test]
async fn the_command_purges_by_a_doubtful_clock_only_when_told_to() {
    let world = World::new().await;
    let (peer, clock) = peer_with_a_fresh_record(&world).await;
    let count = "SELECT count(*) FROM records";
    clock.set_days_ahead(DAYS_AHEAD);

    let refusal = peer.run(&["purge"]).await.exits(2).stderr;
    assert!(refusal.contains("--trust-clock"), "{refusal}");
    assert_eq!(peer.database.number(count), 1);

    peer.run(&["purge", "--trust-clock"]).await.exits(0);
    assert_eq!(peer.database.number(count), 0);
}

#[tokio::test]
async fn a_commit_under_a_wrong_clock_does_not_confirm_that_clock_to_the_command() {
    let world = World::new().await;
    let mut peer = world.peer(&world.provider, json!({"retention": {"records": "5d"}}));
    let clock = FakeClock::of(&mut peer);
    peer.import(&[world.record(0, json!({}))]).await;
    peer.run(&["purge"]).await.exits(0);

    // Under a week, so the head follows it.
    clock.set_days_ahead(6);
    peer.import(&[world.record(0, json!({}))]).await;

    peer.run(&["purge"]).await.exits(2);
    assert_eq!(peer.database.number("SELECT count(*) FROM records"), 2);
}

#[tokio::test]
async fn the_first_purge_does_not_believe_a_commit_under_a_wrong_clock_either() {
    let world = World::new().await;
    let mut peer = world.peer(&world.provider, json!({"retention": {"records": "5d"}}));
    let clock = FakeClock::of(&mut peer);
    peer.import(&[world.record(0, json!({}))]).await;

    clock.set_days_ahead(6);
    peer.import(&[world.record(-6 * DAY, json!({}))]).await;

    peer.run(&["purge"]).await.exits(2);
    assert_eq!(peer.database.number("SELECT count(*) FROM records"), 2);
}

#[tokio::test]
async fn a_log_in_use_confirms_the_clock_to_a_purge_that_seldom_runs() {
    let world = World::new().await;
    let mut peer = world.peer(&world.provider, json!({"retention": {"records": "5d"}}));
    let clock = FakeClock::of(&mut peer);
    peer.import(&[world.record(0, json!({}))]).await;
    peer.run(&["purge"]).await.exits(0);

    clock.set_seconds_ahead(4 * DAY + DAY / 2);
    peer.import(&[world.record(-4 * DAY, json!({}))]).await;
    clock.set_days_ahead(6);

    peer.run(&["purge"]).await.exits(0);
    assert_eq!(peer.database.number("SELECT count(*) FROM records"), 1);
}

#[tokio::test]
async fn other_peers_hold_back_a_purge_by_a_clock_that_was_always_wrong() {
    let world = World::new().await;
    let (mut peer, clock, _directory) = peer_with_a_directory(&world).await;
    clock.set_days_ahead(DAYS_AHEAD);
    peer.import(&[world.record(DAY, json!({}))]).await;

    let refusal = peer.run(&["purge"]).await.exits(2).stderr;
    assert_contains(&refusal, "the other Peers say");

    peer.start().await;
    let lead = ((DAYS_AHEAD - 1) * DAY) as f64;
    eventually("the lead shows", async || {
        peer.metric("clock_lead_seconds").await > lead
    })
    .await;
    assert_eq!(peer.database.number("SELECT count(*) FROM records"), 1);
}

#[tokio::test]
async fn other_peers_confirm_the_clock_after_a_long_silence() {
    let world = World::new().await;
    let (peer, clock, _directory) = peer_with_a_directory(&world).await;
    clock.set_days_ahead(-40);
    peer.import(&[world.record(40 * DAY, json!({}))]).await;

    clock.set_days_ahead(0);
    peer.run(&["purge"]).await.exits(0);
    assert_eq!(peer.database.number("SELECT count(*) FROM records"), 0);
}

#[tokio::test]
async fn after_the_restore_of_an_old_backup_new_rows_lie_beyond_every_cursor() {
    let world = World::new().await;
    let mut peer = world.peer(&world.provider, json!({}));
    let clock = FakeClock::of(&mut peer);
    peer.import(&[world.record(0, json!({}))]).await;

    clock.set_days_ahead(8);
    peer.run(&["declare-restore", "--reason", "disk"])
        .await
        .exits(0);

    assert!(head_time(&peer) > now() + 7 * DAY);
}

#[tokio::test]
async fn a_row_after_a_quiet_week_is_not_long_unsealed() {
    let world = World::new().await;
    let mut peer = world.peer(&world.provider, json!({"retention": {"records": "7y"}}));
    let clock = FakeClock::of(&mut peer);
    peer.import(&[world.record(0, json!({}))]).await;
    peer.run(&["purge"]).await.exits(0);

    clock.set_days_ahead(8);
    peer.import(&[world.record(-8 * DAY, json!({}))]).await;

    let verified = peer.run(&["verify"]).await.exits(0).stdout;
    assert!(
        verified.contains("the newest rows are not sealed yet"),
        "{verified}"
    );
}

#[tokio::test]
async fn the_head_of_a_new_log_goes_by_the_clock_of_postgresql_too() {
    let world = World::on(Kind::Postgres).await;
    let mut peer = world.peer(&world.provider, json!({}));
    FakeClock::of(&mut peer).set_days_ahead(DAYS_AHEAD);

    peer.import(&[world.record(0, json!({}))]).await;

    assert!((now() - 600..=now() + 60).contains(&head_time(&peer)));
}

#[tokio::test]
async fn a_head_that_is_ahead_does_not_blind_the_seal_alert() {
    let world = World::new().await;
    let peer = world.sealing_inway(json!({})).await;
    let ahead = (now() + 365 * DAY) * 1_000_000;
    peer.database.tamper(&format!(
        "UPDATE heads SET position = {ahead} WHERE log = 'records';
         INSERT INTO seals VALUES ('records', 'blocks sealing')"
    ));

    world.enter(&peer, json!({})).send().await.ok();

    let lag = r#"seal_lag_seconds{log="records"}"#;
    eventually("the lag shows", async || peer.metric(lag).await > 0.0).await;
}

#[tokio::test]
async fn nothing_is_sealed_between_an_expiry_and_a_late_renewal() {
    let world = World::new().await;
    let expiring = world
        .ca
        .issue_with("expiring", &world.provider.id, new_key(), |params| {
            params.not_after = in_seconds(50);
        });
    let settings = json!({"seal": {"interval": "100ms"}});
    let mut peer = Peer::new(&expiring, Arc::new(Database::new(Kind::Sqlite)), settings);
    let clock = FakeClock::of(&mut peer);
    peer.start().await;
    let importer = Peer::new(&world.provider, peer.database.clone(), json!({}));

    // Small enough to be followed at once.
    clock.set_seconds_ahead(55);
    importer.import(&[world.record(0, json!({}))]).await;
    peer.await_output("nothing is signed").await;
    assert_eq!(peer.database.number("SELECT count(*) FROM seals"), 0);

    std::fs::copy(&world.provider.key_path, &expiring.key_path).unwrap();
    std::fs::copy(&world.provider.pem_path, &expiring.pem_path).unwrap();
    importer.await_sealed().await;

    let verified = importer.run(&["verify", "--format", "json"]).await;
    assert_eq!(verified.exits(0).json()["logs"][0]["checked"], 1);
}

/// A stopped Inway that applies a retention of 30 days.
async fn peer_with_a_fresh_record(world: &World) -> (Peer, FakeClock) {
    let settings = json!({"seal": {"interval": "100ms"}, "retention": {"records": "30d"}});
    let mut peer = world.peer(&world.provider, world.inway_settings(settings));
    let clock = FakeClock::of(&mut peer);

    peer.import(&[world.record(DAY, json!({}))]).await;
    peer.run(&["purge"]).await.exits(0);
    (peer, clock)
}

/// A stopped Peer with a retention of 30 days, whose Directory has the right time.
async fn peer_with_a_directory(world: &World) -> (Peer, FakeClock, Party) {
    let directory = Party::new(&world.consumer).await;
    let no_contracts = json!({"contracts": [], "peers": [], "pagination": {"next_cursor": ""}});
    directory.manager.always(Json(no_contracts));

    let listed = json!([{"peer_id": world.consumer.id, "address": directory.manager.https()}]);
    let settings = json!({"manager": {"directories": listed}, "retention": {"records": "30d"}});
    let mut peer = world.peer(&world.provider, settings);
    let clock = FakeClock::of(&mut peer);
    (peer, clock, directory)
}

/// In Unix seconds.
fn head_time(peer: &Peer) -> i64 {
    let head = "SELECT position / 1000000 FROM heads WHERE log = 'records'";
    peer.database.number(head)
}
