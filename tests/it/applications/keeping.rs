//! The name is kept with the call: for our own readers, under our seal, and from other Peers.

use super::setup::{call_as, logged_names, names_in, with_token};
use crate::support::history::merkle_root;
use crate::support::prelude::*;
use crate::support::text::assert_contains;
use crate::support::world::Chain;

on_both_stores!(
    only_our_own_readers_see_the_name,
    a_changed_name_is_noticed_and_hides_no_record,
    an_import_keeps_the_names_and_adds_nothing_twice,
);

/// `zaken` calls, then `balie`, and then `zaken` again. Gives the Transaction IDs too.
async fn three_sealed_calls(world: &World) -> (Chain, Vec<String>) {
    let clients = json!({
        "zaken": with_token(world, "zaken", &["parking"]),
        "balie": with_token(world, "balie", &["*"]),
    });
    let seal = json!({"interval": "100ms"});
    let outway = world.admin_settings(json!({"outway": {"clients": clients}, "seal": seal}));
    let chain = world.chain_with(outway, json!({"seal": seal})).await;

    let mut ids = Vec::new();
    for name in ["zaken", "balie", "zaken"] {
        let reply = call_as(name, &chain.consumer, "/parking").send().await;
        ids.push(reply.ok().transaction_id());
    }
    chain.consumer.await_sealed().await;
    chain.provider.await_sealed().await;
    (chain, ids)
}

async fn only_our_own_readers_see_the_name(kind: Kind) {
    let world = World::on(kind).await;
    let (chain, ids) = three_sealed_calls(&world).await;

    assert_commands_show_it(&chain.consumer, &ids[1]).await;
    assert_the_admin_port_shows_it(&chain.consumer, &ids[1]).await;
    assert_no_other_peer_gets_it(&world, &chain, &ids[1]).await;
}

async fn assert_commands_show_it(peer: &Peer, of_balie: &str) {
    assert_eq!(logged_names(peer, &[]).await, ["zaken", "balie", "zaken"]);
    assert_eq!(
        logged_names(peer, &["--application", "Zaken"]).await,
        ["zaken", "zaken"]
    );
    let both_filters = ["--application", "balie", "--service", "permits"];
    assert!(logged_names(peer, &both_filters).await.is_empty());
    let mistyped = peer.run(&["logs", "--application", "zakken"]).await;
    assert_contains(&mistyped.stderr, "the nearest is \"zaken\"");

    let csv = peer.run(&["logs", "--format", "csv"]).await.stdout;
    assert_contains(&csv, r#";"trace_id";"span_id";"application""#);
    assert_contains(&csv, r#";"balie""#);
    assert_contains(&peer.run(&["show", of_balie]).await.stdout, "balie");
    let shown = peer.run(&["show", of_balie, "--format", "json"]).await;
    assert_eq!(names_in(&shown.json()), ["balie"]);
}

async fn assert_the_admin_port_shows_it(peer: &Peer, of_balie: &str) {
    let get = async |target: &str| peer.admin(target).send().await.ok();

    for target in [
        "/v1/records?application=balie",
        &format!("/v1/transactions/{of_balie}"),
    ] {
        assert_eq!(names_in(&get(target).await.json()), ["balie"]);
    }

    assert_contains(
        &get(&format!("/transactions/{of_balie}")).await.text(),
        "<bdi>balie</bdi>",
    );
    let list = get("/records?application=balie").await.text();
    assert_contains(&list, "<bdi>balie</bdi>");
    assert!(!list.contains("<bdi>zaken</bdi>"));
    let download = get("/records.csv?application=zaken").await.text();
    assert_eq!(download.matches("zaken").count(), 2);
    assert!(!download.contains("balie"));
}

async fn assert_no_other_peer_gets_it(world: &World, chain: &Chain, of_balie: &str) {
    let Chain {
        consumer, provider, ..
    } = chain;

    // The other Peer can work out our signed root from what it is served.
    let served = consumer.records(&world.provider, "").await;
    let checkpoint = consumer.checkpoint_for(&world.provider).await;
    assert_eq!(served.len(), 3);
    assert_eq!(checkpoint["root"], merkle_root(&served));
    assert_eq!(checkpoint.get("positions"), None);

    let filtered = consumer.logs(&world.provider, "application=balie").await;
    assert_eq!(filtered.ok().json()["records"].as_array().unwrap().len(), 3);

    let manager = provider.address("manager");
    let evidence = consumer
        .run(&["prove", of_balie, "--manager", &manager])
        .await;
    assert_contains(&evidence.stdout, of_balie);
    for text in [
        json!(served).to_string(),
        evidence.stdout,
        provider.reconcile(consumer, &[]).await.exits(0).stdout,
        consumer.reconcile(provider, &[]).await.exits(0).stdout,
        provider.run(&["logs", "--format", "json"]).await.stdout,
    ] {
        assert!(
            !text.contains("balie") && !text.contains("\"application\""),
            "{text}"
        );
    }
}

async fn a_changed_name_is_noticed_and_hides_no_record(kind: Kind) {
    let world = World::on(kind).await;
    let (chain, _) = three_sealed_calls(&world).await;
    let peer = &chain.consumer;
    let route_of = |name| {
        peer.database.number(&format!(
            "SELECT id FROM routes WHERE application = '{name}'"
        ))
    };
    let balie = route_of("balie");
    let zaken = route_of("zaken");
    let rename = |name| format!("UPDATE routes SET application = {name} WHERE id = {balie}");
    peer.run(&["verify"]).await.exits(0);

    for name in ["'other'", "NULL", "'not a name'"] {
        peer.database.tamper(&rename(name));

        peer.run(&["rebuild"]).await;
        assert_contains(
            &peer.run(&["verify"]).await.exits(1).stdout,
            "changed or reordered",
        );
        assert_eq!(peer.records(&world.provider, "").await.len(), 3);
    }
    peer.database.tamper(&rename("'balie'"));
    peer.run(&["verify"]).await.exits(0);

    // Both routes fit their digests, and give the same leaf.
    peer.database
        .tamper(&format!("UPDATE records SET route_id = {zaken}"));
    assert_contains(
        &peer.run(&["verify"]).await.exits(1).stdout,
        "changed or reordered",
    );
}

async fn an_import_keeps_the_names_and_adds_nothing_twice(kind: Kind) {
    let world = World::on(kind).await;
    let peer = world.peer(&world.provider, json!({}));
    let plain = world.record(60, json!({}));
    let named = |name: &str| {
        let mut record = plain.clone();
        record["application"] = name.into();
        record
    };
    let write = |file, records: &[Value]| {
        std::fs::write(peer.path(file), json!(records).to_string()).unwrap()
    };
    write("ours.json", &[named("zaken"), named("balie")]);
    write("served.json", &[plain.clone(), plain.clone()]);
    write("bad.json", &[named("not a name")]);

    for files in [["ours.json", "served.json"], ["served.json", "served.json"]] {
        peer.run(&["import", files[0], files[1]]).await.exits(0);
        assert_eq!(logged_names(&peer, &[]).await, ["zaken", "balie"]);
    }
    assert_contains(
        &peer.run(&["import", "bad.json"]).await.exits(2).stderr,
        "`application`",
    );
}
