//! A Service's `rate_limit`. The arithmetic has unit tests.

use super::setup::{call_of_stranger, parking_with};
use crate::support::prelude::*;
use crate::support::text::assert_contains;

#[tokio::test]
async fn a_call_over_the_rate_is_recorded_and_told_when_to_come_back() {
    let world = World::new().await;
    let settings = parking_with(json!({"rate_limit": "1/min"}));
    let chain = world.chain_with(json!({}), settings).await;
    let inway = &chain.provider;
    chain.consumer.call("/").send().await.ok();

    let refused = chain.consumer.call("/").send().await;

    let message = refused.refused(429, "INWAY", "ERROR_CODE_RATE_LIMITED");
    let seconds: u32 = refused.header("retry-after").parse().unwrap();
    assert!((1..=60).contains(&seconds));
    assert_contains(&message, &format!("try again in {seconds} s"));
    assert_eq!(world.service.seen().len(), 1);
    for gateway in [inway, &chain.consumer] {
        assert!(ids(&gateway.own_records().await).contains(&refused.transaction_id()));
    }

    // It holds for each Peer and Service.
    call_of_stranger(&world, inway, json!({})).send().await.ok();
    world.pass_through(inway, json!({"svc": "permits"})).await;
}

#[tokio::test]
async fn a_mistyped_rate_says_how_to_write_one() {
    let world = World::new().await;

    for rate in [json!(100), json!("100/h"), json!("0/s")] {
        let settings = world.inway_settings(parking_with(json!({"rate_limit": rate})));
        let output = world
            .peer(&world.provider, settings)
            .refuses_to_start()
            .await;
        assert_contains(&output, "\"100/s\"");
    }
}
