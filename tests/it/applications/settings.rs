//! Mistakes in `[outway.clients]`, and the lists of what it says.

use super::setup::with_token;
use crate::support::merged;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

fn consumer(world: &World, outway: Value) -> Peer {
    let aliases = json!({"parking": {"peer_id": world.provider.id, "service": "parking"}});
    let outway = merged(json!({"aliases": aliases}), outway);
    world.peer(
        &world.consumer,
        world.admin_settings(json!({"outway": outway})),
    )
}

#[tokio::test]
async fn a_mistake_stops_the_start_and_check_names_it() {
    let world = World::new().await;
    let token = |allow| with_token(&world, "zaken", &[allow]);
    let certificate = |name| json!({"certificate_name": name});
    let tls = world.outsider("internal", "").listener_settings();
    let plain = |clients| json!({"clients": clients});
    let with_ca = |clients| merged(tls.clone(), plain(clients));

    for (outway, cause) in [
        (
            plain(json!({"a": token("parkign")})),
            "not an alias (the nearest is `parking`)",
        ),
        (
            plain(json!({"a": token("00000001000000000002/*")})),
            "without a path or a wildcard",
        ),
        (
            plain(json!({"a": token("")})),
            "it must be an alias, PEER/SERVICE",
        ),
        (
            plain(json!({"a": {"alow": ["*"]}})),
            "the nearest known key is `allow`",
        ),
        (
            plain(json!({"a": {"allow": ["*"]}})),
            "either `certificate_name` or `token_file`",
        ),
        (
            with_ca(json!({"a": merged(token("*"), certificate("x"))})),
            "and not both",
        ),
        (plain(json!({"a b": token("*")})), "application name"),
        (
            plain(json!({"a": certificate("x")})),
            "needs `outway.client_ca`",
        ),
        (with_ca(json!({"a": certificate("CN=x")})), "without `CN=`"),
        (
            with_ca(json!({"a": certificate("x"), "b": certificate("X")})),
            "the same `certificate_name`",
        ),
        (
            plain(json!({"a": token("*"), "b": token("*")})),
            "`a` and `b` have the same token",
        ),
        (
            plain(json!({"a": {"token_file": "missing.token"}})),
            "missing.token",
        ),
    ] {
        let mut peer = consumer(&world, outway);

        assert_contains(&peer.refuses_to_start().await, cause);
        assert_contains(&peer.run(&["check"]).await.exits(1).stdout, cause);
    }
}

#[tokio::test]
async fn check_warns_of_an_empty_allow_and_of_tokens_in_the_clear() {
    let world = World::new().await;
    let clients = json!({"zaken": with_token(&world, "zaken", &[])});
    let peer = consumer(&world, json!({"listen": "0.0.0.0:0", "clients": clients}));

    let checked = peer.run(&["check"]).await.stdout;

    assert_contains(&checked, "may call nothing");
    assert_contains(&checked, "tokens can be read on the way");
    assert!(!checked.contains("whoever reaches it"));
}

#[tokio::test]
async fn the_command_the_api_and_the_console_list_what_each_may_call() {
    let world = World::new().await;
    let clients = json!({
        "balie": with_token(&world, "balie", &["*"]),
        "zaken": {"certificate_name": "zaken.internal", "allow": "parking"},
    });
    let tls = world.outsider("internal", "").listener_settings();
    let peer = consumer(&world, merged(tls, json!({"clients": clients})))
        .started()
        .await;

    let parking =
        json!({"entry": "parking", "peer_id": world.provider.id, "service_name": "parking"});
    let expected = json!({"clients": [
        {"name": "balie", "allow": [{"entry": "*"}]},
        {"name": "zaken", "certificate_name": "zaken.internal", "allow": [parking]},
    ]});
    assert_eq!(
        peer.run(&["clients", "--format", "json"])
            .await
            .exits(0)
            .json(),
        expected
    );
    assert_eq!(peer.admin("/v1/clients").send().await.ok().json(), expected);

    let page = peer
        .admin("/clients")
        .header("accept-language", "nl")
        .send()
        .await
        .ok()
        .text();
    for words in [
        "Mag aanroepen",
        "Alles",
        "zaken.internal",
        "/records?application=zaken",
    ] {
        assert_contains(&page, words);
    }
    for target in ["/v1/clients", "/clients"] {
        let call = peer
            .admin(target)
            .set("authorization", "Bearer records-token");
        assert_eq!(call.send().await.status, 403);
    }
}
