//! Another Peer's log holds records that cannot be read.

use axum::response::IntoResponse;
use http::StatusCode;

use crate::support::history::mirrored;
use crate::support::prelude::*;
use crate::support::server::Server;

#[tokio::test]
async fn each_costs_only_itself() {
    let world = World::new().await;
    let provider = world.inway(json!({})).await;
    let ours = [(); 2].map(|()| world.record(600, json!({})));
    provider.import(&ours).await;

    let [good, mut spoiled] = ours.each_ref().map(mirrored);
    spoiled["direction"] = json!("SIDEWAYS");
    let with = |name: &str, value: Value| {
        let mut record = good.clone();
        record["transaction_id"] = json!(new_id());
        record[name] = value;
        record.to_string()
    };
    let unreadable = [
        spoiled.to_string(),
        with("transaction_id", json!("order-2026-17")),
        with("created_at", json!("yesterday")),
        with("service_name", json!("HALF")).replace("HALF", r"\ud800"),
        with("service_name", json!("~")),
        "[".repeat(1000) + &"]".repeat(1000),
        "null".to_owned(),
    ];
    // A whole page of them is not the end. The tilde becomes a byte that is no UTF-8.
    let first = format!(
        r#"{{"records": [{}], "pagination": {{"next_cursor": "2"}}}}"#,
        unreadable.join(",")
    );
    let first = Vec::from_iter(
        first
            .bytes()
            .map(|byte| if byte == b'~' { 0xff } else { byte }),
    );
    let second = json!({"records": [good]}).to_string();

    let manager = Server::of(&world.consumer).await;
    manager.answer(move |request| {
        let target = request.uri().to_string();
        std::future::ready(if !target.contains("/logs?") {
            StatusCode::NOT_FOUND.into_response()
        } else if target.contains("cursor=2") {
            second.clone().into_response()
        } else {
            first.clone().into_response()
        })
    });
    let address = manager.https();
    let run = async |command| {
        let arguments = [
            command,
            "--peer",
            &world.consumer.id,
            "--manager",
            &address,
            "--format",
            "json",
        ];
        provider.run(&arguments).await
    };

    let report = run("reconcile").await.exits(1).json();
    assert_eq!(report["matched"], 1, "{report}");
    assert_eq!(report["unreadable_count"], unreadable.len());
    assert_eq!(report["unreadable"][1]["transaction_id"], "order-2026-17");
    assert_eq!(report["only_here"], json!([]));

    let pulled = run("logs").await.exits(0);
    assert_eq!(pulled.json()["records"], json!([good]));
    assert_eq!(
        pulled.stderr.matches("cannot be read").count(),
        unreadable.len()
    );
}
