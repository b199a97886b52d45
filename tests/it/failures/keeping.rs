//! Floods, outages, stops and the retention.

use super::listed::{await_calls, failures, story};
use crate::support::peer::send_signal;
use crate::support::prelude::*;
use crate::support::role::RestrictedRole;

on_both_stores!(
    a_flood_is_counted_and_hides_no_other_failure,
    failures_wait_for_the_database_and_are_written_at_a_stop,
);

fn without_token(world: &World, inway: &Peer) -> Call {
    world.enter_with(inway, "").without("fsc-authorization")
}

async fn a_flood_is_counted_and_hides_no_other_failure(kind: Kind) {
    let world = World::on(kind).await;
    let inway = world.inway(json!({})).await;

    for _ in 0..20 {
        join_all((0..20).map(|_| without_token(&world, &inway).send())).await;
    }
    let id = new_id();
    let lone = Call::get(inway.port("inway"), "/").by(&world.stranger);
    lone.header("fsc-transaction-id", &id).send().await;
    await_calls(&inway, 401).await;

    let rows = failures(&inway, "").await;
    let counts = rows.iter().map(|row| row["count"].as_i64().unwrap());
    assert_eq!(counts.sum::<i64>(), 401);
    assert!(rows.len() < 401);
    assert!(story(&inway, &id).await.starts_with("401 refused inway"));
}

async fn failures_wait_for_the_database_and_are_written_at_a_stop(kind: Kind) {
    let world = World::on(kind).await;
    let mut inway = world.inway(json!({})).await;
    world.pass_through(&inway, json!({})).await;
    let database = inway.database.clone();
    let rename = |from: &str, to: &str| {
        let statement = format!("ALTER TABLE {from} RENAME TO {to}");
        database.execute(&statement).unwrap();
    };

    rename("failures", "failures_away");
    rename("records", "records_away");
    let id = world.enter(&inway, json!({})).send().await.transaction_id();
    let failed_writes = r#"task_failures_total{task="failures"}"#;
    eventually("a write fails", async || {
        inway.metric(failed_writes).await > 0.0
    })
    .await;
    rename("records_away", "records");
    rename("failures_away", "failures");

    send_signal(inway.pid(), "TERM");
    eventually("it stops", async || inway.exit_code().is_some()).await;
    let expected = "500 refused database TRANSACTION_LOG_WRITE_ERROR";
    assert_eq!(story(&inway, &id).await, expected);
}

#[tokio::test]
async fn a_restricted_role_keeps_failures_for_90_days_or_as_long_as_is_set() {
    let world = World::new().await;
    let role = RestrictedRole::new();
    let mut inway = role.inway(&world);
    role.grant_what_is_needed(&inway).await;
    for days in [91, 89] {
        let at = (now() - days * 86_400) * 1000;
        let insert = format!(
            "INSERT INTO failures (at, number, incoming, outcome, hop, duration_ms, calls)
             SELECT {at} + n, n, true, 'error', 'service', 1, 1 FROM generate_series(1, 1200) AS n"
        );
        role.database.execute(&insert).unwrap();
    }
    let await_rows = async |rows| {
        eventually("the old failures are purged", async || {
            role.database.number("SELECT count(*) FROM failures") == rows
        })
        .await;
    };

    inway.start().await;
    without_token(&world, &inway).send().await;
    await_rows(1201).await;
    assert_eq!(failures(&inway, "").await.len(), 1201);

    inway.kill();
    inway.settings["retention"] = json!({"failures": "30d"});
    inway.start().await;
    await_rows(1).await;
}
