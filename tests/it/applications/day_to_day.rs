//! Applications together with reloading, failures, counts and a provider's rate limit.

use super::setup::{bearer, call_as, not_allowed, with_token};
use crate::failures::listed::{await_calls, failures};
use crate::support::merged;
use crate::support::pki::Identity;
use crate::support::prelude::*;

#[tokio::test]
async fn the_first_token_client_and_the_last_need_no_restart() {
    let world = World::new().await;
    let ca = Identity::authority(world.folder.path(), "internal-ca", None);
    let listener = ca.issue("listener", "");
    let settings = json!({"outway": listener.listener_settings()});
    let mut chain = world.chain_with(settings, json!({})).await;
    let with_token_only = |outway: &Peer| {
        let call = outway.call("/").tls(listener.anonymous_tls());
        call.header("authorization", &bearer("balie"))
    };
    let outway = &mut chain.consumer;
    assert!(with_token_only(outway).gets_cut_off().await);

    let without_clients = outway.settings.clone();
    let clients = json!({"balie": with_token(&world, "balie", &["parking"])});
    outway.settings = merged(
        without_clients.clone(),
        json!({"outway": {"clients": clients}}),
    );
    outway.run(&["reload"]).await.exits(0);
    with_token_only(outway).send().await.ok();

    outway.settings = without_clients;
    outway.run(&["reload"]).await.exits(0);
    assert!(with_token_only(outway).gets_cut_off().await);
    outway.await_output("may call everything").await;
    outway.call("/").by(&listener).send().await.ok();
}

#[tokio::test]
async fn failures_and_counts_name_the_application() {
    let world = World::new().await;
    let clients = json!({
        "zaken": with_token(&world, "zaken", &["parking"]),
        "balie": with_token(&world, "balie", &[]),
    });
    let settings = json!({"outway": {"clients": clients}});
    let mut chain = world.chain_with(settings, json!({})).await;
    let outway = &chain.consumer;
    chain.provider.settings["inway"]["services"]["parking"]["rate_limit"] = json!("1/min");
    chain.provider.run(&["reload"]).await.exits(0);

    call_as("zaken", outway, "/parking").send().await.ok();
    assert_eq!(
        call_as("zaken", outway, "/parking").send().await.status,
        429
    );
    not_allowed(&call_as("balie", outway, "/parking").send().await);

    await_calls(outway, 2).await;
    for (application, status) in [("zaken", 429), ("balie", 403)] {
        let found = failures(outway, &format!("--application {application}")).await;
        let statuses: Vec<_> = found.iter().map(|failure| &failure["status"]).collect();
        assert_eq!(statuses, [status]);
    }

    let stats = ["stats", "--by", "application", "--format", "jsonl"];
    let counted = outway.run(&stats).await.exits(0).json();
    assert_eq!(counted, json!({"application": "zaken", "calls": 2}));
}
