//! Two Peers with their halves of some calls, and an outsider who checks evidence.

use std::process::Command;

use crate::support::history::mirrored;
use crate::support::merged;
use crate::support::peer::{Ran, kerfstok, run};
use crate::support::pki::{Identity, base64url};
use crate::support::prelude::*;

pub(super) struct Pair {
    pub(super) consumer: Peer,
    pub(super) provider: Peer,
}

pub(super) fn quick_seals(changes: Value) -> Value {
    merged(json!({"seal": {"interval": "100ms"}}), changes)
}

pub(super) fn id_of(record: &Value) -> &str {
    record["transaction_id"].as_str().unwrap()
}

impl Pair {
    pub(super) async fn start(world: &World, changes: Value) -> Self {
        let settings = quick_seals(changes);
        Self {
            consumer: world
                .peer(&world.consumer, settings.clone())
                .started()
                .await,
            provider: world.peer(&world.provider, settings).started().await,
        }
    }

    /// Each gets its half of these records of the provider.
    pub(super) async fn log(&self, records: &[Value]) {
        let sent: Vec<_> = records.iter().map(mirrored).collect();
        self.consumer.import(&sent).await;
        self.provider.import(records).await;
    }

    /// As the consumer.
    pub(super) async fn prove(&self, record: &Value, more: &[&str]) -> Ran {
        let manager = self.provider.address("manager");
        let arguments = ["prove", id_of(record), "--manager", &manager];
        self.consumer.run(&[&arguments, more].concat()).await
    }
}

/// In a folder without a configuration.
pub(super) fn verify_command(world: &World, file: impl AsRef<[u8]>, more: &[&str]) -> Command {
    let name = format!("{}.json", new_id());
    std::fs::write(world.folder.path().join(&name), file).unwrap();

    let root = world.ca.root().pem_path.to_str().unwrap();
    let arguments = ["verify-evidence", &name, "--trust-anchor", root];
    kerfstok(world.folder.path(), &[&arguments, more].concat())
}

/// Asserts the exit code, and that the report has these words. Gives the report.
pub(super) async fn verdict(
    world: &World,
    evidence: &Value,
    more: &[&str],
    code: i32,
    words: &str,
) -> String {
    let ran = run(verify_command(world, evidence.to_string(), more))
        .await
        .exits(code);
    assert!(ran.stdout.contains(words), "{words}: {ran:?}");
    ran.stdout
}

pub(super) const AGREE: &str = "The caller's record and the provider's agree.";
pub(super) const ONE_SIDE: &str = "the word of one side only";

/// As somebody does who has the key.
pub(super) fn sign_checkpoint(signer: &Identity, payload: &Value) -> String {
    let header =
        json!({"alg": "ES256", "typ": "kerfstok-checkpoint+jwt", "x5t#S256": signer.thumbprint()});
    let signed = [&header, payload]
        .map(|part| base64url(part.to_string()))
        .join(".");

    let key = jsonwebtoken::EncodingKey::from_ec_der(signer.key.serialized_der());
    let signature =
        jsonwebtoken::crypto::sign(signed.as_bytes(), &key, jsonwebtoken::Algorithm::ES256);
    format!("{signed}.{}", signature.unwrap())
}
