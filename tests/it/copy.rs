//! Moving everything to another database.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::support::client::next_cursor;
use crate::support::history::{DAY, nth};
use crate::support::internal::{MADE_UP_DECISIONS, decision};
use crate::support::peer::Ran;
use crate::support::postgres::{SHARED, open_session};
use crate::support::prelude::*;
use crate::support::text::{assert_contains, assert_lacks};

on_both_stores!(
    a_target_that_is_in_use_or_is_the_source_is_refused,
    a_copy_that_failed_is_refused_and_can_be_made_again,
    a_finding_in_the_journal_is_told_too,
);

#[tokio::test]
async fn everything_survives_each_kind_of_move() {
    let world = World::new().await;
    let office = world.office(json!({"seal": {"interval": "100ms"}})).await;
    let odd = json!({
        "additional_data": {"plaats": "Fryslân \u{0} \"\\ 🦀"},
        "trace_id": "4bf92f3577b34da6a3ce929d0e0e4736",
        "span_id": "00f067aa0ba902b7",
    });
    let history = [(400, json!({})), (30, odd), (2, json!({}))];
    office
        .peer
        .import(&history.map(|(days, changes)| world.record(days * DAY, changes)))
        .await;
    office.submit(json!([decision(json!({}))])).await.ok();

    let mut peer = office.peer;
    peer.await_sealed().await;
    peer.settings["retention"] = json!({"records": "1y"});
    peer.run(&["purge"]).await.exits(0);
    let checkpoint = peer.run(&["checkpoint"]).await.exits(0).stdout;
    std::fs::write(peer.path("kept"), checkpoint).unwrap();
    let cursor = next_cursor(&peer.logs(&world.consumer, "limit=1").await.json());
    let before = answers(&world, &peer, &cursor).await;

    for kind in [Kind::Postgres, Kind::Postgres, Kind::Sqlite, Kind::Sqlite] {
        peer.kill();
        let target = Arc::new(Database::new(kind));
        copy(&peer, &target).await.exits(0);
        assert!(target.execute("UPDATE records SET created_at = 0").is_err());

        peer.settings["database"]["url"] = target.url.clone().into();
        peer.database = target;
        peer.start().await;
        assert_eq!(answers(&world, &peer, &cursor).await, before);
        peer.run(&["verify", "--against", "kept"]).await.exits(0);
    }

    world.pass_through(&peer, json!({})).await;
    peer.await_sealed().await;
    peer.run(&["verify", "--against", "kept"]).await.exits(0);
}

/// PostgreSQL's catalogue says what there is, so this fails for a table or column that the copy does not know.
#[tokio::test]
async fn every_column_of_every_table_is_copied() {
    let world = World::on(Kind::Postgres).await;
    let original = world.peer(&world.provider, json!({}));
    original.run(&["migrate"]).await.exits(0);
    let tables = columns_by_table(&original.database);
    for (table, columns) in &tables {
        if original
            .database
            .number(&format!("SELECT count(*) FROM {table}"))
            == 0
        {
            let values: Vec<String> = columns.iter().enumerate().map(made_up_value).collect();
            original.database.tamper(&format!(
                "INSERT INTO {table} VALUES ({})",
                values.join(", ")
            ));
        }
    }
    // The foreign keys must hold.
    for table in ["contracts", "contract_signatures", "deliveries"] {
        original
            .database
            .tamper(&format!("UPDATE {table} SET hash = 'hash'"));
    }

    // Without a key the seals are not verified, and these are made up.
    let mut moved = original.database.clone();
    for kind in [Kind::Sqlite, Kind::Postgres] {
        let peer = Peer::new(&world.provider, moved, json!({"peer": {"key": "absent"}}));
        moved = Arc::new(Database::new(kind));
        let said = copy(&peer, &moved).await.exits(0).stderr;
        assert_contains(&said, "the seals are not verified");
    }

    assert!(tables.len() > 15);
    for table in tables.keys() {
        let content = |database: &Database| {
            SHARED.sql(&format!(
                "SELECT t::text FROM {}.{table} t ORDER BY 1",
                database.schema()
            ))
        };
        assert_eq!(content(&moved), content(&original.database), "{table}");
    }
}

async fn a_target_that_is_in_use_or_is_the_source_is_refused(kind: Kind) {
    let world = World::on(kind).await;
    let source = world.peer(&world.provider, json!({}));
    let used = world.peer(&world.provider, json!({}));
    let anothers = world.peer(&world.stranger, json!({}));
    let prepared = world.peer(&world.provider, json!({}));
    for peer in [&source, &anothers, &prepared] {
        peer.run(&["migrate"]).await.exits(0);
    }
    used.import(&[world.record(0, json!({}))]).await;
    let of_another_program = Database::new(kind);
    of_another_program
        .execute("CREATE TABLE invoices (id bigint)")
        .unwrap();
    let respelled = source
        .database
        .url
        .replace("/log.db", "/./log.db")
        .replace("postgres://", "postgresql://");

    for (url, cause) in [
        (&respelled, "is the database that is being copied"),
        (&used.database.url, "is not empty"),
        (&of_another_program.url, "invoices"),
        (&anothers.database.url, "belongs to Peer"),
    ] {
        let said = source.run(&["copy", "--to", url]).await.exits(2).stderr;
        assert_contains(&said, cause);
    }

    for untouched in [&source, &used, &anothers] {
        untouched.run(&["logs"]).await.exits(0);
    }
    copy(&source, &prepared.database).await.exits(0);
}

async fn a_copy_that_failed_is_refused_and_can_be_made_again(kind: Kind) {
    let world = World::new().await;
    let source = world.peer(&world.provider, json!({}));
    source.import(&[world.record(0, json!({}))]).await;
    let mut target = Peer::new(&world.provider, Arc::new(Database::new(kind)), json!({}));
    source
        .database
        .execute("ALTER TABLE sessions ADD note TEXT")
        .unwrap();

    let said = copy(&source, &target.database).await.exits(2).stderr;
    assert_contains(&said, "\"note\" of the table sessions");
    assert_contains(
        &target.refuses_to_start().await,
        "copy that is not finished",
    );

    source
        .database
        .execute("ALTER TABLE sessions DROP note")
        .unwrap();
    copy(&source, &target.database).await.exits(0);
    target.start().await;
    assert_eq!(target.own_records().await.len(), 1);
}

#[tokio::test]
async fn a_source_that_is_still_written_leaves_the_copy_unfinished() {
    let world = World::on(Kind::Postgres).await;
    let mut source = world.inway(json!({})).await;
    world.pass_through(&source, json!({})).await;
    let target = Peer::new(
        &world.provider,
        Arc::new(Database::new(Kind::Sqlite)),
        json!({}),
    );

    // The copy gets to this table after it has taken its snapshot.
    let mut blocker = open_session(&source.database.url, "BEGIN; LOCK TABLE sessions;");
    let lock = |is_granted| {
        let query = format!(
            "SELECT count(*) FROM pg_locks WHERE relation = 'sessions'::regclass AND granted = {is_granted}"
        );
        source.database.number(&query) > 0
    };
    eventually("the table is locked", async || lock(true)).await;
    let meanwhile = async {
        eventually("the copy waits", async || lock(false)).await;
        world.pass_through(&source, json!({})).await;
        blocker.wait().unwrap();
    };
    let (copied, ()) = tokio::join!(copy(&source, &target.database), meanwhile);

    assert_contains(&copied.exits(2).stderr, "still being written");
    target.run(&["logs"]).await.exits(2);

    source.kill();
    copy(&source, &target.database).await.exits(0);
    assert_eq!(target.database.number("SELECT count(*) FROM records"), 2);
}

#[tokio::test]
async fn a_finding_of_the_original_is_told_and_moves_along() {
    let world = World::new().await;
    let mut source = world.sealing_inway(json!({})).await;
    world.pass_through(&source, json!({})).await;
    source.await_sealed().await;
    source.kill();
    source.database.tamper(&format!(
        "UPDATE records SET created_at = 1 WHERE position = {}",
        nth(0)
    ));
    let target = world.peer(&world.provider, json!({}));

    let said = copy(&source, &target.database).await.exits(1).stderr;

    assert_contains(&said, "FINDING in the records");
    target.run(&["verify"]).await.exits(1);
}

async fn a_finding_in_the_journal_is_told_too(kind: Kind) {
    let world = World::new().await;
    let mut source = world.sealing_inway(json!({})).await;
    eventually("the journal is open", async || {
        source.database.number("SELECT count(*) FROM journal") > 0
    })
    .await;
    source.kill();
    let said = copy(&source, &Database::new(kind)).await.exits(0).stderr;
    assert_lacks(&said, "FINDING");

    source
        .database
        .tamper("UPDATE journal SET at = 1 WHERE number = 1");
    let said = copy(&source, &Database::new(kind)).await.exits(1).stderr;

    assert_contains(&said, "FINDING in the journal");
}

#[tokio::test]
async fn the_password_of_the_target_is_never_printed() {
    let world = World::new().await;
    let source = world.peer(&world.provider, json!({}));
    source.import(&[world.record(0, json!({}))]).await;
    let url = Database::new(Kind::Postgres)
        .url
        .replace("postgres@", "postgres:s3cret@");

    for (url, code) in [(&url, 0), (&url, 2), (&format!("{url}&sslmode=no"), 2)] {
        let ran = source.run(&["copy", "--to", url]).await.exits(code);
        assert_lacks(&format!("{ran:?}"), "s3cret");
    }
}

async fn copy(source: &Peer, target: &Database) -> Ran {
    source.run(&["copy", "--to", &target.url]).await
}

/// What readers get: everything, the page after a cursor, a period, and the decisions.
async fn answers(world: &World, peer: &Peer, cursor: &str) -> Value {
    let after_cursor = peer
        .logs(&world.consumer, &format!("cursor={cursor}"))
        .await;
    let long_ago = format!("before={}", now() - 10 * DAY);

    let answers = json!([
        peer.own_records().await,
        after_cursor.ok().json()["records"],
        peer.records(&world.consumer, &long_ago).await,
        peer.decisions(MADE_UP_DECISIONS).await,
    ]);
    assert!(
        answers
            .as_array()
            .unwrap()
            .iter()
            .all(|answer| *answer != json!([])),
        "{answers}"
    );
    answers
}

/// The types of each table's columns.
fn columns_by_table(database: &Database) -> BTreeMap<String, Vec<String>> {
    let listed = SHARED.sql(&format!(
        "SELECT table_name || ' ' || data_type FROM information_schema.columns \
         WHERE table_schema = '{}' ORDER BY ordinal_position",
        database.schema()
    ));

    let mut tables = BTreeMap::<String, Vec<String>>::new();
    for line in listed.lines() {
        let (table, column_type) = line.split_once(' ').unwrap();
        tables
            .entry(table.to_owned())
            .or_default()
            .push(column_type.to_owned());
    }
    tables
}

/// Each column of a table gets another value. A first column is 1, which a table of one row demands.
fn made_up_value((index, column_type): (usize, &String)) -> String {
    match column_type.as_str() {
        "bigint" if index > 0 => (i64::MAX - index as i64).to_string(),
        "bigint" | "integer" => (index + 1).to_string(),
        "boolean" => "true".to_owned(),
        "bytea" => format!("'\\x00ff{index:02}'"),
        "uuid" => format!("'{}'", new_id()),
        _ => format!("'[\"é\\ {index}'"),
    }
}
