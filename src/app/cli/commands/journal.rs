//! `kerfstok journal`.

use clap::Args;

use crate::adapters::store::JournalQuery;
use crate::app::cli::arguments::{ConfigArgument, Listing, PeriodArguments};
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::logic::audit::journal::Journal;
use crate::standards::fsc::MAX_PAGE;

/// List who did what to contracts, retention and restores
#[derive(Args)]
#[command(after_help = "Examples:
  kerfstok journal --from 30d
  kerfstok journal --contract Zk3vQ1 --format json")]
pub(crate) struct ListJournal {
    #[command(flatten)]
    config: ConfigArgument,
    /// Only the entries about the contract whose hash starts with this
    #[arg(long, value_name = "HASH", allow_hyphen_values = true)]
    contract: Option<String>,
    #[command(flatten)]
    period: PeriodArguments,
    #[command(flatten)]
    listing: Listing,
}

impl ListJournal {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;
        let period = self.period.read()?;
        let journal = Journal::new(open::checkpoint_signer(&config).await?);

        let mut query = JournalQuery {
            period,
            order: self.listing.order(),
            limit: MAX_PAGE,
            ..JournalQuery::default()
        };
        if let Some(prefix) = &self.contract {
            query.subject = Some(journal.find_contract(prefix).await?);
        }

        let holds_anything = async |period| {
            let page = journal
                .page(&JournalQuery {
                    period,
                    ..query.clone()
                })
                .await?;
            Ok(!page.lines.is_empty())
        };
        self.period.check_zone(holds_anything).await?;

        let next_page = async || {
            let lines = journal.page(&query).await?.lines;
            query.cursor = lines.last().map(|line| line.number);
            Ok(lines)
        };
        self.listing.print(period, next_page).await?;
        Ok(Verdict::AllIsWell)
    }
}
