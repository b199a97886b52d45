//! Deletes what only purged records referred to: their counts, their routes, and the notes of their late arrival.
//!
//! These tables can be large. So they are searched in a snapshot, a page at a time, which keeps no writer waiting.

use std::time::Instant;

use diesel::sql_types::{BigInt, Bool};

use super::connection::Dialect;
use super::error::StoreError;
use super::handle::Store;
use super::log::Log;
use super::sql::{bind, sql};

const ROWS_AT_ONCE: usize = 500;

/// Whether no record refers to a row of `routes`.
///
/// Hand-written for the plan. With a range in place of `=`, only the index on the route gives this order. It is read
/// from its newest end, because the entries of purged records stay at the other until PostgreSQL vacuums them.
const IS_UNUSED: &str = "(SELECT 1 FROM records WHERE route_id BETWEEN routes.id AND routes.id \
    ORDER BY route_id DESC, position DESC LIMIT 1) IS NULL";

/// Locks the head of the log, and tells the writers to forget the route IDs that they remember.
const RAISE_ROUTES_VERSION: &str =
    "UPDATE heads SET routes_version = routes_version + 1 WHERE log = 'records'";

/// The words in which the trigger on `routes` refuses a deletion. Our own last check uses them too.
const USED_AGAIN: &str = "the table routes is append-only while records refer to it";

impl Store {
    /// To be called when the records at or before `through` have been deleted.
    pub(crate) async fn delete_leftovers(&self, through: i64) -> Result<(), StoreError> {
        self.recount_purged_hours().await?;
        self.delete_late_arrivals(through).await?;
        self.delete_unused_routes().await
    }

    /// `sql!` because diesel cannot compare rows, which is what makes each page one stretch of the primary key.
    async fn delete_late_arrivals(&self, through: i64) -> Result<(), StoreError> {
        let mut hour = i64::MIN;
        let mut minute = i64::MIN;

        loop {
            let query = sql! {
                "SELECT created_hour, arrival_minute, last_position FROM late_arrivals",
                " WHERE (created_hour, arrival_minute) > (", bind(hour), ", ", bind(minute), ")",
                " ORDER BY created_hour, arrival_minute LIMIT ", bind(ROWS_AT_ONCE),
            };
            let query = query.returning::<(BigInt, BigInt, BigInt)>();
            let page: Vec<(i64, i64, i64)> = self.read().await?.load(query).await?;
            let Some(&(last_hour, last_minute, _)) = page.last() else {
                return Ok(());
            };

            if page.iter().any(|&(_, _, position)| position <= through) {
                // In one round trip, for a commit may need one of these rows.
                let delete = format!(
                    "DELETE FROM late_arrivals WHERE last_position <= {through} \
                     AND (created_hour, arrival_minute) > ({hour}, {minute}) \
                     AND (created_hour, arrival_minute) <= ({last_hour}, {last_minute})"
                );
                let began = Instant::now();
                self.write().await?.run_and_commit(&delete).await?;
                self.give_way(began).await;
            }

            hour = last_hour;
            minute = last_minute;
        }
    }

    async fn delete_unused_routes(&self) -> Result<(), StoreError> {
        let mut after = i64::MIN;

        loop {
            let query = sql! {
                "SELECT id, ", IS_UNUSED, " FROM routes WHERE id > ", bind(after),
                " ORDER BY id LIMIT ", bind(ROWS_AT_ONCE),
            };
            let query = query.returning::<(BigInt, Bool)>();
            let page: Vec<(i64, bool)> = self.read().await?.load(query).await?;
            let Some(&(last, _)) = page.last() else {
                return Ok(());
            };

            let unused = page.iter().filter(|(_, is_unused)| *is_unused);
            let ids: Vec<String> = unused.map(|(id, _)| id.to_string()).collect();
            if !ids.is_empty() {
                let began = Instant::now();
                self.delete_routes(&ids.join(", ")).await?;
                self.give_way(began).await;
            }

            after = last;
        }
    }

    /// Deletes those of the routes that are still unused. `ids` is a list of numbers, with commas.
    ///
    /// To prove that a route is unused, PostgreSQL may have to step over millions of purged records. So that comes
    /// first, while writers go on and still see the routes. Only then is the head locked, after which no commit can be
    /// under way. All that is left to check by then is the few records that were committed meanwhile.
    pub(super) async fn delete_routes(&self, ids: &str) -> Result<(), StoreError> {
        let mut transaction = self.write().await?;
        let head = Log::Records.head(&mut transaction).await?;

        let mut statements = format!(
            "DELETE FROM routes WHERE id IN ({ids}) AND {IS_UNUSED}; {RAISE_ROUTES_VERSION}"
        );
        // In SQLite nothing is committed meanwhile.
        if transaction.dialect() == Dialect::Postgres {
            statements += &format!(
                "; DO $$ BEGIN
                    IF EXISTS (SELECT FROM (SELECT route_id FROM records WHERE position > {head} ORDER BY position OFFSET 0) AS meanwhile
                        WHERE route_id IN ({ids}))
                    THEN RAISE EXCEPTION '{USED_AGAIN}'; END IF;
                END $$"
            );
        }

        match transaction.run_and_commit(&statements).await {
            // Nothing was deleted. The next purge takes the other routes.
            Err(StoreError::Failed(why)) if why.contains(USED_AGAIN) => Ok(()),
            outcome => outcome,
        }
    }
}
