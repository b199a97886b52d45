//! `dev-certs`, `init` and `check`, which get a Peer ready to start.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::support::history::DAY;
use crate::support::peer::{Ran, kerfstok, run};
use crate::support::pki::in_seconds;
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::text::{assert_contains, assert_lacks};
use crate::support::world::grant_hash;

/// It lacks only `--key`.
const INIT: &str =
    "init --group nl.test --trust-anchor certs-dev/root.pem --certificate certs-dev/stijns.pem";

/// A folder in which `dev-certs` has run.
struct Workspace {
    folder: TempDir,
}

#[tokio::test]
async fn dev_certs_writes_keys_that_only_their_owner_can_read() {
    let workspace = Workspace::new().await;

    let key = workspace.path("certs-dev/stijns.key").metadata().unwrap();

    assert_eq!(key.permissions().mode() & 0o777, 0o600);
}

#[tokio::test]
async fn dev_certs_and_init_overwrite_nothing_without_force() {
    let workspace = Workspace::new().await;
    let init = format!("{INIT} --key certs-dev/stijns.key");
    workspace.run(&init).await.exits(0);

    for line in ["dev-certs", &init] {
        let again = workspace.run(line).await;
        assert_contains(&again.exits(2).stderr, "--force");
    }
}

#[tokio::test]
async fn init_refuses_the_key_of_another_certificate_and_can_then_be_run_again() {
    let workspace = Workspace::new().await;
    let with_wrong_key = format!("{INIT} --key certs-dev/riemer.key");
    let with_right_key = format!("{INIT} --key certs-dev/stijns.key");

    let refused = workspace.run(&with_wrong_key).await;

    assert_contains(&refused.exits(2).stderr, "does not match");
    workspace.run(&with_right_key).await.exits(0);
}

#[tokio::test]
async fn init_makes_a_directory() {
    let workspace = Workspace::new().await;

    let init = format!("{INIT} --key certs-dev/stijns.key --is-directory");
    workspace.run(&init).await.exits(0);

    let written = std::fs::read_to_string(workspace.path("kerfstok.toml")).unwrap();
    let settings: toml::Table = written.parse().unwrap();
    assert_eq!(settings["manager"]["is_directory"].as_bool(), Some(true));
    workspace.run("check").await.exits(0);
}

#[tokio::test]
async fn init_writes_a_configuration_that_passes_check() {
    let workspace = Workspace::new().await;
    let service = Server::plain().await;
    let url = service.http() + "/ws/Zaken.svc";

    let init = format!("{INIT} --key certs-dev/stijns.key --service brp.v2={url}");
    workspace.run(&init).await.exits(0);
    let report = workspace.run("check").await.exits(0).stdout;

    let written = std::fs::read_to_string(workspace.path("kerfstok.toml")).unwrap();
    assert_contains(&written, r#"transaction_id = "uuid-v7""#);
    assert_contains(&written, r#""certs-dev/stijns.key""#);
    assert_contains(&written, r#"forwarded_headers = "replace""#);
    assert_contains(&written, "exact_url = true");
    assert_lacks(&report, "rewrite_locations");
    assert_contains(&report, "service brp.v2");
    assert_contains(&report, "Gemeente Stijns");

    // A check leaves no trace.
    assert!(service.seen().is_empty());
    assert!(!workspace.path("kerfstok.db").exists());
}

#[tokio::test]
async fn check_gives_each_problem_a_line_with_its_remedy() {
    let world = World::new().await;
    let expiring = world
        .ca
        .issue_with("soon", &world.consumer.id, new_key(), |params| {
            params.not_after = in_seconds(5 * DAY);
        });
    let provider = world.peer(&world.provider, json!({})).started().await;
    let manager = provider.address("manager");
    let nowhere = format!("127.0.0.1:{}", free_port());
    let settings = json!({
        "database": {"url": format!("postgres://kerfstok:s3cret@{nowhere}/log")},
        "outway": {
            "listen": format!("0.0.0.0:{}", free_port()),
            "grants": [
                {"hash": grant_hash("a"), "peer_id": world.provider.id, "manager": manager},
                {"hash": grant_hash("b"), "peer_id": world.stranger.id, "manager": manager},
            ],
        },
        "inway": {
            "address": "https://elsewhere.example",
            "services": {"down": {"url": format!("http://{nowhere}")}},
        },
    });

    let checked = world.peer(&expiring, settings).run(&["check"]).await;

    let report = checked.exits(1).stdout;
    for (verdict, subject, advice) in [
        ("warn", "configuration", "outway.client_ca"),
        ("fail", "database", "database.url"),
        ("fail", "inway.address", "not for elsewhere.example"),
        ("warn", "manager.address", "443 or 8443"),
        ("warn", "expiry", "renew it"),
        ("fail", "service down", "start it"),
        ("ok", &world.provider.id, "Gemeente provider"),
        ("fail", &world.stranger.id, "belongs to Peer"),
    ] {
        let has_line = report.lines().any(|line| {
            line.starts_with(verdict) && line.contains(subject) && line.contains(advice)
        });
        assert!(
            has_line,
            "no {verdict} for {subject} with {advice:?} in:\n{report}"
        );
    }
    assert_lacks(&report, "s3cret");
}

impl Workspace {
    async fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let workspace = Self { folder };
        workspace.run("dev-certs").await.exits(0);
        workspace
    }

    async fn run(&self, line: &str) -> Ran {
        let arguments: Vec<_> = line.split(' ').collect();
        run(kerfstok(self.folder.path(), &arguments)).await
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}
