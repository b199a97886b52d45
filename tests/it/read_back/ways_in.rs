//! JSON of any shape is stored and served as it came, or refused before it is written.
//!
//! Answers are compared as text, because `Value` cannot read these.

use kerfstok::{Query, Record, Route, TransactionLog};

use crate::support::history::mirrored;
use crate::support::party::{Party, content, content_hash};
use crate::support::prelude::*;
use crate::support::text::assert_contains;

on_both_stores!(
    both_gateways_keep_whatever_a_token_carries,
    the_library_reads_back_what_it_has_accepted,
);

const RAW_VALUE: &str = "$serde_json::private::RawValue";
const MAX_DEPTH: usize = 120;

async fn both_gateways_keep_whatever_a_token_carries(kind: Kind) {
    let world = World::on(kind).await;
    let provider = world.sealing_inway(json!({})).await;
    let claims = json!({"prp": awkward()});
    let manager = world.token_issuer(provider.port("inway"), claims).await;
    let consumer = world.outway(&manager, json!({})).await;

    consumer.call("/").send().await.ok();
    let too_deep = json!({"prp": nested(MAX_DEPTH + 1)});
    let refused = world.enter(&provider, too_deep).send().await;

    assert_contains(&refused.text(), "nested deeper than 120 levels");
    for peer in [&consumer, &provider] {
        let page = peer.logs(&world.consumer, "").await.ok().text();
        assert_contains(&page, &awkward().to_string());
    }
    provider.await_sealed().await;
    provider.run(&["verify"]).await.exits(0);

    let reconciled = consumer.reconcile(&provider, &["--grace", "0s"]).await;
    reconciled.exits(0);
}

#[tokio::test]
async fn a_finding_shows_whatever_its_record_carries() {
    let world = World::new().await;
    let provider = world.inway(json!({})).await;
    let consumer = world.peer(&world.consumer, json!({})).started().await;
    let record = world.record(3600, json!({"additional_data": awkward()}));
    let mut other_half = mirrored(&record);
    other_half["additional_data"] = json!({});
    provider.import(&[record]).await;
    consumer.import(&[other_half]).await;

    let manager = provider.address("manager");
    let peer = &world.provider.id;
    let as_csv = [
        "reconcile",
        "--peer",
        peer,
        "--manager",
        &manager,
        "--format",
        "csv",
    ];

    assert_contains(
        &consumer.run(&as_csv).await.exits(1).stdout,
        "additional_data",
    );
}

#[tokio::test]
async fn the_log_store_and_import_keep_a_record_as_it_came_or_say_why_not() {
    let world = World::new().await;
    let internal = world.outsider("internal", "");
    let settings = json!({"txlog_api": internal.listener_settings()});
    let peer = world.peer(&world.provider, settings).started().await;

    let page_with = |data: &str| {
        let record = world.record(0, json!({"additional_data": "DATA"}));
        let page = json!({"records": [record]}).to_string();
        page.replace(r#""DATA""#, data)
    };
    let post = async |data: &str| {
        let call = Call::get(peer.port("txlog_api"), "/v1/logs").by(&internal);
        call.post("application/json", page_with(data)).send().await
    };
    let import = async |data: &str| {
        std::fs::write(peer.path("page.json"), page_with(data)).unwrap();
        peer.run(&["import", "page.json"]).await
    };

    let too_deep = nested(MAX_DEPTH + 1).to_string();
    let too_large = json!({"a": "x".repeat(1 << 20)}).to_string();
    for (data, reason) in [
        (&*too_deep, "nested deeper than 120 levels"),
        (&*too_large, "larger than 1048576 bytes"),
        (r#"{"a": 1, "a": 2}"#, "has two values"),
        (r#"{"a": 18446744073709551617}"#, "too large"),
        (r#"{"a": 1e999}"#, "too large"),
        (r#"{"a": "\ud800"}"#, "surrogate"),
    ] {
        assert_contains(&post(data).await.text(), reason);
        assert_contains(&import(data).await.exits(2).stderr, reason);
    }
    assert_eq!(peer.database.number("SELECT count(*) FROM records"), 0);

    let data = awkward().to_string();
    post(&data).await;
    import(&data).await.exits(0);

    let exported = peer.run(&["logs", "--format", "json"]).await.exits(0);
    assert_eq!(exported.stdout.matches(&data).count(), 2);
}

#[tokio::test]
async fn a_contract_keeps_its_hash_over_a_restart() {
    let world = World::new().await;
    let settings = world.provider_settings();
    let mut provider = world.peer(&world.provider, settings).started().await;
    let consumer = Party::new(&world.consumer).await;
    let with = |properties: Value| {
        let grant = world.connection(json!({"properties": properties}));
        content(&[grant], json!({"unknown": {RAW_VALUE: 5, "a": 1}}))
    };

    // A contract may not hold the largest integers.
    let mut properties = awkward();
    properties["number"] = json!([{"$serde_json::private::Number": "1"}, 5e-324, -0.0]);
    let contract = with(properties);
    consumer.submit(&provider, &contract).await;
    let refused = consumer
        .submit(&provider, &with(nested(MAX_DEPTH + 1)))
        .await;
    provider.kill();
    provider.start().await;

    assert_contains(&refused.text(), "nested deeper");
    let listing = provider
        .manager(&world.consumer, "/v1/contracts")
        .send()
        .await;
    assert_contains(&listing.text(), &contract.to_string());
    let listed = provider
        .run(&["contract", "list", "--format", "json"])
        .await;
    assert_contains(&listed.stdout, &content_hash(&contract));
}

async fn the_library_reads_back_what_it_has_accepted(kind: Kind) {
    let world = World::on(kind).await;
    let database = Database::new(kind);
    let log = TransactionLog::open(&database.url).await.unwrap();
    let record = record_with(&world, &awkward());

    let too_deep = record_with(&world, &nested(MAX_DEPTH + 1));
    let error = log.append([record.clone(), too_deep]).await.unwrap_err();
    log.append([record.clone()]).await.unwrap();

    assert_contains(&error.to_string(), "nested deeper than 120 levels");
    assert!(!error.is_transient());
    assert_eq!(log.page(&Query::default()).await.unwrap().records, [record]);
}

#[tokio::test]
async fn large_records_end_a_page_before_it_is_too_large_to_pull() {
    let world = World::new().await;
    let database = Database::new(Kind::Sqlite);
    let log = TransactionLog::open(&database.url).await.unwrap();
    let record = record_with(&world, &json!({"a": "x".repeat(1_000_000)}));
    log.append(vec![record; 20]).await.unwrap();

    let mut query = Query::default();
    let first = log.page(&query).await.unwrap();
    query.cursor = first.next;
    let second = log.page(&query).await.unwrap();

    assert_eq!([first.records.len(), second.records.len()], [17, 3]);
    assert_eq!(second.next, None);
}

/// Valid JSON at every edge.
fn awkward() -> Value {
    json!({
        "alone": {RAW_VALUE: "5"},
        "first": {RAW_VALUE: 5, "a": 1},
        "last": {"!": 1, RAW_VALUE: "["},
        "number": [{"$serde_json::private::Number": "1"}, u64::MAX, i64::MIN, 5e-324, -0.0],
        "\u{0}": "\u{0}\u{ffff}\u{10000}",
        "deep": nested(MAX_DEPTH - 1),
    })
}

fn nested(levels: usize) -> Value {
    (0..levels).fold(json!(1), |inner, _| json!({"a": inner}))
}

fn record_with(world: &World, data: &Value) -> Record {
    let mut record: Record = serde_json::from_value(world.record(0, json!({}))).unwrap();
    let plain = &record.route;
    record.route = Route::new(
        plain.grant_hash().clone(),
        plain.service_name().clone(),
        plain.source().clone(),
        plain.destination().clone(),
        data.as_object().cloned(),
    );
    record
}
