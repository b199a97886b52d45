//! Keeps certificates and revocation lists current, off the request path.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::adapters::net::Limits;
use crate::adapters::peer_client::{PeerClient, fetch_due_crls};
use crate::adapters::proxy::OutboundProxy;
use crate::pki::{Credential, Live, Reloader, Revocations, Trust};
use crate::support::jobs::{Job, JobError, JobName, Round, Supervisor};
use crate::support::metrics::METRICS;

const INTERVAL: Duration = Duration::from_secs(1);
/// How long start-up waits for the lists of our own chain, which mostly cover the other Peers too.
const FIRST_FETCH: Duration = Duration::from_secs(3);
const FETCH_CRLS: JobName = JobName::new("crl");

/// The files that have been read, and are read again when they change.
pub(crate) struct WatchedFiles {
    pub(crate) reloader: Reloader,
    pub(crate) credentials: Vec<CredentialInUse>,
}

#[derive(Clone)]
pub(crate) struct CredentialInUse {
    /// The name of the setting that it comes from.
    pub(crate) setting: String,
    pub(crate) credential: Live<Credential>,
}

/// Reads the files that have changed, and exports when each certificate and list expires.
struct ReloadFiles {
    files: Arc<Mutex<WatchedFiles>>,
    trust: Trust,
    /// The lists that are in the metrics now, so that one that is gone can be taken out.
    exported_crls: Vec<CrlLabels>,
}

type CrlLabels = [(&'static str, String); 2];

/// Fetches the revocation lists that are due.
#[derive(Clone)]
struct FetchCrls {
    trust: Trust,
    limits: Live<Limits>,
    proxy: Option<OutboundProxy>,
}

pub(super) async fn start(client: &PeerClient, files: Arc<Mutex<WatchedFiles>>, jobs: &Supervisor) {
    let trust = &client.local().trust;

    let fetch_crls = FetchCrls {
        trust: trust.clone(),
        limits: client.live_limits(),
        proxy: client.proxy().cloned(),
    };
    let _ = tokio::time::timeout(FIRST_FETCH, fetch_crls.clone().fetch()).await;
    jobs.start(fetch_crls);

    let mut reload_files = ReloadFiles {
        files,
        trust: trust.clone(),
        exported_crls: Vec::new(),
    };
    reload_files.export_expiry();
    jobs.start(reload_files);
}

impl WatchedFiles {
    /// Watches the files of `newer` too. Its certificates are from now on all that are in use.
    pub(super) fn adopt(&mut self, newer: Self) {
        for CredentialInUse { setting, .. } in &self.credentials {
            if newer.credentials.iter().all(|new| new.setting != *setting) {
                METRICS
                    .certificate_expiry
                    .remove(&[("setting", label(setting))]);
            }
        }

        self.reloader.adopt(newer.reloader);
        self.credentials = newer.credentials;
    }
}

impl Job for FetchCrls {
    fn name(&self) -> JobName {
        FETCH_CRLS
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        // A distribution point that hangs must hold up no other, so the round does not wait for the answers.
        FETCH_CRLS.spawn(self.clone().fetch());

        let revocations = self.trust.revocations();
        Ok(Round::succeeded_if(
            revocations.is_none_or(Revocations::has_fetched_all),
        ))
    }

    async fn pause(&mut self) {
        tokio::time::sleep(INTERVAL).await;
    }
}

impl FetchCrls {
    async fn fetch(self) {
        let limits = *self.limits.get();
        for failure in fetch_due_crls(&self.trust, limits, self.proxy.as_ref()).await {
            FETCH_CRLS.failed(failure);
        }
    }
}

impl Job for ReloadFiles {
    fn name(&self) -> JobName {
        JobName::new("reload")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let files = self.files.clone();
        let reload = move || files.lock().reloader.reload();
        let all_loaded = match tokio::task::spawn_blocking(reload).await {
            Ok(all_loaded) => all_loaded,
            Err(error) => std::panic::resume_unwind(error.try_into_panic()?),
        };

        self.export_expiry();
        Ok(Round::succeeded_if(all_loaded))
    }

    async fn pause(&mut self) {
        tokio::time::sleep(INTERVAL).await;
    }
}

impl ReloadFiles {
    fn export_expiry(&mut self) {
        for CredentialInUse {
            setting,
            credential,
        } in &self.files.lock().credentials
        {
            METRICS
                .certificate_expiry
                .get_or_create(&[("setting", label(setting))])
                .set(credential.get().not_after());
        }

        let next_updates = self.next_updates();
        for labels in &self.exported_crls {
            if !next_updates.contains_key(labels) {
                METRICS.crl_expiry.remove(labels);
            }
        }
        for (labels, next_update) in &next_updates {
            METRICS.crl_expiry.get_or_create(labels).set(*next_update);
        }
        self.exported_crls = next_updates.into_keys().collect();
    }

    /// When each list is due. Of several lists of one issuer in one file, the last to be due counts.
    fn next_updates(&self) -> HashMap<CrlLabels, i64> {
        let lists = self.trust.revocations().map(Revocations::lists);

        let mut next_updates = HashMap::new();
        for crl in lists.unwrap_or_default() {
            let labels = [
                ("crl", label(&crl.origin)),
                ("issuer", label(&crl.issuer.to_string())),
            ];
            let latest = next_updates.entry(labels).or_insert(0);
            *latest = crl.next_update.unwrap_or(i64::MAX).max(*latest);
        }
        next_updates
    }
}

/// The metrics encoder does not escape a label's value.
fn label(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '"' | '\\'), "_")
}
