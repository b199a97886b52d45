//! `kerfstok declare-restore`.

use anyhow::ensure;
use clap::Args;

use super::rebuild::rebuild_logs;
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::logic::audit::Sealer;
use crate::logic::audit::journal::Journal;

const MAX_REASON_CHARACTERS: usize = 500;

/// After a restore or lost commits: seal the logs as they are now, and say so in every later checkpoint
#[derive(Args)]
#[command(
    after_help = "Example:\n  kerfstok declare-restore --reason 'Disk failure; restored the backup of 1 March'"
)]
pub(crate) struct DeclareRestore {
    #[command(flatten)]
    config: ConfigArgument,
    /// Every Peer that reconciles with us will read this
    #[arg(long)]
    reason: String,
}

impl DeclareRestore {
    pub(crate) async fn run(self) -> Outcome {
        let reason = self.reason.trim();
        ensure!(
            (1..=MAX_REASON_CHARACTERS).contains(&reason.chars().count()),
            "--reason must have 1 to {MAX_REASON_CHARACTERS} characters"
        );

        let config = self.config.load()?;
        let signer = open::checkpoint_signer(&config).await?;
        Sealer::new(signer.clone()).declare_restore(reason).await?;
        let user = open::current_user().into();
        Journal::new(signer.clone())
            .declare_restore(reason, &user)
            .await?;
        open::existing_store(&config)
            .await?
            .ask_partners_again()
            .await?;

        // The rows now count as they are, so what is derived from them must follow.
        if let Err(error) = rebuild_logs(&signer).await {
            eprintln!("warning: `kerfstok rebuild` is still needed: {error:#}");
        }

        eprintln!(
            "The restore is declared. Keep a new `kerfstok checkpoint`: \
             earlier ones will go on showing the break."
        );
        Ok(Verdict::AllIsWell)
    }
}
