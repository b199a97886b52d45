//! The journal: who did what, and what shows when the tables no longer agree with it.

use std::sync::Arc;

use axum::Json;

use super::provider::parking_contract;
use crate::support::history::FORGET_JOURNAL;
use crate::support::merged;
use crate::support::party::{Party, content_hash};
use crate::support::pki::{Identity, in_seconds};
use crate::support::prelude::*;
use crate::support::text::assert_contains;

on_both_stores!(
    each_act_is_listed_with_who_did_it,
    a_changed_table_is_a_finding_until_a_restore_is_declared,
    a_changed_journal_is_a_finding,
    earlier_contracts_get_one_opening_entry,
    retention_purges_imports_and_losses_are_entered,
);

/// A provider that has accepted a contract of the consumer.
struct Concluded {
    provider: Peer,
    consumer: Party,
    contract: Value,
    hash: String,
}

async fn each_act_is_listed_with_who_did_it(kind: Kind) {
    let world = World::on(kind).await;
    let Concluded {
        provider,
        consumer,
        contract,
        hash,
    } = conclude(&world).await;
    // The same again is no news.
    assert_eq!(
        consumer.sign(&provider, &contract, "accept").await.status,
        201
    );
    let revoke = provider.admin(&format!("/v1/contracts/{hash}/revoke"));
    revoke.method("PUT").send().await.ok();
    for _ in 0..2 {
        consumer.sign(&provider, &contract, "accept").await;
    }

    let listed = entries(&provider, &["--contract", &hash[..12]]).await;
    assert_eq!(acts(&listed), ["receive", "accept", "revoke"]);
    assert_eq!(
        listed[0]["who"],
        json!({"through": "peer", "name": world.consumer.id})
    );
    assert_eq!(listed[1]["who"]["through"], "command_line");
    assert_eq!(
        listed[2]["who"],
        json!({"through": "admin_api", "name": "all"})
    );
    assert!(
        entries(&provider, &["--until", "2020-01-01"])
            .await
            .is_empty()
    );
    assert_contains(
        &provider.run(&["journal", "--format", "csv"]).await.stdout,
        "token all",
    );
    provider
        .run(&["journal", "--contract", "no such"])
        .await
        .exits(2);
    provider.run(&["verify"]).await.exits(0);

    let page = provider
        .admin("/v1/journal?limit=1")
        .send()
        .await
        .ok()
        .json();
    assert_eq!(page["entries"], json!([listed[2]]));
    let cursor = page["pagination"]["next_cursor"].as_str().unwrap();
    let next = provider.admin(&format!("/v1/journal?limit=1&cursor={cursor}"));
    assert_eq!(next.send().await.ok().json()["entries"], json!([listed[1]]));

    for path in ["/journal".to_owned(), format!("/contracts/{}", &hash[5..])] {
        assert_contains(
            &provider.admin(&path).send().await.ok().text(),
            "We revoked",
        );
    }
    for path in ["/journal", "/v1/journal"] {
        let call =
            Call::get(provider.port("admin"), path).header("authorization", "Bearer records-token");
        assert_eq!(call.send().await.status, 403, "{path}");
    }
}

async fn a_changed_table_is_a_finding_until_a_restore_is_declared(kind: Kind) {
    let world = World::on(kind).await;
    let Concluded {
        mut provider, hash, ..
    } = conclude(&world).await;
    provider.contract(&["contract", "revoke", &hash]).await;
    provider.kill();

    for (change, finding) in [
        (
            "DELETE FROM contract_signatures WHERE kind = 'revoke'",
            "has been removed",
        ),
        (
            "UPDATE contracts SET content = content || ' '",
            "the content of contract",
        ),
        (
            "UPDATE contracts SET sender = '00000000000000000009'",
            "the origin of contract",
        ),
        (
            "UPDATE retention SET applied_period = 'P1D'",
            "the retention of the records",
        ),
        (
            "INSERT INTO losses VALUES ('records', 1, 1, 1)",
            "the loss of records",
        ),
    ] {
        provider.database.tamper(change);
        assert_contains(&findings(&provider, &[]).await, finding);
        declare_restore(&provider).await;
    }
    assert_eq!(
        acts(&entries(&provider, &["--contract", &hash]).await)[3..],
        ["adopt"; 3]
    );

    provider.database.tamper(
        "INSERT INTO contract_signatures SELECT hash, 'reject', peer_id, jws FROM contract_signatures",
    );
    let found = findings(&provider, &[]).await;
    assert_contains(&found, "has been added");
    assert_contains(&found, "does not verify");

    provider
        .database
        .tamper("DELETE FROM deliveries; DELETE FROM contract_signatures; DELETE FROM contracts");
    assert_contains(
        &findings(&provider, &[]).await,
        &format!("contract {hash} has been removed"),
    );
}

async fn a_changed_journal_is_a_finding(kind: Kind) {
    let world = World::on(kind).await;
    let Concluded {
        mut provider, hash, ..
    } = conclude(&world).await;
    provider.contract(&["contract", "revoke", &hash]).await;
    provider.kill();
    let checkpoint = provider.run(&["checkpoint"]).await.exits(0).stdout;
    std::fs::write(provider.path("kept.json"), checkpoint).unwrap();
    let against = ["--against", "kept.json"];
    provider
        .run(&["verify", "--against", "kept.json"])
        .await
        .exits(0);
    assert!(provider.database.execute("DELETE FROM journal").is_err());

    let undo = "DELETE FROM journal WHERE number = 6; DELETE FROM contract_signatures WHERE kind = 'revoke'";
    provider.database.tamper(undo);
    assert_contains(&findings(&provider, &[]).await, "6 to 6 have been removed");
    provider.run(&["checkpoint"]).await.exits(2);

    provider
        .database
        .tamper("UPDATE heads SET position = 5 WHERE log = 'journal'");
    assert_contains(
        &findings(&provider, &against).await,
        "no longer has the 6 entries",
    );

    // Entry 3 with the signature of entry 2.
    let listed = entries(&provider, &[]).await;
    let parts = |index: usize| {
        listed[index]["jws"]
            .as_str()
            .unwrap()
            .rsplit_once('.')
            .unwrap()
    };
    let forged = format!("{}.{}", parts(2).0, parts(1).1);
    provider.database.tamper(&format!(
        "UPDATE journal SET jws = '{forged}' WHERE number = 3"
    ));
    assert_contains(
        &findings(&provider, &[]).await,
        "entry 3 is not this Peer's",
    );
    assert!(entries(&provider, &[]).await[2]["who"].is_null());

    provider
        .database
        .tamper("UPDATE journal SET at = 1 WHERE number = 2");
    assert_contains(
        &findings(&provider, &[]).await,
        "entry 2 is not this Peer's",
    );
    declare_restore(&provider).await;
}

async fn earlier_contracts_get_one_opening_entry(kind: Kind) {
    let world = World::on(kind).await;
    let Concluded {
        mut provider, hash, ..
    } = conclude(&world).await;
    provider.kill();
    provider.database.tamper(FORGET_JOURNAL);
    provider.run(&["verify"]).await.exits(0);

    // The opening entry holds our acceptance, so a new key takes it over.
    let mut renewed = with_new_key(&world, &provider).started().await;
    await_act(&renewed, "renew").await;
    renewed.kill();
    renewed.start().await;

    assert_eq!(
        acts(&entries(&renewed, &["--contract", &hash]).await),
        ["open", "renew"]
    );
    renewed.run(&["verify"]).await.exits(0);
}

async fn retention_purges_imports_and_losses_are_entered(kind: Kind) {
    let world = World::on(kind).await;
    let mut peer = world.sealing_inway(json!({})).await;
    peer.import(&[world.record(90_000, json!({}))]).await;
    peer.settings["retention"] = json!({"records": "1h"});
    peer.run(&["purge"]).await.exits(0);
    peer.database
        .tamper("INSERT INTO losses VALUES ('decisions', 1, 1, NULL)");
    await_act(&peer, "loss").await;

    let listed = entries(&peer, &[]).await;
    assert_eq!(
        acts(&listed),
        ["open", "guard", "import", "purge", "retention", "loss"]
    );
    assert_eq!(listed[3]["who"]["through"], "command_line");
    assert_eq!(listed[4]["detail"], "PT1H applies");

    peer.database.tamper("DELETE FROM losses");
    assert_contains(&findings(&peer, &[]).await, "position 1 has been removed");
    declare_restore(&peer).await;
}

#[tokio::test]
async fn the_seals_and_the_journal_each_show_that_the_other_was_emptied() {
    let world = World::new().await;
    let forget_seals = "DELETE FROM seals; DELETE FROM old_seals; DELETE FROM seal_marks";

    for (wipe, finding) in [
        (FORGET_JOURNAL, "no longer has the entry"),
        (forget_seals, "has vanished"),
    ] {
        let mut peer = world.sealing_inway(json!({})).await;
        peer.import(&[world.record(60, json!({}))]).await;
        let entered = "SELECT count(*) FROM journal WHERE subject = 'the seals of the records'";
        eventually("the seal is entered", async || {
            peer.database.number(entered) > 0
        })
        .await;
        peer.kill();

        peer.database.tamper(wipe);
        assert_contains(&findings(&peer, &[]).await, finding);

        // Neither new entries nor new seals cover it up.
        peer.import(&[world.record(50, json!({}))]).await;
        peer.start().await;
        let sealed = r#"task_last_success_timestamp_seconds{task="seal",part="records"}"#;
        let refused = r#"task_failures_total{task="seal"}"#;
        eventually("it has tried to seal", async || {
            peer.metric(sealed).await + peer.metric(refused).await > 0.0
        })
        .await;
        assert_contains(&findings(&peer, &[]).await, finding);
        declare_restore(&peer).await;
    }
}

#[tokio::test]
async fn the_routine_purges_of_a_day_share_one_entry() {
    let world = World::new().await;
    let peer = world
        .sealing_inway(json!({"retention": {"records": "1s"}}))
        .await;

    for _ in 0..3 {
        world.pass_through(&peer, json!({})).await;
        let count = "SELECT count(*) FROM records";
        eventually("it is purged", async || peer.database.number(count) == 0).await;
    }

    assert_eq!(
        acts(&entries(&peer, &[]).await),
        ["open", "guard", "retention", "retention", "purge"]
    );
    peer.run(&["verify"]).await.exits(0);
}

#[tokio::test]
async fn an_acceptance_that_was_only_learnt_does_not_pass_to_a_new_key() {
    let world = World::new().await;
    let Concluded {
        mut provider,
        consumer,
        ..
    } = conclude(&world).await;

    // Whoever has the provider's key has accepted this one at the consumer.
    let planted = parking_contract(&world, json!({}));
    let hash = content_hash(&planted);
    let thief = Party::new(&world.provider).await;
    let accept = json!({
        &world.provider.id: thief.signature(&planted, "accept"),
        &world.consumer.id: consumer.signature(&planted, "accept"),
    });
    let listed =
        json!({"content": planted, "signatures": {"accept": accept, "reject": {}, "revoke": {}}});
    let list = json!({"contracts": [listed], "pagination": {"next_cursor": ""}});
    let answer = merged(world.consumer.jwks(), list);
    consumer
        .manager
        .answer(move |_| std::future::ready(Json(answer.clone())));
    provider.kill();
    provider.start().await;
    await_act(&provider, "learn").await;
    provider.kill();

    let renewed = with_new_key(&world, &provider).started().await;
    renewed
        .await_output("the journal does not show that we placed it")
        .await;
    assert_eq!(
        acts(&entries(&renewed, &["--contract", &hash]).await),
        ["learn"]
    );

    renewed.accept(&hash).await;
    assert_eq!(
        acts(&entries(&renewed, &["--contract", &hash]).await),
        ["learn", "accept"]
    );
}

/// A provider with a contract, which has stopped.
pub(crate) async fn provider_with_a_contract(world: &World) -> Peer {
    let mut provider = conclude(world).await.provider;
    provider.kill();
    provider
}

async fn conclude(world: &World) -> Concluded {
    let settings = world.admin_settings(world.provider_settings());
    let provider = world.peer(&world.provider, settings).started().await;
    let consumer = Party::new(&world.consumer).await;
    let contract = parking_contract(world, json!({}));
    let hash = content_hash(&contract);

    consumer.submit(&provider, &contract).await;
    provider.accept(&hash).await;
    Concluded {
        provider,
        consumer,
        contract,
        hash,
    }
}

fn with_new_key(world: &World, old: &Peer) -> Peer {
    let identity: Arc<Identity> =
        world
            .ca
            .issue_with("renewed", &world.provider.id, new_key(), |params| {
                params.not_before = in_seconds(-1);
            });
    Peer::new(&identity, old.database.clone(), world.provider_settings())
}

/// Oldest first.
async fn entries(peer: &Peer, flags: &[&str]) -> Vec<Value> {
    let arguments = [&["journal", "--format", "json", "--order", "asc"], flags].concat();
    let listed = peer.run(&arguments).await.exits(0).json();

    // The entry of a first seal comes at a moment of its own.
    let mut entries = listed["entries"].as_array().unwrap().clone();
    entries.retain(|entry| entry["detail"] != "the log has been sealed");
    entries
}

fn acts(entries: &[Value]) -> Vec<&str> {
    entries
        .iter()
        .map(|entry| entry["act"].as_str().unwrap())
        .collect()
}

async fn await_act(peer: &Peer, act: &str) {
    eventually(act, async || acts(&entries(peer, &[]).await).contains(&act)).await;
}

async fn findings(peer: &Peer, flags: &[&str]) -> String {
    let arguments = [&["verify"], flags].concat();
    peer.run(&arguments).await.exits(1).stdout
}

async fn declare_restore(peer: &Peer) {
    peer.run(&["declare-restore", "--reason", "a test"])
        .await
        .exits(0);
    peer.run(&["verify"]).await.exits(0);
}
