//! What `prove` puts in the file, and what it leaves out.

use super::setup::{
    AGREE, ONE_SIDE, Pair, id_of, quick_seals, sign_checkpoint, verdict, verify_command,
};
use crate::support::fake_clock::FakeClock;
use crate::support::history::{DAY, mirrored};
use crate::support::merged;
use crate::support::peer::run;
use crate::support::pki::{in_seconds, jws_payload};
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::text::{assert_contains, assert_lacks};

on_both_stores!(a_call_is_proved_and_nothing_of_another);

fn called_by(peer: &str) -> Value {
    json!({"source": {"outway_peer_id": peer}})
}

async fn a_call_is_proved_and_nothing_of_another(kind: Kind) {
    let world = World::on(kind).await;
    let pair = Pair::start(&world, json!({})).await;
    let data = json!({"additional_data": {"é": 1e21}});
    let records = [9, 8, 7].map(|age| world.record(age, data.clone()));
    let mut same_id = world.record(5, called_by(&world.stranger.id));
    same_id["transaction_id"] = id_of(&records[1]).into();
    pair.log(&records).await;
    pair.provider.import(&[same_id]).await;

    let id = id_of(&records[1]);
    let unchosen = pair.provider.run(&["prove", id]).await.exits(2);
    assert_contains(&unchosen.stderr, "several calls");

    let manager = pair.consumer.address("manager");
    let by_provider = ["prove", id, "--manager", &manager, "--decisions"];
    for ran in [
        pair.prove(&records[1], &[]).await,
        pair.provider.run(&by_provider).await,
    ] {
        let ran = ran.exits(0);
        for other in [&world.stranger.id, id_of(&records[0]), id_of(&records[2])] {
            assert_lacks(&ran.stdout, other);
        }

        let evidence = ran.json();
        for half in evidence["halves"].as_array().unwrap() {
            assert_eq!(jws_payload(half["checkpoint"].as_str().unwrap())["size"], 3);
        }
        assert!(evidence.get("decisions").is_none());
        let report = verdict(&world, &evidence, &[], 0, AGREE).await;
        assert_contains(&report, "That no certificate had been revoked");
    }
}

#[tokio::test]
async fn a_trace_that_only_one_half_has_is_no_disagreement() {
    let world = World::new().await;
    let pair = Pair::start(&world, json!({})).await;
    let record = world.record(9, json!({}));
    let trace =
        json!({"trace_id": "4bf92f3577b34da6a3ce929d0e0e4736", "span_id": "00f067aa0ba902b7"});
    pair.consumer
        .import(&[merged(mirrored(&record), trace)])
        .await;
    pair.provider.import(std::slice::from_ref(&record)).await;

    let evidence = pair.prove(&record, &[]).await.exits(0).json();

    verdict(&world, &evidence, &[], 0, AGREE).await;
}

#[tokio::test]
async fn our_half_is_given_when_theirs_is_not_to_be_had() {
    let world = World::new().await;
    let mut pair = Pair::start(&world, json!({})).await;
    let record = world.record(9, json!({}));
    pair.consumer.import(&[mirrored(&record)]).await;

    let absent = pair.prove(&record, &[]).await;
    let older = Server::of(&world.signer).await;
    older.always(http::StatusCode::NOT_FOUND);
    let arguments = ["prove", id_of(&record), "--manager", &older.https()];
    let without_proofs = pair.consumer.run(&arguments).await;
    let unknown = pair.consumer.run(&arguments[..2]).await;
    pair.provider.kill();
    let down = pair.prove(&record, &[]).await;

    for (ran, why) in [
        (absent, "shows no record"),
        (without_proofs, "serves no proofs"),
        (unknown, "give --manager"),
        (down, "cannot be reached"),
    ] {
        assert_contains(&ran.stderr, why);
        let report = verdict(&world, &ran.exits(0).json(), &[], 0, ONE_SIDE).await;
        assert_contains(&report, why);
    }
}

#[tokio::test]
async fn an_unsealed_unknown_or_changed_call_gets_no_evidence() {
    let world = World::new().await;
    let mut peer = world
        .peer(&world.provider, quick_seals(json!({})))
        .started()
        .await;
    peer.kill();
    let record = world.record(9, json!({}));
    peer.import(std::slice::from_ref(&record)).await;
    let prove = ["prove", id_of(&record), "--wait", "0s"];

    assert_contains(&peer.run(&prove).await.exits(2).stderr, "not sealed yet");
    assert_eq!(peer.run(&["prove", &new_id()]).await.exits(1).stdout, "");

    peer.start().await;
    peer.run(&prove[..2]).await.exits(0);
    peer.database
        .tamper("UPDATE records SET created_at = created_at - 1");
    assert_contains(&peer.run(&prove).await.exits(2).stderr, "do not lead to");
}

#[tokio::test]
async fn a_repeated_id_has_all_its_records_and_a_contradiction_shows() {
    let world = World::new().await;
    let pair = Pair::start(&world, json!({})).await;
    let repeated = world.record(9, json!({}));
    pair.log(&[repeated.clone(), repeated.clone()]).await;

    let evidence = pair.prove(&repeated, &[]).await.exits(0).json();
    verdict(&world, &evidence, &[], 0, "2 sent and 2 received").await;

    for change in [
        json!({"service_name": "permits"}),
        json!({"created_at": now() - DAY}),
        json!({"additional_data": {"a": 1}}),
    ] {
        let record = world.record(9, json!({}));
        pair.consumer.import(&[mirrored(&record)]).await;
        pair.provider
            .import(&[merged(record.clone(), change)])
            .await;

        let ran = pair.prove(&record, &[]).await.exits(0);
        assert_contains(&ran.stderr, "they disagree");
        verdict(&world, &ran.json(), &[], 1, "they disagree").await;
    }
}

#[tokio::test]
async fn a_delegator_without_a_log_gets_both_halves() {
    let world = World::new().await;
    let pair = Pair::start(&world, json!({})).await;
    let source =
        json!({"type": "SOURCE_TYPE_DELEGATED_SOURCE", "delegator_peer_id": world.principal.id});
    let record = world.record(9, json!({"source": source}));
    pair.log(std::slice::from_ref(&record)).await;

    let principal = world.peer(&world.principal, json!({})).started().await;
    let mut prove = principal.command(&["prove", id_of(&record)]);
    for peer in [&pair.consumer, &pair.provider] {
        prove.args([
            "--peer",
            &peer.identity.id,
            "--manager",
            &peer.address("manager"),
        ]);
    }

    let report = verdict(&world, &run(prove).await.exits(0).json(), &[], 0, AGREE).await;
    assert_contains(
        &report,
        &format!("on behalf of Peer {}", world.principal.id),
    );
}

#[tokio::test]
async fn after_our_purge_their_half_is_left() {
    let world = World::new().await;
    let pair = Pair::start(&world, json!({})).await;
    let old = world.record(90 * DAY, json!({}));
    pair.log(std::slice::from_ref(&old)).await;
    pair.consumer.await_sealed().await;
    let mut purge = pair.consumer.command(&["purge"]);
    purge.env("KERFSTOK_RETENTION__RECORDS", "30d");
    run(purge).await.exits(0);

    assert_contains(&pair.prove(&old, &[]).await.exits(1).stderr, "purged");
    let evidence = pair
        .prove(&old, &["--peer", &world.provider.id])
        .await
        .exits(0)
        .json();
    verdict(&world, &evidence, &[], 0, ONE_SIDE).await;
}

#[tokio::test]
async fn evidence_outlives_its_certificates() {
    let world = World::new().await;
    let brief = world
        .ca
        .issue_with("brief", &world.provider.id, new_key(), |params| {
            params.not_after = in_seconds(DAY);
        });
    let mut peer = world.peer(&brief, quick_seals(json!({}))).started().await;
    let record = world.record(9, json!({}));
    peer.import(std::slice::from_ref(&record)).await;
    let evidence = peer.run(&["prove", id_of(&record)]).await.exits(0);

    FakeClock::of(&mut peer).set_days_ahead(4000);
    let mut verify = verify_command(&world, &evidence.stdout, &[]);
    verify.envs(peer.environment.clone());
    run(verify).await.exits(0);

    let mut late = evidence.json();
    let mut checkpoint = jws_payload(late["halves"][0]["checkpoint"].as_str().unwrap());
    checkpoint["iat"] = (now() + 2 * DAY).into();
    late["halves"][0]["checkpoint"] = sign_checkpoint(&brief, &checkpoint).into();
    verdict(&world, &late, &[], 1, "expired").await;
}

#[tokio::test]
async fn a_group_may_keep_the_peer_id_in_another_field() {
    let world = World::new().await;
    let settings = quick_seals(json!({"group": {"peer_id_field": "organizationalUnit"}}));

    // The file's own word is not taken for a certificate that is another Peer's under the usual rule.
    for (name, serial_number, code) in [("plain", "", 0), ("double", &*world.stranger.id, 1)] {
        let identity = world
            .ca
            .issue_with(name, serial_number, new_key(), |params| {
                let unit = rcgen::DnType::OrganizationalUnitName;
                params.distinguished_name.push(unit, &*world.provider.id);
            });
        let peer = world.peer(&identity, settings.clone()).started().await;
        let record = world.record(9, json!({}));
        peer.import(std::slice::from_ref(&record)).await;
        let evidence = peer.run(&["prove", id_of(&record)]).await.exits(0).json();

        verdict(&world, &evidence, &[], code, "--peer-id-field").await;
        verdict(&world, &evidence, &["--peer-id-field", "ou"], 0, ONE_SIDE).await;
    }
}
