//! Making, seeing and ending suspensions: the commands, the admin API, the console and the journal.

use super::setup::{REASON, SUSPENDED, await_suspensions, resume, suspend};
use crate::support::prelude::*;
use crate::support::text::{assert_contains, assert_lacks};

on_both_stores!(the_journal_has_who_and_why_and_a_deleted_row_is_found);

async fn the_journal_has_who_and_why_and_a_deleted_row_is_found(kind: Kind) {
    let world = World::on(kind).await;
    let consumer = &world.consumer.id;
    let inway = world.inway(json!({})).await;

    suspend(&inway, consumer, &[]).await;
    resume(&inway, consumer, &["--reason", "mended"])
        .await
        .exits(0);
    suspend(&inway, consumer, &["--service", "parking"]).await;

    let journal = inway.run(&["journal", "--format", "csv"]).await.exits(0);
    for words in ["suspend", "resume", REASON, "all Services: mended", "user "] {
        assert_contains(&journal.stdout, words);
    }
    assert_contains(
        &inway.run(&["check"]).await.stdout,
        "is suspended for the Service parking",
    );
    inway.run(&["verify"]).await.exits(0);

    inway.database.tamper("DELETE FROM suspensions");
    assert_contains(
        &inway.run(&["verify"]).await.exits(1).stdout,
        "the suspension",
    );
}

#[tokio::test]
async fn typing_errors_are_pointed_out() {
    let world = World::new().await;
    let consumer = &world.consumer.id;
    let inway = world.inway(json!({})).await;
    world.pass_through(&inway, json!({})).await;

    let without_zeros = consumer.trim_start_matches('0');
    let warnings = suspend(&inway, without_zeros, &["--service", "parkng"])
        .await
        .stderr;
    assert_contains(&warnings, &format!("did you mean \"{consumer}\""));
    assert_contains(&warnings, "did you mean \"parking\"");
    assert_contains(
        &resume(&inway, consumer, &[]).await.exits(2).stderr,
        "is not suspended",
    );

    assert_lacks(&suspend(&inway, consumer, &[]).await.stderr, "warning");
    let one_service = resume(&inway, consumer, &["--service", "parking"]).await;
    assert_contains(&one_service.exits(2).stderr, "suspended for all Services");

    let blank_reason = ["peer", "suspend", consumer, "--reason", " "];
    inway.run(&blank_reason).await.exits(2);
}

#[tokio::test]
async fn resuming_ends_one_suspension_or_all_that_a_peer_has() {
    let world = World::new().await;
    let consumer = &world.consumer.id;
    let inway = world.inway(json!({})).await;
    let count = async || {
        let listed = inway
            .run(&["peer", "suspensions", "--format", "json"])
            .await;
        listed.exits(0).json()["suspensions"]
            .as_array()
            .unwrap()
            .len()
    };

    for flags in [
        &["--service", "parking"][..],
        &["--service", "permits"],
        &[],
        &[],
    ] {
        suspend(&inway, consumer, flags).await;
    }
    assert_eq!(count().await, 3);

    let resumed = resume(&inway, consumer, &["--service", "parking"]).await;
    assert_contains(&resumed.exits(0).stderr, "still has these");
    assert_eq!(count().await, 2);

    resume(&inway, consumer, &[]).await.exits(0);
    assert_eq!(count().await, 0);
    inway.run(&["verify"]).await.exits(0);
}

#[tokio::test]
async fn the_number_of_suspensions_has_a_limit() {
    let world = World::new().await;
    let peer = world.peer(&world.provider, json!({}));
    peer.run(&["migrate"]).await.exits(0);
    suspend(&peer, "first", &[]).await;
    peer.database.tamper(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 999)
         INSERT INTO suspensions SELECT 'peer ' || n, '', 1, 'a', 'b' FROM numbers",
    );

    let ran = peer
        .run(&["peer", "suspend", "more", "--reason", "a"])
        .await;

    assert_contains(&ran.exits(2).stderr, "there are 1000 suspensions");
    suspend(&peer, "first", &[]).await;
}

#[tokio::test]
async fn the_admin_api_suspends_lists_and_resumes() {
    let world = World::new().await;
    let consumer = &world.consumer.id;
    let inway = world.inway(world.admin_settings(json!({}))).await;
    let post = |body: Value| {
        inway
            .admin("/v1/suspensions")
            .post("application/json", body.to_string())
    };
    let list = || inway.admin("/v1/suspensions");
    let delete = || {
        inway
            .admin(&format!("/v1/suspensions/{consumer}"))
            .method("DELETE")
    };
    let request = json!({"peer_id": consumer, "service_name": "parking", "reason": REASON});

    for call in [post(request.clone()), list(), delete()] {
        let reply = call
            .set("authorization", "Bearer records-token")
            .send()
            .await;
        reply.refused(403, "MANAGER", "ERROR_CODE_SCOPE_MISSING");
    }
    let misspelt = post(json!({"peer_id": consumer, "servce": "parking", "reason": REASON}));
    misspelt
        .send()
        .await
        .refused(400, "MANAGER", "ERROR_CODE_INVALID_BODY");

    assert_eq!(post(request).send().await.status, 201);
    let listed = &list().send().await.ok().json()["suspensions"][0];
    assert_eq!(listed["suspended_by"], "token all (admin API)");
    assert_eq!(listed["service_name"], "parking");
    assert_contains(listed["warnings"][0].as_str().unwrap(), "is unknown");

    assert_eq!(
        delete().send().await.ok().json(),
        json!({"suspensions": []})
    );
    delete()
        .send()
        .await
        .refused(404, "MANAGER", "ERROR_CODE_NOT_FOUND");
}

#[tokio::test]
async fn the_console_suspends_and_resumes_only_with_its_own_form() {
    let world = World::new().await;
    let inway = world.inway(world.admin_settings(json!({}))).await;
    let page = async || inway.admin("/suspensions").send().await.ok().text();
    let empty = page().await;
    let (_, after_name) = empty.split_once(r#"name="csrf" value=""#).unwrap();
    let (csrf, _) = after_name.split_once('"').unwrap();
    let post = async |path, csrf: &str| {
        let form = format!(
            "csrf={csrf}&peer={}&service=&reason=%3Cjob%3E",
            world.consumer.id
        );
        let call = inway
            .admin(path)
            .post("application/x-www-form-urlencoded", form);
        call.send().await.status
    };

    assert_eq!(post("/suspensions", "forged").await, 403);
    assert_contains(&page().await, "No Peer is suspended");

    assert_eq!(post("/suspensions", csrf).await, 303);
    assert_eq!(post("/suspensions/resume", "forged").await, 403);
    assert_contains(&page().await, "token all (console)");
    assert_lacks(&page().await, "<job>");
    await_suspensions(&inway, 1).await;
    let refused = world.enter(&inway, json!({})).send().await;
    refused.refused(403, "INWAY", SUSPENDED);

    assert_eq!(post("/suspensions/resume", csrf).await, 303);
    world.pass_through(&inway, json!({})).await;
}
