//! Metrics and the process log.

use http::StatusCode;

use crate::support::history::DAY;
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::text::{assert_contains, assert_lacks};

#[tokio::test]
async fn metrics_count_calls_and_refusals_under_labels_that_no_caller_picks() {
    let world = World::new().await;
    let inway = world.inway(json!({})).await;
    let chosen = "chosen-by-caller";

    // One is served, one is logged and then refused, and one is refused without a record.
    world.pass_through(&inway, json!({})).await;
    world.enter(&inway, json!({"svc": chosen})).send().await;
    world.enter_with(&inway, chosen).send().await;

    let invalid_tokens =
        r#"refusals_total{listener="inway",code="ERROR_CODE_ACCESS_TOKEN_INVALID"}"#;
    for (series, expected) in [
        (r#"requests_total{listener="inway"}"#, 3.0),
        (invalid_tokens, 1.0),
        (r#"commit_batch_size_sum{log="records"}"#, 2.0),
        (r#"commit_seconds_count{log="records"}"#, 2.0),
    ] {
        assert_eq!(inway.metric(series).await, expected, "{series}");
    }

    let page = inway.metrics_page().await;
    assert_contains(&page, r#"kerfstok_commit_queue_depth{log="records"}"#);
    assert_lacks(&page, chosen);
}

#[tokio::test]
async fn metrics_tell_when_certificates_and_revocation_lists_expire() {
    let world = World::new().await;
    let crl = world.folder.path().join("ca.crl");
    std::fs::write(&crl, world.ca.crl(&[], 3600)).unwrap();
    let inway = world.inway(json!({"group": {"crls": [crl]}})).await;
    let seconds_until = async |series| inway.metric(series).await as i64 - now();

    let certificate =
        seconds_until(r#"certificate_expiry_timestamp_seconds{setting="peer"}"#).await;
    let list = seconds_until("crl_expiry_timestamp_seconds{").await;

    assert!(
        (364 * DAY..=365 * DAY).contains(&certificate),
        "{certificate}"
    );
    assert!((3000..=3600).contains(&list), "{list}");
}

#[tokio::test]
async fn each_background_job_exports_the_time_of_its_last_success() {
    let world = World::new().await;
    let started = now();
    // These settings add the jobs that not every Peer has.
    let settings = world.admin_settings(json!({"retention": {"records": "1y"}}));
    let peer = world.sealing_inway(settings).await;

    for (task, part) in [
        ("certificates", ""),
        ("contracts", ""),
        ("counts", ""),
        ("crl", ""),
        ("deliveries", ""),
        ("directory", ""),
        ("purge", "records"),
        ("reconcile", "metrics"),
        ("reload", ""),
        ("seal", "decisions"),
        ("seal", "records"),
        ("signatures", "renew"),
        ("signatures", "revoked"),
        ("suspensions", ""),
        ("token_signers", "fetch"),
        ("token_signers", "recheck"),
    ] {
        eventually(&format!("{task} {part} has succeeded"), async || {
            last_success(&peer, task, part).await != 0
        })
        .await;

        let time = last_success(&peer, task, part).await;
        assert!((started..=now()).contains(&time), "{task} {part}: {time}");
    }
}

#[tokio::test]
async fn a_job_that_keeps_failing_exports_zero_as_its_last_success() {
    let world = World::new().await;
    let directory = Server::of(&world.stranger).await;
    directory.always(StatusCode::SERVICE_UNAVAILABLE);
    let entry = json!({"peer_id": world.stranger.id, "address": directory.https()});
    let settings = json!({"manager": {"directories": [entry]}});

    // The second failure shows that the round of the first has ended.
    let peer = world.peer(&world.provider, settings).started().await;
    eventually("two visits have failed", async || {
        peer.metric(r#"task_failures_total{task="directory"}"#)
            .await
            >= 2.0
    })
    .await;

    assert_eq!(last_success(&peer, "directory", "").await, 0);
}

#[tokio::test]
async fn a_running_peer_says_that_it_is_live() {
    let world = World::new().await;
    let peer = world.peer(&world.provider, json!({})).started().await;

    let call = Call::get(peer.port("monitoring"), "/health/live");

    assert_eq!(call.send().await.status, 200);
}

#[tokio::test]
async fn the_process_log_in_text_has_the_transaction_id_and_no_secret() {
    let log = ProcessLog::of_refused_calls("text").await;

    log.assert_names_the_transaction();
    log.assert_has_no_secret();
    for line in log.text.lines() {
        assert!(serde_json::from_str::<Value>(line).is_err(), "{line}");
    }
}

#[tokio::test]
async fn the_process_log_in_json_has_the_transaction_id_and_no_secret() {
    let log = ProcessLog::of_refused_calls("json").await;

    log.assert_names_the_transaction();
    log.assert_has_no_secret();
    for line in log.text.lines() {
        assert!(serde_json::from_str::<Value>(line).is_ok(), "{line}");
    }
}

/// In Unix seconds. Asserts that the series exists, since an alert does not see one that is missing.
async fn last_success(peer: &Peer, task: &str, part: &str) -> i64 {
    let series = format!(r#"task_last_success_timestamp_seconds{{task="{task}",part="{part}"}}"#);
    let Some(time) = peer.exported_metric(&series).await else {
        panic!("{series} is not exported");
    };
    time as i64
}

/// What both gateways have printed.
struct ProcessLog {
    text: String,
    /// Of the call that found the Service down.
    transaction_id: String,
}

impl ProcessLog {
    const PASSWORD: &str = "s3cret";
    const CITIZEN_NUMBER: &str = "999993653";
    const START_OF_A_TOKEN: &str = "eyJ";

    async fn of_refused_calls(format: &str) -> Self {
        let world = World::new().await;
        let database = Database::new(Kind::Postgres);
        let with_password = format!("postgres:{}@", Self::PASSWORD);
        let service_that_is_down = format!("http://127.0.0.1:{}", free_port());
        let outway_settings = json!({"log": {"format": format}});
        let inway_settings = json!({
            "log": {"format": format},
            "database": {"url": database.url.replace("postgres@", &with_password)},
            "inway": {"services": {"parking": {"url": service_that_is_down}}},
        });
        let chain = world.chain_with(outway_settings, inway_settings).await;

        let target = format!("/persons/{}?{}", Self::CITIZEN_NUMBER, Self::PASSWORD);
        let unreachable = chain.consumer.call(&target).send().await;
        let without_grant = format!("/{}", Self::CITIZEN_NUMBER);
        Call::get(chain.consumer.port("outway"), &without_grant)
            .send()
            .await;
        world.enter(&chain.provider, json!({"exp": 1})).send().await;

        Self {
            text: chain.provider.output() + &chain.consumer.output(),
            transaction_id: unreachable.transaction_id(),
        }
    }

    fn assert_names_the_transaction(&self) {
        let is_named = self.text.lines().any(|line| {
            line.contains(&self.transaction_id) && line.contains("SERVICE_UNREACHABLE")
        });
        assert!(is_named, "{}", self.text);
    }

    fn assert_has_no_secret(&self) {
        assert_lacks(&self.text, Self::PASSWORD);
        assert_lacks(&self.text, Self::CITIZEN_NUMBER);
        assert_lacks(&self.text, Self::START_OF_A_TOKEN);
    }
}
