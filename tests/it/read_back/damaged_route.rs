//! A stored route that is not UTF-8 costs its own records, and nothing else. PostgreSQL cannot hold one.

use crate::support::history::DAY;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

/// A whole block of a tree, and one more.
const RECORDS: usize = 1025;
const DAMAGE: &str =
    "UPDATE routes SET service_name = CAST(x'61ff' AS TEXT) WHERE service_name = 'damaged'";

#[tokio::test]
async fn jobs_and_filters_go_on() {
    let world = World::new().await;
    let mut peer = world.peer(&world.provider, json!({}));
    let whole = world.record(DAY, json!({}));
    let damaged = world.record(DAY, json!({"service_name": "damaged"}));
    peer.import(&[whole.clone(), damaged]).await;
    peer.database.tamper(DAMAGE);

    peer.start().await;

    await_success(&peer, "catch_up", "find").await;
    let filtered = ["logs", "--service", "parking", "--format", "json"];
    let listed = peer.run(&filtered).await.exits(0).json();
    assert_eq!(listed["records"], json!([whole]));
}

#[tokio::test]
async fn the_trees_of_other_peers_are_made_ready_for_proofs() {
    let world = World::new().await;
    let mut peer = world.peer(&world.provider, json!({"seal": {"interval": "100ms"}}));
    let of_stranger = json!({
        "service_name": "damaged",
        "source": {"outway_peer_id": world.stranger.id},
    });
    let mut records = Vec::from_iter((0..RECORDS).map(|_| world.record(DAY, json!({}))));
    records.extend((0..RECORDS).map(|_| world.record(DAY, of_stranger.clone())));
    peer.import(&records).await;
    peer.start().await;
    peer.await_sealed().await;
    peer.kill();
    peer.database.tamper(DAMAGE);

    // As in a log that release 0.1.0 has sealed.
    let forget_blocks = "DELETE FROM tree_blocks";
    peer.database.tamper(forget_blocks);
    let id = records[RECORDS - 1]["transaction_id"].as_str().unwrap();
    peer.run(&["prove", id, "--no-contract"]).await.exits(0);

    peer.database.tamper(forget_blocks);
    peer.start().await;
    await_success(&peer, "proofs", "").await;

    assert_contains(&peer.output(), &format!("peer:{}", world.stranger.id));
    assert_contains(&peer.output(), "a tree is not ready for proofs");
    let proof = peer.manager(&world.consumer, "/v1/logs/proof?index=0");
    assert_eq!(
        proof.send().await.ok().json()["records"][0]["record"],
        records[0]
    );
    peer.run(&["verify"]).await.exits(1);
}

async fn await_success(peer: &Peer, task: &str, part: &str) {
    let series = format!(r#"task_last_success_timestamp_seconds{{task="{task}",part="{part}"}}"#);
    eventually("the job has succeeded", async || {
        peer.metric(&series).await > 0.0
    })
    .await;
}
