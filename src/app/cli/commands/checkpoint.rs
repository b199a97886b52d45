//! `kerfstok checkpoint`.

use std::io::Write;

use anyhow::Context;
use clap::Args;

use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::logic::audit::CheckpointFile;
use crate::standards::fsc::rfc3339;

/// Print the latest signed checkpoints, to be kept somewhere else
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok checkpoint > checkpoint-$(date -I).json")]
pub(crate) struct ExportCheckpoint {
    #[command(flatten)]
    config: ConfigArgument,
}

impl ExportCheckpoint {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;
        let signer = open::checkpoint_signer(&config).await?;

        let file = CheckpointFile::of_latest(&signer).await?;
        let file = file.context("nothing has been sealed yet")?;
        for checkpoint in file.claimed() {
            let rows = checkpoint.tree.size();
            let sealed_at = rfc3339(checkpoint.iat);
            eprintln!("{rows} {}, sealed on {sealed_at}", checkpoint.name);
        }

        std::io::stdout().write_all(file.to_json().as_bytes())?;

        if let Some(problem) = &file.broken_journal {
            eprintln!("warning: the journal is left out: {problem}; see `kerfstok verify`");
        }
        Ok(Verdict::finding_if(file.broken_journal.is_some()))
    }
}
