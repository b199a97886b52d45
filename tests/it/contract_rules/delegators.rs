//! A Service that is offered on behalf of another Peer, by a signature or only by a claim.

use super::provider::{
    contract_granting, on_behalf_of_the_publisher, parking_contract, refused_as, token_for,
};
use crate::support::merged;
use crate::support::party::{Party, content, content_hash};
use crate::support::prelude::*;

const REFERENCE: &str = "delegation.publication.external_contract_reference";

#[tokio::test]
async fn no_grant_leaves_out_the_delegator_of_a_published_service() {
    let world = World::new().await;
    let settings = merged(
        world.provider_settings(),
        json!({"manager": {"is_directory": true}}),
    );
    let provider = world.peer(&world.provider, settings).started().await;
    let consumer = Party::new(&world.consumer).await;
    let publisher = Party::new(&world.publisher).await;
    let [accepted, waiting, late] = [(); 3].map(|()| parking_contract(&world, json!({})));
    consumer.submit(&provider, &accepted).await;
    consumer.submit(&provider, &waiting).await;
    provider.accept(&content_hash(&accepted)).await;
    token_for(&provider, &consumer, &accepted).await.unwrap();

    let grant = world.publication(json!({
        "type": "GRANT_TYPE_DELEGATED_SERVICE_PUBLICATION",
        "directory": {"peer_id": world.provider.id},
        "delegator": {"peer_id": world.publisher.id},
    }));
    let publication = content(&[grant], json!({}));
    publisher.submit(&provider, &publication).await;
    provider.accept(&content_hash(&publication)).await;

    let named = on_behalf_of_the_publisher(&world);
    let another = json!({"service": {"delegator": {"peer_id": world.stranger.id}}});
    for contract in [
        late,
        contract_granting(&world, merged(named.clone(), another)),
    ] {
        let message = refused_as(
            &consumer.submit(&provider, &contract).await,
            "INVALID_CONTRACT",
        );
        assert!(message.contains(&world.publisher.id), "{message}");
    }
    let right = contract_granting(&world, named);
    assert_eq!(consumer.submit(&provider, &right).await.status, 201);

    let token = token_for(&provider, &consumer, &accepted).await;
    assert_eq!(token.unwrap_err(), "invalid_grant");
    provider
        .run(&["contract", "accept", &content_hash(&waiting)])
        .await
        .exits(2);
    assert!(
        provider
            .run(&["check"])
            .await
            .stdout
            .contains("gives no tokens")
    );
    assert_eq!(
        consumer.sign(&provider, &accepted, "revoke").await.status,
        201
    );

    let own = provider
        .contract(&["contract", "request", &world.provider.id, "parking"])
        .await;
    let service = &own["content"]["grants"][0]["data"]["service"];
    assert_eq!(service["delegator"]["peer_id"], world.publisher.id);
}

#[tokio::test]
async fn a_directory_leaves_a_claimed_delegator_to_its_operator() {
    let world = World::new().await;
    let directory = world.directory(json!({})).await;
    let provider = world
        .member(&world.provider, &directory, world.provider_settings())
        .await;
    let reference = json!({"reference": "2026/17", "delegator_id": "123", "delegator_name": "RDW"});
    let property = format!("{REFERENCE}={reference}");

    let as_text = ["service", "publish", "parking", "--property", &property];
    let refused = provider.run(&as_text).await.exits(2);
    assert!(refused.stderr.contains("JSON object"), "{refused:?}");

    let as_json = [
        "service",
        "publish",
        "parking",
        "--property-json",
        &property,
    ];
    let published = provider.contract(&as_json).await;
    let hash = published["hash"].as_str().unwrap();
    let waiting = directory.contract(&["contract", "show", hash]).await;
    assert_eq!(waiting["state"], "proposed");

    directory.accept(hash).await;
    let listed = directory.contract(&["service", "list"]).await;
    assert_eq!(listed["data"]["properties"][REFERENCE], reference);
}
