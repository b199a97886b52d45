//! A seal that has vanished or was put back is never signed anew, until a restore is declared.

use super::filled::texts;
use crate::support::peer::run;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

on_both_stores!(sealing_stops_also_after_a_restart);

const PUT_BACK_ALL: &str = "DELETE FROM seals; INSERT INTO seals SELECT * FROM backup";
const SEALS: &str = "SELECT jws FROM seals ORDER BY tree";

async fn sealing_stops_also_after_a_restart(kind: Kind) {
    let world = World::on(kind).await;
    let consumers_tree = format!("tree = 'peer:{}'", world.consumer.id);
    let changes = [
        "DELETE FROM seals; DELETE FROM old_seals".to_owned(),
        "DELETE FROM seals; DELETE FROM seal_marks".to_owned(),
        format!("DELETE FROM seals WHERE {consumers_tree}"),
        format!(
            "UPDATE seals SET jws = (SELECT jws FROM backup WHERE {consumers_tree}) WHERE {consumers_tree}"
        ),
        format!("{PUT_BACK_ALL}; DELETE FROM old_seals"),
        format!("{PUT_BACK_ALL}; DELETE FROM seal_marks"),
    ];

    let check = async |statements: String| {
        let mut peer = sealed_twice(&world).await;
        peer.database.tamper(&statements);
        let seals_left = texts(&peer.database, SEALS);

        peer.import(&[world.record(10, json!({}))]).await;
        peer.start().await;
        peer.await_output("has vanished or has been put back").await;
        peer.run(&["verify"]).await.exits(1);
        peer.run(&["rebuild"]).await.exits(1);

        let mut purge = peer.command(&["purge"]);
        purge.env("KERFSTOK_RETENTION__RECORDS", "1s");
        run(purge).await.exits(2);
        assert_eq!(texts(&peer.database, SEALS), seals_left, "{statements}");

        let declare = ["declare-restore", "--reason", "seals lost"];
        peer.run(&declare).await.exits(0);
        peer.run(&["verify"]).await.exits(0);
        assert_eq!(peer.checkpoint_for(&world.consumer).await["size"], 3);
    };
    join_all(changes.map(check)).await;
}

#[tokio::test]
async fn a_peer_whose_seal_has_vanished_is_not_given_an_empty_one() {
    let world = World::new().await;
    let mut peer = sealed_twice(&world).await;
    peer.database
        .tamper("DELETE FROM seals WHERE tree LIKE 'peer:%'");
    peer.start().await;

    let asked = peer.manager(&world.consumer, "/v1/logs/checkpoint");
    assert!(asked.send().await.status >= 500);
    assert_eq!(peer.checkpoint_for(&world.stranger).await["size"], 0);
}

#[tokio::test]
async fn a_log_that_was_never_sealed_gets_its_first_seal_and_verify_says_how_late() {
    let world = World::new().await;
    let settings = json!({"seal": {"interval": "100ms"}});
    let mut peer = world.peer(&world.provider, settings);
    peer.import(&[world.record(60, json!({}))]).await;

    let two_days_earlier = "
        UPDATE records SET position = position - 172800000000, created_at = position / 1000000 - 172800;
        DELETE FROM hourly_counts; UPDATE counted_through SET position = 0";
    peer.database.tamper(two_days_earlier);
    peer.start().await;
    peer.await_sealed().await;

    let verified = peer.run(&["verify"]).await.exits(0).stdout;
    assert_contains(&verified, "its oldest checkpoint is of");
}

/// It has been stopped. The table `backup` has its first seals.
async fn sealed_twice(world: &World) -> Peer {
    let mut peer = world.sealing_inway(json!({})).await;
    peer.import(&[world.record(60, json!({}))]).await;
    peer.await_sealed().await;

    let back_up = "CREATE TABLE backup AS SELECT * FROM seals";
    peer.database.execute(back_up).unwrap();
    peer.import(&[world.record(50, json!({}))]).await;
    peer.await_sealed().await;

    peer.kill();
    peer
}
