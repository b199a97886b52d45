//! What a wrong clock has left in the database misleads neither the counts nor the overview.

use super::html::page;
use super::setup::start_console;
use crate::support::history::DAY;
use crate::support::prelude::*;

on_both_stores!(
    records_are_counted_wherever_their_position_lies,
    a_reconciliation_from_the_future_is_not_the_latest,
);

async fn records_are_counted_wherever_their_position_lies(kind: Kind) {
    let world = World::on(kind).await;
    let mut peer = start_console(&world, json!({})).await;
    peer.import(&[world.record(60, json!({}))]).await;
    await_calls(&peer, 1).await;
    peer.kill();

    let copy_at = |seconds: i64| {
        format!(
            "INSERT INTO records SELECT {seconds}000000, created_at, route_id, transaction_id, trace
             FROM records ORDER BY position LIMIT 1"
        )
    };
    for seconds in [now() - 50 * DAY, now() + 365 * DAY] {
        peer.database.execute(&copy_at(seconds)).unwrap();
    }
    let start_over = "DELETE FROM hourly_counts; UPDATE counted_through SET position = 0;
        UPDATE heads SET position = (SELECT max(position) FROM records) WHERE log = 'records'";
    peer.database.execute(start_over).unwrap();
    peer.start().await;

    await_calls(&peer, 3).await;
}

async fn a_reconciliation_from_the_future_is_not_the_latest(kind: Kind) {
    let world = World::on(kind).await;
    let peer = start_console(&world, json!({})).await;
    let add_failed_run = |second: i64| {
        let insert = format!(
            "INSERT INTO reconciliations (id, peer_id, seen_at, records_read, error)
             VALUES ({second}000000, '{}', {second}, 0, 'no answer')",
            world.consumer.id
        );
        peer.database.execute(&insert).unwrap();
        format!("/reconciliations/{second}000000")
    };

    let from_the_future = add_failed_run(now() + 365 * DAY);
    let of_today = add_failed_run(now());

    let overview = page(&peer, "/").await;
    assert!(overview.contains(&of_today), "{overview}");
    assert!(!overview.contains(&from_the_future), "{overview}");
}

async fn await_calls(peer: &Peer, calls: i64) {
    let uncounted =
        "SELECT count(*) FROM records WHERE position > (SELECT position FROM counted_through)";
    eventually("all calls are counted", async || {
        peer.database.number(uncounted) == 0
    })
    .await;

    let stats = peer.admin("/v1/stats?from=3h").send().await.ok().json();
    assert_eq!(stats["calls"], calls);
}
