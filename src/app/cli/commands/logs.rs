//! `kerfstok logs`.

use std::time::Duration;

use anyhow::ensure;
use clap::Args;

use crate::adapters::export::{Format, PulledRecord, SHORT_HASH_LENGTH};
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::{FilterValues, Store};
use crate::app::cli::arguments::{
    ConfigArgument, Listing, PeriodArguments, RecordFilters, resolve_in_own_log,
};
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::config::Config;
use crate::app::node::PeerFiles;
use crate::logic::txlog::RecordStream;
use crate::standards::fsc::{Address, Order, PeerId, Query, Record, TransactionId};
use crate::support::pasted;

/// How often --follow asks whether there are new records.
const FOLLOW_INTERVAL: Duration = Duration::from_secs(1);

/// List records from our own log, or pull them from another Peer's Manager
#[derive(Args)]
#[command(after_help = "Examples:
  kerfstok logs --service-name parking --after 7d
  kerfstok logs --other-peer 00000009000000000001 --direction incoming
  kerfstok logs --peer 00000009000000000002 --manager https://manager.example:8443 --format csv > theirs.csv")]
pub(crate) struct Logs {
    #[command(flatten)]
    config: ConfigArgument,
    /// Read this Peer's log in place of our own. To filter our own, see --other-peer
    #[arg(long, value_name = "ID", conflicts_with_all = ["other_peer", "direction", "application"], value_parser = pasted::parse::<PeerId>)]
    peer: Option<PeerId>,
    /// The address of that Peer's Manager [default: the one that we know]
    #[arg(long, value_name = "URL", requires = "peer", value_parser = Address::of_peer)]
    manager: Option<Address>,
    #[command(flatten)]
    period: PeriodArguments,
    #[command(flatten)]
    filters: RecordFilters,
    /// Only these transactions, whatever the other filters say
    #[arg(
        long,
        value_name = "ID",
        value_delimiter = ',',
        alias = "transaction-id",
        value_parser = pasted::parse::<TransactionId>
    )]
    transaction_ids: Vec<TransactionId>,
    /// Print the oldest first, and keep printing records as they come
    #[arg(long, short, conflicts_with = "sort_order")]
    follow: bool,
    #[command(flatten)]
    listing: Listing,
}

/// The log that is read.
enum Source {
    Own(Store),
    Other(Box<ManagerClient>),
}

impl Logs {
    pub(crate) async fn run(mut self) -> Outcome {
        if self.follow {
            ensure!(
                self.listing.format != Format::Json,
                "--follow never ends a JSON document; use --format jsonl"
            );
            self.listing.go_past_a_screenful();
        }

        let config = self.config.load()?;
        let period = self.period.read()?;
        period.not_empty_in_seconds()?;

        let source = self.source(&config).await?;
        let mut query = self.query();
        if query.filters_on_names() {
            source.resolve_names(&mut query, &config).await?;
        }

        let stream_for = |period| source.stream(query.clone().within(period));
        let holds_anything = async |period| Ok(!stream_for(period).next().await?.is_empty());
        self.period.check_zone(holds_anything).await?;

        let mut stream = stream_for(period);
        let mut next_page = async || {
            if self.follow {
                wait_for_records(&mut stream).await
            } else {
                Ok(stream.next().await?)
            }
        };
        if self.peer.is_some() {
            let pulled = async || Ok(next_page().await?.into_iter().map(PulledRecord).collect());
            self.listing.print::<PulledRecord>(period, pulled).await?;
        } else {
            self.listing.print(period, next_page).await?;
        }
        Ok(Verdict::AllIsWell)
    }

    async fn source(&self, config: &Config) -> anyhow::Result<Source> {
        let Some(peer) = &self.peer else {
            return Ok(Source::Own(open::existing_store(config).await?));
        };

        let files = PeerFiles::load(config)?;
        let manager = open::manager_of(&files, peer, self.manager.as_ref()).await?;
        Ok(Source::Other(Box::new(manager)))
    }

    /// Without the period.
    fn query(&self) -> Query {
        let order = if self.follow {
            Order::Ascending
        } else {
            self.listing.order()
        };

        Query {
            order,
            transaction_ids: self.transaction_ids.clone(),
            ..self.filters.query()
        }
    }
}

impl Source {
    fn stream(&self, query: Query) -> RecordStream {
        match self {
            Self::Own(store) => RecordStream::local(store.clone(), None, query),
            Self::Other(manager) => RecordStream::remote(ManagerClient::clone(manager), query),
        }
    }

    async fn resolve_names(&self, query: &mut Query, config: &Config) -> anyhow::Result<()> {
        if let Self::Own(store) = self {
            return resolve_in_own_log(query, store).await;
        }

        // Our own log has the other half of the same calls. A Peer can also pull without having one.
        let known = match open::existing_store(config).await {
            Ok(store) => store.filter_values().await?,
            Err(_) => FilterValues::default(),
        };
        query.resolve_names(&known)?;

        for hash in &query.grant_hashes {
            ensure!(
                hash.as_str().len() != SHORT_HASH_LENGTH
                    || known.grant_hashes.contains(hash.as_str()),
                "{hash} is shortened as in a table, and a Manager needs the whole hash; --format csv shows that"
            );
        }
        Ok(())
    }
}

/// The next page that is not empty. After an error that may pass, it goes on asking.
async fn wait_for_records(stream: &mut RecordStream) -> anyhow::Result<Vec<Record>> {
    loop {
        match stream.next().await {
            Ok(records) if records.is_empty() => {}
            Ok(records) => return Ok(records),
            Err(error) if error.is_transient() => tracing::warn!("{error}"),
            Err(error) => return Err(error.into()),
        }
        tokio::time::sleep(FOLLOW_INTERVAL).await;
    }
}
