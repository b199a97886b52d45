//! A run reads and compares only what is new since its place.

use http::StatusCode;

use super::pair::{LAST_HOUR, MANY, Pair, listed};
use crate::support::history::DAY;
use crate::support::merged;
use crate::support::prelude::*;

on_both_stores!(
    a_run_with_a_period_reads_and_compares_what_is_new_whatever_its_date,
    a_forged_place_or_kept_checkpoint_does_not_count,
);

async fn a_run_with_a_period_reads_and_compares_what_is_new_whatever_its_date(kind: Kind) {
    let pair = Pair::with_calls(World::on(kind).await, MANY).await;

    pair.run(&LAST_HOUR).await.exits(0);
    assert!(pair.records_read() < 100, "even the first run is short");

    let [matching, forged, lost] = [(); 3].map(|()| pair.world.record(90 * DAY, json!({})));
    pair.add(&[&matching, &lost], &[&matching, &forged]).await;
    let report = pair.run(&LAST_HOUR).await.exits(1).json();

    assert!(pair.records_read() < 20);
    assert_eq!(report["matched"], 1, "{report}");
    assert_eq!(listed(&report, "only_there"), ids(&[forged]));
    assert_eq!(listed(&report, "only_here"), ids(&[lost]));

    // A period may reach back before the place, and a run without one reads everything.
    let report = pair.run(&["--after", "30d"]).await.json();
    assert_eq!(report["matched"], MANY, "{report}");
    assert_eq!(pair.run(&[]).await.json()["matched"], MANY + 1);
}

async fn a_forged_place_or_kept_checkpoint_does_not_count(kind: Kind) {
    let pair = Pair::with_calls(World::on(kind).await, 3).await;
    pair.run(&LAST_HOUR).await.exits(0);
    let lost = pair.world.record(90 * DAY, json!({}));
    pair.add(&[&lost], &[]).await;

    pair.consumer.database.tamper(
        r#"UPDATE reconciliation_places SET place = replace(place, 'position\":', 'position\":1');
           UPDATE kept_checkpoints SET jws = substr(jws, 1, length(jws) - 6) || 'AAAAAA'"#,
    );

    let report = pair.run(&LAST_HOUR).await.exits(1).json();
    let notes = report["notes"].to_string();
    assert_eq!(notes.matches("does not count").count(), 2, "{notes}");
    assert_eq!(listed(&report, "only_here"), ids(&[lost]));

    let notes = pair.run(&LAST_HOUR).await.exits(0).json()["notes"].to_string();
    assert!(!notes.contains("does not count"), "{notes}");
}

#[tokio::test]
async fn a_place_that_is_removed_makes_the_next_run_compare_everything() {
    let pair = Pair::with_calls(World::new().await, 3).await;
    pair.run(&LAST_HOUR).await.exits(0);
    let lost = pair.world.record(90 * DAY, json!({}));
    pair.add(&[&lost], &[]).await;

    pair.consumer
        .database
        .tamper("DELETE FROM reconciliation_places");

    let report = pair.run(&LAST_HOUR).await.exits(1).json();
    assert_eq!(listed(&report, "only_here"), ids(&[lost]));
}

#[tokio::test]
async fn halves_are_found_on_either_side_of_the_place() {
    let pair = Pair::with_calls(World::new().await, 3).await;
    let [early, far_apart] = [(); 2].map(|()| pair.world.record(50 * DAY, json!({})));
    pair.add(&[&early, &far_apart], &[]).await;
    pair.run(&LAST_HOUR).await.exits(0);

    let recent = merged(far_apart.clone(), json!({"created_at": now() - 600}));
    pair.add(&[], &[&early, &recent]).await;

    let report = pair.run(&LAST_HOUR).await.exits(1).json();
    assert_eq!(report["matched"], 1, "{report}");
    assert_eq!(listed(&report, "different"), ids(&[far_apart]));
    assert_eq!(report["only_there"], json!([]));
}

#[tokio::test]
async fn a_call_in_flight_is_judged_by_the_next_run_whatever_its_period() {
    let pair = Pair::with_calls(World::new().await, 3).await;
    let [arrives, forged] = [(); 2].map(|()| pair.world.record(100, json!({})));
    pair.add(&[&arrives], &[&forged]).await;
    let report = pair
        .run(&["--after", "1h", "--grace", "10m"])
        .await
        .exits(0)
        .json();
    assert_eq!(report["in_flight"], 2, "{report}");

    pair.add(&[], &[&arrives]).await;
    let report = pair.run(&["--until", "2020-01-01"]).await.exits(1).json();

    assert_eq!(report["matched"], 1, "{report}");
    assert_eq!(listed(&report, "only_there"), ids(&[forged]));
}

#[tokio::test]
async fn equal_records_count_as_often_as_they_are_in_the_log() {
    let pair = Pair::with_calls(World::new().await, 3).await;
    let call = pair
        .world
        .record(600, json!({"additional_data": {"n": [1]}}));
    let as_float = merged(call.clone(), json!({"additional_data": {"n": [1.0]}}));
    pair.add(&[&as_float; 2], &[&call; 2]).await;

    for _ in 0..2 {
        let report = pair.run(&LAST_HOUR).await.exits(0).json();
        assert_eq!(report["matched"], 2, "{report}");
    }
}

#[tokio::test]
async fn a_refused_cursor_and_a_manager_without_proofs_stay_cheap() {
    let pair = Pair::with_calls(World::new().await, MANY).await;
    pair.run(&[]).await.exits(0);
    pair.records_read();

    let mut refusals = 1;
    pair.interfere(move |target, status, _| {
        if target.contains("cursor=") && refusals > 0 {
            refusals -= 1;
            *status = StatusCode::BAD_REQUEST;
        }
    });
    pair.run(&LAST_HOUR).await.exits(0);
    assert!(pair.records_read() < 100);

    pair.interfere(|target, status, _| {
        if target.contains("/proof") {
            *status = StatusCode::NOT_FOUND;
        }
    });
    let report = pair.run(&LAST_HOUR).await.exits(0).json();
    assert!(report["notes"].to_string().contains("serves no proofs"));
    assert!(pair.records_read() < 20);
}

#[tokio::test]
async fn after_our_own_restore_everything_is_compared_again() {
    let mut pair = Pair::with_calls(World::new().await, 3).await;
    pair.consumer.settings["seal"] = json!({"interval": "100ms"});
    pair.consumer.start().await;
    pair.consumer.await_sealed().await;
    assert_eq!(pair.run(&LAST_HOUR).await.json()["matched"], 0);

    let declare = ["declare-restore", "--reason", "disk failure"];
    pair.consumer.run(&declare).await.exits(0);

    assert_eq!(pair.run(&LAST_HOUR).await.json()["matched"], 3);
}

#[tokio::test]
async fn a_delegator_has_a_place_in_both_logs() {
    let mut pair = Pair::with_calls(World::new().await, 0).await;
    let delegated = json!({"source": {
        "type": "SOURCE_TYPE_DELEGATED_SOURCE",
        "delegator_peer_id": pair.world.principal.id,
    }});
    let [first, second, forged] = [(); 3].map(|()| pair.world.record(9 * DAY, delegated.clone()));
    pair.consumer.settings["seal"] = json!({"interval": "100ms"});
    pair.consumer.start().await;

    let principal = pair.world.peer(&pair.world.principal, json!({}));
    let address = pair.provider.address("manager");
    let flags = [
        "--peer",
        &pair.world.provider.id,
        "--manager",
        &address,
        "--after",
        "1h",
    ];
    pair.add(&[&first], &[&first]).await;
    principal.reconcile(&pair.consumer, &flags).await.exits(0);

    pair.add(&[&second], &[&second, &forged]).await;
    let report = principal
        .reconcile(&pair.consumer, &flags)
        .await
        .exits(1)
        .json();

    assert_eq!(listed(&report, "kept"), ids(&[forged]));
}
