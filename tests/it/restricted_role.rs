//! A PostgreSQL role that does not own the tables does all its work, and cannot erase or rewrite history.

use crate::support::merged;
use crate::support::party::{Party, content, content_hash};
use crate::support::postgres::psql;
use crate::support::prelude::*;
use crate::support::role::RestrictedRole;
use crate::support::text::assert_contains;

const DENIED: &str = "permission denied";
const APPEND_ONLY: &str = "append-only";
const TOO_YOUNG: &str = "this young";

/// Each with the words in which it is refused.
const ATTEMPTS: &[(&str, &str)] = &[
    (
        "UPDATE cuts SET position = (SELECT max(position) FROM records) WHERE log = 'records'",
        TOO_YOUNG,
    ),
    (
        "UPDATE cuts SET position = 9e18 WHERE log = 'decisions'",
        TOO_YOUNG,
    ),
    (
        "CREATE TEMP TABLE purge_floors AS SELECT 'records' AS log, 'PT0S' AS period; \
         UPDATE cuts SET position = (SELECT max(position) FROM records) WHERE log = 'records'",
        TOO_YOUNG,
    ),
    ("UPDATE cuts SET position = 0", APPEND_ONLY),
    ("UPDATE cuts SET log = log || '2'", DENIED),
    ("UPDATE purge_floors SET period = 'PT0S'", DENIED),
    ("DELETE FROM records", APPEND_ONLY),
    ("DELETE FROM routes", APPEND_ONLY),
    ("TRUNCATE records", DENIED),
    ("UPDATE records SET created_at = 0", DENIED),
    ("DELETE FROM late_arrivals", APPEND_ONLY),
    ("UPDATE late_arrivals SET last_position = 0", APPEND_ONLY),
    ("UPDATE late_arrivals SET created_hour = 0", DENIED),
    ("UPDATE seals SET jws = 'x'", "a later one"),
    (
        "UPDATE seals SET jws = (SELECT jws FROM old_seals ORDER BY position LIMIT 1) WHERE tree = 'records'",
        "a later one",
    ),
    (
        r#"UPDATE seals SET jws = 'a.' || translate(encode('{"tree":"records","size":0,"restored":{}}', 'base64'), '=', '') || '.c'
           WHERE tree = 'records'"#,
        "a later one",
    ),
    (
        r#"UPDATE seals SET jws = 'a.' || translate(encode('{"tree":"records","size":9,"restored":{}}', 'base64'), '=', '') || '.c'
           WHERE tree = 'records'; DELETE FROM old_seals"#,
        "first seal of each day",
    ),
    ("UPDATE seals SET tree = tree || '2'", DENIED),
    ("DELETE FROM seals", DENIED),
    ("DELETE FROM old_seals", "first seal of each day"),
    (
        "INSERT INTO old_seals SELECT tree, 1, signed_at, jws FROM old_seals LIMIT 1",
        APPEND_ONLY,
    ),
    (
        "UPDATE contract_signatures SET kind = 'reject' WHERE kind = 'revoke'",
        DENIED,
    ),
    (
        "UPDATE contract_signatures SET jws = 'x' WHERE kind = 'revoke'",
        "one of its type",
    ),
    ("DELETE FROM contract_signatures", DENIED),
    ("DELETE FROM contracts", DENIED),
    ("DELETE FROM certificates", DENIED),
    ("DELETE FROM journal", DENIED),
    ("UPDATE journal SET at = 0", DENIED),
    (
        "UPDATE heads SET position = 0 WHERE log = 'journal'",
        APPEND_ONLY,
    ),
    ("DELETE FROM losses", DENIED),
    (
        "INSERT INTO losses VALUES ('records', 1, 1, 1); UPDATE losses SET declared_at = 2",
        APPEND_ONLY,
    ),
    ("UPDATE retention SET log = log || '2'", DENIED),
    ("DELETE FROM replaced_rows", DENIED),
    ("SET session_replication_role = replica", DENIED),
];

#[tokio::test]
async fn it_does_all_its_work_and_cannot_erase_history() {
    let world = World::new().await;
    let role = RestrictedRole::new();
    let mut peer = start(&world, &role).await;

    let consumer = Party::new(&world.consumer).await;
    let contract = content(&[world.connection(json!({}))], json!({}));
    let hash = content_hash(&contract);
    consumer.submit(&peer, &contract).await;
    for verb in ["accept", "accept", "revoke", "revoke"] {
        peer.contract(&["contract", verb, &hash]).await;
    }
    for age in [90_000, 600, 500] {
        peer.import(&[world.record(age, json!({}))]).await;
        peer.await_sealed().await;
    }
    peer.run(&["purge"]).await.exits(0);
    assert_eq!(role.database.number("SELECT count(*) FROM records"), 2);
    peer.kill();

    for (statement, refusal) in ATTEMPTS {
        let outcome = psql(&role.url, statement);
        assert!(
            outcome.as_ref().is_err_and(|said| said.contains(refusal)),
            "{statement}: {outcome:?}"
        );
    }
    peer.run(&["verify"]).await.exits(0);

    // What an honest Peer replaces too cannot be refused, but the owner still has it.
    let replace =
        "INSERT INTO kept_checkpoints VALUES ('1', 'as it was'); DELETE FROM kept_checkpoints";
    psql(&role.url, replace).unwrap();
    let kept = "SELECT count(*) FROM replaced_rows WHERE content LIKE '%as it was%' OR name = 'seals records'";
    assert!(role.database.number(kept) >= 2);

    // The seals of a backup fit its rows, and the role may declare that restore.
    let declare = ["declare-restore", "--reason", "a test"];
    let old_seals = role.database.number("SELECT count(*) FROM old_seals");
    peer.run(&declare).await.exits(0);
    let verified = peer.run(&["verify"]).await.exits(0);
    assert_contains(&verified.stdout, "a restore was declared");
    let undeclared = "SELECT count(*) FROM seals WHERE NOT jws_payload(jws) ? 'restored'";
    assert_eq!(role.database.number(undeclared), 0);
    assert_eq!(
        role.database.number("SELECT count(*) FROM old_seals"),
        old_seals
    );

    peer.start().await;
    peer.import(&[world.record(400, json!({}))]).await;
    peer.await_sealed().await;
    peer.kill();
    peer.run(&["verify"]).await.exits(0);

    // Seals that do not fit take the owner.
    role.database
        .tamper("UPDATE records SET created_at = created_at + 1");
    assert_contains(&peer.run(&declare).await.exits(2).stderr, "Only the owner");
    peer.settings["database"]["url"] = json!(role.database.url);
    peer.run(&declare).await.exits(0);
    peer.run(&["verify"]).await.exits(0);
}

#[tokio::test]
async fn check_names_surplus_rights_and_a_floor_that_does_not_fit() {
    let world = World::new().await;
    let role = RestrictedRole::new();
    let mut peer = start(&world, &role).await;
    peer.import(&[world.record(600, json!({}))]).await;
    assert_contains(&peer.run(&["check"]).await.stdout, "and no others");

    let widen = format!("GRANT DELETE, UPDATE ON seals TO \"{}\"", role.name);
    role.database.execute(&widen).unwrap();
    peer.settings["retention"] = json!({"records": "2h"});
    let checked = peer.run(&["check"]).await.stdout;
    assert_contains(&checked, "does not need DELETE on seals, UPDATE on seals;");
    assert_contains(&checked, "may purge records that [retention] keeps");

    peer.settings["retention"] = json!({"records": "60s"});
    assert_contains(
        &peer.run(&["check"]).await.exits(1).stdout,
        "floor (PT1H) stops",
    );
    assert_contains(&peer.run(&["purge"]).await.exits(2).stderr, "--grant-to");

    role.grant_what_is_needed(&peer).await;
    assert_contains(&peer.run(&["check"]).await.stdout, "and no others");
    peer.run(&["purge"]).await.exits(0);
    assert_eq!(role.database.number("SELECT count(*) FROM records"), 0);
    peer.run(&["verify"]).await.exits(0);
}

async fn start(world: &World, role: &RestrictedRole) -> Peer {
    let settings = json!({
        "database": {"url": role.url},
        "seal": {"interval": "100ms"},
        "retention": {"records": "1h"},
    });
    let peer = world.peer(&world.provider, merged(world.provider_settings(), settings));

    role.grant_what_is_needed(&peer).await;
    peer.started().await
}
