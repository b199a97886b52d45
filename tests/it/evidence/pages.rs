//! Evidence and seals in the admin API and the console.

use super::setup::{id_of, quick_seals, verdict};
use crate::support::internal::decision;
use crate::support::prelude::*;
use crate::support::text::{assert_contains, assert_lacks};

on_both_stores!(decisions_are_proved_and_only_proved_rows_are_called_sealed);

const READINGS: &str = "SELECT count(*) FROM decisions WHERE record LIKE '%read_decisions%'";

async fn decisions_are_proved_and_only_proved_rows_are_called_sealed(kind: Kind) {
    let world = World::on(kind).await;
    let office = world.office(quick_seals(json!({}))).await;
    let peer = &office.peer;
    let record = world.record(9, json!({}));
    let id = id_of(&record);
    peer.import(std::slice::from_ref(&record)).await;
    for id in [id, &new_id()] {
        let attributes = json!({"attributes": {"adl.fsc.transaction_id": id}});
        office.submit(decision(attributes)).await.ok();
    }

    // A call to another Peer under the same ID, which was denied and so has no record.
    let subject = json!({"subject": {"properties": {"grant_hash": "$1$3$other"}}});
    let denied = json!({"attributes": {"adl.fsc.transaction_id": id}, "body": {"adl.core.request": subject}});
    office.submit(decision(denied)).await.ok();

    assert_lacks(&peer.run(&["prove", id]).await.exits(0).stdout, "anouk");
    assert_eq!(peer.database.number(READINGS), 0);
    let mut evidence = peer
        .run(&["prove", id, "--decisions"])
        .await
        .exits(0)
        .json();
    assert_eq!(peer.database.number(READINGS), 1);
    verdict(&world, &evidence, &[], 0, "that are in the file (1)").await;

    let text = &mut evidence["decisions"]["entries"][0]["decision"];
    *text = text.as_str().unwrap().replace("anouk", "bram").into();
    verdict(&world, &evidence, &[], 1, "a decision is not what").await;

    let page = async || {
        peer.admin(&format!("/transactions/{id}"))
            .send()
            .await
            .ok()
            .text()
    };
    let html = page().await;
    assert_contains(&html, ">Sealed<");
    assert_contains(
        &html,
        &format!(
            "/transactions/{id}/evidence.json?peer={}",
            world.consumer.id
        ),
    );

    for route in [
        format!("/v1/transactions/{id}/evidence"),
        format!("/transactions/{id}/evidence.json"),
    ] {
        let target = format!("{route}?decisions=true&peer={}", world.consumer.id);
        let download = peer.admin(&target).send().await.ok();
        assert_contains(download.header("content-disposition"), "attachment");
        verdict(&world, &download.json(), &[], 0, "that are in the file (1)").await;

        for (token, target, status) in [
            ("records", &route, 200),
            ("records", &target, 403),
            ("decisions", &route, 403),
        ] {
            let call = peer
                .admin(target)
                .set("authorization", &format!("Bearer {token}-token"));
            assert_eq!(call.send().await.status, status, "{token} {target}");
        }
    }

    for (change, undo) in [
        (
            "records SET created_at = created_at - 1",
            "records SET created_at = created_at + 1",
        ),
        (
            "decisions SET record = replace(record, 'anouk', 'bram')",
            "decisions SET record = replace(record, 'bram', 'anouk')",
        ),
    ] {
        peer.database.tamper(&format!("UPDATE {change}"));
        assert_contains(&page().await, "The seal is not valid");
        peer.database.tamper(&format!("UPDATE {undo}"));
        assert_contains(&page().await, ">Sealed<");
    }

    peer.database
        .tamper("UPDATE seals SET jws = jws || 'AAAA' WHERE tree LIKE 'peer:%'");
    assert_contains(&page().await, "The seal is not valid");
}
