//! `serve` verifies its own history, and keeps checkpoints in a folder.

use std::path::{Path, PathBuf};

use crate::support::fake_clock::FakeClock;
use crate::support::history::{DAY, nth};
use crate::support::merged;
use crate::support::pki::base64url;
use crate::support::prelude::*;
use crate::support::text::{assert_contains, assert_lacks};

on_both_stores!(
    a_change_is_found_unasked_and_is_gone_after_its_repair,
    a_replica_goes_on_with_the_pass_of_another,
    the_daily_file_shows_a_rollback_until_a_restore_is_declared,
);

const FINDINGS: &str = r#"verification_findings{log="records"}"#;
const AS_OF: &str = r#"verification_timestamp_seconds{log="records"}"#;
const PROGRESS: &str = r#"verification_progress_percent{log="records"}"#;
const FOLDER_FAILURES: &str = r#"task_failures_total{task="checkpoint_folder"}"#;

/// A Peer with a console, which does not verify yet. Its log has two checkpoints, of 100 old and 100 new records.
async fn with_history(world: &World) -> Peer {
    let settings = json!({"seal": {"interval": "100ms", "verify": false}});
    let mut peer = world.inway(world.admin_settings(settings)).await;

    for age in [400 * DAY, 0] {
        let records: Vec<Value> = (0..100).map(|_| world.record(age, json!({}))).collect();
        peer.import(&records).await;
        peer.await_sealed().await;
    }

    peer.kill();
    peer.database.execute("DELETE FROM verifications").unwrap();
    peer
}

async fn restart_with(peer: &mut Peer, seal: Value) {
    peer.kill();
    peer.settings["seal"] = merged(peer.settings["seal"].clone(), seal);
    peer.start().await;
}

/// At one row a second, the pass rests after its first hundred rows for longer than a test waits.
async fn verify_the_first_half(peer: &mut Peer) {
    restart_with(peer, json!({"verify": true, "verify_rate": 1})).await;
    await_metric(peer, PROGRESS, |percent| percent == 50.0).await;
    peer.kill();
    peer.settings["seal"]["verify_rate"] = 2000.into();
}

async fn await_metric(peer: &Peer, series: &str, holds: impl Fn(f64) -> bool) {
    eventually(series, async || {
        peer.exported_metric(series).await.is_some_and(&holds)
    })
    .await;
}

fn shift_time(peer: &Peer, record: usize, seconds: i64) {
    let position = nth(record);
    peer.database.tamper(&format!(
        "UPDATE records SET created_at = created_at + ({seconds}) WHERE position = {position}"
    ));
}

async fn overview(peer: &Peer) -> String {
    peer.admin("/").send().await.ok().text()
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|ending| ending == "json"));
    paths.sort();
    paths
}

async fn a_change_is_found_unasked_and_is_gone_after_its_repair(kind: Kind) {
    let world = World::on(kind).await;
    let mut peer = with_history(&world).await;
    peer.settings["seal"] = json!({"interval": "100ms"});
    peer.start().await;
    await_metric(&peer, AS_OF, |time| time > 0.0).await;
    assert_contains(&overview(&peer).await, "Verified intact");

    shift_time(&peer, 150, 1);

    await_metric(&peer, FINDINGS, |findings| findings == 1.0).await;
    let finding = "one or more of 100 rows were changed";
    assert_contains(&peer.run(&["check"]).await.exits(1).stdout, finding);
    assert_contains(&overview(&peer).await, finding);
    assert_contains(&peer.output(), finding);

    shift_time(&peer, 150, -1);
    await_metric(&peer, FINDINGS, |findings| findings == 0.0).await;
}

async fn a_replica_goes_on_with_the_pass_of_another(kind: Kind) {
    let world = World::on(kind).await;
    let mut peer = with_history(&world).await;
    verify_the_first_half(&mut peer).await;
    assert_contains(&peer.run(&["check"]).await.stdout, "a pass is at 50%");

    // The trees move on meanwhile. The change behind the pass shows that it does not begin again.
    peer.import(&[world.record(0, json!({}))]).await;
    shift_time(&peer, 0, 1);
    let renewed = world.ca.issue("renewed", &world.provider.id);
    let settings = json!({"seal": {"interval": "10s"}});
    let replica = Peer::new(&renewed, peer.database.clone(), settings);
    let replica = replica.started().await;

    eventually("the pass is complete", async || {
        let checked = replica.run(&["check"]).await.stdout;
        checked.contains("no findings in the records: the last complete pass")
    })
    .await;
    replica.run(&["verify"]).await.exits(1);
}

#[tokio::test]
async fn a_finding_shows_at_once_and_stays_until_a_manual_pass_finds_it_whole() {
    let world = World::new().await;
    let mut peer = with_history(&world).await;
    shift_time(&peer, 0, 1);
    verify_the_first_half(&mut peer).await;

    shift_time(&peer, 0, -1);
    restart_with(&mut peer, json!({"verify": false})).await;
    await_metric(&peer, FINDINGS, |findings| findings == 1.0).await;

    peer.run(&["verify"]).await.exits(0);
    await_metric(&peer, FINDINGS, |findings| findings == 0.0).await;
}

#[tokio::test]
async fn a_purge_may_overtake_a_pass() {
    let world = World::new().await;
    let mut peer = with_history(&world).await;
    verify_the_first_half(&mut peer).await;

    // It takes rows that the pass has yet to read.
    peer.settings["retention"] = json!({"records": "1s"});
    eventually("all is purged", async || {
        peer.run(&["purge"]).await.exits(0);
        peer.database.number("SELECT count(*) FROM records") == 0
    })
    .await;
    peer.start().await;

    await_metric(&peer, AS_OF, |time| time > 0.0).await;
    assert_lacks(&peer.output(), "verifying has found");
}

#[tokio::test]
async fn a_stored_result_counts_only_with_our_signature_and_for_its_own_log() {
    let world = World::new().await;
    let peer = with_history(&world).await;
    let other_payload = base64url(json!({"iat": now()}).to_string());

    for forged in [
        "(SELECT jws FROM verifications WHERE log = 'decisions')".to_owned(),
        "(SELECT jws FROM seals WHERE tree = 'records')".to_owned(),
        format!("substr(jws, 1, instr(jws, '.')) || '{other_payload}' || substr(jws, -87)"),
        "'intact'".to_owned(),
    ] {
        peer.run(&["verify"]).await.exits(0);
        let forge = format!("UPDATE verifications SET jws = {forged} WHERE log = 'records'");
        peer.database.execute(&forge).unwrap();

        let checked = peer.run(&["check"]).await.exits(1).stdout;
        assert_contains(&checked, "result of verifying is not this Peer's");
    }
}

#[tokio::test]
async fn a_running_process_ignores_an_earlier_result_that_is_put_back() {
    let world = World::new().await;
    let mut peer = with_history(&world).await;
    peer.run(&["verify"]).await.exits(0);
    let keep = "CREATE TABLE earlier AS SELECT * FROM verifications";
    peer.database.execute(keep).unwrap();
    shift_time(&peer, 0, 1);
    peer.run(&["verify"]).await.exits(1);
    peer.start().await;
    await_metric(&peer, FINDINGS, |findings| findings == 1.0).await;

    let put_back = "REPLACE INTO verifications SELECT * FROM earlier";
    peer.database.execute(put_back).unwrap();

    let exported = r#"task_last_success_timestamp_seconds{task="verify_metrics",part="records"}"#;
    let put_back_at = now() as f64;
    await_metric(&peer, exported, |time| time > put_back_at + 1.0).await;
    assert_eq!(peer.metric(FINDINGS).await, 1.0);
}

#[tokio::test]
async fn a_result_that_is_too_old_is_shown() {
    let world = World::new().await;
    let mut peer = with_history(&world).await;
    peer.run(&["verify"]).await.exits(0);

    let clock = FakeClock::of(&mut peer);
    clock.set_days_ahead(31);

    assert_contains(&peer.run(&["check"]).await.stdout, "the records is too old");
}

async fn the_daily_file_shows_a_rollback_until_a_restore_is_declared(kind: Kind) {
    let world = World::on(kind).await;
    let mut peer = with_history(&world).await;
    let backup = "CREATE TABLE backup AS SELECT * FROM seals";
    peer.database.execute(backup).unwrap();
    peer.import(&[world.record(0, json!({}))]).await;
    peer.start().await;
    peer.await_sealed().await;

    // A folder that is not there is a failure, and is not made.
    restart_with(
        &mut peer,
        json!({"verify": true, "checkpoint_folder": "kept"}),
    )
    .await;
    await_metric(&peer, FOLDER_FAILURES, |failures| failures > 0.0).await;
    assert_contains(&peer.run(&["check"]).await.exits(1).stdout, "kept");
    let folder = peer.path("kept");
    std::fs::create_dir(&folder).unwrap();
    eventually("there is a file", async || !files_in(&folder).is_empty()).await;
    let file = files_in(&folder).remove(0);
    let written = std::fs::read_to_string(&file).unwrap();
    let printed = peer.run(&["checkpoint"]).await.json();
    let in_file: Value = serde_json::from_str(&written).unwrap();
    assert_eq!(in_file["records"], printed["records"]);
    assert!(in_file["journal"].is_string());

    peer.kill();
    let last = nth(200);
    peer.database.tamper(&format!(
        "DELETE FROM old_seals WHERE position = {last}; DELETE FROM records WHERE position = {last};
         DELETE FROM seals; INSERT INTO seals SELECT * FROM backup; DELETE FROM verifications"
    ));
    peer.start().await;
    await_metric(&peer, FINDINGS, |findings| findings > 0.0).await;
    let rollback = "rollback: 201 rows";
    assert_contains(&peer.run(&["verify"]).await.exits(1).stdout, rollback);

    let declare = ["declare-restore", "--reason", "disk failure"];
    peer.run(&declare).await.exits(0);
    await_metric(&peer, FINDINGS, |findings| findings == 0.0).await;
    let verified = peer.run(&["verify", "--against", "kept"]).await.exits(0);
    assert_contains(&verified.stdout, "before the declared restore");
    let by_name = ["verify", "--against", file.to_str().unwrap()];
    assert_contains(&peer.run(&by_name).await.exits(1).stdout, rollback);
    assert_eq!(std::fs::read_to_string(&file).unwrap(), written);
}

#[tokio::test]
async fn replicas_share_a_folder_and_peers_do_not() {
    let world = World::new().await;
    let mut peer = with_history(&world).await;
    let folder = tempfile::tempdir().unwrap();
    let seal = json!({"interval": "100ms", "checkpoint_folder": folder.path()});
    let against = ["verify", "--against", folder.path().to_str().unwrap()];
    assert_contains(&peer.run(&against).await.exits(2).stderr, "has no files");

    let mut replica = Peer::new(
        &world.provider,
        peer.database.clone(),
        json!({"seal": seal}),
    );
    replica.spawn();
    restart_with(&mut peer, seal.clone()).await;
    replica.await_ready().await;
    let succeeded = r#"task_last_success_timestamp_seconds{task="checkpoint_folder",part=""}"#;
    for process in [&peer, &replica] {
        await_metric(process, succeeded, |time| time > 0.0).await;
        assert_eq!(process.metric(FOLDER_FAILURES).await, 0.0);
    }
    peer.run(&against).await.exits(0);

    let other = world.peer(&world.consumer, json!({"seal": seal}));
    other
        .started()
        .await
        .await_output("is another Peer's")
        .await;
}
