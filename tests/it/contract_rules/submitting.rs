//! The contracts that a Manager does not take.

use super::provider::{
    contract_granting, on_behalf_of_the_publisher, parking_contract, refused_as, start_provider,
};
use crate::support::party::{Party, content, content_hash};
use crate::support::prelude::*;

/// How many of one Peer's contracts may wait for our answer.
const MAX_UNANSWERED: usize = 100;

/// A contract that breaks one rule, and how it is refused.
struct Breach {
    contract: Value,
    code: &'static str,
    in_message: String,
}

#[tokio::test]
async fn a_contract_that_breaks_a_rule_is_refused_by_name() {
    let world = World::new().await;
    let provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let good = parking_contract(&world, json!({}));
    assert_eq!(consumer.submit(&provider, &good).await.status, 201);

    let mut breaches = breaches_in_the_content(&world, &good);
    breaches.extend(breaches_in_the_list_of_grants(&world));
    breaches.extend(breaches_in_a_grant(&world));
    for breach in breaches {
        let reply = consumer.submit(&provider, &breach.contract).await;

        let message = refused_as(&reply, breach.code);
        assert!(message.contains(&breach.in_message), "{message}");
    }

    assert_eq!(stored_contracts(&provider), 1);
}

#[tokio::test]
async fn a_connection_is_not_the_publishers_to_submit() {
    let world = World::new().await;
    let provider = start_provider(&world).await;
    let publisher = Party::new(&world.publisher).await;
    let contract = contract_granting(&world, on_behalf_of_the_publisher(&world));

    let reply = publisher.submit(&provider, &contract).await;

    refused_as(&reply, "INVALID_CONTRACT");
    assert_eq!(stored_contracts(&provider), 0);
}

#[tokio::test]
async fn a_contract_that_is_too_large_is_refused() {
    let world = World::new().await;
    let provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let large = contract_granting(&world, json!({"properties": {"text": "x".repeat(70_000)}}));

    let reply = consumer.submit(&provider, &large).await;

    reply.refused(413, "MANAGER", "ERROR_CODE_BODY_TOO_LARGE");
    assert_eq!(stored_contracts(&provider), 0);
}

#[tokio::test]
async fn only_a_hundred_contracts_of_a_peer_wait_for_an_answer() {
    let world = World::new().await;
    let provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let waiting = Vec::from_iter((0..MAX_UNANSWERED).map(|_| parking_contract(&world, json!({}))));
    for contract in &waiting {
        assert_eq!(consumer.submit(&provider, contract).await.status, 201);
    }

    let one_more = parking_contract(&world, json!({}));
    let reply = consumer.submit(&provider, &one_more).await;
    refused_as(&reply, "TOO_MANY_CONTRACTS");

    let oldest = content_hash(&waiting[0]);
    let rejected = provider.run(&["contract", "reject", &oldest]).await;
    rejected.exits(0);
    assert_eq!(consumer.submit(&provider, &one_more).await.status, 201);
}

/// `stored` is a contract that the Manager has already.
fn breaches_in_the_content(world: &World, stored: &Value) -> Vec<Breach> {
    let with = |changes| parking_contract(world, changes);
    let of_version = |version: Value| with(json!({"fsc_version": version}));
    let valid = |period: Value| with(json!({"validity": period}));
    let of_other_group = with(json!({"group_id": "other"}));
    let with_md5 = with(json!({"hash_algorithm": "HASH_ALGORITHM_MD5"}));
    let with_used_iv = with(json!({"iv": stored["iv"], "created_at": 1}));

    vec![
        breach(of_version(json!("3.0.0")), "UNKNOWN_FSC_VERSION", "3.0.0"),
        breach(
            of_version(json!(null)),
            "UNKNOWN_FSC_VERSION",
            "fsc_version",
        ),
        breach(of_other_group, "INCORRECT_GROUP_ID", "other"),
        breach(with_md5, "UNKNOWN_HASH_ALGORITHM_HASH", "hash_algorithm"),
        invalid(with(json!({"iv": null})), "content.iv: it is missing"),
        invalid(with_used_iv, "another contract"),
        invalid(with(json!({"created_at": now() + 3600})), "created_at"),
        invalid(
            valid(json!({"not_before": 1, "not_after": 2})),
            "has passed",
        ),
        invalid(valid(json!({"not_before": i64::MAX})), "later than"),
    ]
}

fn breaches_in_the_list_of_grants(world: &World) -> Vec<Breach> {
    let of = |grants: &[Value]| content(grants, json!({}));
    let connection = world.connection(json!({}));
    let mixed = [connection.clone(), world.publication(json!({}))];
    let published_at_the_provider = world.publication(json!({
        "directory": {"peer_id": world.provider.id},
        "service": {"peer_id": world.consumer.id},
    }));

    vec![
        invalid(of(&[]), "1 to 10"),
        invalid(of(&vec![connection; 11]), "1 to 10"),
        breach(of(&mixed), "GRANT_COMBINATION_NOT_ALLOWED", "publication"),
        invalid(of(&[published_at_the_provider]), "not a Directory"),
    ]
}

fn breaches_in_a_grant(world: &World) -> Vec<Breach> {
    let with = |changes| contract_granting(world, changes);
    let for_service = |name: &str| with(json!({"service": {"name": name}}));
    let for_outway = |named: Value| with(json!({"outway": {"identification": named}}));
    let without_sender = with(json!({"outway": {"peer_id": world.stranger.id}}));
    let without_receiver = with(json!({"service": {"peer_id": world.stranger.id}}));
    let bad_key = for_outway(json!({"public_key_thumbprint": "ab"}));
    let bad_domain = for_outway(json!({
        "type": "OUTWAY_IDENTIFICATION_TYPE_DOMAIN_NAME",
        "domain_name": "a b",
    }));

    let not_a_party = "PEER_NOT_PART_OF_CONTRACT";
    vec![
        breach(without_sender, not_a_party, &world.consumer.id),
        breach(without_receiver, not_a_party, &world.provider.id),
        invalid(for_service("unheard-of"), "unheard-of"),
        invalid(for_service("a/b"), "grants[0].data.service.name"),
        invalid(with(json!({"properties": [1]})), "properties"),
        invalid(with(json!({"delegator": {"peer_id": "123"}})), "delegator"),
        invalid(bad_domain, "domain_name"),
        breach(bad_key, "INCORRECT_PUBLIC_KEY_THUMBPRINT", "64"),
    ]
}

fn breach(contract: Value, code: &'static str, in_message: &str) -> Breach {
    Breach {
        contract,
        code,
        in_message: in_message.to_owned(),
    }
}

/// A breach that has no error code of its own.
fn invalid(contract: Value, in_message: &str) -> Breach {
    breach(contract, "INVALID_CONTRACT", in_message)
}

fn stored_contracts(provider: &Peer) -> i64 {
    provider.database.number("SELECT count(*) FROM contracts")
}
