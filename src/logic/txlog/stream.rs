//! Every page of a query, from our own log or from another Peer's.

use crate::adapters::peer_client::{LogEntry, ManagerClient, ManagerError, RemoteLog};
use crate::adapters::store::{Reader, Store, StoreError};
use crate::standards::fsc::{MAX_PAGE, PeerId, Query, Record};

pub(crate) enum RecordStream {
    Local(Box<LocalLog>),
    Remote(Box<RemoteLog>),
}

pub(crate) struct LocalLog {
    store: Store,
    reader: Option<PeerId>,
    query: Query,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum StreamError {
    #[error(transparent)]
    Local(#[from] StoreError),
    #[error(transparent)]
    Remote(#[from] ManagerError),
}

impl RecordStream {
    /// Our own log: what `reader` would be shown, or with `None` everything.
    pub(crate) fn local(store: Store, reader: Option<PeerId>, mut query: Query) -> Self {
        query.limit = MAX_PAGE;
        Self::Local(Box::new(LocalLog {
            store,
            reader,
            query,
        }))
    }

    pub(crate) fn remote(manager: ManagerClient, query: Query) -> Self {
        Self::Remote(Box::new(RemoteLog::new(manager, query)))
    }

    /// The next records, or none at the end. Asked again later, an ascending stream gives what has come since.
    pub(crate) async fn next(&mut self) -> Result<Vec<Record>, StreamError> {
        match self {
            Self::Local(local) => Ok(local.next().await?),
            Self::Remote(remote) => Ok(remote.next().await?),
        }
    }

    /// The same, with the records of another Peer that cannot be read.
    pub(crate) async fn next_entries(&mut self) -> Result<Vec<LogEntry>, StreamError> {
        match self {
            Self::Local(local) => Ok(local
                .next()
                .await?
                .into_iter()
                .map(LogEntry::Record)
                .collect()),
            Self::Remote(remote) => Ok(remote.next_entries().await?),
        }
    }

    /// All that is left. For queries that are small by nature.
    pub(crate) async fn collect(mut self) -> Result<Vec<Record>, StreamError> {
        let mut all = Vec::new();
        loop {
            let records = self.next().await?;
            if records.is_empty() {
                return Ok(all);
            }
            all.extend(records);
        }
    }
}

impl LocalLog {
    async fn next(&mut self) -> Result<Vec<Record>, StoreError> {
        let reader = match &self.reader {
            Some(peer) => Reader::Peer(peer),
            None => Reader::Operator,
        };

        loop {
            let page = self.store.plain_page(reader, &self.query).await?;

            // Also after the last page, so that asking again gives only what is new.
            if let Some(end) = page.end {
                self.query.cursor = Some(end);
            }
            // A page that has met only rows that cannot be read is not the end.
            if !page.records.is_empty() || page.next.is_none() {
                return Ok(page.records);
            }
        }
    }
}

impl StreamError {
    pub(crate) fn is_transient(&self) -> bool {
        match self {
            Self::Local(error) => error.is_transient(),
            Self::Remote(error) => error.is_transient(),
        }
    }
}
