//! The log as the library offers it: open it, append to it, and read pages of it.

use std::path::Path;
use std::time::Duration;

use super::database_wait::DatabaseWait;
use super::error::LogError;
use crate::adapters::store::{Location, Reader, Store, StoreError, StoreSettings, Writer};
use crate::standards::fsc::{ErrorCode, Page, PeerId, Query, Record, Refusal};

/// A Peer's transaction log, in PostgreSQL or SQLite. Cheap to clone.
///
/// All clones share one writer, which commits the records of concurrent requests together.
#[derive(Clone)]
pub struct TransactionLog {
    store: Store,
    writer: Writer<Record>,
}

/// How a [`TransactionLog`] is opened.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LogOptions {
    /// How long a request waits for its record before it is refused. The default is 2 seconds.
    pub write_timeout: Duration,
    /// The limit on each read. The default is 10 seconds.
    pub read_timeout: Duration,
}

impl TransactionLog {
    /// Opens the log at `postgres://…` or `sqlite://PATH`, and creates or migrates its tables.
    ///
    /// This starts the writer as a task of the current Tokio runtime.
    pub async fn open(url: &str) -> Result<Self, LogError> {
        Self::open_with(url, &LogOptions::default()).await
    }

    /// As [`TransactionLog::open`], with other options than the defaults.
    pub async fn open_with(url: &str, options: &LogOptions) -> Result<Self, LogError> {
        let settings = StoreSettings {
            location: Location::parse(url, Path::new("")).map_err(LogError::writing)?,
            read_location: None,
            claimant: None,
            write_timeout: options.write_timeout,
            read_timeout: options.read_timeout,
        };

        let store = Store::open(settings).await.map_err(LogError::writing)?;
        Ok(Self::new(store))
    }

    /// Commits up to 65,536 records, all or none, and returns when they are durable.
    ///
    /// After an error the outcome is unknown: the records may still appear, so the request must not go on.
    pub async fn append(&self, records: impl IntoIterator<Item = Record>) -> Result<(), LogError> {
        let records: Vec<Record> = records.into_iter().collect();
        for record in &records {
            let within_limits = record.check_limits().map_err(StoreError::InvalidData);
            within_limits.map_err(LogError::writing)?;
        }

        self.writer.write(records).await.map_err(LogError::writing)
    }

    /// A page of the records that `reader` may see: those that name it as a party or as a delegator.
    ///
    /// ```
    /// # async fn print_all(log: kerfstok::TransactionLog) -> Result<(), Box<dyn std::error::Error>> {
    /// let reader = "00000009000000000001".parse()?;
    /// let mut query = kerfstok::Query::default();
    /// loop {
    ///     let page = log.page_for(&reader, &query).await?;
    ///     for record in &page.records {
    ///         println!("{}", record.transaction_id);
    ///     }
    ///
    ///     let Some(next) = page.next else { return Ok(()) };
    ///     query.cursor = Some(next);
    /// }
    /// # }
    /// ```
    pub async fn page_for(&self, reader: &PeerId, query: &Query) -> Result<Page, LogError> {
        let page = self.store.page(Reader::Peer(reader), query).await;
        let mut page = page.map_err(LogError::reading)?;

        // No serialiser shows it, but `Debug` would.
        for record in &mut page.records {
            record.application = None;
        }
        Ok(page)
    }

    /// A page of all records. This is the operator's view, and must not be served to other Peers.
    pub async fn page(&self, query: &Query) -> Result<Page, LogError> {
        self.store
            .page(Reader::Operator, query)
            .await
            .map_err(LogError::reading)
    }

    /// Makes an empty commit, which fails exactly when writing a record would. For a readiness check.
    pub async fn check_writable(&self) -> Result<(), LogError> {
        self.append([]).await
    }

    pub(crate) fn new(store: Store) -> Self {
        Self {
            writer: store.record_writer(),
            store,
        }
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
    }

    /// Commits one record, or gives the refusal that FSC Logging prescribes.
    pub(super) async fn commit(
        &self,
        record: Record,
        wait: &mut DatabaseWait,
    ) -> Result<(), Refusal> {
        if let Err(problem) = record.check_limits() {
            let message = format!("the transaction log could not be written: {problem}");
            return Err(Refusal::new(ErrorCode::TransactionLogWriteError, message));
        }

        let timeout = self.store.settings().write_timeout;
        let caller = record.route.source().outway_peer_id.clone();
        let write = self.writer.write_for(Some(&caller), vec![record]);
        let written = wait.wait_for(timeout, write).await;
        written.map_err(|error| LogError::writing(error).into())
    }
}

impl std::fmt::Debug for TransactionLog {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("TransactionLog")
            .field(&self.store.settings().location)
            .finish()
    }
}

impl Default for LogOptions {
    fn default() -> Self {
        Self {
            write_timeout: StoreSettings::DEFAULT_WRITE_TIMEOUT,
            read_timeout: StoreSettings::DEFAULT_READ_TIMEOUT,
        }
    }
}
