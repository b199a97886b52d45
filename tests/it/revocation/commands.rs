//! A command judges another Manager as `serve` does, also when `serve` has never run.

use std::sync::Arc;

use axum::Json;
use http::StatusCode;

use super::handmade::{List, issue_at};
use crate::support::peer::Ran;
use crate::support::pki::Identity;
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::text::assert_contains;

on_both_stores!(a_command_stores_the_list_for_the_next_one);

/// A foreign Manager with an empty log. Only its certificate says where its CA's list is.
struct Other {
    identity: Arc<Identity>,
    manager: Server,
    ca_server: Server,
}

#[tokio::test]
async fn no_command_sends_anything_to_a_revoked_manager() {
    let world = World::new().await;
    let other = Other::new(&world).await;
    other.revoke(&world);
    let id = other.identity.id.as_str();
    let address = other.manager.https();

    let commands: [&[&str]; 4] = [
        &["logs", "--peer", id, "--manager", &address],
        &["reconcile", "--peer", id, "--manager", &address],
        &["contract", "request", id, "parking", "--manager", &address],
        &["check"],
    ];
    let runs = commands.map(async |command| {
        let settings = world.outway_settings(&other.manager, json!({}));
        let peer = world.peer(&world.consumer, settings);
        peer.run(&["migrate"]).await.exits(0);

        let ran = peer.run(command).await;
        assert_ne!(ran.code, 0, "{ran:?}");
        assert_contains(&(ran.stdout + &ran.stderr), "is revoked");
    });
    join_all(runs).await;

    assert!(other.manager.seen().is_empty());
}

#[tokio::test]
async fn strict_needs_the_list_and_no_database() {
    let world = World::new().await;
    let other = Other::new(&world).await;
    let mut peer = world.peer(&world.consumer, json!({"group": {"revocation": "strict"}}));

    other.logs_for(&peer).await.exits(0);
    assert_eq!(other.ca_server.seen().len(), 1);

    peer.settings["database"]["url"] = format!("postgres://127.0.0.1:{}/down", free_port()).into();
    let ran = other.logs_for(&peer).await.exits(0);
    assert_contains(&ran.stderr, "without the stored revocation lists");

    other.ca_server.always(StatusCode::NOT_FOUND);
    let ran = other.logs_for(&peer).await.exits(2);
    assert_contains(&ran.stderr, "no current revocation list");

    peer.settings["group"]["revocation"] = "best-effort".into();
    other.logs_for(&peer).await.exits(0);
}

#[tokio::test]
async fn a_list_that_cannot_be_stored_counts_all_the_same() {
    let world = World::new().await;
    let other = Other::new(&world).await;
    let peer = world.peer(&world.consumer, json!({"group": {"revocation": "strict"}}));
    peer.run(&["migrate"]).await.exits(0);
    let refuse = "CREATE TRIGGER refuse BEFORE INSERT ON revocation_lists BEGIN SELECT RAISE(ABORT, 'no'); END";
    peer.database.execute(refuse).unwrap();

    let ran = other.logs_for(&peer).await.exits(0);

    assert_contains(&ran.stderr, "used, but not stored");
}

async fn a_command_stores_the_list_for_the_next_one(kind: Kind) {
    let world = World::on(kind).await;
    let other = Other::new(&world).await;
    let peer = world.peer(&world.consumer, json!({"group": {"revocation": "strict"}}));
    peer.run(&["migrate"]).await.exits(0);
    other.logs_for(&peer).await.exits(0);

    other.ca_server.answer(|_| std::future::pending::<()>());
    other.logs_for(&peer).await.exits(0);

    other.revoke(&world);
    assert_contains(&other.logs_for(&peer).await.exits(2).stderr, "is revoked");

    other.ca_server.always(List::new(&world.ca, 1).signed());
    assert_contains(&other.logs_for(&peer).await.exits(2).stderr, "is revoked");
}

impl Other {
    async fn new(world: &World) -> Self {
        let ca_server = Server::plain().await;
        ca_server.always(List::new(&world.ca, 1).signed());

        let identity = issue_at(&ca_server.http(), &world.ca, "other", &world.provider.id);
        let manager = Server::of(&identity).await;
        manager.always(Json(
            json!({"records": [], "pagination": {"next_cursor": ""}}),
        ));
        Self {
            identity,
            manager,
            ca_server,
        }
    }

    fn revoke(&self, world: &World) {
        let list = List::new(&world.ca, 2).revoking(&self.identity);
        self.ca_server.always(list.signed());
    }

    async fn logs_for(&self, peer: &Peer) -> Ran {
        let address = self.manager.https();
        peer.run(&["logs", "--peer", &self.identity.id, "--manager", &address])
            .await
    }
}
