//! The first page: the counts of calls, and what needs attention.

use super::html::{between, page};
use super::setup::{start_console, start_console_that_seals_hourly, start_replica};
use crate::support::history::DAY;
use crate::support::pki::in_seconds;
use crate::support::prelude::*;

on_both_stores!(each_call_is_counted_once_however_many_replicas_count);

/// The numbers on the overview of one period.
#[derive(Debug, PartialEq)]
struct Counts<'a> {
    incoming: &'a str,
    outgoing: &'a str,
    peers: &'a str,
    /// Incoming and outgoing, for one Peer after the other.
    by_peer: Vec<&'a str>,
    /// The sum of the consumer's bars in the chart.
    charted: i64,
}

async fn each_call_is_counted_once_however_many_replicas_count(kind: Kind) {
    let world = World::on(kind).await;
    let peer = start_console(&world, json!({})).await;
    let _replica = start_replica(&world, &peer).await;
    let incoming = json!({});
    let outgoing = json!({
        "direction": "DIRECTION_OUTGOING",
        "source": {"outway_peer_id": world.provider.id},
        "destination": {"service_peer_id": world.stranger.id},
    });

    for (count, age, direction) in [
        (1200, 60, &incoming),
        (30, 3 * DAY, &incoming),
        (4, 20 * DAY, &outgoing),
        // In no period: too old, and in the future.
        (5, 40 * DAY, &incoming),
        (6, -2 * DAY, &incoming),
    ] {
        let records = (0..count).map(|_| world.record(age, direction.clone()));
        peer.import(&Vec::from_iter(records)).await;
    }
    await_counting(&peer).await;

    let day = Counts {
        incoming: "1,200",
        outgoing: "0",
        peers: "1",
        by_peer: vec!["1,200", "0"],
        charted: 1200,
    };
    let week = Counts {
        incoming: "1,230",
        outgoing: "0",
        peers: "1",
        by_peer: vec!["1,230", "0"],
        charted: 1230,
    };
    let month = Counts {
        incoming: "1,230",
        outgoing: "4",
        peers: "2",
        by_peer: vec!["1,230", "0", "0", "4"],
        charted: 1230,
    };
    for (days, expected) in [(1, day), (7, week), (30, month)] {
        let overview = page(&peer, &format!("/?days={days}&by=peer")).await;
        assert_eq!(counts_in(&overview, &world.consumer.id), expected);
    }
}

#[tokio::test]
async fn the_chart_takes_any_period() {
    let world = World::new().await;
    let peer = start_console(&world, json!({})).await;
    // The first is 2021-03-01 00:00 in Amsterdam.
    let times = [0, 59, 60, 40 * DAY, 800 * DAY].map(|later| 1_614_553_200 + later);
    peer.import(&times.map(|time| world.record(0, json!({"created_at": time}))))
        .await;

    for (period, unit, calls) in [
        ("from=2021-03-01T00:01&until=2021-03-02T00:00", "Hour", 1),
        ("until=2021-03-01T00:01", "Day", 2),
        ("from=2021-03-01&until=2022-03-01", "Month", 4),
        ("from=1900-01-01", "Year", 5),
    ] {
        let overview = page(&peer, &format!("/?{period}&by=peer")).await;
        assert_eq!(counts_in(&overview, &world.consumer.id).charted, calls);
        assert!(overview.contains(&format!(">{unit}</th>")), "{period}");
        // The switch of colours keeps the period.
        let links = between(&overview, r#"href="/?"#, "\"");
        assert!(links.iter().any(|link| link.starts_with(&period[..10])));
    }

    for period in ["from=soon", "from=2021-03-02&until=2021-03-01"] {
        let reply = peer.admin(&format!("/?{period}")).send().await;
        assert_eq!(reply.status, 400);
        assert!(reply.text().contains("aria-invalid"), "{period}");
    }
}

#[tokio::test]
async fn late_sealing_needs_attention() {
    let world = World::new().await;
    let peer = start_console_that_seals_hourly(&world).await;
    world.enter(&peer, json!({})).send().await.ok();
    assert!(!page(&peer, "/").await.contains("Sealing is behind"));

    // A position is a time in microseconds.
    let two_hours_pass =
        "UPDATE records SET position = position - 7200000000, created_at = created_at - 7200";
    peer.database.tamper(two_hours_pass);

    assert!(page(&peer, "/").await.contains("Sealing is behind"));
}

#[tokio::test]
async fn a_reconciliation_that_lost_its_process_needs_attention() {
    let world = World::new().await;
    let peer = start_console(&world, json!({})).await;
    let second = now();
    let begin_a_run = format!(
        "INSERT INTO reconciliations (id, peer_id, seen_at, records_read)
         VALUES ({second}000000, '{}', {second}, 0)",
        world.consumer.id
    );
    peer.database.execute(&begin_a_run).unwrap();
    assert!(!page(&peer, "/").await.contains("did not finish"));

    let two_silent_minutes = "UPDATE reconciliations SET seen_at = seen_at - 120";
    peer.database.execute(two_silent_minutes).unwrap();

    assert!(page(&peer, "/").await.contains("did not finish"));
}

#[tokio::test]
async fn a_certificate_that_ends_soon_needs_attention() {
    let world = World::new().await;
    let ending = world.ca.issue_with("console", "", new_key(), |params| {
        params.not_after = in_seconds(9 * DAY);
    });
    let tls = json!({"admin": {"certificate": ending.pem_path, "key": ending.key_path}});
    let peer = start_console(&world, tls).await;

    let call = peer.admin("/").tls(ending.anonymous_tls());
    let call = call.set("authorization", "Bearer records-token");
    let overview = call.send().await.ok().text();

    let warning = "[admin]</span> is valid until";
    assert!(overview.contains(warning), "{overview}");
}

#[tokio::test]
async fn a_database_that_fails_gives_a_page_that_says_so() {
    let world = World::new().await;
    let peer = start_console(&world, json!({})).await;
    peer.database.execute("DROP TABLE hourly_counts").unwrap();

    let reply = peer.admin("/").header("accept-language", "nl").send().await;

    assert_eq!(reply.status, 503);
    let html = reply.text();
    assert_eq!(between(&html, "<h1>", "<"), ["Dit lukt op dit moment niet"]);
    assert!(!html.contains("hourly_counts"), "{html}");
}

async fn await_counting(peer: &Peer) {
    let has_reached_the_last_record =
        "SELECT count(*) FROM counted_through WHERE position = (SELECT max(position) FROM records)";
    eventually("all records are counted", async || {
        peer.database.number(has_reached_the_last_record) == 1
    })
    .await;
}

fn counts_in<'a>(overview: &'a str, consumer_id: &str) -> Counts<'a> {
    let [incoming, outgoing, peers] = between(overview, "<dd>", "<")[..] else {
        panic!("not three totals: {overview}");
    };

    let mut charted = 0;
    for bar in between(overview, &format!(", {consumer_id}: "), "<") {
        charted += bar.replace(',', "").parse::<i64>().unwrap();
    }

    Counts {
        incoming,
        outgoing,
        peers,
        by_peer: between(overview, r#"<td class="count">"#, "<"),
        charted,
    }
}

#[tokio::test]
async fn a_waiting_retention_and_lost_commits_need_attention() {
    let world = World::new().await;
    let mut peer = start_console(&world, json!({})).await;
    peer.import(&[world.record(400 * DAY, json!({}))]).await;
    peer.await_sealed().await;
    peer.kill();
    let loss = "INSERT INTO losses VALUES ('records', 1, 1, NULL)";
    peer.database.execute(loss).unwrap();

    peer.settings["retention"] = json!({"records": "7d"});
    peer.start().await;
    peer.await_output("so it waits").await;

    let overview = page(&peer, "/").await;
    for words in [
        "records will be deleted from",
        "kerfstok purge",
        "has lost rows",
    ] {
        assert!(overview.contains(words), "{overview}");
    }
}
