//! Sealing as the library offers it.

use std::time::Duration;

use axum::{Extension, Router};

use super::api::checkpoint_routes;
use super::error::SealingError;
use super::proofs::IndexBlocks;
use super::seal_job::SealJob;
use super::sealer::Sealer;
use super::signer::CheckpointSigner;
use crate::adapters::store::Log;
use crate::logic::membership::GroupMember;
use crate::logic::txlog::TransactionLog;

/// A shorter interval would only keep the database busy.
const MIN_INTERVAL: Duration = Duration::from_millis(10);

/// Seals a log in the background, so that its history cannot change unnoticed. Cheap to clone.
///
/// To seal is to add the new records to Merkle trees and to sign a checkpoint of each with your Peer's key. It never
/// delays a call. The seals are the same as the binary's, so `kerfstok verify`, `reconcile` and `purge` work on your
/// database. Any number of processes may seal one PostgreSQL database: they take turns.
///
/// A database belongs to the first Peer and Group that seal or serve it. Sealing another's fails, and changes nothing.
///
/// ```no_run
/// use std::time::Duration;
/// use kerfstok::{GroupMember, Sealing, TransactionLog, logs_router};
///
/// # async fn seal(member: GroupMember, log: TransactionLog) -> Result<(), Box<dyn std::error::Error>> {
/// let sealing = Sealing::start(&member, &log, Duration::from_secs(10));
///
/// // What a Manager of your own serves to the other Peers: their records, and your signature over those.
/// let manager = logs_router(log).merge(sealing.router());
///
/// // Before the process ends:
/// sealing.seal_now().await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Sealing {
    signer: CheckpointSigner,
    /// Keeps the jobs running.
    member: GroupMember,
}

impl Sealing {
    /// Seals what is new once in each `interval`, of at least 10 ms. The binary's default is ten seconds.
    ///
    /// That goes on until `member` and everything that was made from it have been dropped. A round that fails is
    /// reported through `tracing`, and the next one catches up. Call [`Sealing::seal_now`] once at the start, to
    /// learn at once if this log cannot be sealed.
    pub fn start(member: &GroupMember, log: &TransactionLog, interval: Duration) -> Self {
        let signer = CheckpointSigner::new(log.store().clone(), member.local().clone());

        for log in Log::BOTH {
            let job = SealJob::new(signer.clone(), log, interval.max(MIN_INTERVAL));
            member.jobs().start(job);
        }
        member.jobs().start(IndexBlocks::new(signer.clone()));

        Self {
            signer,
            member: member.clone(),
        }
    }

    /// Seals everything that has been committed, and returns when that is done.
    pub async fn seal_now(&self) -> Result<(), SealingError> {
        self.signer.claim_database().await.map_err(SealingError)?;

        let sealer = Sealer::new(self.signer.clone());
        for log in Log::BOTH {
            sealer.seal(log).await.map_err(SealingError)?;
        }
        Ok(())
    }

    /// A router with `GET /v1/logs/checkpoint`, which gives each Peer your signed checkpoint over its own records.
    /// `GET /v1/logs/proof` and `GET /v1/logs/consistency` give it the proofs that lead to that checkpoint.
    ///
    /// It knows the caller as [`logs_router`](crate::logs_router) does. The other Peer looks for your certificate at
    /// your Manager's `/v1/.well-known/jwks.json`.
    pub fn router(&self) -> Router {
        // Whoever serves checkpoints also keeps them coming.
        Router::from(checkpoint_routes(self.signer.clone())).layer(Extension(self.clone()))
    }

    pub(crate) fn signer(&self) -> &CheckpointSigner {
        &self.signer
    }
}

impl std::fmt::Debug for Sealing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Sealing").field(&self.member).finish()
    }
}
