//! Purging, and what it leaves.

use std::process::Child;

use crate::support::history::{DAY, mirrored, nth};
use crate::support::internal::decision;
use crate::support::merged;
use crate::support::peer::run;
use crate::support::postgres::open_session;
use crate::support::prelude::*;

on_both_stores!(
    a_purge_removes_what_its_dry_run_announced_and_leaves_no_trace,
    what_remains_still_verifies_and_reconciles,
    a_purge_finishes_one_that_was_interrupted,
    a_running_inway_logs_a_call_whose_route_was_purged,
    a_purge_before_its_time_is_a_finding,
    an_honest_log_under_writes_and_purges_raises_nothing,
);

/// Numbers of expired records: enough to take a purge several statements, and just some.
const MANY: usize = 1500;
const FEW: usize = 3;

/// Stands in everything that has expired, and nowhere else.
const MARK: &str = "forget-me";

/// A provider whose sealed logs hold rows that have expired.
struct Aged {
    provider: Peer,
    /// The expired ones, and then two that are 100 days and one day old.
    records: Vec<Value>,
}

async fn a_purge_removes_what_its_dry_run_announced_and_leaves_no_trace(kind: Kind) {
    let world = World::on(kind).await;
    let Aged { provider, records } = Aged::start(&world, MANY).await;
    assert_eq!(rows(&provider, "decision_keys"), 2);

    let dry_run = ["purge", "--dry-run", "--format", "json"];
    let plan = provider.run(&dry_run).await.exits(0).json();
    assert_eq!(plan["logs"][0]["rows"], MANY, "{plan}");
    assert_eq!(plan["logs"][1]["rows"], 1, "{plan}");
    assert_eq!(provider.own_records().await.len(), records.len());

    let purged = provider.run(&["purge", "--format", "json"]).await;
    assert_eq!(purged.exits(0).json(), plan);

    assert_eq!(provider.own_records().await, records[MANY..]);
    assert_eq!(rows(&provider, "records"), 2);
    assert_eq!(rows(&provider, "routes"), 1);
    assert_eq!(rows(&provider, "decisions"), 1);
    assert_eq!(rows(&provider, "decision_keys WHERE decided_at = 1000"), 0);

    if let Some(path) = provider.database.url.strip_prefix("sqlite://") {
        for file in [path, &format!("{path}-wal")] {
            let bytes = std::fs::read(file).unwrap();
            assert!(!String::from_utf8_lossy(&bytes).contains(MARK), "{file}");
        }
    }
}

async fn what_remains_still_verifies_and_reconciles(kind: Kind) {
    let world = World::on(kind).await;
    let Aged { provider, records } = Aged::start(&world, MANY).await;
    let consumer = world.peer(&world.consumer, json!({}));
    let other_halves = Vec::from_iter(records.iter().map(mirrored));
    consumer.import(&other_halves).await;
    consumer.reconcile(&provider, &[]).await.exits(0);

    provider.run(&["purge"]).await.exits(0);

    let verified = provider.run(&["verify"]).await.exits(0).stdout;
    let cut = format!("{MANY} rows up to");
    assert!(verified.contains(&cut), "{verified}");

    let report = consumer.reconcile(&provider, &[]).await.exits(0).json();
    assert_eq!(report["matched"], 2, "{report}");
    assert_eq!(report["beyond_retention"], MANY, "{report}");
}

async fn a_purge_finishes_one_that_was_interrupted(kind: Kind) {
    let world = World::on(kind).await;
    let provider = Aged::start(&world, FEW).await.provider;
    provider.run(&["purge"]).await.exits(0);
    // A purge that is interrupted after its last record leaves a route without records.
    let leave_a_route = "
        INSERT INTO routes
        SELECT 1, digest, NOT incoming, grant_hash, service_name,
               outway_peer_id, NULL, service_peer_id, NULL, NULL, NULL
        FROM routes";
    provider.database.execute(leave_a_route).unwrap();

    provider.run(&["purge"]).await.exits(0);

    assert_eq!(rows(&provider, "routes"), 1);
    provider.run(&["verify"]).await.exits(0);
}

async fn a_running_inway_logs_a_call_whose_route_was_purged(kind: Kind) {
    let world = World::on(kind).await;
    let provider = Aged::start(&world, FEW).await.provider;
    // The Peer has now read the route of the expired records, and may remember it.
    provider.own_records().await;
    provider.run(&["purge"]).await.exits(0);

    let on_that_route = json!({"prp": {"note": MARK}});
    world.enter(&provider, on_that_route).send().await.ok();

    let records = provider.own_records().await;
    assert_eq!(records[2]["additional_data"]["note"], MARK);
}

async fn a_purge_before_its_time_is_a_finding(kind: Kind) {
    let world = World::on(kind).await;
    let provider = Aged::start(&world, FEW).await.provider;

    let mut hasty_purge = provider.command(&["purge"]);
    hasty_purge.env("KERFSTOK_RETENTION__RECORDS", "30d");
    run(hasty_purge).await.exits(0);

    let verified = provider.run(&["verify"]).await.exits(1).stdout;
    assert!(verified.contains("early deletion"), "{verified}");
}

#[tokio::test]
async fn a_change_cannot_be_hidden_behind_a_cut() {
    let world = World::new().await;
    let mut provider = world.sealing_inway(json!({})).await;
    provider.import(&[world.record(DAY, json!({}))]).await;
    provider.await_sealed().await;
    let first = nth(0);
    let backdate = format!("UPDATE records SET created_at = 1 WHERE position = {first}");
    provider.database.tamper(&backdate);

    provider.settings["retention"] = json!({"records": "7y"});
    let error = provider.run(&["purge"]).await.exits(2).stderr;

    assert!(error.contains("not as they were sealed"), "{error}");
    assert_eq!(provider.own_records().await.len(), 1);
}

#[tokio::test]
async fn rows_cannot_be_aged_into_a_purge() {
    let world = World::new().await;

    for change in [
        "UPDATE decisions SET decided_at = 1000",
        "DELETE FROM old_seals; UPDATE records SET position = position - 300000000000000",
        "UPDATE records SET created_at = 1000 WHERE position = (SELECT min(position) FROM records)",
        "INSERT INTO records
         SELECT 9000000000000000, 1000, route_id, transaction_id, trace FROM records LIMIT 1",
    ] {
        let peer = stopped_peer_with_recent_rows(&world).await;
        peer.database.tamper(change);
        let records = rows(&peer, "records");
        let decisions = rows(&peer, "decisions");

        // It may refuse, or find nothing to do.
        let mut purge = peer.command(&["purge"]);
        purge.env("KERFSTOK_RETENTION__RECORDS", "7y");
        purge.env("KERFSTOK_RETENTION__DECISIONS", "18months");
        run(purge).await;

        assert_eq!(rows(&peer, "records"), records, "{change}");
        assert_eq!(rows(&peer, "decisions"), decisions, "{change}");
        peer.run(&["verify"]).await.exits(1);
    }
}

#[tokio::test]
async fn a_cut_excuses_clock_skew_and_no_later_replay() {
    let world = World::new().await;
    let reused = world.record(41 * DAY, json!({}));
    let skewed = world.record(40 * DAY, json!({}));
    let kept = world.record(DAY, json!({}));

    let consumer = world.peer(&world.consumer, json!({}));
    let consumers_log = [reused.clone(), later(&skewed, 300), kept.clone()];
    let consumers_log = consumers_log.each_ref().map(mirrored);
    consumer.import(&consumers_log).await;

    let mut provider = world.sealing_inway(json!({})).await;
    provider.import(&[reused.clone(), skewed, kept]).await;
    provider.await_sealed().await;
    provider.settings["retention"] = json!({"records": "30d"});
    provider.run(&["purge"]).await.exits(0);

    let report = consumer.reconcile(&provider, &[]).await.exits(0).json();
    assert_eq!(report["beyond_retention"], 2, "{report}");

    let replay = mirrored(&later(&reused, 40 * DAY));
    consumer.import(&[replay]).await;
    let report = consumer.reconcile(&provider, &[]).await.exits(1).json();
    let finding = &report["only_here"][0];
    assert_eq!(finding["transaction_id"], reused["transaction_id"]);
}

async fn an_honest_log_under_writes_and_purges_raises_nothing(kind: Kind) {
    let world = World::on(kind).await;
    let keeping = |time| {
        json!({
            "seal": {"interval": "200ms"},
            "retention": {"records": time},
            "reconcile": {"min_retention": "1s"},
        })
    };
    let chain = world.chain_with(keeping("3s"), keeping("2s")).await;
    let consumer = &chain.consumer;
    let provider = &chain.provider;

    let traffic = async {
        loop {
            consumer.call("/").send().await.ok();
            // This only leaves the processor to the audits. Nothing depends on its length.
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };

    let audit_follows_a_purge = async || {
        let mut has_purged = false;
        for (ours, theirs) in [(consumer, provider), (provider, consumer)] {
            ours.run(&["verify"]).await.exits(0);
            let ran = ours.reconcile(theirs, &["--grace", "2s"]).await;
            let report = ran.exits(0).json();

            has_purged |= report["notes"].to_string().contains("has purged");
        }
        has_purged
    };
    let audits = async {
        for _ in 0..5 {
            eventually("an audit follows a purge", &audit_follows_a_purge).await;
        }
    };

    tokio::select! {
        () = traffic => unreachable!("the traffic has no end"),
        () = audits => {}
    }
    let output = provider.output();
    let mut warnings = output.lines().filter(|line| line.contains("WARN"));
    assert!(
        warnings.all(|line| line.contains("so it waits")),
        "{output}"
    );
}

#[tokio::test]
async fn purges_that_keep_taking_a_new_route_away_refuse_no_call() {
    let world = World::on(Kind::Postgres).await;
    let inway = world.inway(json!({})).await;
    // Three times, a route is deleted as a purge does it, before its first record can be written.
    let purge_at_once = "
        CREATE FUNCTION purge() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            UPDATE heads SET routes_version = routes_version + 1
            WHERE log = 'records' AND routes_version < 3;
            IF FOUND THEN DELETE FROM routes WHERE id = NEW.id; END IF;
            RETURN NULL;
        END $$;
        CREATE TRIGGER purge AFTER INSERT ON routes FOR EACH ROW EXECUTE FUNCTION purge()";
    inway.database.execute(purge_at_once).unwrap();

    world.enter(&inway, json!({})).send().await.ok();

    assert_eq!(inway.own_records().await.len(), 1);
    let purges = "SELECT max(routes_version) FROM heads";
    assert_eq!(inway.database.number(purges), 3);
}

#[tokio::test]
async fn a_purge_during_a_long_read_holds_up_no_write() {
    let world = World::on(Kind::Postgres).await;
    let settings = json!({"retention": {"records": "1s"}});
    let inway = world.sealing_inway(settings).await;
    let mut reader = begin_a_long_read(&inway.database).await;

    for _ in 0..2 {
        world.enter(&inway, json!({})).send().await.ok();
        eventually("it is purged with its route", async || {
            rows(&inway, "routes") == 0
        })
        .await;
    }

    assert_eq!(reader.try_wait().unwrap(), None, "the read has ended");
    reader.wait().unwrap();
}

impl Aged {
    /// Besides this many expired records, it has one expired decision and a new one.
    async fn start(world: &World, expired: usize) -> Self {
        let office = world.office(json!({"seal": {"interval": "100ms"}})).await;

        let marked = json!({"additional_data": {"note": MARK}});
        let expired = (0..expired).map(|_| world.record(400 * DAY, marked.clone()));
        let mut records = Vec::from_iter(expired);
        records.push(world.record(100 * DAY, json!({})));
        records.push(world.record(DAY, json!({})));
        office.peer.import(&records).await;

        // Each data subject after the first is a row of `decision_keys`.
        let people = json!({"dpl.core.data_subject_id": ["a", "b", "c"]});
        let old = decision(json!({"timestamp": 1000, "note": MARK, "attributes": people}));
        office.submit(json!([old, decision_of_now()])).await.ok();

        // Only commands get the retention. The Peer is running already, and so purges nothing.
        let mut provider = office.peer;
        provider.await_sealed().await;
        provider.settings["retention"] = json!({"records": "1y", "decisions": "18months"});

        Self { provider, records }
    }
}

/// It has sealed three records and a decision.
async fn stopped_peer_with_recent_rows(world: &World) -> Peer {
    let office = world.office(json!({"seal": {"interval": "100ms"}})).await;
    let records = Vec::from_iter((0..3).map(|_| world.record(DAY, json!({}))));
    office.peer.import(&records).await;
    office.submit(decision_of_now()).await.ok();

    let mut peer = office.peer;
    peer.await_sealed().await;
    peer.kill();
    peer
}

/// The transaction stays open until `wait` closes the input of the `psql` that this gives.
async fn begin_a_long_read(database: &Database) -> Child {
    let read = "SELECT * FROM records, routes, heads;";
    let statements = format!("BEGIN ISOLATION LEVEL REPEATABLE READ; {read}");
    let session = open_session(&database.url, &statements);

    let readers = format!(
        "SELECT count(*) FROM pg_stat_activity
         WHERE state = 'idle in transaction' AND query = '{read}'"
    );
    eventually("the read has begun", async || database.number(&readers) > 0).await;
    session
}

fn decision_of_now() -> Value {
    decision(json!({"timestamp": now() * 1000}))
}

fn later(record: &Value, seconds: i64) -> Value {
    let created_at = record["created_at"].as_i64().unwrap() + seconds;
    merged(record.clone(), json!({"created_at": created_at}))
}

/// `table` may be followed by a condition.
fn rows(peer: &Peer, table: &str) -> i64 {
    let count = format!("SELECT count(*) FROM {table}");
    peer.database.number(&count)
}
