//! `verify` names what no longer fits the sealed rows, and `rebuild` mends it beside a running `serve`.

use super::filled::{answers, change, filled_office, texts};
use crate::support::history::{DAY, nth};
use crate::support::internal::decision;
use crate::support::postgres::SHARED;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

on_both_stores!(
    each_mismatch_is_named_and_mended,
    nothing_is_made_from_rows_that_were_changed,
    a_planted_route_catches_no_call,
    a_purged_log_is_intact_and_its_rows_cannot_move,
);

/// A change, and what `verify` says of it.
#[rustfmt::skip]
const MISMATCHES: &[(&str, &str)] = &[
    ("UPDATE decisions SET data_subject_id = NULL", "the filter keys of a decision"),
    ("DELETE FROM decision_keys", "the filter keys of a decision"),
    ("INSERT INTO decision_keys SELECT 7, decided_at, position FROM decisions", "the filter keys of a decision"),
    ("INSERT INTO decision_keys SELECT 7, 1, min(position) - 1 FROM decisions", "the filter keys of a decision"),
    ("INSERT INTO decision_keys SELECT 7, 1, max(position) + 1 FROM decisions", "a filter key was added"),
    ("UPDATE decisions SET decided_at = 5 WHERE position = (SELECT min(position) FROM decisions)", "the time of a decision was changed"),
    ("UPDATE decisions SET digest = substr(digest, 2)", "the digest of a decision"),
    ("UPDATE routes SET digest = substr(digest, 2)", "a route does not fit its digest"),
    ("DELETE FROM late_arrivals", "a time filter misses a record"),
    ("UPDATE tree_blocks SET roots = substr(roots, 2)", "do not fit a block"),
    ("INSERT INTO tree_blocks SELECT tree, 9, 1, roots FROM tree_blocks", "have a block 9"),
    ("UPDATE hourly_counts SET calls = substr(calls, 2)", "counts do not fit"),
    ("INSERT INTO hourly_counts SELECT -hour, first_position, calls FROM hourly_counts", "counts do not fit"),
    ("DELETE FROM hourly_counts", "counts do not fit"),
    ("UPDATE counted_through SET position = position * 2", "lost their place"),
    ("UPDATE cuts SET position = (SELECT max(position) FROM records) WHERE log = 'records'", "rows are hidden"),
    ("DELETE FROM cuts", "cuts is missing"),
    ("UPDATE heads SET position = 1 WHERE log = 'records'", "the head of the log"),
];

async fn each_mismatch_is_named_and_mended(kind: Kind) {
    let world = World::on(kind).await;
    let office = filled_office(&world).await;
    let peer = &office.peer;

    let rebuilt = peer.run(&["rebuild"]).await.exits(0).stderr;
    assert_contains(&rebuilt, "records: 1028 rows verified, 0 repairs made");
    assert_contains(&rebuilt, "decisions: 2 rows verified, 0 repairs made");
    let true_answers = answers(peer).await;
    peer.await_sealed().await;

    for (statement, finding) in MISMATCHES {
        println!("{statement}");
        change(&peer.database, statement);
        assert_contains(&peer.run(&["verify"]).await.exits(1).stdout, finding);

        peer.run(&["rebuild"]).await.exits(0);
        peer.run(&["verify"]).await.exits(0);
    }
    assert_eq!(answers(peer).await, true_answers);

    for statement in [
        "UPDATE decisions SET class = 1",
        "UPDATE routes SET incoming = false",
        "DELETE FROM decision_keys",
        "UPDATE cuts SET position = -1",
    ] {
        let refusal = peer.database.execute(statement).unwrap_err();
        assert_contains(&refusal, "append-only");
    }
    world.pass_through(peer, json!({})).await;
    office.submit(decision(json!({}))).await.ok();
}

async fn nothing_is_made_from_rows_that_were_changed(kind: Kind) {
    let world = World::on(kind).await;
    let peer = filled_office(&world).await.peer;
    let subjects = "SELECT min(subject) FROM decisions";
    let true_subject = peer.database.number(subjects);

    let blame_another = "UPDATE decisions SET record = replace(record, 'anouk', 'bram')";
    change(&peer.database, blame_another);

    let rebuilt = peer.run(&["rebuild"]).await.exits(1).stderr;
    assert_contains(&rebuilt, "are not as they were sealed");
    assert_eq!(peer.database.number(subjects), true_subject);

    // Once the operator vouches for the rows, their keys follow.
    let declare = ["declare-restore", "--reason", "accepted"];
    peer.run(&declare).await.exits(0);
    peer.run(&["verify"]).await.exits(0);
    assert_ne!(peer.database.number(subjects), true_subject);
}

async fn a_planted_route_catches_no_call(kind: Kind) {
    let world = World::on(kind).await;
    let peer = world.sealing_inway(json!({})).await;
    peer.import(&[world.record(60, json!({}))]).await;
    peer.await_sealed().await;

    // The route of a grant that has had no call yet, with its digest, and with another Peer in it.
    let other = world.peer(&world.provider, json!({}));
    let permit = || [world.record(30, json!({"service_name": "permits"}))];
    other.import(&permit()).await;
    let (query, bytes_start) = match kind {
        Kind::Sqlite => ("SELECT hex(digest) FROM routes", "x'"),
        Kind::Postgres => ("SELECT encode(digest, 'hex') FROM routes", r"'\x"),
    };
    let digest = texts(&other.database, query).remove(0);
    let plant = format!(
        "INSERT INTO routes (id, digest, incoming, grant_hash, service_name, outway_peer_id, service_peer_id)
         SELECT -1, {bytes_start}{digest}', incoming, grant_hash, 'permits', '{}', service_peer_id FROM routes",
        world.stranger.id
    );
    peer.database.execute(&plant).unwrap();

    let verified = peer.run(&["verify"]).await.exits(1).stdout;
    assert_contains(&verified, "first the route -1 (1 in all)");

    peer.import(&permit()).await;
    assert_eq!(peer.records(&world.consumer, "").await.len(), 2);
    assert!(peer.records(&world.stranger, "").await.is_empty());

    peer.await_sealed().await;
    peer.run(&["rebuild"]).await.exits(0);
    peer.run(&["verify"]).await.exits(0);
    assert_eq!(peer.database.number("SELECT count(*) FROM routes"), 2);
}

async fn a_purged_log_is_intact_and_its_rows_cannot_move(kind: Kind) {
    let world = World::on(kind).await;
    let mut peer = filled_office(&world).await.peer;
    peer.import(&[60, 50].map(|age| world.record(age, json!({}))))
        .await;
    peer.await_sealed().await;

    peer.settings["retention"] = json!({"records": "1h"});
    peer.run(&["purge"]).await.exits(0);
    assert_eq!(peer.database.number("SELECT count(*) FROM records"), 3);
    peer.run(&["verify"]).await.exits(0);

    // It passes no other row, and a time filter still finds it.
    let move_one = format!(
        "UPDATE records SET position = position - 1 WHERE position = {};
         UPDATE late_arrivals SET first_position = first_position - 1",
        nth(1)
    );
    change(&peer.database, &move_one);
    let verified = peer.run(&["verify"]).await.exits(1).stdout;
    assert_contains(&verified, "changed or reordered");
}

#[tokio::test]
async fn a_route_that_no_seal_vouches_for_keeps_its_wrong_digest() {
    let world = World::new().await;
    let peer = world.peer(&world.provider, json!({}));
    peer.import(&[world.record(DAY, json!({}))]).await;

    change(&peer.database, "UPDATE routes SET service_name = 'permits'");

    let rebuilt = peer.run(&["rebuild"]).await.exits(1).stderr;
    assert_contains(&rebuilt, "no sealed record vouches for it");
    peer.run(&["verify"]).await.exits(1);
}

#[tokio::test]
async fn notes_of_late_arrival_that_are_added_change_no_answer() {
    let world = World::new().await;
    let peer = filled_office(&world).await.peer;
    let true_answers = answers(&peer).await;

    for (minute, first, last) in [(1, i64::MIN, i64::MAX), (2, -9, i64::MAX), (3, 9, i64::MIN)] {
        let add = format!(
            "INSERT INTO late_arrivals SELECT min(created_hour), {minute}, {first}, {last} FROM late_arrivals"
        );
        peer.database.execute(&add).unwrap();
    }

    assert_eq!(answers(&peer).await, true_answers);
}

#[tokio::test]
async fn a_role_that_does_not_own_the_tables_is_told_which_does() {
    let world = World::on(Kind::Postgres).await;
    let mut peer = world.peer(&world.provider, json!({}));
    let role = format!("runs_{}", new_id().replace('-', ""));
    SHARED.sql(&format!("CREATE ROLE {role} LOGIN"));
    peer.run(&["migrate", "--grant-to", &role]).await.exits(0);

    let url = peer.database.url.replace("postgres@", &format!("{role}@"));
    peer.settings["database"]["url"] = json!(url);

    let refusal = peer.run(&["rebuild"]).await.exits(2).stderr;
    assert_contains(&refusal, "may not rebuild");
    assert_contains(&refusal, "the role postgres");
    peer.run(&["verify"]).await.exits(0);
}
