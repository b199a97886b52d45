//! Lists in the database: after a restart, between replicas, and when rows are lost or changed.

use std::sync::Arc;

use http::StatusCode;
use sha2::{Digest, Sha256};
use x509_parser::prelude::{FromDer, X509Certificate};

use super::access::{gets_in, until_shut_out};
use super::crl_file::CrlFile;
use super::handmade::{List, issue_at};
use crate::support::pki::Identity;
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::text::assert_contains;

on_both_stores!(
    a_revocation_outlasts_a_restart_an_older_list_and_a_restore,
    replicas_that_get_different_lists_both_keep_the_later,
    a_damaged_list_is_reported_and_stored_again,
    an_older_file_undoes_nothing_also_after_a_restart,
    a_deleted_list_is_a_finding_and_a_replaced_one_is_not,
);

/// A CA's server, whose list number 5 revokes one of two callers.
struct Scene {
    world: World,
    server: Server,
    good: Arc<Identity>,
    revoked: Arc<Identity>,
}

async fn a_revocation_outlasts_a_restart_an_older_list_and_a_restore(kind: Kind) {
    let scene = Scene::on(kind).await;
    let mut peer = scene.peer_with_stored_list().await;

    peer.database
        .execute("DELETE FROM revocation_lists")
        .unwrap();
    until_stored(&peer, 1).await;

    peer.kill();
    scene.server.always(StatusCode::SERVICE_UNAVAILABLE);
    peer.settings["group"]["revocation"] = "strict".into();
    peer.start().await;
    assert!(gets_in(&peer, &scene.good).await);
    assert!(!gets_in(&peer, &scene.revoked).await);

    scene.server.always(List::new(&scene.world.ca, 4).signed());
    peer.await_output("older than the last one").await;
    assert!(!gets_in(&peer, &scene.revoked).await);
}

async fn replicas_that_get_different_lists_both_keep_the_later(kind: Kind) {
    let scene = Scene::on(kind).await;
    let first = scene.peer_with_stored_list().await;

    let later = List::new(&scene.world.ca, 6).revoking(&scene.revoked);
    scene.server.always(later.revoking(&scene.good).signed());
    let second = Peer::new(&first.identity, first.database.clone(), json!({}));
    let second = second.started().await;
    until_shut_out(&second, &scene.good).await;

    until_shut_out(&first, &scene.good).await;
    eventually("the earlier, large list is deleted", async || {
        first
            .database
            .number("SELECT count(*) FROM revocation_lists")
            == 1
    })
    .await;
}

async fn a_damaged_list_is_reported_and_stored_again(kind: Kind) {
    let scene = Scene::on(kind).await;
    let mut peer = scene.peer_with_stored_list().await;
    peer.kill();
    let damage = "UPDATE revocation_lists SET content = signer WHERE part = 1";
    peer.database.execute(damage).unwrap();

    peer.start().await;

    assert_contains(&peer.output(), "damaged or forged");
    until_shut_out(&peer, &scene.revoked).await;
    eventually("the damage is gone", async || {
        let query = "SELECT count(*) FROM revocation_lists WHERE content = signer";
        peer.database.number(query) == 0
    })
    .await;
    until_stored(&peer, 1).await;
}

async fn an_older_file_undoes_nothing_also_after_a_restart(kind: Kind) {
    let world = World::on(kind).await;
    let crl = CrlFile::new(&world);
    crl.replace(&List::new(&world.ca, 5).revoking(&world.stranger).signed());
    let mut peer = world.peer(&world.provider, crl.settings()).started().await;
    until_stored(&peer, 1).await;

    crl.replace(&List::new(&world.ca, 4).signed());
    peer.await_output("has an older list").await;
    assert!(!gets_in(&peer, &world.stranger).await);

    peer.kill();
    peer.start().await;
    assert!(!gets_in(&peer, &world.stranger).await);
    assert!(gets_in(&peer, &world.consumer).await);
    assert_contains(&peer.run(&["check"]).await.stdout, "has an older list");
}

async fn a_deleted_list_is_a_finding_and_a_replaced_one_is_not(kind: Kind) {
    let world = World::on(kind).await;
    let crl = CrlFile::new(&world);
    crl.replace(&List::new(&world.ca, 5).signed());
    let mut peer = world.peer(&world.provider, crl.settings()).started().await;
    await_entry_of_list(&peer).await;

    let note_name = "CREATE TABLE earlier AS SELECT name FROM revocation_lists";
    peer.database.execute(note_name).unwrap();
    crl.replace(&List::new(&world.ca, 6).revoking(&world.stranger).signed());
    eventually("the earlier list is deleted", async || {
        let query = "SELECT count(*) FROM revocation_lists JOIN earlier USING (name)";
        peer.database.number(query) == 0
    })
    .await;
    peer.kill();
    peer.run(&["verify"]).await.exits(0);

    peer.database.tamper("DELETE FROM revocation_lists");
    let verified = peer.run(&["verify"]).await.exits(1);
    assert_contains(&verified.stdout, "from a file has been removed");

    peer.start().await;
    until_stored(&peer, 1).await;
    peer.run(&["verify"]).await.exits(0);
}

#[tokio::test]
async fn a_forged_row_neither_revokes_nor_replaces_a_list() {
    let scene = Scene::on(Kind::Sqlite).await;
    let mut peer = scene.peer_with_stored_list().await;
    peer.kill();

    let elsewhere = tempfile::tempdir().unwrap();
    let forger = Identity::authority(elsewhere.path(), "issuing", None);
    let forged = List::new(&forger, 99).revoking(&scene.good).signed();
    for claimed_signer in [&forger, &scene.world.ca] {
        insert(&peer, &scene.server.http(), claimed_signer, &forged);
    }
    scene.server.always(StatusCode::SERVICE_UNAVAILABLE);
    peer.start().await;

    assert!(gets_in(&peer, &scene.good).await);
    assert!(!gets_in(&peer, &scene.revoked).await);
    assert_eq!(peer.output().matches("damaged or forged").count(), 1);
}

impl Scene {
    async fn on(kind: Kind) -> Self {
        let world = World::on(kind).await;
        let server = Server::plain().await;
        let good = issue_at(&server.http(), &world.ca, "good", "1");
        let revoked = issue_at(&server.http(), &world.ca, "revoked", "2");

        server.always(List::new(&world.ca, 5).large().revoking(&revoked).signed());
        Self {
            world,
            server,
            good,
            revoked,
        }
    }

    async fn peer_with_stored_list(&self) -> Peer {
        let peer = self
            .world
            .peer(&self.world.provider, json!({}))
            .started()
            .await;
        until_shut_out(&peer, &self.revoked).await;
        until_stored(&peer, 1).await;
        peer
    }
}

pub(crate) async fn await_entry_of_list(peer: &Peer) {
    eventually("the journal has the list", async || {
        let query = "SELECT count(*) FROM journal WHERE subject = 'revocation lists'";
        peer.database.number(query) > 0
    })
    .await;
}

async fn until_stored(peer: &Peer, lists: i64) {
    eventually("the list is stored", async || {
        let query = "SELECT count(*) FROM revocation_lists WHERE part = 0";
        peer.database.number(query) == lists
    })
    .await;
}

/// Adds a row to SQLite, with the name that Kerfstok would give it.
fn insert(peer: &Peer, url: &str, signer: &Identity, list: &[u8]) {
    let (_, certificate) = X509Certificate::from_der(signer.certificate.der()).unwrap();
    let key = certificate.public_key().raw;
    let hashes = [url.as_bytes(), key, list].map(|bytes| Sha256::digest(bytes).to_vec());

    let name = hex::encode(Sha256::digest(hashes.concat()));
    let key = hex::encode(key);
    let list = hex::encode(list);
    let row = format!("'{name}', 0, 0, '{url}', x'{key}', x'{list}'");
    let statement = format!("INSERT INTO revocation_lists VALUES ({row})");
    peer.database.execute(&statement).unwrap();
}
