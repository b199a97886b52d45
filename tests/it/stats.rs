//! `stats` counts exactly what `logs` lists, whatever state the stored counts are in.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::support::history::DAY;
use crate::support::peer::run;
use crate::support::prelude::*;
use crate::support::text::assert_contains;

on_both_stores!(
    it_agrees_with_logs_however_much_has_been_counted,
    purged_calls_leave_the_counts_at_once,
    a_call_counts_under_the_peer_at_the_other_end,
    a_long_log_is_counted_in_steps,
);

/// 2025-10-26T00:00:00Z. An hour later the clocks in Amsterdam go back.
const AUTUMN: i64 = 1_761_436_800;
const AMSTERDAM: &str = "Europe/Amsterdam";
const UNCOUNTED: &str =
    "SELECT count(*) FROM records WHERE position > (SELECT position FROM counted_through)";

async fn it_agrees_with_logs_however_much_has_been_counted(kind: Kind) {
    let world = World::on(kind).await;
    let peer = world.peer(&world.provider, json!({}));
    let (early, late) = history(&world);
    peer.import(&late).await;
    let counted = peer.database.number("SELECT position FROM counted_through");
    let backup = "CREATE TABLE backup AS SELECT * FROM hourly_counts";
    peer.database.execute(backup).unwrap();

    peer.import(&early).await;
    assert_eq!(peer.database.number(UNCOUNTED), 0);
    assert_agrees(&peer).await;

    let half_counted = format!(
        "DELETE FROM hourly_counts; INSERT INTO hourly_counts SELECT * FROM backup;
         UPDATE counted_through SET position = {counted}"
    );
    for state in [half_counted.as_str(), "DELETE FROM counted_through"] {
        peer.database.execute(state).unwrap();
        assert_agrees(&peer).await;
    }
}

async fn purged_calls_leave_the_counts_at_once(kind: Kind) {
    let world = World::on(kind).await;
    let mut peer = world.peer(&world.provider, json!({}));
    let (early, late) = history(&world);
    peer.import(&early).await;
    peer.import(&late).await;
    // In an hour that the purge reaches, and behind a record that stays.
    peer.import(&[world.record(0, json!({}))]).await;
    peer.import(&early[..1].iter().map(renamed).collect::<Vec<_>>())
        .await;
    let backup = "CREATE TABLE backup AS SELECT * FROM hourly_counts";
    peer.database.execute(backup).unwrap();

    peer.settings["retention"] = json!({"records": "1d"});
    peer.run(&["purge", "--trust-clock"]).await.exits(0);

    let hours = peer.database.number("SELECT count(*) FROM hourly_counts");
    assert_eq!(hours, 2);
    let what_is_left = [json!({"peer_id": world.consumer.id, "calls": 2})];
    assert_eq!(lines(&peer, "UTC", "stats").await, what_is_left);

    // As it is just after the cut has moved.
    let put_back = "DELETE FROM hourly_counts; INSERT INTO hourly_counts SELECT * FROM backup";
    peer.database.execute(put_back).unwrap();
    assert_eq!(lines(&peer, "UTC", "stats").await, what_is_left);
    peer.run(&["verify"]).await.exits(0);
}

async fn a_call_counts_under_the_peer_at_the_other_end(kind: Kind) {
    let world = World::on(kind).await;
    let peer = world.inway(world.admin_settings(json!({}))).await;
    let [us, consumer, stranger] =
        [&world.provider, &world.consumer, &world.stranger].map(|it| it.id.as_str());
    let delegated =
        json!({"source": {"type": "SOURCE_TYPE_DELEGATED_SOURCE", "delegator_peer_id": stranger}});
    let records = [
        delegated,
        outgoing(&world, stranger),
        outgoing(&world, us),
        json!({"source": {"outway_peer_id": us}}),
    ];
    peer.import(&records.map(|changes| world.record(60, changes)))
        .await;

    for (other, filter, calls) in [
        (consumer, "", 1),
        (stranger, "", 1),
        (us, "", 2),
        (us, "outgoing", 1),
    ] {
        let (flag, parameter) = match filter {
            "" => Default::default(),
            _ => (
                format!("--direction {filter}"),
                format!("&direction={filter}"),
            ),
        };
        let expected = json!([{"peer_id": other, "calls": calls}]);

        let counted = lines(&peer, "UTC", &format!("stats --peer {other} {flag}")).await;
        assert_eq!(json!(counted), expected);
        let listed = lines(&peer, "UTC", &format!("logs --other-peer {other} {flag}")).await;
        assert_eq!(listed.len(), calls);

        let get = async |route| {
            let target = format!("/v1/{route}?other_peer={other}{parameter}");
            peer.admin(&target).send().await.ok().json()
        };
        let answer = json!({"stats": expected, "calls": calls, "time_zone": AMSTERDAM});
        assert_eq!(get("stats").await, answer);
        assert_eq!(get("records").await["records"], json!(listed));
    }
}

async fn a_long_log_is_counted_in_steps(kind: Kind) {
    let world = World::on(kind).await;
    let mut peer = world.peer(&world.provider, json!({}));
    peer.import(&[world.record(0, json!({}))]).await;

    // More records than one step reads, in more hours than one step writes.
    let grow = format!(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 21000)
         INSERT INTO records SELECT position + n, {AUTUMN} + n * 20, route_id, transaction_id, trace
         FROM numbers, records ORDER BY n;
         UPDATE heads SET position = position + 21000 WHERE log = 'records'"
    );
    peer.database.execute(&grow).unwrap();
    let uncounted = lines(&peer, "UTC", "stats --by year,service").await;
    assert_eq!(uncounted[0]["calls"], 21_000);

    // It has no `[admin]`.
    peer.start().await;
    eventually("all is counted", async || {
        peer.database.number(UNCOUNTED) == 0
    })
    .await;

    assert_eq!(
        lines(&peer, "UTC", "stats --by year,service").await,
        uncounted
    );
}

#[tokio::test]
async fn each_format_has_the_columns_in_the_order_asked() {
    let world = World::new().await;
    let peer = world.peer(&world.provider, json!({}));
    let at = |second: i64| world.record(0, json!({"created_at": AUTUMN + second}));
    peer.import(&[at(0), at(1), at(3600)]).await;
    let consumer = &world.consumer.id;

    let csv = output(&peer, AMSTERDAM, "stats --by day,peer --format csv").await;
    let expected = format!(
        "\u{feff}\"day\";\"peer_id\";\"calls\"\r\n\"2025-10-26\";\"'{consumer}\";\"3\"\r\n"
    );
    assert_eq!(csv, expected);

    let table = output(&peer, AMSTERDAM, "stats --by direction,hour").await;
    let expected = "DIRECTION  HOUR                       CALLS\n\
                    incoming   2025-10-26T02:00:00+02:00  2\n\
                    incoming   2025-10-26T02:00:00+01:00  1\n";
    assert_eq!(table, expected);

    let json = output(&peer, AMSTERDAM, "stats --by month,grant --format json").await;
    let row = json!({"month": "2025-10", "grant_hash": at(0)["grant_hash"], "calls": 3});
    assert_eq!(json.parse::<Value>().unwrap(), json!({"stats": [row]}));
}

#[tokio::test]
async fn the_records_of_a_damaged_route_are_left_out_as_in_logs() {
    let world = World::new().await;
    let peer = world.peer(&world.provider, json!({}));
    let services =
        ["parking", "permits"].map(|name| world.record(DAY, json!({"service_name": name})));
    peer.import(&services).await;

    let damage = "UPDATE routes SET additional_data = '{' WHERE service_name = 'permits'";
    peer.database.tamper(damage);

    let counted = lines(&peer, "UTC", "stats --by service").await;
    assert_eq!(counted, [json!({"service_name": "parking", "calls": 1})]);
}

#[tokio::test]
async fn what_is_not_understood_is_refused() {
    let world = World::new().await;
    let peer = world.inway(world.admin_settings(json!({}))).await;

    for (command, problem) in [
        ("stats --by week", "use peer, service"),
        ("stats --by day,peer,day", "day is given twice"),
        ("stats --from 1d --until 2d", "is empty"),
        ("logs --direction up", "use incoming or outgoing"),
        (
            "logs --peer 00000001000000000002 --direction in",
            "cannot be used with",
        ),
    ] {
        let refused = peer.run(&Vec::from_iter(command.split(' '))).await.exits(2);
        assert_contains(&refused.stderr, problem);
    }

    for query in [
        "by=week",
        "by=day,day",
        "direction=up",
        "peer_id=1",
        "other_peer=",
    ] {
        let reply = peer.admin(&format!("/v1/stats?{query}")).send().await;
        assert_eq!(reply.status, 400, "{query}");
    }
    let call = peer
        .admin("/v1/stats")
        .set("authorization", "Bearer decisions-token");
    assert_eq!(call.send().await.status, 403);
}

/// Two halves, with calls in the same hours. They lie around the midnights of three zones, and a change of the clocks.
fn history(world: &World) -> (Vec<Value>, Vec<Value>) {
    let kinds = [
        json!({}),
        json!({"service_name": "permits"}),
        outgoing(world, &world.stranger.id),
    ];

    let mut halves = (Vec::new(), Vec::new());
    for (number, half_hour) in (-14..50).enumerate() {
        let at = |second: i64| {
            let mut record = world.record(0, kinds[number % kinds.len()].clone());
            record["created_at"] = json!(AUTUMN + half_hour * 1800 + second);
            record
        };
        halves.0.push(at(-1));
        halves.1.extend([at(0), at(1)]);
    }
    halves
}

fn outgoing(world: &World, to: &str) -> Value {
    json!({
        "direction": "DIRECTION_OUTGOING",
        "source": {"outway_peer_id": world.provider.id},
        "destination": {"service_peer_id": to},
    })
}

fn renamed(record: &Value) -> Value {
    let mut record = record.clone();
    record["transaction_id"] = json!(new_id());
    record
}

async fn assert_agrees(peer: &Peer) {
    for (zone, filters) in [
        (AMSTERDAM, String::new()),
        ("Asia/Kolkata", "--service PERMITS".to_owned()),
        (
            "UTC",
            format!("--from {} --until {}", AUTUMN - 3599, AUTUMN + 9000),
        ),
        ("UTC", format!("--after {AUTUMN} --before {}", AUTUMN + 2)),
        (
            AMSTERDAM,
            "--from 2025-10-26 --until 2025-10-27 --direction incoming".to_owned(),
        ),
    ] {
        let mut calls = BTreeMap::<[String; 3], i64>::new();
        for record in lines(peer, zone, &format!("logs {filters}")).await {
            *calls
                .entry(peer_service_and_day(&record, zone))
                .or_default() += 1;
        }
        let expected = Vec::from_iter(calls.into_iter().map(|([peer, service, day], calls)| {
            json!({"peer_id": peer, "service_name": service, "day": day, "calls": calls})
        }));
        assert!(!expected.is_empty(), "{filters}");

        let counted = lines(
            peer,
            zone,
            &format!("stats --by peer,service,day {filters}"),
        )
        .await;
        assert_eq!(counted, expected, "{zone} {filters}");
    }
}

fn peer_service_and_day(record: &Value, zone: &str) -> [String; 3] {
    let peer = if record["direction"] == "DIRECTION_INCOMING" {
        &record["source"]["outway_peer_id"]
    } else {
        &record["destination"]["service_peer_id"]
    };
    let time = Timestamp::from_second(record["created_at"].as_i64().unwrap()).unwrap();
    let day = time.to_zoned_datetime(TimeZone::get(zone).unwrap()).date();

    let text = |value: &Value| value.as_str().unwrap().to_owned();
    [text(peer), text(&record["service_name"]), day.to_string()]
}

async fn output(peer: &Peer, zone: &str, arguments: &str) -> String {
    let mut command = peer.command(&Vec::from_iter(arguments.split_whitespace()));
    command.env("TZ", zone);
    run(command).await.exits(0).stdout
}

async fn lines(peer: &Peer, zone: &str, arguments: &str) -> Vec<Value> {
    let output = output(peer, zone, &format!("{arguments} --format jsonl")).await;
    output.lines().map(|line| line.parse().unwrap()).collect()
}
