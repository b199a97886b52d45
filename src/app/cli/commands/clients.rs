//! `kerfstok clients`.

use clap::Args;

use crate::adapters::export::{Exporter, Format};
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::buffered_stdout;

/// List our own applications, and what each may call through the Outway
#[derive(Args)]
#[command(
    alias = "applications",
    after_help = "Example:\n  kerfstok clients --format json"
)]
pub(crate) struct ListClients {
    #[command(flatten)]
    config: ConfigArgument,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

impl ListClients {
    pub(crate) fn run(self) -> Outcome {
        let config = self.config.load()?;
        let outway = config.outway.as_ref();
        let clients = outway
            .map(|outway| outway.client_summaries())
            .unwrap_or_default();

        Exporter::all(buffered_stdout(), self.format, &clients)?;
        if outway.is_none() {
            eprintln!("The configuration has no [outway].");
        } else if clients.is_empty() {
            eprintln!(
                "No application is named in [outway.clients], so whoever reaches the Outway may use every grant."
            );
        }
        Ok(Verdict::AllIsWell)
    }
}
