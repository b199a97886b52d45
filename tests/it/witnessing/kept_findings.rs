//! A serious finding is kept until it is resolved or dismissed.

use http::StatusCode;

use super::pair::{LAST_HOUR, Pair, listed};
use crate::support::history::{DAY, merkle_root};
use crate::support::pki::jws_payload;
use crate::support::prelude::*;

on_both_stores!(
    a_finding_and_its_evidence_outlast_a_purge_until_it_is_dismissed,
    findings_are_entered_in_the_journal_and_routine_runs_are_not,
);

async fn a_finding_and_its_evidence_outlast_a_purge_until_it_is_dismissed(kind: Kind) {
    let mut pair = Pair::with_calls(World::on(kind).await, 0).await;
    let forged = pair.world.record(20 * DAY, json!({}));
    pair.add(&[], &[&forged]).await;
    pair.run(&[]).await.exits(1);

    pair.purge("10d").await;
    let report = pair.run(&LAST_HOUR).await.exits(1).json();
    assert_eq!(listed(&report, "kept"), ids(std::slice::from_ref(&forged)));

    let id = report["kept"][0]["id"].as_str().unwrap();
    let export = pair.findings(&["export", id]).await.exits(0).json();
    let signed = &export["evidence"]["signed"][0];
    let checkpoint = jws_payload(signed["checkpoint"].as_str().unwrap());
    assert_eq!(signed["records"][0]["record"], forged);
    assert_eq!(checkpoint["root"], merkle_root(&[forged]));

    pair.findings(&["list"]).await.exits(1);
    pair.findings(&["dismiss", id, "--reason", " "])
        .await
        .exits(2);
    pair.findings(&["dismiss", id, "00", "--reason", "a typing error"])
        .await
        .exits(2);
    pair.findings(&["dismiss", id, "--reason", "their test"])
        .await
        .exits(0);

    pair.run(&[]).await.exits(0);
    let all = pair.findings(&["list", "--all", "--format", "csv"]).await;
    assert!(all.exits(0).stdout.contains("their test"));
}

async fn findings_are_entered_in_the_journal_and_routine_runs_are_not(kind: Kind) {
    let pair = Pair::with_calls(World::on(kind).await, 3).await;
    let Pair { consumer, .. } = &pair;
    let forged = pair.world.record(20 * DAY, json!({}));
    pair.add(&[], &[&forged]).await;
    let report = pair.run(&[]).await.exits(1).json();
    let id = report["kept"][0]["id"].as_str().unwrap();
    pair.findings(&["dismiss", id, "--reason", "their test"])
        .await
        .exits(0);

    let matching = pair.world.record(DAY, json!({}));
    pair.add(&[&matching], &[&matching]).await;
    let count = "SELECT count(*) FROM journal WHERE subject <> 'records'";
    let entries = consumer.database.number(count);
    pair.run(&[]).await.exits(0);
    assert_eq!(consumer.database.number(count), entries);

    let journal = consumer.run(&["journal", "--format", "json"]).await.json();
    let mut newest_first = journal["entries"].as_array().unwrap().clone();
    newest_first.retain(|entry| entry["subject"] == id);
    assert_eq!(newest_first[0]["act"], "dismiss");
    assert_eq!(newest_first[0]["who"]["through"], "command_line");
    assert_eq!(newest_first[1]["act"], "keep");
    consumer.run(&["verify"]).await.exits(0);

    // The next run keeps both anew, which must not cover up that they were gone.
    consumer.database.tamper(
        "DELETE FROM kept_findings; DELETE FROM kept_checkpoints; DELETE FROM row_signatures",
    );
    for words in ["has been removed", "was changed without an entry"] {
        let found = consumer.run(&["verify"]).await.exits(1).stdout;
        for what in [id, pair.world.provider.id.as_str()] {
            assert!(found.contains(&format!("{what} {words}")), "{found}");
        }
        pair.run(&[]).await.exits(1);
    }
}

#[tokio::test]
async fn only_our_own_late_half_resolves_a_finding() {
    let pair = Pair::with_calls(World::new().await, 0).await;
    let we_lack = pair.world.record(600, json!({}));
    let to_us = json!({
        "direction": "DIRECTION_OUTGOING",
        "source": {"outway_peer_id": pair.world.provider.id},
        "destination": {"service_peer_id": pair.world.consumer.id},
    });
    let they_lack = pair.world.record(600, to_us);
    pair.add(&[&they_lack], &[&we_lack]).await;
    assert_eq!(listed(&pair.run(&[]).await.json(), "kept").len(), 2);

    pair.add(&[&we_lack], &[&they_lack]).await;

    let report = pair.run(&[]).await.exits(1).json();
    assert_eq!(report["matched"], 2, "{report}");
    assert_eq!(listed(&report, "kept"), ids(&[they_lack]));
}

#[tokio::test]
async fn a_dismissed_finding_is_not_raised_again_and_findings_are_bounded() {
    let pair = Pair::with_calls(World::new().await, 0).await;
    let forged = Vec::from_iter((0..1003).map(|_| pair.world.record(600, json!({}))));
    pair.add(&[], &Vec::from_iter(&forged)).await;
    // A thousand proofs would only take time.
    pair.interfere(|target, status, _| {
        if target.contains("/proof") {
            *status = StatusCode::CONFLICT;
        }
    });

    let report = pair.run(&[]).await.exits(1).json();
    let kept = report["kept"].as_array().unwrap();
    assert_eq!(kept.len(), 1001);
    assert!(kept.iter().any(|finding| finding["kind"] == "too_many"));

    let dismiss_all = [
        "dismiss",
        "--peer",
        &pair.world.provider.id,
        "--reason",
        "a load test",
    ];
    pair.findings(&dismiss_all).await.exits(0);
    let report = pair.run(&[]).await.exits(1).json();
    assert_eq!(report["dismissed"], 1000);
    assert_eq!(listed(&report, "kept").len(), 3);

    // The next run asks again for the proofs.
    pair.interfere(|_, _, _| {});
    pair.run(&LAST_HOUR).await.exits(1);
    let id = report["kept"][0]["id"].as_str().unwrap();
    let export = pair.findings(&["export", id]).await.json();
    assert!(export["evidence"]["signed"][0]["records"][0].is_object());
}

#[tokio::test]
async fn to_dismiss_a_rewritten_history_is_to_accept_it() {
    let pair = Pair::with_calls(World::new().await, 2).await;
    let shorter = pair.served_checkpoint().await;
    let call = pair.world.record(600, json!({}));
    pair.add(&[&call], &[&call]).await;
    pair.run(&LAST_HOUR).await.exits(0);

    pair.serve_checkpoint(shorter);
    assert!(pair.objections(&LAST_HOUR).await.contains("is shortened"));

    let dismiss_all = [
        "dismiss",
        "--peer",
        &pair.world.provider.id,
        "--reason",
        "explained",
    ];
    pair.findings(&dismiss_all).await.exits(0);
    pair.run(&LAST_HOUR).await.exits(0);
    assert_eq!(pair.run(&LAST_HOUR).await.json()["dismissed"], 0);
}

#[tokio::test]
async fn two_replicas_without_a_console_keep_a_finding_once() {
    let mut pair = Pair::with_calls(World::on(Kind::Postgres).await, 0).await;
    let forged = pair.world.record(600, json!({}));
    pair.add(&[], &[&forged]).await;

    let grant = json!({"hash": parking(), "peer_id": pair.world.provider.id, "manager": pair.relay.https()});
    let settings = json!({
        "outway": {"grants": [grant]},
        "seal": {"interval": "100ms"},
        "reconcile": {"interval": "1s"},
    });
    let replica = || {
        Peer::new(
            &pair.world.consumer,
            pair.consumer.database.clone(),
            settings.clone(),
        )
    };
    let other = replica().started().await;
    pair.consumer = replica().started().await;

    let (one, two) = tokio::join!(pair.run(&[]), pair.run(&[]));
    assert_eq!(one.exits(1).json()["kept"], two.exits(1).json()["kept"]);
    eventually(
        "the schedule has run, and the metric has the finding",
        async || {
            let finished = "SELECT count(*) FROM reconciliations WHERE summary IS NOT NULL";
            let serious = other
                .metric(r#"reconciliation_findings{severity="serious"}"#)
                .await;
            other.database.number(finished) > 0 && serious == 1.0
        },
    )
    .await;

    other.run(&["verify"]).await.exits(0);
    other
        .database
        .tamper("UPDATE reconciliations SET records_read = 77 WHERE summary IS NOT NULL");
    let found = other.run(&["verify"]).await.exits(1).stdout;
    assert!(found.contains("the list of reconciliations"), "{found}");
}
