//! The command, the admin API and the console.

use http::StatusCode;

use super::listed::{await_calls, failures};
use crate::support::client::next_cursor;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

on_both_stores!(
    failures_are_filtered_and_paged,
    show_and_the_console_tell_which_call_failed,
);

/// A success, and then the IDs of a 503 of `parking`, a 404 of `permits`, and a stranger's call without a token.
async fn inway_with_failures(world: &World) -> (Peer, String, [String; 3]) {
    let inway = world.inway(world.admin_settings(json!({}))).await;
    let success = world.pass_through(&inway, json!({})).await;

    world.service.always(StatusCode::SERVICE_UNAVAILABLE);
    let first = world.enter(&inway, json!({})).send().await;
    world.service.always(StatusCode::NOT_FOUND);
    let second = world.enter(&inway, json!({"svc": "permits"})).send().await;
    let third = new_id();
    let stranger = Call::get(inway.port("inway"), "/").by(&world.stranger);
    stranger.header("fsc-transaction-id", &third).send().await;

    await_calls(&inway, 3).await;
    let failed = [first.transaction_id(), second.transaction_id(), third];
    (inway, success, failed)
}

async fn failures_are_filtered_and_paged(kind: Kind) {
    let world = World::on(kind).await;
    let (inway, _, failed) = inway_with_failures(&world).await;
    let by_application = "UPDATE failures SET application = 'Zaken' WHERE status = 404";
    inway.database.execute(by_application).unwrap();

    for (flag, parameter, value, expected) in [
        ("status", "status", "4xx", &failed[1..]),
        ("status", "status", "503,404", &failed[..2]),
        ("service", "service_name", "Parking", &failed[..1]),
        ("application", "application", "zaken", &failed[1..2]),
        ("peer", "peer_id", &world.stranger.id, &failed[2..]),
        ("code", "error_code", "access_token_missing", &failed[2..]),
        ("hop", "hop", "service", &failed[..2]),
        ("outcome", "outcome", "refused", &failed[2..]),
        ("direction", "direction", "incoming", &failed),
        ("direction", "direction", "outgoing", &[]),
        ("from", "from", "1h", &failed),
        ("until", "until", "1h", &[]),
    ] {
        let listed = failures(&inway, &format!("--order asc --{flag} {value}")).await;
        assert_eq!(ids(&listed), expected, "{flag} {value}");

        let mut paged = Vec::new();
        let mut cursor = String::new();
        loop {
            let target = format!("/v1/failures?{parameter}={value}&limit=1&cursor={cursor}");
            let page = inway.admin(&target).send().await.ok().json();
            paged.splice(..0, ids(page["failures"].as_array().unwrap()));
            cursor = next_cursor(&page);
            if cursor.is_empty() {
                break;
            }
        }
        assert_eq!(paged, expected, "{parameter}={value}");
    }

    for (format, lines) in [("table", 4), ("csv", 4), ("jsonl", 3)] {
        let listed = inway.run(&["failures", "--format", format]).await.exits(0);
        assert_eq!(listed.stdout.lines().count(), lines, "{format}");
    }
    let mistyped = inway.run(&["failures", "--hop", "servce"]).await.exits(2);
    assert_contains(&mistyped.stderr, "must be one of client");
    let mistyped = inway.admin("/v1/failures?status=5x").send().await;
    mistyped.refused(400, "MANAGER", "ERROR_CODE_INVALID_PARAMETER");

    for target in ["/v1/failures", "/failures", "/failures.csv"] {
        let call = inway.admin(target);
        let without_scope = call.set("authorization", "Bearer decisions-token");
        assert_eq!(without_scope.send().await.status, 403, "{target}");
    }
}

async fn show_and_the_console_tell_which_call_failed(kind: Kind) {
    let world = World::on(kind).await;
    let (inway, success, failed) = inway_with_failures(&world).await;
    let page = async |target: &str| inway.admin(target).send().await.ok().text();
    let without_record = &failed[2];

    let shown = inway.run(&["show", without_record]).await.exits(0);
    assert_contains(&shown.stdout, "ERROR_CODE_ACCESS_TOKEN_MISSING");
    let shown = inway.run(&["show", &failed[0], "--format", "json"]).await;
    assert_eq!(shown.exits(0).json()["failures"][0]["status"], 503);

    let transaction = format!("/transactions/{without_record}");
    assert_contains(&page(&transaction).await, "Our Inway refused the call.");
    let in_dutch = inway.admin(&transaction).header("accept-language", "nl");
    assert_contains(&in_dutch.send().await.ok().text(), "Onze Inway weigerde");
    let search = inway.admin(&format!("/search?q={without_record}"));
    assert_eq!(search.send().await.header("location"), transaction);

    let list = page("/failures?status=5xx").await;
    assert!(list.contains(&failed[0]) && !list.contains(&failed[1]));
    assert_eq!(page("/failures.csv?hop=service").await.lines().count(), 3);

    // Another Peer that sends the same ID does not make our call a failed one.
    let stranger = Call::get(inway.port("inway"), "/").by(&world.stranger);
    stranger.header("fsc-transaction-id", &success).send().await;
    await_calls(&inway, 4).await;
    let calls = page("/records").await;
    let row_of = |id: &str| calls.split("<tr>").find(|row| row.contains(id)).unwrap();
    assert_contains(row_of(&failed[0]), ">Failed<");
    assert!(!row_of(&success).contains("badge"));

    let as_count = "UPDATE failures SET transaction_id = NULL, calls = 9, counted_until = at WHERE status = 404";
    inway.database.execute(as_count).unwrap();
    assert_contains(&page("/records?service=permits").await, "May have failed");
    assert_contains(&page("/failures").await, "<b>9</b>");
}
