//! The contract in the evidence.

use super::setup::{AGREE, id_of, quick_seals, verdict};
use crate::support::history::mirrored;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

#[tokio::test]
async fn the_contract_is_proved_with_all_its_signatures() {
    let world = World::new().await;
    let directory = world.directory(json!({})).await;
    let provider = world
        .member(
            &world.provider,
            &directory,
            quick_seals(world.provider_settings()),
        )
        .await;
    let consumer = world
        .member(
            &world.consumer,
            &directory,
            quick_seals(json!({"outway": {}})),
        )
        .await;

    let mut contracts = Vec::new();
    for service in ["parking", "permits"] {
        let hash = consumer.request(&world.provider, &[service]).await;
        let grant = provider.accept(&hash).await["grants"][0]["hash"].clone();
        consumer.await_state(&hash, "valid").await;

        let record = world.record(0, json!({"grant_hash": grant, "service_name": service}));
        consumer.import(&[mirrored(&record)]).await;
        provider.import(std::slice::from_ref(&record)).await;
        let evidence = consumer
            .run(&["prove", id_of(&record)])
            .await
            .exits(0)
            .json();
        contracts.push((hash, record, evidence));
    }
    let (hash, record, good) = &contracts[0];

    let report = verdict(&world, good, &[], 0, AGREE).await;
    assert_contains(&report, &format!("The grant is in contract {hash}"));
    assert_eq!(good["missing"], json!([]));

    let signatures = &good["contract"]["signatures"];
    let other = &contracts[1].2["contract"];
    for (place, value, why) in [
        ("/contract", other.clone(), "does not hold the grant"),
        (
            "/contract/content/created_at",
            json!(1),
            "does not hold the grant",
        ),
        (
            "/contract/signatures",
            json!([signatures[0]]),
            "lacks the acceptance",
        ),
        (
            "/contract/signatures",
            other["signatures"].clone(),
            "another contract",
        ),
        (
            "/contract/signatures/1/jws",
            signatures[0]["jws"].clone(),
            "does not match",
        ),
    ] {
        let mut forged = good.clone();
        *forged.pointer_mut(place).unwrap() = value;
        verdict(&world, &forged, &[], 1, why).await;
    }

    let without = consumer
        .run(&["prove", id_of(record), "--no-contract"])
        .await;
    verdict(
        &world,
        &without.exits(0).json(),
        &[],
        0,
        "There is none in the file",
    )
    .await;

    // A gateway that keeps no contracts gets it from the other Manager, also after a revocation.
    provider.contract(&["contract", "revoke", hash]).await;
    let gateway = world
        .peer(&world.consumer, quick_seals(json!({})))
        .started()
        .await;
    let later = world.record(-60, json!({"grant_hash": record["grant_hash"]}));
    gateway.import(&[mirrored(&later)]).await;
    let prove = [
        "prove",
        id_of(&later),
        "--manager",
        &provider.address("manager"),
    ];
    let evidence = gateway.run(&prove).await.exits(0).json();
    let report = verdict(&world, &evidence, &[], 0, "has signed to revoke").await;
    assert_contains(&report, "NOT in force");
}
