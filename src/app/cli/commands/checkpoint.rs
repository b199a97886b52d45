//! `kerfstok checkpoint`.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::ensure;
use clap::Args;

use crate::adapters::store::Log;
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::logic::audit::SealError;
use crate::logic::audit::journal::Journal;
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

        let mut signed_by_log = BTreeMap::new();
        for log in Log::BOTH {
            let Some(latest) = signer.latest(log).await? else {
                continue;
            };

            let rows = latest.checkpoint.tree.size();
            let sealed_at = rfc3339(latest.checkpoint.iat);
            eprintln!("{rows} {}, sealed on {sealed_at}", log.name());
            signed_by_log.insert(log.name(), latest.jws);
        }

        // The checkpoints of the logs are worth keeping also when the journal gets none.
        let mut is_broken = false;
        match Journal::new(signer).checkpoint().await {
            Ok(checkpoint) => signed_by_log.extend(checkpoint.map(|jws| (Journal::NAME, jws))),
            Err(error) => {
                eprintln!("warning: the journal is left out: {error}");
                is_broken = matches!(error, SealError::Tampered(_));
            }
        }
        ensure!(!signed_by_log.is_empty(), "nothing has been sealed yet");

        let json = serde_json::to_string_pretty(&signed_by_log)?;
        writeln!(std::io::stdout(), "{json}")?;
        Ok(Verdict::finding_if(is_broken))
    }
}
