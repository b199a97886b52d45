//! Signatures whose certificate is renewed or revoked.

use std::sync::Arc;

use axum::Json;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use parking_lot::Mutex;

use super::provider::{parking_contract, start_provider};
use crate::support::merged;
use crate::support::party::{Party, content_hash};
use crate::support::pki::in_seconds;
use crate::support::prelude::*;
use crate::support::server::text_of;

const METRIC: &str = "contracts_with_revoked_signer";

on_both_stores!(
    a_replica_with_a_new_key_signs_again_and_one_with_the_old_key_leaves_that,
    a_revoked_signer_is_reported_until_it_signs_again,
);

async fn a_replica_with_a_new_key_signs_again_and_one_with_the_old_key_leaves_that(kind: Kind) {
    let world = World::on(kind).await;
    let mut old = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let signers = note_signers(&consumer);
    let [live, unanswered] = [(); 2].map(|()| parking_contract(&world, json!({})));
    consumer.submit(&old, &live).await;
    consumer.submit(&old, &unanswered).await;
    old.accept(&content_hash(&live)).await;
    old.kill();

    let renewed = world
        .ca
        .issue_with("renewed", &world.provider.id, new_key(), |params| {
            params.not_before = in_seconds(-1);
        });
    let new = Peer::new(&renewed, old.database.clone(), world.provider_settings());
    let _new = new.started().await;
    eventually("it has signed again", async || signers.lock().len() == 2).await;

    old.start().await;
    let last_round = r#"task_last_success_timestamp_seconds{task="signatures",part="renew"}"#;
    eventually("the old one has looked", async || {
        old.metric(last_round).await > 0.0
    })
    .await;

    let shown = old
        .contract(&["contract", "show", &content_hash(&live)])
        .await;
    let stored = signer_of(&shown["signatures"]["accept"][&world.provider.id]);
    assert_eq!(stored, renewed.thumbprint());
    assert_eq!(
        *signers.lock(),
        [world.provider.thumbprint(), renewed.thumbprint()]
    );
}

async fn a_revoked_signer_is_reported_until_it_signs_again(kind: Kind) {
    let world = World::on(kind).await;
    let crl = world.folder.path().join("revoked.crl");
    std::fs::write(&crl, world.ca.crl(&[], 3600)).unwrap();
    let settings = merged(
        world.admin_settings(world.provider_settings()),
        json!({"group": {"crls": [crl]}}),
    );
    let mut provider = world.peer(&world.provider, settings).started().await;
    let consumer = Party::new(&world.consumer).await;
    let contract = parking_contract(&world, json!({}));
    consumer.submit(&provider, &contract).await;
    provider.accept(&content_hash(&contract)).await;

    // As in a database of release 0.1.0, which did not keep the certificate.
    let stored = "SELECT count(*) FROM signer_certificates";
    assert_eq!(provider.database.number(stored), 1);
    provider.kill();
    provider
        .database
        .execute("DELETE FROM signer_certificates")
        .unwrap();
    provider.start().await;
    eventually("it is fetched", async || {
        provider.database.number(stored) == 1
    })
    .await;

    let next = crl.with_extension("new");
    std::fs::write(&next, world.ca.crl(&[&world.consumer], 3600)).unwrap();
    std::fs::rename(next, &crl).unwrap();
    eventually("it is counted", async || {
        provider.metric(METRIC).await == 1.0
    })
    .await;
    let warning = format!(
        "{} with a certificate that is now revoked",
        content_hash(&contract)
    );
    provider.await_output(&warning).await;
    assert!(provider.run(&["check"]).await.stdout.contains(&warning));
    assert!(
        provider
            .admin("/")
            .send()
            .await
            .text()
            .contains("now revoked")
    );

    let renewed = Party::new(&world.ca.issue("renewed", &world.consumer.id)).await;
    assert_eq!(
        renewed.sign(&provider, &contract, "accept").await.status,
        201
    );
    eventually("it is over", async || provider.metric(METRIC).await == 0.0).await;
}

#[tokio::test]
async fn an_acceptance_under_our_revoked_certificate_is_left_to_the_operator() {
    let world = World::new().await;
    let mut old = start_provider(&world).await;
    let consumer = Party::new(&world.consumer).await;
    let signers = note_signers(&consumer);
    let contract = parking_contract(&world, json!({}));
    consumer.submit(&old, &contract).await;
    old.accept(&content_hash(&contract)).await;
    old.kill();

    let crl = world.folder.path().join("revoked.crl");
    std::fs::write(&crl, world.ca.crl(&[&world.provider], 3600)).unwrap();
    let renewed = world.ca.issue("renewed", &world.provider.id);
    let settings = merged(world.provider_settings(), json!({"group": {"crls": [crl]}}));
    let new = Peer::new(&renewed, old.database.clone(), settings)
        .started()
        .await;

    new.await_output("is not renewed; if you stand by it").await;
    assert!(!signers.lock().contains(&renewed.thumbprint()));

    new.accept(&content_hash(&contract)).await;
    assert!(signers.lock().contains(&renewed.thumbprint()));
}

/// The thumbprint in each signature that the party's Manager is sent from now on.
fn note_signers(party: &Party) -> Arc<Mutex<Vec<String>>> {
    let signers = Arc::new(Mutex::new(Vec::new()));
    let noted = signers.clone();
    let jwks = party.identity.jwks();

    party.manager.answer(move |request| {
        let noted = noted.clone();
        let jwks = jwks.clone();
        async move {
            if let Ok(body) = serde_json::from_str::<Value>(&text_of(request).await) {
                noted.lock().push(signer_of(&body["signature"]));
            }
            Json(jwks)
        }
    });
    signers
}

fn signer_of(jws: &Value) -> String {
    let header = jws.as_str().unwrap().split('.').next().unwrap();
    let header = BASE64_URL_SAFE_NO_PAD.decode(header).unwrap();
    let header: Value = serde_json::from_slice(&header).unwrap();
    header["x5t#S256"].as_str().unwrap().to_owned()
}
