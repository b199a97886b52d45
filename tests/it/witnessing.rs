//! Reconciling only what is new, and keeping what is serious. The consumer compares, so "here" is its log.

use std::sync::{Arc, Mutex};

use http::StatusCode;

use crate::support::history::{DAY, merkle_root, mirrored, nth};
use crate::support::merged;
use crate::support::peer::Ran;
use crate::support::pki::jws_payload;
use crate::support::prelude::*;
use crate::support::server::Server;

on_both_stores!(
    a_run_with_a_period_reads_and_compares_what_is_new_whatever_its_date,
    a_finding_and_its_evidence_outlast_a_purge_until_it_is_dismissed,
    a_forged_place_or_kept_checkpoint_does_not_count,
    findings_are_entered_in_the_journal_and_routine_runs_are_not,
);

const LAST_HOUR: [&str; 2] = ["--after", "1h"];
/// More than a first run reads whole.
const MANY: usize = 1100;

/// The consumer reaches the provider's Manager through a relay, which counts and can interfere.
struct Pair {
    world: World,
    consumer: Peer,
    provider: Peer,
    relay: Server,
    relayed: Arc<Mutex<Relayed>>,
}

/// Given a target and the provider's answer to it, it may change that answer.
type Interference = Box<dyn FnMut(&str, &mut StatusCode, &mut Value) + Send>;

#[derive(Default)]
struct Relayed {
    records: usize,
    interference: Option<Interference>,
}

async fn a_run_with_a_period_reads_and_compares_what_is_new_whatever_its_date(kind: Kind) {
    let pair = Pair::with_calls(World::on(kind).await, MANY).await;

    pair.run(&LAST_HOUR).await.exits(0);
    assert!(pair.records_read() < 100, "even the first run is short");

    let [matching, forged, lost] = [(); 3].map(|()| pair.world.record(90 * DAY, json!({})));
    pair.add(&[&matching, &lost], &[&matching, &forged]).await;
    let report = pair.run(&LAST_HOUR).await.exits(1).json();

    assert!(pair.records_read() < 20);
    assert_eq!(report["matched"], 1, "{report}");
    assert_eq!(listed(&report, "only_there"), ids(&[forged]));
    assert_eq!(listed(&report, "only_here"), ids(&[lost]));

    // A period may reach back before the place, and a run without one reads everything.
    let report = pair.run(&["--after", "30d"]).await.json();
    assert_eq!(report["matched"], MANY, "{report}");
    assert_eq!(pair.run(&[]).await.json()["matched"], MANY + 1);
}

async fn a_finding_and_its_evidence_outlast_a_purge_until_it_is_dismissed(kind: Kind) {
    let mut pair = Pair::with_calls(World::on(kind).await, 0).await;
    let forged = pair.world.record(20 * DAY, json!({}));
    pair.add(&[], &[&forged]).await;
    pair.run(&[]).await.exits(1);

    pair.purge("10d").await;
    let report = pair.run(&LAST_HOUR).await.exits(1).json();
    assert_eq!(listed(&report, "kept"), ids(std::slice::from_ref(&forged)));

    let id = report["kept"][0]["id"].as_str().unwrap();
    let export = pair.findings(&["export", id]).await.exits(0).json();
    let signed = &export["evidence"]["signed"][0];
    let checkpoint = jws_payload(signed["checkpoint"].as_str().unwrap());
    assert_eq!(signed["records"][0]["record"], forged);
    assert_eq!(checkpoint["root"], merkle_root(&[forged]));

    pair.findings(&["list"]).await.exits(1);
    pair.findings(&["dismiss", id, "--reason", " "])
        .await
        .exits(2);
    pair.findings(&["dismiss", id, "00", "--reason", "a typing error"])
        .await
        .exits(2);
    pair.findings(&["dismiss", id, "--reason", "their test"])
        .await
        .exits(0);

    pair.run(&[]).await.exits(0);
    let all = pair.findings(&["list", "--all", "--format", "csv"]).await;
    assert!(all.exits(0).stdout.contains("their test"));
}

async fn findings_are_entered_in_the_journal_and_routine_runs_are_not(kind: Kind) {
    let pair = Pair::with_calls(World::on(kind).await, 3).await;
    let Pair { consumer, .. } = &pair;
    let forged = pair.world.record(20 * DAY, json!({}));
    pair.add(&[], &[&forged]).await;
    let report = pair.run(&[]).await.exits(1).json();
    let id = report["kept"][0]["id"].as_str().unwrap();
    pair.findings(&["dismiss", id, "--reason", "their test"])
        .await
        .exits(0);

    let matching = pair.world.record(DAY, json!({}));
    pair.add(&[&matching], &[&matching]).await;
    let count = "SELECT count(*) FROM journal WHERE subject <> 'records'";
    let entries = consumer.database.number(count);
    pair.run(&[]).await.exits(0);
    assert_eq!(consumer.database.number(count), entries);

    let journal = consumer.run(&["journal", "--format", "json"]).await.json();
    let mut newest_first = journal["entries"].as_array().unwrap().clone();
    newest_first.retain(|entry| entry["subject"] == id);
    assert_eq!(newest_first[0]["act"], "dismiss");
    assert_eq!(newest_first[0]["who"]["through"], "command_line");
    assert_eq!(newest_first[1]["act"], "keep");
    consumer.run(&["verify"]).await.exits(0);

    // The next run keeps both anew, which must not cover up that they were gone.
    consumer.database.tamper(
        "DELETE FROM kept_findings; DELETE FROM kept_checkpoints; DELETE FROM row_signatures",
    );
    for words in ["has been removed", "was changed without an entry"] {
        let found = consumer.run(&["verify"]).await.exits(1).stdout;
        for what in [id, pair.world.provider.id.as_str()] {
            assert!(found.contains(&format!("{what} {words}")), "{found}");
        }
        pair.run(&[]).await.exits(1);
    }
}

async fn a_forged_place_or_kept_checkpoint_does_not_count(kind: Kind) {
    let pair = Pair::with_calls(World::on(kind).await, 3).await;
    pair.run(&LAST_HOUR).await.exits(0);
    let lost = pair.world.record(90 * DAY, json!({}));
    pair.add(&[&lost], &[]).await;

    pair.consumer.database.tamper(
        r#"UPDATE reconciliation_places SET place = replace(place, 'position\":', 'position\":1');
           UPDATE kept_checkpoints SET jws = substr(jws, 1, length(jws) - 6) || 'AAAAAA'"#,
    );

    let report = pair.run(&LAST_HOUR).await.exits(1).json();
    let notes = report["notes"].to_string();
    assert_eq!(notes.matches("does not count").count(), 2, "{notes}");
    assert_eq!(listed(&report, "only_here"), ids(&[lost]));

    let notes = pair.run(&LAST_HOUR).await.exits(0).json()["notes"].to_string();
    assert!(!notes.contains("does not count"), "{notes}");
}

#[tokio::test]
async fn a_place_that_is_removed_makes_the_next_run_compare_everything() {
    let pair = Pair::with_calls(World::new().await, 3).await;
    pair.run(&LAST_HOUR).await.exits(0);
    let lost = pair.world.record(90 * DAY, json!({}));
    pair.add(&[&lost], &[]).await;

    pair.consumer
        .database
        .tamper("DELETE FROM reconciliation_places");

    let report = pair.run(&LAST_HOUR).await.exits(1).json();
    assert_eq!(listed(&report, "only_here"), ids(&[lost]));
}

#[tokio::test]
async fn halves_are_found_on_either_side_of_the_place() {
    let pair = Pair::with_calls(World::new().await, 3).await;
    let [early, far_apart] = [(); 2].map(|()| pair.world.record(50 * DAY, json!({})));
    pair.add(&[&early, &far_apart], &[]).await;
    pair.run(&LAST_HOUR).await.exits(0);

    let recent = merged(far_apart.clone(), json!({"created_at": now() - 600}));
    pair.add(&[], &[&early, &recent]).await;

    let report = pair.run(&LAST_HOUR).await.exits(1).json();
    assert_eq!(report["matched"], 1, "{report}");
    assert_eq!(listed(&report, "different"), ids(&[far_apart]));
    assert_eq!(report["only_there"], json!([]));
}

#[tokio::test]
async fn a_call_in_flight_is_judged_by_the_next_run_whatever_its_period() {
    let pair = Pair::with_calls(World::new().await, 3).await;
    let [arrives, forged] = [(); 2].map(|()| pair.world.record(100, json!({})));
    pair.add(&[&arrives], &[&forged]).await;
    let report = pair
        .run(&["--after", "1h", "--grace", "10m"])
        .await
        .exits(0)
        .json();
    assert_eq!(report["in_flight"], 2, "{report}");

    pair.add(&[], &[&arrives]).await;
    let report = pair.run(&["--until", "2020-01-01"]).await.exits(1).json();

    assert_eq!(report["matched"], 1, "{report}");
    assert_eq!(listed(&report, "only_there"), ids(&[forged]));
}

#[tokio::test]
async fn equal_records_count_as_often_as_they_are_in_the_log() {
    let pair = Pair::with_calls(World::new().await, 3).await;
    let call = pair
        .world
        .record(600, json!({"additional_data": {"n": [1]}}));
    let as_float = merged(call.clone(), json!({"additional_data": {"n": [1.0]}}));
    pair.add(&[&as_float; 2], &[&call; 2]).await;

    for _ in 0..2 {
        let report = pair.run(&LAST_HOUR).await.exits(0).json();
        assert_eq!(report["matched"], 2, "{report}");
    }
}

#[tokio::test]
async fn only_our_own_late_half_resolves_a_finding() {
    let pair = Pair::with_calls(World::new().await, 0).await;
    let we_lack = pair.world.record(600, json!({}));
    let to_us = json!({
        "direction": "DIRECTION_OUTGOING",
        "source": {"outway_peer_id": pair.world.provider.id},
        "destination": {"service_peer_id": pair.world.consumer.id},
    });
    let they_lack = pair.world.record(600, to_us);
    pair.add(&[&they_lack], &[&we_lack]).await;
    assert_eq!(listed(&pair.run(&[]).await.json(), "kept").len(), 2);

    pair.add(&[&we_lack], &[&they_lack]).await;

    let report = pair.run(&[]).await.exits(1).json();
    assert_eq!(report["matched"], 2, "{report}");
    assert_eq!(listed(&report, "kept"), ids(&[they_lack]));
}

#[tokio::test]
async fn a_dismissed_finding_is_not_raised_again_and_findings_are_bounded() {
    let pair = Pair::with_calls(World::new().await, 0).await;
    let forged = Vec::from_iter((0..1003).map(|_| pair.world.record(600, json!({}))));
    pair.add(&[], &Vec::from_iter(&forged)).await;
    // A thousand proofs would only take time.
    pair.interfere(|target, status, _| {
        if target.contains("/proof") {
            *status = StatusCode::CONFLICT;
        }
    });

    let report = pair.run(&[]).await.exits(1).json();
    let kept = report["kept"].as_array().unwrap();
    assert_eq!(kept.len(), 1001);
    assert!(kept.iter().any(|finding| finding["kind"] == "too_many"));

    let dismiss_all = [
        "dismiss",
        "--peer",
        &pair.world.provider.id,
        "--reason",
        "a load test",
    ];
    pair.findings(&dismiss_all).await.exits(0);
    let report = pair.run(&[]).await.exits(1).json();
    assert_eq!(report["dismissed"], 1000);
    assert_eq!(listed(&report, "kept").len(), 3);

    // The next run asks again for the proofs.
    pair.interfere(|_, _, _| {});
    pair.run(&LAST_HOUR).await.exits(1);
    let id = report["kept"][0]["id"].as_str().unwrap();
    let export = pair.findings(&["export", id]).await.json();
    assert!(export["evidence"]["signed"][0]["records"][0].is_object());
}

#[tokio::test]
async fn a_refused_cursor_and_a_manager_without_proofs_stay_cheap() {
    let pair = Pair::with_calls(World::new().await, MANY).await;
    pair.run(&[]).await.exits(0);
    pair.records_read();

    let mut refusals = 1;
    pair.interfere(move |target, status, _| {
        if target.contains("cursor=") && refusals > 0 {
            refusals -= 1;
            *status = StatusCode::BAD_REQUEST;
        }
    });
    pair.run(&LAST_HOUR).await.exits(0);
    assert!(pair.records_read() < 100);

    pair.interfere(|target, status, _| {
        if target.contains("/proof") {
            *status = StatusCode::NOT_FOUND;
        }
    });
    let report = pair.run(&LAST_HOUR).await.exits(0).json();
    assert!(report["notes"].to_string().contains("serves no proofs"));
    assert!(pair.records_read() < 20);
}

#[tokio::test]
async fn spot_checks_find_a_changed_old_record_and_a_false_proof() {
    let pair = Pair::with_calls(World::new().await, 5).await;
    pair.run(&LAST_HOUR).await.exits(0);

    pair.interfere(|target, _, answer| {
        if target.contains("/proof?index") {
            answer["records"][0]["record"]["created_at"] = 1.into();
        }
    });
    assert!(pair.objections(&LAST_HOUR).await.contains("false proof"));

    pair.interfere(|_, _, _| {});
    let change = format!(
        "UPDATE records SET created_at = created_at + 1 WHERE position = {}",
        nth(1)
    );
    pair.provider.database.tamper(&change);
    assert!(
        pair.objections(&LAST_HOUR)
            .await
            .contains("history was changed")
    );
}

#[tokio::test]
async fn a_young_cut_and_records_dated_before_the_cut_are_findings() {
    let mut pair = Pair::with_calls(World::new().await, 3).await;
    pair.run(&LAST_HOUR).await.exits(0);

    // The purge passes the place.
    let unseen = pair.world.record(2 * DAY, json!({}));
    pair.add(&[&unseen], &[&unseen]).await;
    pair.purge("1d").await;
    pair.consumer.settings["reconcile"] = json!({"min_retention": "1d"});
    let report = pair.run(&LAST_HOUR).await.exits(0).json();
    assert!(report["notes"].to_string().contains("never compared"));

    let backdated = pair.world.record(30 * DAY, json!({}));
    pair.add(&[&backdated], &[&backdated]).await;
    assert!(
        pair.objections(&LAST_HOUR)
            .await
            .contains("before its own cut")
    );

    pair.consumer.settings["reconcile"] = json!({});
    assert!(pair.objections(&LAST_HOUR).await.contains("min_retention"));
}

#[tokio::test]
async fn records_that_stay_outside_every_checkpoint_are_a_finding() {
    let mut pair = Pair::with_calls(World::new().await, 0).await;
    let call = pair.world.record(600, json!({}));
    pair.freeze_checkpoint().await;
    pair.add(&[&call], &[&call]).await;
    pair.run(&LAST_HOUR).await.exits(0);

    let first_seen = now();
    eventually("it has been served for two seconds", async || {
        now() > first_seen + 1
    })
    .await;
    pair.consumer.settings["reconcile"] = json!({"max_unsealed": "1s"});

    let report = pair.run(&LAST_HOUR).await.exits(1).json();
    assert_eq!(report["kept"][0]["kind"], "long_unsealed", "{report}");
}

#[tokio::test]
async fn an_old_record_that_is_not_sealed_after_a_wait_is_a_finding_at_once() {
    let pair = Pair::with_calls(World::new().await, 0).await;
    let call = pair.world.record(DAY, json!({}));
    pair.freeze_checkpoint().await;
    pair.add(&[&call], &[&call]).await;

    assert!(pair.objections(&[]).await.contains("no checkpoint covers"));

    pair.interfere(|_, _, _| {});
    pair.run(&[]).await.exits(0);
}

#[tokio::test]
async fn a_cut_that_moves_during_every_read_is_a_finding() {
    let mut pair = Pair::with_calls(World::new().await, 3).await;
    let before = pair.served_checkpoint().await;
    pair.purge("8d").await;

    // Each reading starts with the checkpoint from before the purge.
    let mut is_stale = false;
    pair.interfere(move |target, _, answer| {
        if target.ends_with("/checkpoint") {
            is_stale = !is_stale;
            if is_stale {
                *answer = before.clone();
            }
        }
    });

    assert!(pair.objections(&[]).await.contains("moved its cut"));
}

#[tokio::test]
async fn a_refused_checkpoint_is_an_error_unless_every_unknown_path_is_refused() {
    let pair = Pair::with_calls(World::new().await, 1).await;

    for (path, code) in [("/v1/logs/checkpoint", 2), ("/v1/logs/", 0)] {
        pair.interfere(move |target, status, _| {
            if target.starts_with(path) {
                *status = StatusCode::FORBIDDEN;
            }
        });
        pair.run(&[]).await.exits(code);
    }
}

#[tokio::test]
async fn to_dismiss_a_rewritten_history_is_to_accept_it() {
    let pair = Pair::with_calls(World::new().await, 2).await;
    let shorter = pair.served_checkpoint().await;
    let call = pair.world.record(600, json!({}));
    pair.add(&[&call], &[&call]).await;
    pair.run(&LAST_HOUR).await.exits(0);

    pair.serve_checkpoint(shorter);
    assert!(pair.objections(&LAST_HOUR).await.contains("is shortened"));

    let dismiss_all = [
        "dismiss",
        "--peer",
        &pair.world.provider.id,
        "--reason",
        "explained",
    ];
    pair.findings(&dismiss_all).await.exits(0);
    pair.run(&LAST_HOUR).await.exits(0);
    assert_eq!(pair.run(&LAST_HOUR).await.json()["dismissed"], 0);
}

#[tokio::test]
async fn after_our_own_restore_everything_is_compared_again() {
    let mut pair = Pair::with_calls(World::new().await, 3).await;
    pair.consumer.settings["seal"] = json!({"interval": "100ms"});
    pair.consumer.start().await;
    pair.consumer.await_sealed().await;
    assert_eq!(pair.run(&LAST_HOUR).await.json()["matched"], 0);

    let declare = ["declare-restore", "--reason", "disk failure"];
    pair.consumer.run(&declare).await.exits(0);

    assert_eq!(pair.run(&LAST_HOUR).await.json()["matched"], 3);
}

#[tokio::test]
async fn a_delegator_has_a_place_in_both_logs() {
    let mut pair = Pair::with_calls(World::new().await, 0).await;
    let delegated = json!({"source": {
        "type": "SOURCE_TYPE_DELEGATED_SOURCE",
        "delegator_peer_id": pair.world.principal.id,
    }});
    let [first, second, forged] = [(); 3].map(|()| pair.world.record(9 * DAY, delegated.clone()));
    pair.consumer.settings["seal"] = json!({"interval": "100ms"});
    pair.consumer.start().await;

    let principal = pair.world.peer(&pair.world.principal, json!({}));
    let address = pair.provider.address("manager");
    let flags = [
        "--peer",
        &pair.world.provider.id,
        "--manager",
        &address,
        "--after",
        "1h",
    ];
    pair.add(&[&first], &[&first]).await;
    principal.reconcile(&pair.consumer, &flags).await.exits(0);

    pair.add(&[&second], &[&second, &forged]).await;
    let report = principal
        .reconcile(&pair.consumer, &flags)
        .await
        .exits(1)
        .json();

    assert_eq!(listed(&report, "kept"), ids(&[forged]));
}

#[tokio::test]
async fn two_replicas_without_a_console_keep_a_finding_once() {
    let mut pair = Pair::with_calls(World::on(Kind::Postgres).await, 0).await;
    let forged = pair.world.record(600, json!({}));
    pair.add(&[], &[&forged]).await;

    let grant = json!({"hash": parking(), "peer_id": pair.world.provider.id, "manager": pair.relay.https()});
    let settings = json!({
        "outway": {"grants": [grant]},
        "seal": {"interval": "100ms"},
        "reconcile": {"interval": "1s"},
    });
    let replica = || {
        Peer::new(
            &pair.world.consumer,
            pair.consumer.database.clone(),
            settings.clone(),
        )
    };
    let other = replica().started().await;
    pair.consumer = replica().started().await;

    let (one, two) = tokio::join!(pair.run(&[]), pair.run(&[]));
    assert_eq!(one.exits(1).json()["kept"], two.exits(1).json()["kept"]);
    eventually(
        "the schedule has run, and the metric has the finding",
        async || {
            let finished = "SELECT count(*) FROM reconciliations WHERE summary IS NOT NULL";
            let serious = other
                .metric(r#"reconciliation_findings{severity="serious"}"#)
                .await;
            other.database.number(finished) > 0 && serious == 1.0
        },
    )
    .await;

    other.run(&["verify"]).await.exits(0);
    other
        .database
        .tamper("UPDATE reconciliations SET records_read = 77 WHERE summary IS NOT NULL");
    let found = other.run(&["verify"]).await.exits(1).stdout;
    assert!(found.contains("the list of reconciliations"), "{found}");
}

impl Pair {
    /// With this many matching calls of about ten days ago.
    async fn with_calls(world: World, count: usize) -> Self {
        let provider = world.sealing_inway(json!({})).await;
        let relay = Server::of(&world.provider).await;
        let relayed = Arc::<Mutex<Relayed>>::default();

        let port = provider.port("manager");
        let caller = world.consumer.clone();
        let shared = relayed.clone();
        relay.answer(move |request| {
            let target = request.uri().path_and_query().unwrap().to_string();
            let call = Call::get(port, &target).by(&caller);
            let shared = shared.clone();

            async move {
                let reply = call.send().await;
                let mut status = StatusCode::from_u16(reply.status).unwrap();
                let mut answer: Value = serde_json::from_slice(&reply.body).unwrap_or_default();

                let mut shared = shared.lock().unwrap();
                shared.records += answer["records"].as_array().map_or(0, Vec::len);
                if let Some(interfere) = &mut shared.interference {
                    interfere(&target, &mut status, &mut answer);
                }
                (status, axum::Json(answer))
            }
        });

        let pair = Self {
            consumer: world.peer(&world.consumer, json!({})),
            world,
            provider,
            relay,
            relayed,
        };
        let ages = (0..count as i64).map(|number| 10 * DAY - number);
        let calls = Vec::from_iter(ages.map(|age| pair.world.record(age, json!({}))));
        let calls = Vec::from_iter(&calls);
        pair.add(&calls, &calls).await;
        pair
    }

    /// Both lists have the provider's half of each call.
    async fn add(&self, ours: &[&Value], theirs: &[&Value]) {
        if !ours.is_empty() {
            let ours = Vec::from_iter(ours.iter().copied().map(mirrored));
            self.consumer.import(&ours).await;
        }
        if !theirs.is_empty() {
            let theirs = Vec::from_iter(theirs.iter().copied().cloned());
            self.provider.import(&theirs).await;
            self.provider.await_sealed().await;
        }
    }

    async fn purge(&mut self, retention: &str) {
        self.provider.settings["retention"] = json!({"records": retention});
        self.provider
            .run(&["purge", "--trust-clock"])
            .await
            .exits(0);
    }

    async fn run(&self, flags: &[&str]) -> Ran {
        let manager = self.relay.https();
        let mut arguments = vec!["reconcile", "--peer", &self.world.provider.id];
        arguments.extend(["--manager", &manager, "--format", "json"]);
        arguments.extend(flags);
        self.consumer.run(&arguments).await
    }

    async fn objections(&self, flags: &[&str]) -> String {
        self.run(flags).await.exits(1).json()["history"].to_string()
    }

    async fn findings(&self, arguments: &[&str]) -> Ran {
        self.consumer
            .run(&[&["findings"], arguments].concat())
            .await
    }

    /// Since this was last asked.
    fn records_read(&self) -> usize {
        std::mem::take(&mut self.relayed.lock().unwrap().records)
    }

    fn interfere(&self, how: impl FnMut(&str, &mut StatusCode, &mut Value) + Send + 'static) {
        self.relayed.lock().unwrap().interference = Some(Box::new(how));
    }

    async fn served_checkpoint(&self) -> Value {
        let call = self
            .provider
            .manager(&self.world.consumer, "/v1/logs/checkpoint");
        call.send().await.ok().json()
    }

    fn serve_checkpoint(&self, checkpoint: Value) {
        self.interfere(move |target, _, answer| {
            if target.ends_with("/checkpoint") {
                *answer = checkpoint.clone();
            }
        });
    }

    async fn freeze_checkpoint(&self) {
        self.serve_checkpoint(self.served_checkpoint().await);
    }
}

fn listed(report: &Value, list: &str) -> Vec<String> {
    ids(report[list].as_array().unwrap())
}
