//! Neither a cursor nor a checkpoint tells a Peer the positions of its records.

use std::sync::Arc;

use kerfstok::{Query, TransactionLog};

use crate::support::client::next_cursor;
use crate::support::history::DAY;
use crate::support::pki::jws_payload;
use crate::support::prelude::*;
use crate::support::text::{assert_contains, assert_lacks};

on_both_stores!(
    a_cursor_is_good_at_a_replica_and_after_a_renewal,
    a_cursor_outlives_a_backup_that_has_no_key_yet,
    a_made_up_or_changed_cursor_is_refused,
);

/// What a backup from before the upgrade looks like once it is migrated.
const FORGET_THE_KEY: &str = "UPDATE cursor_key SET secret = NULL";
const SECOND: i64 = 1_000_000;

/// A provider with three records, and the cursor after the newest of them.
struct Paged {
    peer: Peer,
    /// The IDs after the cursor.
    rest: Vec<String>,
    cursor: String,
}

impl Paged {
    async fn start(world: &World) -> Self {
        let peer = world.sealing_inway(json!({})).await;
        let records = [400 * DAY, 2, 1].map(|age| world.record(age, json!({})));
        peer.import(&records).await;

        let cursor = next_cursor(&peer.logs(&world.consumer, "limit=1").await.json());
        let rest = ids(&records[..2]).into_iter().rev().collect();
        Self { peer, rest, cursor }
    }

    async fn assert_goes_on_at(&self, world: &World, peer: &Peer) {
        let query = format!("cursor={}", self.cursor);
        let page = peer.logs(&world.consumer, &query).await.ok().json();
        assert_eq!(ids(page["records"].as_array().unwrap()), self.rest);
    }

    async fn assert_refuses(&self, world: &World, cursor: &str) {
        let query = format!("cursor={cursor}");
        let reply = self.peer.logs(&world.consumer, &query).await;
        assert_eq!(reply.status, 400, "{cursor}");
        assert_contains(&reply.text(), "cursor");
    }

    fn newest_position(&self) -> i64 {
        self.peer
            .database
            .number("SELECT max(position) FROM records")
    }

    async fn restart_with_a_new_key(&mut self, world: &World) {
        let renewed = world.ca.issue("renewed", &world.provider.id);
        self.peer.kill();
        self.peer.settings["peer"] =
            json!({"certificate": renewed.pem_path, "key": renewed.key_path});
        self.peer.start().await;
    }
}

async fn a_cursor_is_good_at_a_replica_and_after_a_renewal(kind: Kind) {
    let world = World::on(kind).await;
    let mut paged = Paged::start(&world).await;
    assert_lacks(
        &paged.cursor,
        &(paged.newest_position() / SECOND).to_string(),
    );

    let replica = Peer::new(&world.provider, Arc::clone(&paged.peer.database), json!({}));
    paged
        .assert_goes_on_at(&world, &replica.started().await)
        .await;

    paged.restart_with_a_new_key(&world).await;
    paged.assert_goes_on_at(&world, &paged.peer).await;
}

async fn a_cursor_outlives_a_backup_that_has_no_key_yet(kind: Kind) {
    let world = World::on(kind).await;
    let mut paged = Paged::start(&world).await;

    paged.peer.kill();
    paged.peer.database.execute(FORGET_THE_KEY).unwrap();
    paged.peer.run(&["logs"]).await.exits(0);
    paged.peer.start().await;
    paged.assert_goes_on_at(&world, &paged.peer).await;

    // With another private key it cannot, and there is no page rather than a wrong one.
    paged.peer.database.execute(FORGET_THE_KEY).unwrap();
    paged.restart_with_a_new_key(&world).await;
    paged.assert_refuses(&world, &paged.cursor).await;
}

async fn a_made_up_or_changed_cursor_is_refused(kind: Kind) {
    let world = World::on(kind).await;
    let paged = Paged::start(&world).await;

    // A right guess gets the same as a wrong one.
    let newest = paged.newest_position();
    for position in [newest - 3, newest, newest + 1] {
        paged.assert_refuses(&world, &format!("p{position}")).await;
    }

    let (start, last) = paged.cursor.split_at(paged.cursor.len() - 1);
    let other = if last == "A" { "B" } else { "A" };
    paged
        .assert_refuses(&world, &format!("{start}{other}"))
        .await;
    paged.assert_refuses(&world, start).await;
}

#[tokio::test]
async fn grpc_and_the_library_have_the_same_cursors() {
    let world = World::new().await;
    let paged = Paged::start(&world).await;

    let ask_for_one_after = async |start_id: &str| {
        let length = start_id.len() as u8;
        let frame_and_tags = [0, 0, 0, 0, length + 6, 0x0a, length + 4, 0x0a, length];
        let message = [&frame_and_tags, start_id.as_bytes(), &[0x10, 1]].concat();

        let path = "/fsc.logging.v1.TransactionLog/ListTransactionRecords";
        let call = paged.peer.manager(&world.consumer, path).http2();
        let reply = call.post("application/grpc", message).send().await;
        String::from_utf8_lossy(&reply.body).into_owned()
    };
    assert_contains(&ask_for_one_after("").await, &paged.cursor);
    assert_contains(&ask_for_one_after(&paged.cursor).await, &paged.rest[0]);
    assert_contains(&ask_for_one_after(&paged.rest[0]).await, &paged.rest[1]);

    let log = TransactionLog::open(&paged.peer.database.url)
        .await
        .unwrap();
    let mut query = Query::default();
    query.limit = 1;
    let next = log.page(&query).await.unwrap().next.unwrap();
    assert_eq!(next.to_string(), paged.cursor);
    assert_eq!(paged.cursor.parse(), Ok(next));
}

#[tokio::test]
async fn a_peer_gets_its_checkpoint_without_exact_positions() {
    let world = World::new().await;
    let mut peer = Paged::start(&world).await.peer;
    peer.await_sealed().await;
    peer.settings["retention"] = json!({"records": "1y"});
    peer.run(&["purge"]).await.exits(0);
    let upgrade = peer.database.number("SELECT plain_through FROM cursor_key");

    let mut served = String::new();
    for path in ["checkpoint", "proof?index=2", "consistency?size=2"] {
        let call = peer.manager(&world.consumer, &format!("/v1/logs/{path}"));
        let answer = call.send().await.ok().json();
        served = answer["checkpoint"].as_str().unwrap().to_owned();

        let checkpoint = jws_payload(&served);
        for position in [&checkpoint["position"], &checkpoint["cut"]["position"]] {
            let position = position.as_i64().unwrap();
            assert!(position % SECOND == 0 || position == upgrade, "{path}");
        }
    }

    // It has our signature, and yet cannot take the place of the stored one.
    let consumer = &world.consumer.id;
    let swap = format!("UPDATE seals SET jws = '{served}' WHERE tree = 'peer:{consumer}'");
    peer.database.tamper(&swap);
    assert_contains(
        &peer.run(&["verify"]).await.exits(1).stdout,
        "made to be served",
    );
}
