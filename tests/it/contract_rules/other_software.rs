//! Contracts as other software writes and reads them.

use axum::Json;
use http::{Method, StatusCode};

use super::provider::{contract_granting, parking_contract, refused_as, start_provider, token_for};
use crate::support::party::{Party, content_hash};
use crate::support::prelude::*;
use crate::support::server::{Server, text_of};

#[tokio::test]
async fn the_shape_of_core_2_is_taken_under_each_of_its_numbers_and_names() {
    let world = World::new().await;
    let provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;

    for version in ["1.0.0", "2.0.1", "2.1.0"] {
        let contract = parking_contract(&world, json!({"fsc_version": version}));
        let send = async |older: &Value| {
            let signature = consumer.signature(&contract, "accept");
            let body =
                json!({"content": contract, "contract_content": older, "signature": signature});
            consumer
                .send(&provider, "POST", "/v1/contracts", body)
                .await
        };

        refused_as(
            &send(&parking_contract(&world, json!({}))).await,
            "INVALID_CONTRACT",
        );
        assert_eq!(send(&contract).await.status, 201);
        assert_eq!(send(&Value::Null).await.status, 201);
    }
}

#[tokio::test]
async fn both_operators_are_told_how_to_work_beside_core_1() {
    let world = World::new().await;
    let provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let without_number = parking_contract(&world, json!({"fsc_version": null}));
    let numbered = parking_contract(&world, json!({"fsc_version": "1.0.0"}));
    let mut older_grant = numbered.clone();
    older_grant["grants"][0]["data"]["outway"] =
        json!({"peer_id": world.consumer.id, "public_key_thumbprint": "ab".repeat(32)});

    // Each comes with a signature over another hash, as Core 1.x would make it.
    let signature = consumer.signature(&json!({}), "accept");
    for contract in [without_number, older_grant, numbered] {
        let body = json!({"contract_content": contract, "signature": signature});
        let reply = consumer
            .send(&provider, "POST", "/v1/contracts", body)
            .await;

        let message = refused_as(&reply, "UNKNOWN_FSC_VERSION");
        assert!(message.contains("[[outway.grants]]"), "{message}");
        assert!(message.contains("inway.manager"), "{message}");
    }
    provider.await_output("[[outway.grants]]").await;
}

#[tokio::test]
async fn a_manager_that_knows_only_the_older_name_is_sent_that() {
    let world = World::new().await;
    let consumer = world.peer(&world.consumer, json!({})).started().await;
    let older = Server::of(&world.provider).await;
    older.answer(async |request| {
        if request.method() != Method::POST {
            return (StatusCode::OK, Json(json!({"peer_name": "Old"})));
        }
        let body: Value = serde_json::from_str(&text_of(request).await).unwrap();
        let service = &body["contract_content"]["grants"][0]["data"]["service"]["name"];

        let message = match service.as_str() {
            Some("parking") => return (StatusCode::CREATED, Json(json!({}))),
            Some(_) => "no good",
            None => "json: unknown field \"content\"",
        };
        (
            StatusCode::UNPROCESSABLE_ENTITY,
            Json(json!({"code": "E", "message": message})),
        )
    });
    let address = older.https();
    let request = async |service| {
        let arguments = [
            "contract",
            "request",
            &world.provider.id,
            service,
            "--manager",
            &address,
        ];
        consumer.run(&arguments).await
    };

    let taken = request("parking").await.exits(0).stdout;
    let refused = request("water").await.exits(1).stdout;

    assert!(!taken.contains("Not delivered"), "{taken}");
    assert!(refused.contains("no good"), "{refused}");
    assert!(refused.contains("[[outway.grants]]"), "{refused}");
}

#[tokio::test]
async fn a_contract_with_two_meanings_is_refused_and_a_stored_one_can_be_ended() {
    let world = World::new().await;
    let provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let with = |number: i64| contract_granting(&world, json!({"properties": {"n": number}}));
    let send_with_twin = async |contract: &Value, kind: &str| {
        let body = json!({"content": contract, "signature": consumer.signature(contract, kind)});
        let path = format!("/v1/contracts/{}/{kind}", content_hash(contract));
        let call = provider
            .manager(&world.consumer, &path)
            .method("PUT")
            .header("fsc-manager-address", &consumer.manager.https())
            .body(body.to_string().replace(r#""n":"#, r#""n":1,"n":"#));
        call.send().await
    };

    for number in [1 << 53, -(1 << 53), i64::MIN] {
        let reply = consumer.submit(&provider, &with(number)).await;
        assert!(refused_as(&reply, "INVALID_CONTRACT").contains("I-JSON"));
    }
    let largest = with((1 << 53) - 1);
    let reply = send_with_twin(&largest, "accept").await;
    assert!(refused_as(&reply, "INVALID_CONTRACT").contains("twice"));

    assert_eq!(consumer.submit(&provider, &largest).await.status, 201);
    assert_eq!(send_with_twin(&largest, "revoke").await.status, 201);
}

#[tokio::test]
async fn properties_are_taken_only_if_they_fit_in_a_token() {
    let world = World::new().await;
    let provider = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let of_size =
        |bytes| contract_granting(&world, json!({"properties": {"a": "x".repeat(bytes)}}));

    let reply = consumer.submit(&provider, &of_size(12_000)).await;
    assert!(refused_as(&reply, "INVALID_CONTRACT").contains("token"));

    let large = of_size(10_500);
    consumer.submit(&provider, &large).await;
    provider.accept(&content_hash(&large)).await;
    token_for(&provider, &consumer, &large).await.unwrap();
}
