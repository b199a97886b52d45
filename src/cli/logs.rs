//! `kerfstok logs`.

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::{Args, ValueEnum};

use super::arguments::{ConfigArgument, Period, existing_store, progress, stdout};
use super::{Outcome, Verdict};
use crate::export::{Exporter, Format};
use crate::fsc::{Address, GrantHash, Order, PeerId, Query, ServiceName, TransactionId};
use crate::node::Parts;
use crate::txlog::RecordStream;

/// The records in a table on a terminal, unless --limit says otherwise.
const SCREENFUL: usize = 25;
const FOLLOW_INTERVAL: Duration = Duration::from_secs(1);

/// List records from our own log, or pull them from another Peer's Manager
#[derive(Args)]
#[command(after_help = "Examples:
  kerfstok logs --service-name parking --after 7d
  kerfstok logs --peer 00000009000000000002 --manager https://manager.example:8443 --format csv > theirs.csv")]
pub(super) struct Logs {
    #[command(flatten)]
    config: ConfigArgument,
    /// Read this Peer's log in place of our own
    #[arg(long, value_name = "ID")]
    peer: Option<PeerId>,
    /// The address of that Peer's Manager
    #[arg(long, value_name = "URL", requires = "peer", value_parser = Address::of_peer)]
    manager: Option<Address>,
    #[command(flatten)]
    period: Period,
    /// Only these grants, or the Services of --service-name
    #[arg(long, value_name = "HASH", value_delimiter = ',', alias = "grant")]
    grant_hash: Vec<GrantHash>,
    /// Only these Services, or the grants of --grant-hash
    #[arg(long, value_name = "NAME", value_delimiter = ',', alias = "service")]
    service_name: Vec<ServiceName>,
    /// Only these transactions, whatever the other filters say
    #[arg(long, value_name = "ID", value_delimiter = ',', alias = "transaction-id")]
    transaction_ids: Vec<TransactionId>,
    /// The most records to print [default: all, or 25 in a table on a terminal]
    #[arg(long, short = 'n', value_parser = clap::value_parser!(u64).range(1..))]
    limit: Option<u64>,
    #[arg(long, value_enum, default_value = "descending", alias = "order", conflicts_with = "follow")]
    sort_order: SortOrder,
    /// Print the oldest first, and keep printing records as they come
    #[arg(long, short)]
    follow: bool,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum SortOrder {
    /// Oldest first
    #[value(alias = "asc", alias = "SORT_ORDER_ASCENDING")]
    Ascending,
    /// Newest first
    #[value(alias = "desc", alias = "SORT_ORDER_DESCENDING")]
    Descending,
}

impl Logs {
    pub(super) async fn run(self) -> Outcome {
        ensure!(
            !(self.follow && self.format == Format::Json),
            "--follow never ends a JSON document; use --format jsonl"
        );
        let mut stream = self.stream().await?;
        let on_screen = std::io::stdout().is_terminal();
        let screenful = (on_screen && self.format == Format::Table && !self.follow).then_some(SCREENFUL);
        let limit = self.limit.map(|limit| limit as usize).or(screenful).unwrap_or(usize::MAX);
        let progress = if on_screen { indicatif::ProgressBar::hidden() } else { progress("records") };

        let mut exporter = Exporter::start(stdout(), self.format)?;
        while exporter.written() < limit {
            match stream.next().await {
                Ok(records) if !records.is_empty() => {
                    exporter.write(&records[..records.len().min(limit - exporter.written())])?;
                    progress.set_position(exporter.written() as u64);
                    continue;
                }
                Ok(_) if !self.follow => break,
                Ok(_) => {}
                Err(error) if self.follow && error.is_passing() => tracing::warn!("{error}"),
                Err(error) => return Err(error.into()),
            }
            tokio::time::sleep(FOLLOW_INTERVAL).await;
        }
        match exporter.written() {
            0 if self.format == Format::Table => eprintln!("No records."),
            SCREENFUL if screenful.is_some() && self.limit.is_none() => eprintln!("There may be more: see --limit."),
            _ => {}
        }
        exporter.finish()?;
        Ok(Verdict::AllIsWell)
    }

    async fn stream(&self) -> anyhow::Result<RecordStream> {
        let (config, (after, before)) = (self.config.load()?, self.period.seconds()?);
        let query = Query {
            order: if self.follow { Order::Ascending } else { self.sort_order.into() },
            after,
            before,
            grant_hashes: self.grant_hash.clone(),
            service_names: self.service_name.clone(),
            transaction_ids: self.transaction_ids.clone(),
            ..Query::default()
        };
        let Some(peer) = &self.peer else {
            return Ok(RecordStream::local(existing_store(&config).await?, None, query));
        };
        let address = self.manager.as_ref().context("--peer needs --manager")?;
        Ok(RecordStream::remote(Parts::load(&config)?.client.manager(peer, address), query))
    }
}

impl From<SortOrder> for Order {
    fn from(order: SortOrder) -> Self {
        match order {
            SortOrder::Ascending => Self::Ascending,
            SortOrder::Descending => Self::Descending,
        }
    }
}
