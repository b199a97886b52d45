//! What a partner does to its history, or withholds of it, becomes a finding.

use http::StatusCode;

use super::pair::{LAST_HOUR, Pair};
use crate::support::history::{DAY, nth};
use crate::support::prelude::*;

#[tokio::test]
async fn spot_checks_find_a_changed_old_record_and_a_false_proof() {
    let pair = Pair::with_calls(World::new().await, 5).await;
    pair.run(&LAST_HOUR).await.exits(0);

    pair.interfere(|target, _, answer| {
        if target.contains("/proof?index") {
            answer["records"][0]["record"]["created_at"] = 1.into();
        }
    });
    assert!(pair.objections(&LAST_HOUR).await.contains("false proof"));

    pair.interfere(|_, _, _| {});
    let change = format!(
        "UPDATE records SET created_at = created_at + 1 WHERE position = {}",
        nth(1)
    );
    pair.provider.database.tamper(&change);
    assert!(
        pair.objections(&LAST_HOUR)
            .await
            .contains("history was changed")
    );
}

#[tokio::test]
async fn a_young_cut_and_records_dated_before_the_cut_are_findings() {
    let mut pair = Pair::with_calls(World::new().await, 3).await;
    pair.run(&LAST_HOUR).await.exits(0);

    // The purge passes the place.
    let unseen = pair.world.record(2 * DAY, json!({}));
    pair.add(&[&unseen], &[&unseen]).await;
    pair.purge("1d").await;
    pair.consumer.settings["reconcile"] = json!({"min_retention": "1d"});
    let report = pair.run(&LAST_HOUR).await.exits(0).json();
    assert!(report["notes"].to_string().contains("never compared"));

    let backdated = pair.world.record(30 * DAY, json!({}));
    pair.add(&[&backdated], &[&backdated]).await;
    assert!(
        pair.objections(&LAST_HOUR)
            .await
            .contains("before its own cut")
    );

    pair.consumer.settings["reconcile"] = json!({});
    assert!(pair.objections(&LAST_HOUR).await.contains("min_retention"));
}

#[tokio::test]
async fn the_finding_about_an_import_out_of_order_says_that_it_may_be_honest() {
    let mut pair = Pair::with_calls(World::new().await, 0).await;
    // One import sorts its records, so each gets its own. The purge stops at the young one, before the oldest.
    for days in [100, 1, 200] {
        let call = pair.world.record(days * DAY, json!({}));
        pair.add(&[&call], &[&call]).await;
    }
    pair.purge("30d").await;

    let report = pair.run(&[]).await.exits(1).json();

    assert_eq!(report["kept"][0]["kind"], "backdated", "{report}");
    assert!(
        report["history"]
            .to_string()
            .contains("An honest import looks the same")
    );
}

#[tokio::test]
async fn records_that_stay_outside_every_checkpoint_are_a_finding() {
    let mut pair = Pair::with_calls(World::new().await, 0).await;
    let call = pair.world.record(600, json!({}));
    pair.freeze_checkpoint().await;
    pair.add(&[&call], &[&call]).await;
    pair.run(&LAST_HOUR).await.exits(0);

    let first_seen = now();
    eventually("it has been served for two seconds", async || {
        now() > first_seen + 1
    })
    .await;
    pair.consumer.settings["reconcile"] = json!({"max_unsealed": "1s"});

    let report = pair.run(&LAST_HOUR).await.exits(1).json();
    assert_eq!(report["kept"][0]["kind"], "long_unsealed", "{report}");
}

#[tokio::test]
async fn an_old_record_that_is_not_sealed_after_a_wait_is_a_finding_at_once() {
    let pair = Pair::with_calls(World::new().await, 0).await;
    let call = pair.world.record(DAY, json!({}));
    pair.freeze_checkpoint().await;
    pair.add(&[&call], &[&call]).await;

    assert!(pair.objections(&[]).await.contains("no checkpoint covers"));

    pair.interfere(|_, _, _| {});
    pair.run(&[]).await.exits(0);
}

#[tokio::test]
async fn a_cut_that_moves_during_every_read_is_a_finding() {
    let mut pair = Pair::with_calls(World::new().await, 3).await;
    let before = pair.served_checkpoint().await;
    pair.purge("8d").await;

    // Each reading starts with the checkpoint from before the purge.
    let mut is_stale = false;
    pair.interfere(move |target, _, answer| {
        if target.ends_with("/checkpoint") {
            is_stale = !is_stale;
            if is_stale {
                *answer = before.clone();
            }
        }
    });

    assert!(pair.objections(&[]).await.contains("moved its cut"));
}

#[tokio::test]
async fn a_refused_checkpoint_is_an_error_unless_every_unknown_path_is_refused() {
    let pair = Pair::with_calls(World::new().await, 1).await;

    for (path, code) in [("/v1/logs/checkpoint", 2), ("/v1/logs/", 0)] {
        pair.interfere(move |target, status, _| {
            if target.starts_with(path) {
                *status = StatusCode::FORBIDDEN;
            }
        });
        pair.run(&[]).await.exits(code);
    }
}
