//! How the Outway tells one application from another.

use std::collections::HashSet;

use axum::Json;
use rcgen::SanType;

use super::setup::{bearer, call_as, logged_names, token_file, unknown, with_token};
use crate::support::merged;
use crate::support::pki::Identity;
use crate::support::prelude::*;
use crate::support::server::{Server, text_of};
use crate::support::text::assert_contains;
use crate::support::world::grant_hash;

#[tokio::test]
async fn a_stranger_gets_one_answer_whatever_exists() {
    let world = World::new().await;
    let manager = Server::of(&world.signer).await;
    let clients = json!({"zaken": with_token(&world, "zaken", &["*"])});
    let outway = world
        .outway(&manager, json!({"outway": {"clients": clients}}))
        .await;
    let get = |target: &str| Call::get(outway.port("outway"), target);

    let mut messages = HashSet::new();
    for call in [
        get("/parking"),
        get("/nothing"),
        get(&format!("/{}/parking", world.provider.id)),
        outway.call("/"),
        get("/").header("fsc-grant-hash", &grant_hash("other")),
        call_as("nobody", &outway, "/parking"),
        get("/parking").header("authorization", "Bearer zaken"),
        get("/parking").header("application", "zaken"),
    ] {
        messages.insert(unknown(&call.send().await));
    }

    assert_eq!(messages.len(), 1);
    assert!(manager.seen().is_empty());
    assert!(outway.own_records().await.is_empty());
    assert!(!outway.output().contains("secret-of"));
}

#[tokio::test]
async fn a_token_goes_no_further_and_the_pdp_gets_the_name() {
    let world = World::new().await;
    let pdp = Server::plain().await;
    let (sender, questions) = std::sync::mpsc::channel();
    pdp.answer(move |request| {
        let sender = sender.clone();
        async move {
            sender.send(text_of(request).await).unwrap();
            Json(json!({"decision": true}))
        }
    });
    let settings = json!({
        "outway": {"clients": {"zaken": with_token(&world, "zaken", &["parking"])}},
        "pdp": {"url": pdp.http() + "/evaluate", "timeout": "20s", "credential_headers": ["authorization"]},
    });
    let chain = world.chain_with(settings, json!({})).await;
    let ours = bearer("zaken");
    let theirs = "Bearer for-the-service";

    for (headers, passed_on) in [
        (vec![("authorization", &*ours)], None),
        (vec![("proxy-authorization", &*ours)], None),
        (
            vec![("proxy-authorization", &*ours), ("authorization", &*ours)],
            None,
        ),
        (
            vec![("proxy-authorization", &*ours), ("authorization", theirs)],
            Some(theirs),
        ),
        (
            vec![("authorization", theirs), ("authorization", &*ours)],
            Some(theirs),
        ),
    ] {
        let mut call = chain.consumer.call("/").header("application", "forged");
        for (name, value) in headers {
            call = call.header(name, value);
        }
        let id = call.send().await.ok().transaction_id();

        let seen = world.service.last().headers;
        let authorization = seen
            .get("authorization")
            .map(|value| value.to_str().unwrap());
        assert_eq!(authorization, passed_on);
        assert!(!format!("{seen:?}").contains("zaken"), "{seen:?}");

        let question = questions.try_recv().unwrap();
        assert!(!question.contains("secret-of"), "{question}");
        let question: Value = serde_json::from_str(&question).unwrap();
        assert_eq!(question["subject"]["properties"]["application"], "zaken");

        let shown = chain
            .consumer
            .run(&["show", &id, "--format", "json"])
            .await
            .exits(0);
        let asked = &shown.json()["decisions"][0]["body"]["adl.core.request"];
        assert_eq!(asked["subject"], question["subject"]);
        assert!(!shown.stdout.contains("secret-of"));
    }
    assert!(!chain.consumer.output().contains("secret-of"));
}

#[tokio::test]
async fn a_token_follows_its_file_and_never_names_two() {
    let world = World::new().await;
    let clients = json!({
        "zaken": with_token(&world, "zaken", &["parking"]),
        "balie": with_token(&world, "balie", &["parking"]),
    });
    let chain = world
        .chain_with(json!({"outway": {"clients": clients}}), json!({}))
        .await;
    let call = |name| call_as(name, &chain.consumer, "/parking");

    std::fs::write(token_file(&world, "zaken"), "secret-of-renewed").unwrap();
    eventually("the new token works", async || {
        call("renewed").send().await.status == 200
    })
    .await;
    unknown(&call("zaken").send().await);
    assert_eq!(logged_names(&chain.consumer, &[]).await, ["zaken"]);

    std::fs::write(token_file(&world, "balie"), "secret-of-renewed").unwrap();
    eventually("it names neither", async || {
        call("renewed").send().await.status == 403
    })
    .await;
    chain
        .consumer
        .await_output("fits both `balie` and `zaken`")
        .await;
}

#[tokio::test]
async fn certificates_and_tokens_share_a_listener() {
    let world = World::new().await;
    let ca = Identity::authority(world.folder.path(), "internal-ca", None);
    let listener = ca.issue("listener", "");
    let with_dns_name = |name, dns_name: &str| {
        ca.issue_with(name, "", new_key(), |params| {
            params.subject_alt_names = vec![SanType::DnsName(dns_name.try_into().unwrap())];
        })
    };
    let clients = json!({
        "zaken": {"certificate_name": "Zaken.internal", "allow": ["parking"]},
        "balie": with_token(&world, "balie", &["parking"]),
    });
    let outway = merged(listener.listener_settings(), json!({"clients": clients}));
    let chain = world.chain_with(json!({"outway": outway}), json!({})).await;
    let call = || chain.consumer.call("/");
    let by_common_name = ca.issue("zaken.INTERNAL", "");
    let anonymous = || call().tls(listener.anonymous_tls());
    let token = bearer("balie");

    call().by(&by_common_name).send().await.ok();
    call()
        .by(&with_dns_name("host", "zaken.internal"))
        .http2()
        .send()
        .await
        .ok();
    anonymous()
        .header("authorization", &token)
        .http2()
        .send()
        .await
        .ok();

    unknown(&anonymous().send().await);
    unknown(&call().by(&listener).send().await);
    unknown(&call().by(&with_dns_name("any", "*.internal")).send().await);
    unknown(
        &call()
            .by(&by_common_name)
            .header("authorization", &token)
            .send()
            .await,
    );
    let of_another_ca = world.outsider("zaken.internal", "").client_tls(&listener);
    assert!(call().tls(of_another_ca).gets_cut_off().await);

    assert_eq!(
        logged_names(&chain.consumer, &[]).await,
        ["zaken", "zaken", "balie"]
    );
    assert_contains(&chain.consumer.output(), "no `certificate_name` is among");
}
