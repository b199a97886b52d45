//! `kerfstok rebuild`.

use clap::Args;

use crate::adapters::store::Log;
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::progress_counter;
use crate::logic::audit::{CheckpointSigner, Rebuilder, Rebuilt};
use crate::support::text::printable;

/// Make the filter keys, digests, time ranges and counts again from the sealed rows
///
/// It changes no record, decision or seal, and `serve` can keep running. With PostgreSQL it needs the role that owns the
/// tables. Exits with 1 if it had to leave something, such as rows that are not as they were sealed.
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok rebuild")]
pub(crate) struct Rebuild {
    #[command(flatten)]
    config: ConfigArgument,
}

impl Rebuild {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;
        let store = open::existing_store(&config).await?;
        store.require_ownership().await?;

        let signer = open::checkpoint_signer(&config).await?;
        let is_complete = rebuild_logs(&signer).await?;
        Ok(Verdict::finding_if(!is_complete))
    }
}

/// Reports on standard error. False if something had to be left.
pub(super) async fn rebuild_logs(signer: &CheckpointSigner) -> anyhow::Result<bool> {
    let mut is_complete = true;
    for log in Log::BOTH {
        let counter = progress_counter(log.name());
        let count_rows = |rows| counter.inc(rows);
        let rebuilt = Rebuilder::new(signer, log, &count_rows).run().await?;
        counter.finish_and_clear();

        report(log, &rebuilt);
        is_complete &= rebuilt.left.is_empty();
    }
    Ok(is_complete)
}

fn report(log: Log, rebuilt: &Rebuilt) {
    eprintln!(
        "{}: {} rows verified, {} repairs made",
        log.name(),
        rebuilt.verified,
        rebuilt.repaired
    );
    for reason in &rebuilt.left {
        eprintln!("NOT REBUILT: {}; see `kerfstok verify`", printable(reason));
    }
}
