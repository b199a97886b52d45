//! `kerfstok purge`.

use anyhow::bail;
use clap::Args;

use crate::adapters::export::{Cell, Column, Exporter, Format, Listed};
use crate::adapters::store::Log;
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::buffered_stdout;
use crate::app::node::PeerFiles;
use crate::logic::audit::{
    CheckpointSigner, ClockTrust, Period, PurgeTime, Purged, Purger, RetentionKeeper, Sealer,
};
use crate::standards::fsc::{self, rfc3339};

/// Purge the rows that are past their retention now
///
/// `serve` purges by itself, but lets a retention that is new or shorter wait for up to a week. This does not wait.
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok purge --dry-run")]
pub(crate) struct Purge {
    #[command(flatten)]
    config: ConfigArgument,
    /// Only show what would go
    #[arg(long)]
    dry_run: bool,
    /// Go by this machine's clock, even if nothing confirms it or other Peers contradict it
    #[arg(long)]
    trust_clock: bool,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

impl Purge {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;
        let signer = open::checkpoint_signer(&config).await?;
        if config.manager.is_some() && !self.trust_clock {
            let negotiator = open::negotiator(&PeerFiles::load(&config)?).await?;
            negotiator.consult_other_clocks().await?;
        }

        let mut purged = Vec::new();
        let mut doubt = None;
        for log in Log::BOTH {
            let Some(period) = config.retention.of(log) else {
                continue;
            };
            let (of_log, time) = self.purge(&signer, log, period).await?;

            // The clock matters only if it would take more.
            let horizon = period.horizon(fsc::now());
            if of_log.next.is_some_and(|next| next < horizon) {
                doubt = doubt.or(doubt_in_words(time));
            }
            purged.push(of_log);
        }

        Exporter::all(buffered_stdout(), self.format, &purged)?;
        if purged.is_empty() {
            eprintln!("There is no [retention], so everything is kept.");
        } else if self.dry_run {
            eprintln!("Nothing was deleted. This counts the rows that are sealed.");
        }

        if let Some(doubt) = doubt {
            bail!(
                "this machine's clock says {}, and {doubt}, so this covers only what had expired by then. If the \
                 clock is right, add --trust-clock",
                rfc3339(fsc::now())
            );
        }
        Ok(Verdict::AllIsWell)
    }

    async fn purge(
        &self,
        signer: &CheckpointSigner,
        log: Log,
        period: &Period,
    ) -> anyhow::Result<(Purged, PurgeTime)> {
        let trust = if self.trust_clock {
            ClockTrust::Always
        } else {
            ClockTrust::OnlyIfConfirmed
        };
        let keeper = RetentionKeeper::new(signer.clone(), log).by(open::current_user().into());
        let time = keeper.time_for_purge(period, trust).await?;

        let purged = if self.dry_run {
            let purger = Purger::new(signer.clone());
            purger.count_expired(log, period, time.as_of()).await?
        } else {
            // Only sealed rows can be purged. A dry run writes nothing, so it does not seal either.
            Sealer::new(signer.clone()).seal(log).await?;
            keeper.apply_now(period, time).await?
        };
        Ok((purged, time))
    }
}

fn doubt_in_words(time: PurgeTime) -> Option<String> {
    let date = rfc3339(time.as_of());
    match time {
        PurgeTime::Now(_) => None,
        PurgeTime::LastKnown(_) => Some(format!("the database knows of no time after {date}")),
        PurgeTime::OfOtherPeers(_) => Some(format!("the other Peers say {date}")),
    }
}

impl Listed for Purged {
    const NAME: &str = "logs";
    const COLUMNS: &[Column] = &[
        Column::new("log", "LOG"),
        Column::new("rows", "ROWS"),
        Column::new("newest_utc", "UP TO"),
        Column::new("next_utc", "STOPS AT A ROW OF"),
    ];

    fn cells(&self) -> Vec<Cell> {
        vec![
            Cell::text(self.log),
            Cell::Number(self.rows.cast_signed()),
            self.newest.map_or(Cell::text(""), Cell::Time),
            self.next.map_or(Cell::text(""), Cell::Time),
        ]
    }
}
