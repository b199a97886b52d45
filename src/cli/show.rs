//! `kerfstok show`.

use clap::Args;

use super::arguments::{ConfigArgument, existing_store, stdout};
use super::{Outcome, Verdict};
use crate::export::{Exporter, Format};
use crate::fsc::{Query, TransactionId};
use crate::txlog::RecordStream;

/// Show what our log holds about one transaction
///
/// Exits with 1 when it holds nothing.
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok show 019b3a52-7c10-7e4a-8f21-5d0c9e7b6a01")]
pub(super) struct Show {
    transaction_id: TransactionId,
    #[command(flatten)]
    config: ConfigArgument,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

impl Show {
    pub(super) async fn run(self) -> Outcome {
        let store = existing_store(&self.config.load()?).await?;
        let records = RecordStream::local(store, None, Query::of_transaction(self.transaction_id)).collect().await?;
        Exporter::all(stdout(), self.format, &records)?;
        if records.is_empty() {
            eprintln!("The log holds nothing about transaction {}.", self.transaction_id);
        }
        Ok(Verdict::finding_if(records.is_empty()))
    }
}
