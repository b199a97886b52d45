//! `allow` holds by whichever way a grant is picked.

use std::collections::HashSet;

use super::setup::{call_as, not_allowed, with_token};
use crate::failures::listed::failures;
use crate::support::prelude::*;
use crate::support::text::assert_contains;
use crate::support::world::grant_hash;

#[tokio::test]
async fn a_configured_grant_is_judged_by_its_alias_its_hash_or_its_token() {
    let world = World::new().await;
    let service = |name| format!("{}/{name}", world.provider.id);
    let elsewhere = format!("{}/parking", world.stranger.id);
    let mut silent = with_token(&world, "silent", &[]);
    silent.as_object_mut().unwrap().remove("allow");
    let clients = json!({
        "alias": with_token(&world, "alias", &["parking"]),
        "hash": with_token(&world, "hash", &[&parking()]),
        "service": with_token(&world, "service", &[&service("parking")]),
        "all": with_token(&world, "all", &["*"]),
        "permits": with_token(&world, "permits", &[&service("permits")]),
        "elsewhere": with_token(&world, "elsewhere", &[&elsewhere]),
        "empty": with_token(&world, "empty", &[]),
        "silent": silent,
    });
    let chain = world
        .chain_with(json!({"outway": {"clients": clients}}), json!({}))
        .await;
    let both_ways = |name| {
        let call = |target| call_as(name, &chain.consumer, target);
        [
            call("/parking/x"),
            call("/x").header("fsc-grant-hash", &parking()),
        ]
    };

    for call in ["elsewhere", "empty", "silent"]
        .into_iter()
        .flat_map(both_ways)
    {
        not_allowed(&call.send().await);
    }
    assert!(chain.manager.seen().is_empty());
    for call in both_ways("permits") {
        not_allowed(&call.send().await);
    }
    assert!(world.service.seen().is_empty());

    for call in ["alias", "hash", "service", "all"]
        .into_iter()
        .flat_map(both_ways)
    {
        call.send().await.ok();
    }
    assert_eq!(chain.consumer.own_records().await.len(), 8);
}

#[tokio::test]
async fn a_grant_from_a_contract_is_judged_by_its_service_and_its_delegator() {
    let world = World::new().await;
    let provider_id = &world.provider.id;
    let permits = format!("{provider_id}/permits");
    let outway = json!({
        "aliases": {
            "parking": {"peer_id": provider_id, "service": "parking"},
            "for-town": {"peer_id": provider_id, "service": "parking", "on_behalf_of": world.principal.id},
        },
        "clients": {
            "alias": with_token(&world, "alias", &["parking"]),
            "service": with_token(&world, "service", &[&format!("/{provider_id}/parking/")]),
            "town": with_token(&world, "town", &["for-town"]),
            "permits": with_token(&world, "permits", &[&permits]),
        },
    });
    let directory = world.directory(json!({})).await;
    let provider = world
        .member(&world.provider, &directory, world.provider_settings())
        .await;
    let principal = world.member(&world.principal, &directory, json!({})).await;
    let consumer = world
        .member(&world.consumer, &directory, json!({"outway": outway}))
        .await;

    let direct = consumer.request(&world.provider, &["parking"]).await;
    let for_town = ["parking", "--on-behalf-of", &world.principal.id];
    let delegated = consumer.request(&world.provider, &for_town).await;
    principal.accept(&delegated).await;
    let mut grants = Vec::new();
    for contract in [&direct, &delegated] {
        let accepted = provider.accept(contract).await;
        grants.push(accepted["grants"][0]["hash"].as_str().unwrap().to_owned());
        consumer.await_state(contract, "valid").await;
        provider.await_state(contract, "valid").await;
    }

    let by_path = |name, target: &str| call_as(name, &consumer, target);
    let by_hash = |name, hash: &str| by_path(name, "/").header("fsc-grant-hash", hash);
    let mut messages = HashSet::new();
    for name in ["alias", "service", "town", "permits"] {
        let for_ourselves = matches!(name, "alias" | "service");
        for (call, is_allowed) in [
            (by_path(name, "/parking"), for_ourselves),
            (
                by_path(name, &format!("/{provider_id}/parking")),
                for_ourselves,
            ),
            (by_hash(name, &grants[0]), for_ourselves),
            (by_path(name, "/for-town"), name == "town"),
            (by_hash(name, &grants[1]), name == "town"),
            (by_path(name, "/nothing"), false),
            (by_path(name, &format!("/{provider_id}/nothing")), false),
            (by_hash(name, &grant_hash("nothing")), false),
        ] {
            let reply = call.send().await;
            if is_allowed {
                reply.ok();
            } else {
                messages.insert(not_allowed(&reply));
            }
        }
    }
    assert_eq!(messages.len(), 1);

    // Our operator does see what was tried, in each of the five ways.
    eventually("the refusals are listed", async || {
        failures(&consumer, "--application permits --service parking")
            .await
            .len()
            == 5
    })
    .await;

    // What is allowed and has no contract is explained, to the application and by `check`.
    let reply = by_path("permits", &format!("/{permits}")).send().await;
    reply.refused(403, "OUTWAY", "ERROR_CODE_NO_VALID_CONTRACT");
    let checked = consumer.run(&["check"]).await.stdout;
    assert_contains(
        &checked,
        &format!("has `{permits}`, for which there is no contract"),
    );
    assert_eq!(checked.matches("is it spelled right?").count(), 1);
}
