//! Writes one file of checkpoints a day to a folder elsewhere. Every replica runs this, and the first file stays.

use std::time::Duration;

use jiff::tz::TimeZone;

use crate::adapters::store::Log;
use crate::logic::audit::checkpoint_file::CheckpointFile;
use crate::logic::audit::checkpoint_folder::CheckpointFolder;
use crate::logic::audit::signer::CheckpointSigner;
use crate::support::clock;
use crate::support::jobs::{Job, JobError, JobName, Round};

const SEAL_INTERVALS_PER_ROUND: u32 = 6;
/// Short enough for the alert on a task that keeps failing.
const MAX_PAUSE: Duration = Duration::from_secs(600);

pub(crate) struct KeepCheckpoints {
    signer: CheckpointSigner,
    folder: CheckpointFolder,
    pause: Duration,
}

impl KeepCheckpoints {
    pub(crate) fn new(
        signer: CheckpointSigner,
        folder: CheckpointFolder,
        seal_interval: Duration,
    ) -> Self {
        Self {
            signer,
            folder,
            pause: (seal_interval * SEAL_INTERVALS_PER_ROUND).min(MAX_PAUSE),
        }
    }

    /// Otherwise two Peers with one folder would each take the other's file for their own.
    fn is_ours(&self, file: &CheckpointFile) -> bool {
        let ours = self.signer.empty_checkpoint(Log::Records.name());
        let claimed = file.claimed();
        claimed
            .iter()
            .all(|one| one.iss == ours.iss && one.gid == ours.gid)
    }
}

impl Job for KeepCheckpoints {
    fn name(&self) -> JobName {
        JobName::new("checkpoint_folder")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let today = clock::now().to_zoned_datetime(TimeZone::UTC).date();

        if let Some(file) = self.folder.file_of(today).await? {
            if !self.is_ours(&file) {
                let problem = "today's file in `seal.checkpoint_folder` is another Peer's; give each Peer its own folder";
                return Err(problem.into());
            }
        } else if let Some(file) = CheckpointFile::of_latest(&self.signer).await? {
            self.folder.add(today, &file).await?;
        }
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(self.pause).await;
    }
}
