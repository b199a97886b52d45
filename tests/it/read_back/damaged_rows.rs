//! A row that cannot be read is reported, and stops nothing.

use crate::support::client::next_cursor;
use crate::support::history::{DAY, FORGET_JOURNAL, merkle_root, nth};
use crate::support::internal::decision;
use crate::support::peer::run;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

on_both_stores!(
    damaged_records_stop_neither_sealing_nor_paging_nor_purging,
    new_records_do_not_use_a_damaged_route,
    a_damaged_certificate_is_stored_again_before_it_is_renewed,
    a_damaged_row_of_an_earlier_certificate_does_not_stop_sealing,
);

async fn damaged_records_stop_neither_sealing_nor_paging_nor_purging(kind: Kind) {
    let world = World::on(kind).await;
    let settings = json!({"seal": {"interval": "100ms"}});
    let mut peer = world.peer(&world.provider, settings);
    let damages = damages(kind);

    // The first and the last are left whole. Each has a route of its own.
    let mut records = Vec::new();
    for number in 0..damages.len() + 2 {
        let own_route = json!({"service_name": format!("service-{number}")});
        records.push(world.record(100 * DAY - number as i64, own_route));
    }
    peer.import(&records).await;
    for (index, damage) in damages.iter().enumerate() {
        peer.database
            .tamper(&damage.replace("ROW", &nth(index + 1)));
    }
    let whole = [records[0].clone(), records[records.len() - 1].clone()];
    let second_row = peer.database.number(&format!("SELECT {}", nth(1)));
    let named = format!("at position {second_row} cannot be read");

    assert_contains(&peer.run(&["verify"]).await.exits(1).stdout, &named);
    peer.start().await;
    peer.await_sealed().await;

    let verified = peer.run(&["verify"]).await.exits(1).stdout;
    assert_eq!(
        verified.matches("cannot be read").count(),
        damages.len(),
        "{verified}"
    );
    assert_contains(&peer.run(&["logs"]).await.exits(0).stderr, &named);
    assert_contains(&peer.output(), &named);
    assert!(
        peer.metric(r#"unreadable_rows_total{table="records"}"#)
            .await
            > 0.0
    );
    assert_eq!(peer.own_records().await, whole);

    let first_page = peer.logs(&world.consumer, "limit=1").await.ok().json();
    let next = format!("limit=1&cursor={}", next_cursor(&first_page));
    let second_page = peer.logs(&world.consumer, &next).await.ok().json();
    assert_eq!(first_page["records"], json!([whole[1]]));
    assert_eq!(second_page["records"], json!([whole[0]]));

    let checkpoint = peer.checkpoint_for(&world.consumer).await;
    assert_eq!(checkpoint["root"], merkle_root(&whole));

    let with_retention = |words: &[&str]| {
        let mut command = peer.command(words);
        command.env("KERFSTOK_RETENTION__RECORDS", "30d");
        run(command)
    };
    with_retention(&["purge"]).await.exits(0);
    assert_eq!(peer.database.number("SELECT count(*) FROM records"), 0);
    with_retention(&["verify"]).await.exits(0);
}

async fn new_records_do_not_use_a_damaged_route(kind: Kind) {
    let world = World::on(kind).await;
    let peer = world.peer(&world.provider, json!({})).started().await;
    peer.import(&[world.record(9, json!({}))]).await;
    peer.database
        .tamper("UPDATE routes SET additional_data = '{'");

    let later = [world.record(2, json!({})), world.record(1, json!({}))];
    peer.import(&later[..1]).await;
    peer.import(&later[1..]).await;

    assert_eq!(peer.own_records().await, later);
    assert_eq!(peer.database.number("SELECT count(*) FROM routes"), 2);
}

async fn a_damaged_certificate_is_stored_again_before_it_is_renewed(kind: Kind) {
    let world = World::on(kind).await;
    let mut peer = world.sealing_inway(json!({})).await;
    world.pass_through(&peer, json!({})).await;
    peer.await_sealed().await;
    peer.kill();

    peer.database
        .tamper("UPDATE certificates SET chain = substr(chain, 1, 40)");
    peer.start().await;
    world.pass_through(&peer, json!({})).await;
    peer.await_sealed().await;

    let named = format!("certificate {} cannot be read", world.provider.thumbprint());
    assert_contains(&peer.run(&["verify"]).await.exits(1).stdout, &named);

    peer.database
        .tamper("DELETE FROM certificates WHERE length(chain) = 40");
    let renewed = world.ca.issue("renewed", &world.provider.id);
    let mut verify = peer.command(&["verify"]);
    verify.env("KERFSTOK_PEER__CERTIFICATE", &renewed.pem_path);
    verify.env("KERFSTOK_PEER__KEY", &renewed.key_path);
    run(verify).await.exits(0);
}

async fn a_damaged_row_of_an_earlier_certificate_does_not_stop_sealing(kind: Kind) {
    let world = World::on(kind).await;
    let settings = json!({"seal": {"interval": "100ms"}});
    let mut before = world.peer(&world.provider, settings.clone());
    before.import(&[world.record(0, json!({}))]).await;
    before.start().await;
    before.await_sealed().await;
    before.kill();

    let earlier = world.provider.thumbprint();
    before.database.tamper(&format!(
        "UPDATE certificates SET chain = substr(chain, 1, 40) WHERE thumbprint = '{earlier}'"
    ));
    let with_new_key = world.ca.issue("renewed", &world.provider.id);
    let mut after = Peer::new(&with_new_key, before.database.clone(), settings);
    after.import(&[world.record(0, json!({}))]).await;
    after.start().await;
    after.await_sealed().await;

    let named = format!("certificate {earlier} cannot be read");
    assert_contains(&after.run(&["verify"]).await.exits(1).stdout, &named);

    after
        .database
        .tamper("DELETE FROM certificates WHERE length(chain) = 40");
    let verified = after.run(&["verify", "--format", "json"]).await;
    assert_eq!(verified.exits(0).json()["logs"][0]["checked"], 2);
    assert_eq!(
        after.database.number("SELECT count(*) FROM certificates"),
        4
    );
}

#[tokio::test]
async fn a_decision_that_is_not_text_or_not_json_is_sealed_and_named() {
    let world = World::new().await;
    let mut office = world.office(json!({"seal": {"interval": "100ms"}})).await;
    office.submit(decision(json!({}))).await.ok();
    office.peer.kill();

    office.peer.database.tamper(
        "UPDATE decisions SET record = CAST(x'22ff22' AS TEXT);
         DELETE FROM seals; DELETE FROM old_seals; DELETE FROM seal_marks",
    );
    office.peer.database.tamper(FORGET_JOURNAL);
    office.peer.start().await;
    office.peer.await_sealed().await;

    let verified = office.peer.run(&["verify"]).await.exits(1).stdout;
    assert_contains(&verified, "cannot be read: its text is not UTF-8");

    office
        .peer
        .database
        .tamper("UPDATE decisions SET record = '{'");
    let verified = office.peer.run(&["verify"]).await.exits(1).stdout;
    assert_contains(&verified, "cannot be read: it is not a JSON object");
}

/// Statements that each damage the record at the position `ROW`.
fn damages(kind: Kind) -> Vec<String> {
    let in_record = |change| format!("UPDATE records SET {change} WHERE position = ROW");
    let in_route = |change| {
        format!(
            "UPDATE routes SET {change} WHERE id = (SELECT route_id FROM records WHERE position = ROW)"
        )
    };

    let mut damages = vec![
        in_route("additional_data = '{'"),
        in_route("additional_data = '[]'"),
        in_route("grant_hash = ''"),
        in_record("route_id = 1"),
        in_record("trace = (SELECT digest FROM routes LIMIT 1)"),
        in_record("created_at = -1"),
    ];
    // PostgreSQL's own types rule these out.
    if kind == Kind::Sqlite {
        damages.push(in_route("service_name = CAST(x'61ff' AS TEXT)"));
        damages.push(in_record("transaction_id = x'01'"));
    }
    damages
}
