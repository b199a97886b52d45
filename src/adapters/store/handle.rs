//! The handle to an open database. The files of the tables add their queries to it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::{Mutex, OnceCell};

use super::connection::Connection;
use super::cursor_key::CursorKey;
use super::error::{StoreError, within};
use super::identity;
use super::location::Location;
use super::pool::{Pool, Transaction, WriteTurn};
use super::purpose::Purpose;
use super::settings::StoreSettings;

/// A database, with its pools. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Store(Arc<Inner>);

struct Inner {
    settings: StoreSettings,
    /// For pages of the logs. A pool of their own, so that a heavy reader delays only other readers.
    pages: Arc<Pool>,
    /// For everything else, except the writers of the logs, which each have their own connection.
    primary: Arc<Pool>,
    /// For the contracts and suspensions that are kept in memory. Calls and tokens wait for these, so they wait for
    /// no other reader. Each of the two reads on one connection at a time.
    caches: Arc<Pool>,
    /// SQLite has one writer at a time. Waiting here is fair, where its own busy handler sleeps and polls.
    sqlite_turn: Arc<Mutex<()>>,
    /// Set for a database that has yet to show that it is not another Peer's.
    pages_in_doubt: AtomicBool,
    primary_in_doubt: AtomicBool,
    cursor_key: OnceCell<CursorKey>,
}

impl Store {
    /// Connects only when a connection is first needed.
    pub(super) fn new(settings: StoreSettings) -> Self {
        let timeout = settings.read_timeout;
        let location_of_pages = settings.location_of_pages().clone();

        Self(Arc::new(Inner {
            pages: Pool::new(location_of_pages, Purpose::Pages, timeout),
            primary: Pool::new(settings.location.clone(), Purpose::Primary, timeout),
            caches: Pool::new(settings.location.clone(), Purpose::Primary, timeout),
            sqlite_turn: Arc::default(),
            pages_in_doubt: AtomicBool::new(false),
            primary_in_doubt: AtomicBool::new(false),
            cursor_key: OnceCell::new(),
            settings,
        }))
    }

    pub(crate) fn settings(&self) -> &StoreSettings {
        &self.0.settings
    }

    pub(super) fn known_cursor_key(&self) -> &OnceCell<CursorKey> {
        &self.0.cursor_key
    }

    /// A snapshot for reading pages, which may lag when it comes from a standby.
    pub(super) async fn read_pages(&self) -> Result<Transaction, StoreError> {
        self.settle_doubt(Purpose::Pages).await?;
        self.0.pages.read().await
    }

    /// A snapshot of everything that has been committed.
    pub(super) async fn read(&self) -> Result<Transaction, StoreError> {
        self.settle_doubt(Purpose::Primary).await?;
        self.0.primary.read().await
    }

    /// The same as [`Self::read`], for what a process keeps in memory.
    pub(super) async fn read_for_cache(&self) -> Result<Transaction, StoreError> {
        self.settle_doubt(Purpose::Primary).await?;
        self.0.caches.read().await
    }

    /// A transaction, which is rolled back unless it is committed.
    pub(super) async fn write(&self) -> Result<Transaction, StoreError> {
        self.settle_doubt(Purpose::Primary).await?;

        let wait_for_turn = async { Ok(self.turn_to_write().await) };
        let turn = within(self.settings().read_timeout, wait_for_turn).await?;

        self.0.primary.write(turn).await
    }

    /// Waits until nobody else in this process writes to SQLite. PostgreSQL needs no turns.
    pub(super) async fn turn_to_write(&self) -> Option<WriteTurn> {
        match self.settings().location {
            Location::Sqlite(_) => Some(self.0.sqlite_turn.clone().lock_owned().await),
            Location::Postgres(_) => None,
        }
    }

    /// A new connection to the primary, outside the pools.
    pub(super) async fn connect_writer(&self) -> Result<Connection, StoreError> {
        self.settle_doubt(Purpose::Primary).await?;

        let settings = self.settings();
        let lock_wait = settings.write_timeout;
        settings.location.connect(Purpose::Primary, lock_wait).await
    }

    /// Keeps the database that serves `purpose` from being used until it has said whose it is.
    pub(super) fn doubt(&self, purpose: Purpose) {
        self.in_doubt(purpose).store(true, Ordering::Relaxed);
    }

    pub(super) async fn settle_doubt(&self, purpose: Purpose) -> Result<(), StoreError> {
        let in_doubt = self.in_doubt(purpose);
        if in_doubt.load(Ordering::Relaxed) {
            // Boxed, so that this rare step does not make the future of every query larger.
            Box::pin(identity::connect_and_admit(self.settings(), purpose)).await?;
            in_doubt.store(false, Ordering::Relaxed);
        }
        Ok(())
    }

    fn in_doubt(&self, purpose: Purpose) -> &AtomicBool {
        match purpose {
            Purpose::Pages => &self.0.pages_in_doubt,
            Purpose::Primary => &self.0.primary_in_doubt,
        }
    }
}
