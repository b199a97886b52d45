//! Asking a Peer for its failures.

use crate::support::prelude::*;

/// `filters` has spaces between its arguments.
pub(crate) async fn failures(peer: &Peer, filters: &str) -> Vec<Value> {
    let mut arguments = vec!["failures", "--format", "json"];
    arguments.extend(filters.split_whitespace());

    let listed = peer.run(&arguments).await.exits(0).json();
    listed["failures"].as_array().unwrap().clone()
}

/// Waits until so many calls are stored, one by one or counted.
pub(crate) async fn await_calls(peer: &Peer, calls: i64) {
    let stored = "SELECT CAST(coalesce(sum(calls), 0) AS bigint) FROM failures";
    eventually("the failures are written", async || {
        peer.database.number(stored) >= calls
    })
    .await;
    assert_eq!(peer.database.number(stored), calls);
}

/// Waits for the failure of a transaction, and gives its status, outcome, hop and error code.
pub(crate) async fn story(peer: &Peer, id: &str) -> String {
    let mut found = Vec::new();
    eventually("the failure is written", async || {
        found = failures(peer, &format!("--transaction-id {id}")).await;
        !found.is_empty()
    })
    .await;
    assert_eq!(found.len(), 1, "{found:?}");

    let parts = ["status", "outcome", "hop", "error_code"].map(|name| found[0][name].to_string());
    parts.join(" ").replace('"', "")
}
