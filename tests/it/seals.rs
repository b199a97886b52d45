//! Every kind of tampering is found, in our own log and in another Peer's.

use std::sync::Arc;

use crate::support::history::{FORGET_JOURNAL, merkle_root, mirrored, nth};
use crate::support::internal::decision;
use crate::support::peer::run;
use crate::support::pki::Identity;
use crate::support::prelude::*;

on_both_stores!(
    each_kind_of_tampering_is_found_by_both_peers,
    a_rollback_is_caught_by_a_checkpoint_that_was_kept_elsewhere,
    a_declared_restore_is_reported_once_and_then_accepted,
);

const SEAL_LAG: &str = r#"seal_lag_seconds{log="records"}"#;
/// With every trace of them, so that the log looks as if it was never sealed.
const REMOVE_THE_SEALS: &str = "DELETE FROM seals; DELETE FROM old_seals; DELETE FROM seal_marks";

/// Checks the log against the checkpoint that `Audited::roll_back` has saved in a file.
const VERIFY_AGAINST_KEPT: [&str; 3] = ["verify", "--against", "kept"];

/// A provider with two checkpoints of three calls each, and a consumer that has reconciled with it.
struct Audited {
    provider: Peer,
    consumer: Peer,
}

/// A change to the log of an `Audited` provider, and what `verify` says of it.
struct Tampering {
    statement: String,
    finding: &'static str,
}

#[tokio::test]
async fn a_peers_checkpoint_covers_exactly_what_it_is_shown() {
    let world = World::new().await;
    let database = Arc::new(Database::new(Kind::Postgres));
    let settings = world.inway_settings(json!({"seal": {"interval": "50ms"}}));
    let replica = || Peer::new(&world.provider, database.clone(), settings.clone());
    let first = replica().started().await;
    let second = replica().started().await;

    // Thirty calls: with and without data, delegators and a trace, through both replicas.
    let with_data = json!({"prp": {"é": 1.5}});
    let delegated = json!({"cdi": world.principal.id, "pdi": world.principal.id});
    let traced = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";
    for _ in 0..5 {
        for claims in [&with_data, &delegated, &json!({})] {
            for (replica, traceparent) in [(&first, ""), (&second, traced)] {
                let call = world.enter(replica, claims.clone());
                call.header("traceparent", traceparent).send().await.ok();
            }
        }
    }
    first.await_sealed().await;

    for (reader, size) in [
        (&world.consumer, 30),
        (&world.principal, 10),
        (&world.stranger, 0),
    ] {
        let shown = second.records(reader, "").await;
        let checkpoint = second.checkpoint_for(reader).await;

        assert_eq!(checkpoint["tree"], format!("peer:{}", reader.id));
        assert_eq!(checkpoint["size"], size);
        assert_eq!(checkpoint["root"], merkle_root(&shown));
    }

    first.run(&["verify"]).await.exits(0);
    eventually("no lag is reported", async || {
        first.metric(SEAL_LAG).await == 0.0
    })
    .await;
}

async fn each_kind_of_tampering_is_found_by_both_peers(kind: Kind) {
    let world = World::on(kind).await;
    let check = async |Tampering { statement, finding }| {
        let audited = Audited::start(&world).await;

        audited.provider.database.tamper(&statement);

        let verified = audited.provider.run(&["verify"]).await.exits(1).stdout;
        assert!(verified.contains(finding), "{statement}: {verified}");
        let objection = audited.consumers_objection().await;
        assert!(objection.is_some(), "{statement}");
    };

    // Each has Peers of its own, and they mostly wait for a seal.
    join_all(tamperings().map(check)).await;
}

#[tokio::test]
async fn a_changed_decision_is_found() {
    let world = World::new().await;
    let office = world.office(json!({"seal": {"interval": "100ms"}})).await;
    office.submit(decision(json!({}))).await.ok();
    office.peer.await_sealed().await;

    let turn_into_a_denial = "UPDATE decisions SET record = replace(record, 'true', 'false')";
    office.peer.database.tamper(turn_into_a_denial);

    let verified = office.peer.run(&["verify"]).await.exits(1).stdout;
    assert!(verified.contains("FINDING in the decisions"), "{verified}");
}

#[tokio::test]
async fn a_seal_still_counts_after_its_certificate_is_renewed() {
    let world = World::new().await;
    let mut audited = Audited::start(&world).await;

    let renewed = world.ca.issue("renewed", &world.provider.id);
    restart_as(&mut audited.provider, &renewed).await;

    audited.provider.run(&["verify"]).await.exits(0);
    assert_eq!(audited.consumers_objection().await, None);
}

#[tokio::test]
async fn a_key_never_counts_because_the_database_holds_it() {
    let world = World::new().await;
    let mut provider = Audited::start(&world).await.provider;

    // A forger rewrites the log, and seals it again under a certificate of their own making.
    provider.kill();
    let rewrite = format!("{}; {REMOVE_THE_SEALS}; {FORGET_JOURNAL}", remove_record(0));
    provider.database.tamper(&rewrite);
    restart_as(&mut provider, &world.outsider("forger", &world.provider.id)).await;
    provider.await_sealed().await;
    restart_as(&mut provider, &world.provider).await;

    let verified = provider.run(&["verify"]).await.exits(1).stdout;
    let finding = "does not chain to a trust anchor";
    assert!(verified.contains(finding), "{verified}");

    provider.import(&[world.record(0, json!({}))]).await;
    eventually("sealing refuses to build on it, and says why", async || {
        provider.metric(SEAL_LAG).await > 0.0 && provider.output().contains("is not this Peer's")
    })
    .await;
}

#[tokio::test]
async fn a_peer_that_rewrites_and_signs_again_is_caught_by_its_earlier_checkpoint() {
    let world = World::new().await;
    let mut audited = Audited::start(&world).await;

    let provider = &mut audited.provider;
    provider.kill();
    let rewrite = format!(
        "UPDATE records SET created_at = created_at + 1; {REMOVE_THE_SEALS}; {FORGET_JOURNAL}"
    );
    provider.database.tamper(&rewrite);
    provider.start().await;
    provider.await_sealed().await;

    // Finding it once does not make the consumer forget.
    for _ in 0..2 {
        let objection = audited.consumers_objection().await.unwrap();
        assert!(objection.contains("is rewritten"), "{objection}");
    }

    let Audited { provider, consumer } = &audited;
    consumer
        .reconcile(provider, &["--accept-history"])
        .await
        .exits(0);
}

async fn a_rollback_is_caught_by_a_checkpoint_that_was_kept_elsewhere(kind: Kind) {
    let world = World::on(kind).await;
    let audited = Audited::start(&world).await;
    let provider = &audited.provider;

    audited.roll_back(&world).await;

    // By itself, a backup is a good log.
    provider.run(&["verify"]).await.exits(0);
    let verified = provider.run(&VERIFY_AGAINST_KEPT).await.exits(1).stdout;
    let finding = "rollback: 7 rows were sealed";
    assert!(verified.contains(finding), "{verified}");

    let objection = audited.consumers_objection().await.unwrap();
    assert!(objection.contains("is shortened"), "{objection}");
}

async fn a_declared_restore_is_reported_once_and_then_accepted(kind: Kind) {
    let world = World::on(kind).await;
    let audited = Audited::start(&world).await;
    let provider = &audited.provider;
    audited.roll_back(&world).await;
    assert!(audited.consumers_objection().await.is_some());

    let declare = ["declare-restore", "--reason", "disk failure"];
    provider.run(&declare).await.exits(0);
    seal_one_more(&world, provider).await;

    let verified = provider.run(&["verify"]).await.exits(0).stdout;
    assert!(verified.contains("disk failure"), "{verified}");
    provider.run(&VERIFY_AGAINST_KEPT).await.exits(1);

    let objection = audited.consumers_objection().await.unwrap();
    assert!(objection.contains("disk failure"), "{objection}");
    assert_eq!(audited.consumers_objection().await, None);
}

#[tokio::test]
async fn old_checkpoints_are_thinned() {
    let world = World::new().await;
    let provider = Audited::start(&world).await.provider;
    let database = &provider.database;
    let sign_both_on_one_day_long_ago = "UPDATE old_seals SET signed_at = 1000";
    database.execute(sign_both_on_one_day_long_ago).unwrap();

    seal_one_more(&world, &provider).await;

    // The first of that day, and the new one.
    assert_eq!(database.number("SELECT count(*) FROM old_seals"), 2);
    provider.run(&["verify"]).await.exits(0);
}

#[tokio::test]
async fn a_closed_pipe_ends_a_list_well_and_never_passes_for_a_good_verdict() {
    let world = World::new().await;
    let provider = Audited::start(&world).await.provider;

    for (name, code) in [("logs", 0), ("verify", 2)] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = provider.command(&[name]);
        command.stdout(writer);

        run(command).await.exits(code);
    }
}

impl Audited {
    async fn start(world: &World) -> Self {
        let provider = world.sealing_inway(json!({})).await;
        let consumer = world.peer(&world.consumer, json!({}));

        for ages in [[900, 899, 898], [897, 896, 895]] {
            let records = ages.map(|age| world.record(age, json!({})));
            provider.import(&records).await;
            consumer.import(&records.each_ref().map(mirrored)).await;
            provider.await_sealed().await;
        }

        provider.run(&["verify"]).await.exits(0);
        let report = consumer.reconcile(&provider, &[]).await.exits(0).json();
        assert_eq!(report["matched"], 6, "{report}");

        Self { provider, consumer }
    }

    /// Reconciles, and gives the finding about the provider's history. `None` is a clean report.
    async fn consumers_objection(&self) -> Option<String> {
        let ran = self.consumer.reconcile(&self.provider, &[]).await;
        let report = ran.json();

        let Some(objection) = report["history"][0].as_str() else {
            ran.exits(0);
            return None;
        };
        ran.exits(1);
        Some(objection.to_owned())
    }

    /// Seals a seventh record, shows that checkpoint around, and puts the log back to before it.
    async fn roll_back(&self, world: &World) {
        let provider = &self.provider;
        let back_up = "
            CREATE TABLE backup AS SELECT * FROM seals;
            CREATE TABLE old_backup AS SELECT * FROM old_seals";
        provider.database.execute(back_up).unwrap();

        seal_one_more(world, provider).await;
        assert_eq!(self.consumers_objection().await, None);
        let checkpoint = provider.run(&["checkpoint"]).await.exits(0).stdout;
        std::fs::write(provider.path("kept"), checkpoint).unwrap();
        provider.run(&VERIFY_AGAINST_KEPT).await.exits(0);

        provider.database.tamper(&format!(
            "{}; {REMOVE_THE_SEALS};
             INSERT INTO seals SELECT * FROM backup;
             INSERT INTO old_seals SELECT * FROM old_backup;
             UPDATE counted_through SET position = 0; DELETE FROM hourly_counts",
            remove_record(6)
        ));
    }
}

fn tamperings() -> [Tampering; 7] {
    let [first, second, third, fifth] = [0, 1, 2, 4].map(nth);

    let change_a_time =
        format!("UPDATE records SET created_at = created_at + 1 WHERE position = {fifth}");
    let change_a_route = "UPDATE routes SET additional_data = '{}'".to_owned();
    let insert_a_copy = format!(
        "INSERT INTO records
         SELECT {third} + 7, created_at, route_id, transaction_id, trace
         FROM records WHERE position = {first}"
    );
    let reorder = format!("UPDATE records SET position = {first} - 7 WHERE position = {third}");
    let move_the_cut = format!("UPDATE cuts SET position = {second} WHERE log = 'records'");

    let cases = [
        (change_a_time, "of 3 rows were changed or reordered"),
        (change_a_route, "were changed"),
        (
            remove_record(1),
            "1 of 3 rows were removed in positions 1 to",
        ),
        (remove_record(5), "1 of 3 rows were removed"),
        (insert_a_copy, "1 rows were inserted among 3"),
        (reorder, "changed or reordered"),
        (move_the_cut, "rows are hidden"),
    ];
    cases.map(|(statement, finding)| Tampering { statement, finding })
}

/// The statement that removes the record with this number, from 0.
fn remove_record(number: usize) -> String {
    format!("DELETE FROM records WHERE position = {}", nth(number))
}

/// The call is so recent that a consumer without its half takes it to be in flight.
async fn seal_one_more(world: &World, provider: &Peer) {
    provider.import(&[world.record(5, json!({}))]).await;
    provider.await_sealed().await;
}

/// With this certificate, and trusting only its root.
async fn restart_as(peer: &mut Peer, identity: &Identity) {
    peer.kill();
    peer.settings["peer"] = json!({"certificate": identity.pem_path, "key": identity.key_path});
    peer.settings["group"]["trust_anchors"] = json!([identity.root().pem_path]);
    peer.settings["inway"]["token_signers"] = json!([identity.pem_path]);
    peer.start().await;
}
