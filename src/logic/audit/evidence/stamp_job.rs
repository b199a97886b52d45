//! Has an authority put a time stamp on the checkpoints that evidence is made from.
//!
//! This only reads what the sealer has stored, so an authority that is slow or down holds up nothing else.

use std::time::Duration;

use crate::adapters::peer_client::TimeStampAuthority;
use crate::adapters::store::{Log, StampedCheckpoint, TreeSeal};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::signer::CheckpointSigner;
use crate::support::jobs::{Job, JobError, JobName, Round};

const RETRY_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct StampCheckpoints {
    signer: CheckpointSigner,
    authority: TimeStampAuthority,
    interval: Duration,
    has_failed: bool,
}

impl StampCheckpoints {
    pub(crate) fn new(
        signer: CheckpointSigner,
        authority: TimeStampAuthority,
        interval: Duration,
    ) -> Self {
        Self {
            signer,
            authority,
            interval,
            has_failed: false,
        }
    }

    fn current_interval(&self) -> Duration {
        if self.has_failed {
            self.interval.min(RETRY_INTERVAL)
        } else {
            self.interval
        }
    }

    async fn stamp_all(&self) -> Result<Round, JobError> {
        let store = self.signer.store();
        if !store
            .take_lease("time stamps".into(), self.current_interval())
            .await?
        {
            return Ok(Round::Inconclusive);
        }

        let mut seals = store.seals_of_peers().await?;
        seals.extend(store.seals_of(vec![Log::Decisions.name().into()]).await?);

        // One bad checkpoint does not hold up the others. An authority that fails is not asked again for each.
        let mut outcome = Ok(Round::Succeeded);
        for seal in seals {
            match self.unstamped(seal).await {
                Ok(Some(mut stamped)) => {
                    stamped.token = self.authority.stamp(stamped.jws.as_bytes()).await?;
                    store.add_time_stamp(stamped).await?;
                }
                Ok(None) => {}
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    /// The checkpoint to stamp, still without its token. `None` if the tree has not grown.
    async fn unstamped(&self, seal: TreeSeal) -> Result<Option<StampedCheckpoint>, JobError> {
        let store = self.signer.store();

        // A stamp counts only while the certificate is valid, so this takes a signature by the one in use.
        let jws = match Checkpoint::peer_of_tree(&seal.tree) {
            Some(peer) => self.signer.checkpoint_for(&peer).await?,
            None => seal.jws,
        };
        let checkpoint = self.signer.open(&jws, &seal.tree).await?;
        let size = checkpoint.tree.size();
        let purged = checkpoint.purged_leaves();

        if purged > 0 {
            store.forget_time_stamps(&seal.tree, purged).await?;
        }
        if size == purged || store.has_time_stamp(&seal.tree, size).await? {
            return Ok(None);
        }
        Ok(Some(StampedCheckpoint {
            tree: seal.tree,
            size: size.cast_signed(),
            jws,
            token: Vec::new(),
        }))
    }
}

impl Job for StampCheckpoints {
    fn name(&self) -> JobName {
        JobName::new("time_stamps")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let outcome = self.stamp_all().await;
        self.has_failed = outcome.is_err();
        outcome
    }

    async fn pause(&mut self) {
        tokio::time::sleep(self.current_interval()).await;
    }
}
