//! Comparing logs on a schedule, and at the press of a button.

use super::html::{FORM, between, csrf_token, page};
use super::setup::start_console;
use crate::support::client::Reply;
use crate::support::history::mirrored;
use crate::support::merged;
use crate::support::prelude::*;
use crate::support::server::Server;

on_both_stores!(
    the_findings_of_a_scheduled_run_are_listed_and_each_shows_both_halves,
    a_finding_outlasts_a_run_over_another_period_and_a_run_that_fails,
);

/// Two Peers whose logs differ, and the Transaction IDs of their calls. The provider has the console.
struct Disagreement {
    provider: Peer,
    consumer: Peer,
    matching: String,
    differing: String,
    only_ours: String,
    only_theirs: String,
}

async fn the_findings_of_a_scheduled_run_are_listed_and_each_shows_both_halves(kind: Kind) {
    let world = World::on(kind).await;
    let logs = Disagreement::found_by_the_schedule(&world).await;

    let overview = page(&logs.provider, "/").await;
    let run_id = between(&overview, "/reconciliations/", "\"")[0];
    let run = page(&logs.provider, &format!("/reconciliations/{run_id}")).await;
    assert_eq!(
        between(&run, r#"href="/transactions/"#, "?"),
        [&logs.only_ours, &logs.differing, &logs.only_theirs]
    );

    for (id, verdict) in [
        (&logs.matching, "The halves match"),
        (&logs.differing, "The halves differ"),
        (&logs.only_ours, "Only in our log"),
        (&logs.only_theirs, "Only in their log"),
    ] {
        let target = format!("/transactions/{id}?with={}", world.consumer.id);
        let both_halves = page(&logs.provider, &target).await;
        assert!(both_halves.contains(verdict), "{verdict}: {both_halves}");
    }
}

async fn a_finding_outlasts_a_run_over_another_period_and_a_run_that_fails(kind: Kind) {
    let world = World::on(kind).await;
    let mut logs = Disagreement::found_by_the_schedule(&world).await;
    let provider = &logs.provider;

    let long_ago = format!("peer={}&until=2020-01-01", world.consumer.id);
    let started = start_run(provider, &long_ago).await;
    eventually("that run is done", async || {
        let run = page(provider, started.header("location")).await;
        run.contains("Calls that match")
    })
    .await;
    assert!(page(provider, "/").await.contains("serious: 2"));

    logs.consumer.kill();
    eventually("a scheduled run has failed", async || {
        provider.metric("reconciliations_failed").await == 1.0
    })
    .await;
    assert_eq!(findings(provider, "serious").await, 2.0);
}

#[tokio::test]
async fn a_kept_finding_is_downloaded_and_dismissed_with_a_reason() {
    let world = World::new().await;
    let provider = &Disagreement::found_by_the_schedule(&world).await.provider;

    let list = page(provider, "/reconciliations").await;
    let id = between(&list, "/reconciliations/finding?id=", "\"")[0];
    let download = provider.admin(&format!("/reconciliations/finding.json?id={id}"));
    assert_eq!(download.send().await.ok().json()["finding"]["id"], id);

    let target = format!("/reconciliations/finding?id={id}");
    let csrf = csrf_token(&page(provider, &target).await).to_owned();
    for (fields, status) in [
        ("reason=x".to_owned(), 403),
        (format!("csrf={csrf}&reason="), 400),
        (format!("csrf={csrf}&reason=<b>explained"), 303),
    ] {
        let call = provider.admin("/reconciliations/finding");
        let reply = call.post(FORM, format!("id={id}&{fields}")).send().await;
        assert_eq!(reply.status, status, "{fields}");
    }

    let dismissed = page(provider, &target).await;
    assert!(dismissed.contains("explained") && !dismissed.contains("<b>explained"));
    eventually("one finding is left", async || {
        findings(provider, "serious").await == 1.0
    })
    .await;
}

#[tokio::test]
async fn no_run_starts_with_an_unknown_peer() {
    let world = World::new().await;
    let known = Server::of(&world.consumer).await;
    let managers = json!({&world.consumer.id: known.https()});
    let provider = start_console(&world, json!({"admin": {"managers": managers}})).await;

    let reply = start_run(&provider, &format!("peer={}", world.stranger.id)).await;

    assert_eq!(reply.status, 400);
}

impl Disagreement {
    async fn found_by_the_schedule(world: &World) -> Self {
        let matching = world.record(600, json!({}));
        let differing = world.record(700, json!({}));
        let only_ours = world.record(800, json!({}));
        let only_theirs = world.record(900, json!({}));

        let consumer = world.peer(&world.consumer, json!({})).started().await;
        let altered = merged(mirrored(&differing), json!({"service_name": "other"}));
        let theirs = [mirrored(&matching), altered, mirrored(&only_theirs)];
        consumer.import(&theirs).await;

        let schedule = json!({"admin": {
            "managers": {&world.consumer.id: consumer.address("manager")},
            "reconcile_interval": "1s",
            "reconcile_period": "1d",
        }});
        let provider = start_console(world, schedule).await;
        let ours = [&matching, &differing, &only_ours];
        provider.import(&ours.map(Value::clone)).await;

        eventually("the metric counts the findings", async || {
            findings(&provider, "serious").await == 2.0
                && findings(&provider, "ordinary").await == 1.0
        })
        .await;

        Self {
            provider,
            consumer,
            matching: id_of(&matching),
            differing: id_of(&differing),
            only_ours: id_of(&only_ours),
            only_theirs: id_of(&only_theirs),
        }
    }
}

fn id_of(record: &Value) -> String {
    record["transaction_id"].as_str().unwrap().to_owned()
}

async fn findings(peer: &Peer, severity: &str) -> f64 {
    let series = format!(r#"reconciliation_findings{{severity="{severity}"}}"#);
    peer.metric(&series).await
}

/// Fills in the form on the page of the reconciliations.
async fn start_run(peer: &Peer, fields: &str) -> Reply {
    let form = page(peer, "/reconciliations").await;
    let filled_in = format!("csrf={}&{fields}", csrf_token(&form));

    let call = peer.admin("/reconciliations").post(FORM, filled_in);
    call.send().await
}
