//! `contract renew`, in each place where an operator finds it.

use super::group::{Group, assert_fails_with, call, outway_settings};
use crate::console::html::{FORM, csrf_token};
use crate::support::history::DAY;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

fn length_of(contract: &Value) -> i64 {
    let validity = &contract["content"]["validity"];
    validity["not_after"].as_i64().unwrap() - validity["not_before"].as_i64().unwrap()
}

#[tokio::test]
async fn a_successor_keeps_all_of_the_old_contract_and_takes_over_its_calls() {
    let world = World::new().await;
    let group = Group::start(&world).await;
    let consumer = &group.consumer;
    let terms = "--domain-name localhost --property purpose=fines --valid-for 10d";
    let terms: Vec<_> = terms.split(' ').collect();
    let hash = group.conclude_parking(&terms).await.hash;
    let old = consumer.contract(&["contract", "show", &hash]).await;

    let new = consumer.contract(&["contract", "renew", &hash]).await;

    assert_eq!(new["state"], "proposed");
    assert_eq!(new["content"]["grants"], old["content"]["grants"]);
    assert_eq!(length_of(&new) / DAY, 10);

    let successor = group.accept(new["hash"].as_str().unwrap().into()).await;
    consumer.await_state(&successor.hash, "valid").await;
    consumer.contract(&["contract", "revoke", &hash]).await;
    eventually("a call goes under the successor", async || {
        call(consumer, "/parking").await;
        let records = consumer.own_records().await;
        let mut grants = records.iter().map(|record| &record["grant_hash"]);
        grants.any(|grant| *grant == successor.grant_hash)
    })
    .await;
}

#[tokio::test]
async fn a_contract_is_renewed_once_and_only_by_the_side_that_asks() {
    let world = World::new().await;
    let group = Group::start(&world).await;
    let hash = group.conclude_parking(&[]).await.hash;
    let renew = ["contract", "renew", &hash, "--valid-for", "730d"];

    assert_fails_with(&group.provider, &renew, "only the Peer that asks").await;
    let new = group.consumer.contract(&renew).await;

    assert_eq!(length_of(&new) / DAY, 730);
    assert_fails_with(&group.consumer, &renew, "has a successor already").await;
}

#[tokio::test]
async fn a_publication_is_renewed() {
    let world = World::new().await;
    let group = Group::start(&world).await;
    let provider = &group.provider;
    let old = provider.contract(&["service", "publish", "parking"]).await;

    let renew = ["contract", "renew", old["hash"].as_str().unwrap()];
    let new = provider.contract(&renew).await;

    assert_eq!(new["content"]["grants"], old["content"]["grants"]);
    let hash = new["hash"].as_str().unwrap();
    provider.await_state(hash, "valid").await;
}

#[tokio::test]
async fn a_successor_names_the_key_that_has_replaced_ours() {
    let world = World::new().await;
    let mut group = Group::start(&world).await;
    let hash = group.conclude_parking(&[]).await.hash;
    group.consumer.kill();
    let renewed = world.ca.issue("renewed", &world.consumer.id);
    group.consumer.settings["peer"] =
        json!({"certificate": renewed.pem_path, "key": renewed.key_path});
    group.consumer.start().await;

    let new = group.consumer.contract(&["contract", "renew", &hash]).await;
    group.accept(new["hash"].as_str().unwrap().into()).await;

    eventually("a call passes with the new key", async || {
        call(&group.consumer, "/parking").await.status == 200
    })
    .await;
}

#[tokio::test]
async fn the_admin_api_and_the_console_renew() {
    let world = World::new().await;
    let directory = world.directory(json!({})).await;
    let settings = world.provider_settings();
    let provider = world.member(&world.provider, &directory, settings).await;
    let settings = world.admin_settings(outway_settings(&world, json!({})));
    let consumer = world.member(&world.consumer, &directory, settings).await;
    let first = consumer.request(&world.provider, &["parking"]).await;
    let admin = |target: &str| {
        let call = Call::get(consumer.port("admin"), target);
        call.header("authorization", "Bearer all-token")
    };

    let target = format!("/v1/contracts/{first}/renew");
    let renewal = admin(&target).post("application/json", r#"{"valid_for": "1000d"}"#);
    let second = renewal.send().await.json();
    assert_eq!(length_of(&second) / DAY, 1000);
    assert_eq!(second["signed_for_us"][0]["who"]["through"], "admin_api");

    let hash = second["hash"].as_str().unwrap();
    provider.accept(hash).await;
    let address = format!("/contracts/{}", hash.rsplit('$').next().unwrap());
    let page = admin(&address).send().await.ok();
    assert_contains(&page.text(), &format!(r#"action="{address}/renew""#));

    let press = |form: String| admin(&format!("{address}/renew")).post(FORM, form).send();
    assert_eq!(press("csrf=forged".into()).await.status, 403);
    let form = format!("csrf={}", csrf_token(&page.text()));
    assert_eq!(press(form).await.status, 303);
    let count = "SELECT count(*) FROM contracts";
    assert_eq!(provider.database.number(count), 3);
}
