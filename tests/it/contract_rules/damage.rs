//! A row that cannot be read is reported, harms no other contract, and never makes one valid.

use super::provider::{parking_contract, start_provider, token_for};
use crate::support::party::{Party, connection_hash, content_hash};
use crate::support::prelude::*;

on_both_stores!(unreadable_rows_are_reported_and_stop_nothing_else);

async fn unreadable_rows_are_reported_and_stop_nothing_else(kind: Kind) {
    let world = World::on(kind).await;
    let mut provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let contracts = [(); 3].map(|()| parking_contract(&world, json!({})));
    for content in &contracts {
        consumer.submit(&provider, content).await;
        provider.accept(&content_hash(content)).await;
    }
    let [sound, garbled, revoked] = &contracts;
    consumer.sign(&provider, revoked, "revoke").await;

    provider.kill();
    let garbage = match kind {
        Kind::Sqlite => "CAST(x'7bff' AS TEXT)",
        Kind::Postgres => "'{'",
    };
    let hash = content_hash(garbled);
    provider.database.tamper(&format!(
        "UPDATE contracts SET content = {garbage} WHERE hash = '{hash}';
         UPDATE contract_signatures SET kind = 'rev0ke' WHERE kind = 'revoke';
         INSERT INTO peers VALUES ('somebody', '', 'no address', 1);
         INSERT INTO deliveries VALUES ('{hash}', 'what', 'somebody', 0, 0, '', false)"
    ));
    provider.start().await;

    assert!(token_for(&provider, &consumer, sound).await.is_ok());
    assert!(token_for(&provider, &consumer, garbled).await.is_err());
    assert!(token_for(&provider, &consumer, revoked).await.is_err());

    let checked = provider.run(&["check"]).await.exits(1);
    for words in [
        "is not used",
        "counts as revoked",
        "the row of Peer",
        "is not made",
    ] {
        assert!(checked.stdout.contains(words), "{words}: {checked:?}");
        provider.await_output(words).await;
    }
    assert!(
        provider
            .metric(r#"task_failures_total{task="contracts"}"#)
            .await
            >= 3.0
    );

    // Any signature brings the content along, which mends the row.
    assert_eq!(consumer.submit(&provider, garbled).await.status, 201);
    assert!(token_for(&provider, &consumer, garbled).await.is_ok());
}

#[tokio::test]
async fn a_token_does_not_outlive_the_revocation_of_an_unreadable_contract() {
    let world = World::new().await;
    let mut provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let content = parking_contract(&world, json!({}));
    consumer.submit(&provider, &content).await;
    provider.accept(&content_hash(&content)).await;
    let claims = token_for(&provider, &consumer, &content).await.unwrap();
    assert_eq!(claims["gth"], connection_hash(&content));
    let token = world.provider.jws("ES256", &claims);
    consumer.sign(&provider, &content, "revoke").await;

    provider.kill();
    provider
        .database
        .tamper("UPDATE contracts SET content = '{'");
    provider.start().await;

    let call = Call::get(provider.port("inway"), "/").by(&world.consumer);
    let call = call.header("fsc-authorization", &token);
    let reply = call.header("fsc-transaction-id", &new_id()).send().await;
    assert!(reply.text().contains("cannot be read"), "{}", reply.text());
}

#[tokio::test]
async fn content_that_would_not_read_back_never_harms_the_store() {
    let world = World::new().await;
    let provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;

    // It is written second, and would be stored first, where serde_json gives it a meaning.
    let content = parking_contract(
        &world,
        json!({"odd": {"$serde_json::private::RawValue": 1, "a": 1}}),
    );
    let body = json!({"content": content, "signature": consumer.signature(&content, "accept")});
    let body = body.to_string().replace(
        r#""$serde_json::private::RawValue":1,"a":1"#,
        r#""a":1,"$serde_json::private::RawValue":1"#,
    );
    let call = provider.manager(&world.consumer, "/v1/contracts");
    let call = call.header("fsc-manager-address", &consumer.manager.https());
    let status = call.post("application/json", body).send().await.status;

    let stored = provider.database.number("SELECT count(*) FROM contracts");
    assert_eq!(stored, i64::from(status == 201));
    provider.run(&["check"]).await.exits(0);
}

#[tokio::test]
async fn check_fails_when_the_contracts_cannot_be_read_at_all() {
    let world = World::new().await;
    let mut provider = start_provider(&world).await;
    provider.kill();
    provider.database.tamper("DROP TABLE peers");

    let checked = provider.run(&["check"]).await.exits(1);
    assert!(checked.stdout.contains("cannot be read"), "{checked:?}");
}

#[tokio::test]
async fn a_version_that_was_set_to_zero_hides_no_contract() {
    let world = World::new().await;
    let mut provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let content = parking_contract(&world, json!({}));
    consumer.submit(&provider, &content).await;
    provider.accept(&content_hash(&content)).await;

    provider.kill();
    provider
        .database
        .tamper("UPDATE heads SET position = 0 WHERE log = 'contracts'");
    provider.start().await;

    assert!(token_for(&provider, &consumer, &content).await.is_ok());
}
