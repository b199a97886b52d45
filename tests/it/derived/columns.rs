//! Goes through the real schema column by column, and tries each verdict on a copy of one filled database.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::filled::{answers, change, filled_journal, filled_office, texts};
use super::verdicts::{OF_THE_JOURNAL, VERDICTS, Verdict, Verdicts};
use crate::support::prelude::*;

on_both_stores!(every_column_has_one_verdict);

async fn every_column_has_one_verdict(kind: Kind) {
    let world = World::on(kind).await;
    let peer = world.peer(&world.provider, json!({}));
    peer.run(&["migrate"]).await.exits(0);

    let query = match kind {
        Kind::Sqlite => {
            "SELECT tables.name || '.' || columns.name FROM sqlite_schema AS tables, pragma_table_info(tables.name) AS columns
             WHERE tables.type = 'table' AND tables.name NOT GLOB 'sqlite_*'"
        }
        Kind::Postgres => {
            "SELECT table_name || '.' || column_name FROM information_schema.columns WHERE table_schema = current_schema()"
        }
    };
    let mut without_verdict = BTreeSet::from_iter(texts(&peer.database, query));

    for (table, column, verdict) in each_column(VERDICTS).chain(each_column(OF_THE_JOURNAL)) {
        let name = format!("{table}.{column}");
        assert!(without_verdict.remove(&name), "{name} is unknown or twice");
        if let Verdict::Harmless(reason, _) = verdict {
            assert!(!reason.is_empty(), "{name} needs a reason");
        }
    }
    assert_eq!(without_verdict, BTreeSet::new());
}

#[tokio::test]
async fn a_change_to_each_column_is_noticed_or_changes_no_answer() {
    let world = World::new().await;
    let mut original = filled_office(&world).await.peer;
    original.kill();
    try_each(VERDICTS, &original).await;
}

#[tokio::test]
async fn a_change_to_what_the_journal_accounts_for_is_noticed() {
    let world = World::new().await;
    try_each(OF_THE_JOURNAL, &filled_journal(&world).await).await;
}

async fn try_each(verdicts: Verdicts, original: &Peer) {
    let true_answers = tokio::sync::OnceCell::new();

    let mut failures = Vec::new();
    for (table, column, verdict) in each_column(verdicts) {
        let (Verdict::Noticed(value) | Verdict::Harmless(_, Some(value))) = verdict else {
            continue;
        };
        let copy = copy_of(original);
        let rows = copy
            .database
            .number(&format!("SELECT count(*) FROM {table}"));
        assert!(rows > 0, "the filled database needs a row in {table}");

        let update = format!("UPDATE {table} SET {column} = {value}");
        change(&copy.database, &update);

        let verified = copy.run(&["verify"]).await;
        let holds = match verdict {
            // Every command refuses a database that is not ours, or not of this version.
            Verdict::Noticed(_) if table.starts_with("kerfstok_") => verified.code == 2,
            Verdict::Noticed(_) => verified.code == 1,
            _ => {
                verified.code == 0
                    && answers(&copy).await
                        == true_answers
                            .get_or_init(async || answers(&copy_of(original)).await)
                            .await
                            .as_slice()
            }
        };
        if !holds {
            failures.push((update, verified));
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
}

fn each_column(
    verdicts: Verdicts,
) -> impl Iterator<Item = (&'static str, &'static str, &'static Verdict)> {
    verdicts.iter().flat_map(|(table, columns, verdict)| {
        let columns = columns.split(' ');
        columns.map(move |column| (*table, column, verdict))
    })
}

fn copy_of(original: &Peer) -> Peer {
    let database = Database::new(Kind::Sqlite);
    let copy = format!("VACUUM INTO '{}'", database.file());
    original.database.execute(&copy).unwrap();
    database.execute("PRAGMA journal_mode = WAL").unwrap();

    let mut settings = original.settings.clone();
    settings["database"]["url"] = json!(database.url);
    Peer::new(&original.identity, Arc::new(database), settings)
}
