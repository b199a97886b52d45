//! Tells other Peers where our Manager is, and learns which of theirs have moved.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::directory::manager_unreachable;
use super::negotiator::Negotiator;
use super::role::Role;
use crate::adapters::peer_client::ManagerClient;
use crate::standards::fsc::{self, Refusal};
use crate::support::jobs::{Job, JobError, JobName, Round};

/// How often we announce ourselves, and ask where the Peers that we know are now.
const VISIT_INTERVAL: Duration = Duration::from_secs(5 * 60);
/// The wait after a first failure. It doubles, up to half the usual interval.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const TASK: JobName = JobName::new("directory");

/// Announces this Peer to its Directories, and learns from them which Peers have moved.
pub(crate) struct VisitDirectories {
    negotiator: Negotiator,
    new_managers: watch::Receiver<Arc<Role>>,
    /// The wait before the next round, if the last one failed.
    retry: Option<Duration>,
}

impl VisitDirectories {
    pub(crate) fn new(negotiator: Negotiator) -> Self {
        Self {
            new_managers: negotiator.new_managers(),
            negotiator,
            retry: None,
        }
    }

    fn next_retry(&self) -> Duration {
        match self.retry {
            None => FIRST_RETRY,
            Some(last) => (last * 2).min(VISIT_INTERVAL / 2),
        }
    }
}

impl Job for VisitDirectories {
    fn name(&self) -> JobName {
        TASK
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let directories: Vec<_> = self.negotiator.other_directories().collect();

        let mut all_answered = true;
        for directory in directories {
            if let Err(error) = self.negotiator.visit(&directory).await {
                TASK.failed(error);
                all_answered = false;
            }
        }

        self.retry = if all_answered {
            None
        } else {
            Some(self.next_retry())
        };
        Ok(Round::succeeded_if(all_answered))
    }

    async fn pause(&mut self) {
        let wait = self.retry.unwrap_or(VISIT_INTERVAL);
        let _ = tokio::time::timeout(wait, self.new_managers.changed()).await;
    }
}

impl Negotiator {
    async fn visit(&self, directory: &ManagerClient) -> Result<(), Refusal> {
        let announced = directory.announce(&self.role().address).await;
        announced.map_err(manager_unreachable)?;

        // Only the Peers that we know already are brought up to date.
        let snapshot = self.cache.current().await?;
        for listed in directory.peers(None).await.map_err(manager_unreachable)? {
            if let Some(known) = snapshot.peer(&listed.id)
                && *known != listed
            {
                self.remember_peer(&listed).await?;
            }
        }
        Ok(())
    }

    /// Tells the Peers on our contracts where we are, once, in case we have moved and they ask no Directory.
    pub(crate) fn greet_partners(&self) {
        TASK.spawn(self.clone().announce_to_partners());
    }

    async fn announce_to_partners(self) {
        let snapshot = Arc::clone(&self.cache.recent());

        let mut partners = BTreeSet::new();
        for contract in snapshot.contracts() {
            if !contract.state(fsc::now()).has_ended() {
                partners.extend(&contract.content.peers);
            }
        }
        partners.remove(self.own_id());

        for id in partners {
            let Some(partner) = snapshot.peer(id) else {
                continue;
            };
            let manager = self.client.manager(id, &partner.manager_address);
            if let Err(error) = manager.announce(&self.role().address).await {
                tracing::info!("could not announce this Peer: {error}");
            }
        }
    }
}
