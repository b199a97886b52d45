//! `kerfstok show`.

use std::io::Write;

use clap::Args;

use crate::adapters::export::{Exporter, Format};
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::buffered_stdout;
use crate::standards::fsc::TransactionId;
use crate::support::pasted;

/// Show one transaction: its records, how it failed if it did, and every decision about it
///
/// Exits with 1 when the logs hold nothing.
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok show 019b3a52-7c10-7e4a-8f21-5d0c9e7b6a01")]
pub(crate) struct Show {
    /// The value of Fsc-Transaction-Id
    #[arg(value_parser = pasted::parse::<TransactionId>)]
    transaction_id: TransactionId,
    #[command(flatten)]
    config: ConfigArgument,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

impl Show {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;
        let log = open::decision_log(&config).await?;

        let id = self.transaction_id;
        let transaction = log.transaction(&open::current_user(), id).await?;

        let mut out = buffered_stdout();
        match self.format {
            Format::Json => writeln!(out, "{}", serde_json::to_string_pretty(&transaction)?)?,
            Format::Jsonl => writeln!(out, "{}", serde_json::to_string(&transaction)?)?,
            Format::Table | Format::Csv => {
                Exporter::all(&mut out, self.format, &transaction.records)?;
                if !transaction.failures.is_empty() {
                    writeln!(out)?;
                    Exporter::all(&mut out, self.format, &transaction.failures)?;
                }
                if !transaction.decisions.is_empty() {
                    writeln!(out)?;
                    Exporter::all(&mut out, self.format, &transaction.decisions)?;
                }
            }
        }
        out.flush()?;

        if transaction.records.is_empty()
            && transaction.decisions.is_empty()
            && transaction.failures.is_empty()
        {
            eprintln!("The log holds nothing about transaction {id}.");
            return Ok(Verdict::Finding);
        }
        Ok(Verdict::AllIsWell)
    }
}
