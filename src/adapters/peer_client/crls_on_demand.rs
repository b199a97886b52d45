//! Revocation lists for a command, which ends too soon to have them fetched in the background.
//!
//! A command's handshake with another Peer fails while there is a distribution point that it has not tried. It then
//! fetches the list and connects again. So nothing is sent to a Manager before its certificate's list has been asked for.

use std::time::Duration;

use rustls::pki_types::CertificateDer;
use tokio::sync::Mutex;
use tokio::time::timeout;

use super::crls::fetch_due_crls;
use super::stored_crls::StoredCrls;
use crate::adapters::net::Limits;
use crate::adapters::proxy::{OutboundProxy, SendError};
use crate::adapters::store::{Store, StoreError, StoreSettings, within};
use crate::pki::{Revocations, Trust, Usage};
use crate::standards::fsc;

/// How long a command waits for a database that it may not even need.
const WAIT_FOR_DATABASE: Duration = Duration::from_secs(3);
/// How long it waits for newer lists when those that it has are current.
const WAIT_FOR_NEWER: Duration = Duration::from_secs(3);

/// Whether a command adds what it fetches to the database.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CrlAccess {
    Read,
    ReadAndWrite,
}

pub(crate) struct CrlsOnDemand {
    trust: Trust,
    limits: Limits,
    proxy: Option<OutboundProxy>,
    access: CrlAccess,
    /// Locked during a fetch, so that all who need a list wait for it.
    database: Mutex<Database>,
}

struct Database {
    /// `None` once it has been read, or that has failed.
    unopened: Option<StoreSettings>,
    lists: Option<StoredCrls>,
}

impl CrlsOnDemand {
    pub(crate) fn new(
        trust: Trust,
        limits: Limits,
        proxy: Option<OutboundProxy>,
        database: Option<StoreSettings>,
        access: CrlAccess,
    ) -> Self {
        if let Some(revocations) = trust.revocations() {
            revocations.insist_on_trying();
        }

        Self {
            trust,
            limits,
            proxy,
            access,
            database: Mutex::new(Database {
                unopened: database,
                lists: None,
            }),
        }
    }

    /// Puts the stored lists in force, and fetches nothing.
    pub(crate) async fn read_stored(&self) {
        if let Some(revocations) = self.trust.revocations() {
            self.database.lock().await.read_once(revocations).await;
        }
    }

    /// Gets the lists for all certificates that have been met. Returns a message for each fetch that failed.
    pub(crate) async fn fetch(&self) -> Vec<String> {
        let Some(revocations) = self.trust.revocations() else {
            return Vec::new();
        };
        let mut database = self.database.lock().await;
        database.read_once(revocations).await;

        // Nobody else is fetching, so a fetch that seems under way was dropped by a caller that stopped waiting.
        revocations.restart_fetches();

        let mut failures = Vec::new();
        if revocations.wants_fetch() {
            failures = self.fetch_due(revocations).await;
        }
        if self.access == CrlAccess::ReadAndWrite {
            database.write(revocations).await;
        }
        failures
    }

    /// Makes a request to another Peer, and again if it found no connection before more lists came in.
    pub(super) async fn around<T, Sending: Future<Output = Result<T, SendError>>>(
        &self,
        send: impl Fn() -> Sending,
    ) -> Result<T, SendError> {
        let points_tried = || self.trust.revocations().map(Revocations::points_tried);

        self.fetch_and_warn().await;
        loop {
            let tried_before = points_tried();
            let outcome = send().await;
            if !matches!(outcome, Err(SendError::Connect(_))) {
                return outcome;
            }

            // This ends, for the number of distribution points has a limit.
            self.fetch_and_warn().await;
            if points_tried() == tried_before {
                return outcome;
            }
        }
    }

    /// Gets the lists for the chains with which another Peer signs, which may come from other CAs than that of its TLS.
    pub(super) async fn fetch_for(&self, chains: Vec<Vec<CertificateDer<'static>>>) {
        for chain in chains {
            if let Ok(verified) = self.trust.verify_at(&chain, Usage::Any, fsc::now()) {
                // Only to have its distribution points noted. Whoever uses the chain judges it.
                let _ = verified.check_revocation(fsc::now());
            }
        }
        self.fetch_and_warn().await;
    }

    async fn fetch_and_warn(&self) {
        for failure in self.fetch().await {
            tracing::warn!("{failure}");
        }
    }

    async fn fetch_due(&self, revocations: &Revocations) -> Vec<String> {
        let fetching = fetch_due_crls(&self.trust, self.limits, self.proxy.as_ref());
        if !revocations.has_current_lists() {
            return fetching.await;
        }

        match timeout(WAIT_FOR_NEWER, fetching).await {
            Ok(failures) => failures,
            Err(_) => {
                revocations.give_up_fetches();
                let failure = format!(
                    "a CA sent no revocation list within {WAIT_FOR_NEWER:?}, so its last one is used"
                );
                vec![failure]
            }
        }
    }
}

impl Database {
    async fn read_once(&mut self, revocations: &Revocations) {
        let Some(settings) = self.unopened.clone() else {
            return;
        };

        match open_and_read(settings, revocations).await {
            Ok(lists) => self.lists = lists,
            Err(error) => tracing::warn!("going on without the stored revocation lists: {error}"),
        }
        // Only now, for the caller may stop waiting halfway.
        self.unopened = None;
    }

    async fn write(&mut self, revocations: &Revocations) {
        if let Some(lists) = &mut self.lists
            && let Err(error) = lists.write(revocations).await
        {
            tracing::warn!("the revocation lists are used, but not stored: {error}");
            self.lists = None;
        }
    }
}

/// `None` if there is no database yet.
async fn open_and_read(
    settings: StoreSettings,
    revocations: &Revocations,
) -> Result<Option<StoredCrls>, StoreError> {
    let Some(store) = within(WAIT_FOR_DATABASE, Store::open_if_present(settings)).await? else {
        return Ok(None);
    };

    let mut lists = StoredCrls::new(store);
    lists.read(revocations).await?;
    Ok(Some(lists))
}
