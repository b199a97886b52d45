//! Variables that set nothing, and settings that change after the start.

use crate::support::party::{Party, content, content_hash};
use crate::support::peer::run;
use crate::support::prelude::*;
use crate::support::text::{assert_contains, assert_lacks};

#[tokio::test]
async fn a_near_miss_of_a_variable_stops_a_command_before_it_makes_another_database() {
    let world = World::new().await;
    let peer = world.peer(&world.provider, json!({"database": null}));
    let mut migrate = peer.command(&["migrate"]);
    migrate.env("KERFSTOK_DATABASE_URL", "sqlite://meant.db");

    let said = run(migrate).await.exits(2).stderr;

    assert_contains(&said, "did you mean KERFSTOK_DATABASE__URL?");
    assert!(!peer.path("kerfstok.db").exists());
}

#[tokio::test]
async fn a_service_behind_a_new_inway_is_reported_until_the_restart() {
    let world = World::new().await;
    let directory = world.directory(json!({})).await;
    let settings = json!({"manager": {"services": {"parking": "https://localhost:1"}}});
    let mut provider = world.member(&world.provider, &directory, settings).await;
    let proposal = content(&[world.connection(json!({}))], json!({}));
    let consumer = Party::new(&world.consumer).await;
    consumer.submit(&provider, &proposal).await;

    let port = free_port();
    provider.settings["inway"] = json!({
        "listen": format!("127.0.0.1:{port}"),
        "address": format!("https://localhost:{port}"),
        "services": {"late": {"url": world.service.http()}},
    });
    let published = provider.run(&["service", "publish", "late"]).await;
    let accepted = provider
        .run(&["contract", "accept", &content_hash(&proposal)])
        .await;
    let checked = provider.run(&["check"]).await;

    for said in [published.exits(0).stderr, accepted.exits(0).stderr] {
        assert_contains(&said, "Service late fail, for `serve` does not offer it");
    }
    assert_contains(&checked.stdout, "does not offer the Service late");
    provider.await_output("needed to apply: inway").await;
    assert_eq!(provider.metric("settings_awaiting_restart").await, 1.0);

    provider.kill();
    provider.start().await;
    assert_lacks(&provider.run(&["check"]).await.stdout, "restart it");
    assert_eq!(provider.metric("settings_awaiting_restart").await, 0.0);
}
