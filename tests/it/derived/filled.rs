//! A sealed log with some of everything, and ways to change it.

use diesel::sql_types::Text;
use diesel::{Connection, RunQueryDsl, SqliteConnection};

use crate::contract_rules::journal::provider_with_a_contract;
use crate::revocation::stored::await_entry_of_list;
use crate::support::internal::{Office, decision};
use crate::support::postgres::psql;
use crate::support::prelude::*;

/// Enough for one block of hashes.
const RECORDS: i64 = 1027;

pub(super) async fn filled_office(world: &World) -> Office {
    let key_file = world.folder.path().join("mask.key");
    std::fs::write(&key_file, "5a".repeat(32)).unwrap();
    let redaction = json!({"mask": ["/attributes/dpl.core.data_subject_id"], "key_file": key_file});
    let settings = json!({"seal": {"interval": "100ms"}, "redaction": redaction});
    let office = world.office(settings).await;

    let mut records = Vec::from_iter((0..RECORDS).map(|n| world.record(7200 - n, json!({}))));
    let with_everything = json!({
        "additional_data": {"rate": 0.1},
        "trace_id": "4bf92f3577b34da6a3ce929d0e0e4736",
        "span_id": "00f067aa0ba902b7",
    });
    records.push(world.record(600, with_everything));
    office.peer.import(&records).await;

    let attributes = json!({
        "dpl.core.data_subject_id": ["citizen-1", "citizen-2", "citizen-3"],
        "adl.fsc.transaction_id": new_id(),
    });
    let mut without_ids = decision(json!({"timestamp": 1_767_225_601_000_u64}));
    without_ids["trace_id"] = Value::Null;
    without_ids.as_object_mut().unwrap().remove("span_id");
    let decisions = json!([decision(json!({"attributes": attributes})), without_ids]);
    office.submit(decisions).await.ok();

    office.peer.await_sealed().await;
    let uncounted =
        "SELECT count(*) FROM records WHERE position > (SELECT position FROM counted_through)";
    eventually("the calls are counted", async || {
        office.peer.database.number(uncounted) == 0
    })
    .await;

    office.peer.run(&["verify"]).await.exits(0);
    office
}

/// A stopped Peer with a row in each table that the journal accounts for.
pub(super) async fn filled_journal(world: &World) -> Peer {
    let mut peer = provider_with_a_contract(world).await;
    store_a_revocation_list(world, &mut peer).await;
    peer.settings["retention"] = json!({"records": "1h"});
    peer.run(&["purge"]).await.exits(0);
    peer.run(&["peer", "suspend", "2", "--reason", "a test"])
        .await
        .exits(0);

    // These take a second Peer or a crash to come by. Declaring a restore enters them as they are.
    peer.database.tamper(
        "INSERT INTO losses VALUES ('records', 1, 1, NULL);
         INSERT INTO kept_checkpoints VALUES ('2', 'a.b.c', '[]');
         INSERT INTO kept_findings VALUES ('0a', '1', '2', 'different', 1, NULL, 'what', FALSE, NULL, NULL, NULL, '{}');
         INSERT INTO reconciliations (id, peer_id, seen_at, records_read, summary) VALUES (1, '2', 1, 1, '{}')",
    );
    peer.run(&["declare-restore", "--reason", "a test"])
        .await
        .exits(0);

    peer.run(&["verify"]).await.exits(0);
    peer
}

async fn store_a_revocation_list(world: &World, peer: &mut Peer) {
    let file = world.folder.path().join("revoked.crl");
    std::fs::write(&file, world.ca.crl(&[], 3600)).unwrap();
    let settings = peer.settings.clone();
    peer.settings["group"]["crls"] = json!([file]);

    peer.start().await;
    await_entry_of_list(peer).await;
    peer.kill();
    peer.settings = settings;
}

/// What a reader is shown of the logs, with and without filters.
pub(super) async fn answers(peer: &Peer) -> Vec<String> {
    let mut answers = Vec::new();
    for question in [
        "logs --from 3h --until 5m",
        "stats --by peer,service,hour",
        "decisions --until 1780000000",
        "decisions --data-subject-id citizen-1",
        "decisions --data-subject-id citizen-2",
    ] {
        let mut arguments: Vec<&str> = question.split(' ').collect();
        arguments.extend(["--format", "jsonl"]);

        let answer = peer.run(&arguments).await.exits(0).stdout;
        assert!(!answer.is_empty(), "{question}");
        answers.push(answer);
    }
    answers
}

/// Unlike [`Database::tamper`], this gets past every trigger, and leaves each in place.
pub(super) fn change(database: &Database, statements: &str) {
    if database.kind == Kind::Postgres {
        return database.tamper(statements);
    }

    let of_triggers = |what| {
        let query = format!("SELECT {what} || ';' FROM sqlite_schema WHERE type = 'trigger'");
        texts(database, &query).concat()
    };
    let drop = of_triggers("'DROP TRIGGER ' || name");
    let create = of_triggers("sql");

    let script =
        format!("PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE; {drop} {statements}; {create} COMMIT");
    let outcome = database.execute(&script);
    assert_eq!(outcome, Ok(()), "{statements}");
}

/// Runs a query that gives one column of text.
pub(super) fn texts(database: &Database, query: &str) -> Vec<String> {
    match database.kind {
        Kind::Sqlite => {
            let mut connection = SqliteConnection::establish(database.file()).unwrap();
            let query = diesel::dsl::sql::<Text>(query);
            query.load(&mut connection).unwrap()
        }
        Kind::Postgres => {
            let output = psql(&database.url, query).unwrap();
            output.lines().map(str::to_owned).collect()
        }
    }
}
