//! Keeps certificates and revocation lists current, off the request path.

use std::time::Duration;

use super::Parts;
use crate::metrics::METRICS;
use crate::net::{Limits, Shutdown};
use crate::peer_client::fetch_due_crls;
use crate::pki::{Credential, Live, Reloader, Trust};
use crate::store::Store;

const ROUND: Duration = Duration::from_secs(1);
/// How long start-up waits for the lists of our own chain, which mostly cover the other Peers too.
const FIRST_FETCH: Duration = Duration::from_secs(3);

pub(super) async fn start(parts: Parts<'_>, store: &Store, shutdown: &Shutdown) {
    let (local, limits) = (parts.client.local(), parts.config.limits);
    let _ = tokio::time::timeout(FIRST_FETCH, fetch_crls(&local.trust, limits)).await;
    report_expiry(&parts.credentials, &local.trust);
    shutdown.spawn(follow_files(parts.reloader, parts.credentials, local.trust.clone()));
    shutdown.spawn(remember_renewals(local.credential.clone(), store.clone()));
    let trust = local.trust.clone();
    shutdown.spawn(async move {
        loop {
            tokio::time::sleep(ROUND).await;
            // A task for each round, so that a distribution point that hangs holds up no other.
            let trust = trust.clone();
            tokio::spawn(async move { fetch_crls(&trust, limits).await });
        }
    });
}

async fn fetch_crls(trust: &Trust, limits: Limits) {
    fetch_due_crls(trust, limits).await.iter().for_each(|failure| METRICS.task_failed("crl", failure));
}

async fn follow_files(mut reloader: Reloader, credentials: Vec<(String, Live<Credential>)>, trust: Trust) {
    loop {
        tokio::time::sleep(ROUND).await;
        let round = tokio::task::spawn_blocking(move || {
            reloader.reload();
            reloader
        });
        let Ok(returned) = round.await else { return };
        reloader = returned;
        report_expiry(&credentials, &trust);
    }
}

/// Replicas and later verifiers find a renewed certificate in the store.
async fn remember_renewals(credential: Live<Credential>, store: Store) {
    let mut remembered = credential.get();
    loop {
        tokio::time::sleep(ROUND / 4).await;
        if !credential.is(&remembered) {
            let renewed = credential.get();
            match store.remember_certificate(renewed.chain()).await {
                Ok(()) => remembered = renewed,
                Err(error) => METRICS.task_failed("certificates", error),
            }
        }
    }
}

fn report_expiry(credentials: &[(String, Live<Credential>)], trust: &Trust) {
    for (name, credential) in credentials {
        METRICS.certificate_expiry.get_or_create(&[("setting", label(name))]).set(credential.get().not_after());
    }
    for crl in trust.revocations().map(|revocations| revocations.lists()).unwrap_or_default() {
        if let Some(next_update) = crl.next_update {
            METRICS.crl_expiry.get_or_create(&[("crl", label(&crl.origin))]).set(next_update);
        }
    }
}

/// The encoder writes a label's value as it is.
fn label(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '"' | '\\'), "_")
}
