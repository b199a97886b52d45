//! A contract from its request to its revocation.

use super::group::{
    Group, assert_fails_with, call, call_by_hash, lacks_a_contract, outway_settings,
};
use crate::support::prelude::*;

on_both_stores!(
    a_published_service_and_its_provider_can_be_found,
    a_contract_is_usable_as_soon_as_it_is_accepted,
    a_revocation_stops_calls_at_both_ends_for_good,
);

async fn a_published_service_and_its_provider_can_be_found(kind: Kind) {
    let world = World::on(kind).await;
    let group = Group::start(&world).await;

    let publish = ["service", "publish", "parking"];
    group.provider.contract(&publish).await;

    let services = group.consumer.run(&["service", "list"]).await.exits(0);
    assert!(services.stdout.contains("parking"), "{services:?}");
    let peers = group.consumer.run(&["peer", "list"]).await.exits(0);
    assert!(peers.stdout.contains("Gemeente provider"), "{peers:?}");
}

async fn a_contract_is_usable_as_soon_as_it_is_accepted(kind: Kind) {
    let world = World::on(kind).await;
    let group = Group::start(&world).await;
    let consumer = &group.consumer;
    lacks_a_contract(call(consumer, "/parking").await);

    let with_purpose = ["--property", "purpose=fines"];
    let hash = group.request_parking(&with_purpose).await;
    let message = lacks_a_contract(call(consumer, "/parking").await);
    assert!(message.contains("is proposed"), "{message}");

    // A client can pick the contract in three ways.
    let grant_hash = group.accept(hash).await.grant_hash;
    let by_peer_id = format!("/{}/parking/a?b", world.provider.id);
    call(consumer, "/parking/a?b").await.ok();
    call(consumer, &by_peer_id).await.ok();
    call_by_hash(consumer, "/a?b", &grant_hash).await.ok();
    let targets = world.service.seen().into_iter().map(|seen| seen.target);
    assert_eq!(Vec::from_iter(targets), ["/a?b"; 3]);

    let record = &group.provider.own_records().await[0];
    assert_eq!(record["grant_hash"], grant_hash);
    assert_eq!(record["additional_data"], json!({"purpose": "fines"}));

    // The contract is also all that it takes to find the provider's Manager.
    let reconcile = ["reconcile", "--peer", &world.provider.id];
    consumer.run(&reconcile).await.exits(0);
}

async fn a_revocation_stops_calls_at_both_ends_for_good(kind: Kind) {
    let world = World::on(kind).await;
    let mut group = Group::start(&world).await;
    let contract = group.conclude_parking(&[]).await;
    let provider = &group.provider;
    let token = fetch_token(&world, provider, &contract.grant_hash).await;
    let call_the_inway = async || world.enter_with(provider, &token).send().await;
    call(&group.consumer, "/parking").await.ok();
    call_the_inway().await.ok();

    let revoke = ["contract", "revoke", &contract.hash];
    provider.contract(&revoke).await;

    let message = lacks_a_contract(call(&group.consumer, "/parking").await);
    assert!(message.contains("is revoked"), "{message}");
    // The Inway does not depend on the caller to stop using its token.
    eventually("the Inway refuses the token", async || {
        call_the_inway().await.text().contains("is revoked")
    })
    .await;
    // The token is authentic, so the attempt is on record.
    let refused = call_the_inway().await;
    refused.refused(401, "INWAY", "ERROR_CODE_ACCESS_TOKEN_INVALID");
    assert!(ids(&provider.own_records().await).contains(&refused.transaction_id()));

    let accept_again = ["contract", "accept", &contract.hash];
    assert_fails_with(provider, &accept_again, "it is revoked").await;

    group.consumer.kill();
    group.consumer.start().await;
    let message = lacks_a_contract(call(&group.consumer, "/parking").await);
    assert!(message.contains("is revoked"), "{message}");
}

#[tokio::test]
async fn a_command_takes_a_unique_start_of_a_hash_or_the_hash_of_a_grant() {
    let world = World::new().await;
    let group = Group::start(&world).await;
    let provider = &group.provider;
    provider.contract(&["service", "publish", "parking"]).await;
    let hash = group.request_parking(&[]).await;
    let start = &hash.strip_prefix("$1$1$").unwrap()[..10];

    let ambiguous = ["contract", "accept", "$1$1$"];
    assert_fails_with(provider, &ambiguous, "fits 2 contracts").await;

    let listed = provider.run(&["contract", "list"]).await.exits(0);
    assert!(listed.stdout.contains(start), "{listed:?}");
    let accepted = provider.accept(start).await;
    assert_eq!(accepted["hash"], hash);

    let grant_hash = accepted["grants"][0]["hash"].as_str().unwrap();
    let show = ["contract", "show", grant_hash];
    assert_eq!(group.consumer.contract(&show).await["hash"], hash);
}

#[tokio::test]
async fn delegated_calls_need_every_signature() {
    let world = World::new().await;
    let provider_id = &world.provider.id;
    let principal_id = &world.principal.id;
    let aliases = json!({
        "parking-for": {"peer_id": provider_id, "service": "parking", "on_behalf_of": principal_id},
        "permits-for": {"peer_id": provider_id, "service": "permits", "on_behalf_of": principal_id},
    });
    let group = Group::with_aliases(&world, aliases).await;
    let join = async |identity| world.member(identity, &group.directory, json!({})).await;
    let principal = join(&world.principal).await;
    let publisher = join(&world.publisher).await;
    publish_permits_on_behalf_of(&publisher, &group.provider).await;

    let permits = format!("/{provider_id}/permits");
    let parking_for = ["parking", "--on-behalf-of", principal_id];
    let permits_for = ["permits", "--on-behalf-of", principal_id];
    for (target, request, delegators) in [
        ("/parking-for", &parking_for[..], vec![&principal]),
        (&permits, &["permits"], vec![&publisher]),
        ("/permits-for", &permits_for, vec![&principal, &publisher]),
    ] {
        let request = [request, &["--domain-name", "localhost"]].concat();
        let hash = group.consumer.request(&world.provider, &request).await;
        group.provider.accept(&hash).await;

        for delegator in &delegators {
            lacks_a_contract(call(&group.consumer, target).await);
            delegator.accept(&hash).await;
        }

        let id = call(&group.consumer, target).await.ok().transaction_id();
        for delegator in delegators {
            let shown = group.provider.records(&delegator.identity, "").await;
            assert!(ids(&shown).contains(&id), "{target}");
        }
    }
}

#[tokio::test]
async fn a_replica_without_a_manager_uses_the_contracts_in_its_database() {
    let world = World::on(Kind::Postgres).await;
    let group = Group::start(&world).await;
    let settings = outway_settings(&world, json!({}));
    let mut replica = Peer::new(&world.consumer, group.consumer.database.clone(), settings);
    replica.settings.as_object_mut().unwrap().remove("manager");
    replica.start().await;

    let contract = group.conclude_parking(&[]).await;
    call(&replica, "/parking").await.ok();

    let revoke = ["contract", "revoke", &contract.hash];
    group.consumer.contract(&revoke).await;
    eventually("the replica refuses", async || {
        call(&replica, "/parking").await.status == 403
    })
    .await;
}

/// As an Outway of other software would, under the consumer's certificate.
async fn fetch_token(world: &World, provider: &Peer, grant_hash: &str) -> String {
    let client_id = &world.consumer.id;
    let form = format!("grant_type=client_credentials&scope={grant_hash}&client_id={client_id}");
    let call = provider
        .manager(&world.consumer, "/v1/token")
        .post("application/x-www-form-urlencoded", form);

    let answer = call.send().await.json();
    answer["access_token"].as_str().unwrap().to_owned()
}

async fn publish_permits_on_behalf_of(publisher: &Peer, provider: &Peer) {
    let id = &publisher.identity.id;
    let publish = ["service", "publish", "permits", "--on-behalf-of", id];
    let publication = provider.contract(&publish).await;

    let hash = publication["hash"].as_str().unwrap();
    publisher.accept(hash).await;
}
