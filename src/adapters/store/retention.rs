//! Which retention is applied to each log, and which one waits. `audit/retention_state.rs` gives the columns meaning.

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};

use super::error::StoreError;
use super::handle::Store;
use super::journal::{Act, Author, Deed, Holding, SignedRows};
use super::log::Log;
use super::schema::retention;

#[derive(Debug, Clone, Default, PartialEq, Eq, Queryable)]
pub(crate) struct RetentionRow {
    /// Goes up with each change. It is 0 while there has been none.
    pub(crate) version: i64,
    pub(crate) applied_period: Option<String>,
    pub(crate) applied_clock: i64,
    pub(crate) waiting_period: Option<String>,
    pub(crate) waiting_clock: i64,
    pub(crate) wait_left: i64,
    pub(crate) waiting_rows: Option<i64>,
}

impl Store {
    pub(crate) async fn retention(&self, log: Log) -> Result<RetentionRow, StoreError> {
        let query = retention::table.find(log.name()).select((
            retention::version,
            retention::applied_period,
            retention::applied_clock,
            retention::waiting_period,
            retention::waiting_clock,
            retention::wait_left,
            retention::waiting_rows,
        ));
        let row = self.read().await?.first(query).await?;
        row.ok_or_else(|| StoreError::invalid("the log has no row in the table retention"))
    }

    /// Saves `row` as the next version. False, with nothing saved, if the stored one is no longer `row.version`.
    pub(crate) async fn save_retention(
        &self,
        log: Log,
        row: RetentionRow,
        author: Author<'_>,
    ) -> Result<bool, StoreError> {
        let before = self.retention(log).await?;
        if before.version != row.version {
            return Ok(false);
        }

        let deed = change_of_periods(log, &before, &row);
        let mut writer = self.write_as(author).await?;
        let clocks = writer
            .before_changing(SignedRows::RetentionClocks(log))
            .await?;

        let stored = retention::table
            .find(log.name())
            .filter(retention::version.eq(row.version));
        let update = diesel::update(stored).set((
            retention::version.eq(row.version + 1),
            retention::applied_period.eq(row.applied_period),
            retention::applied_clock.eq(row.applied_clock),
            retention::waiting_period.eq(row.waiting_period),
            retention::waiting_clock.eq(row.waiting_clock),
            retention::wait_left.eq(row.wait_left),
            retention::waiting_rows.eq(row.waiting_rows),
        ));

        if writer.transaction.execute(update).await? == 0 {
            return Ok(false);
        }

        match deed {
            Some(deed) => writer.sign_rows_as_part_of(deed, clocks).await?,
            None => writer.sign_rows(clocks).await?,
        }
        writer.transaction.commit().await?;
        Ok(true)
    }
}

/// The clocks move on all the time, so they are signed and get no entry.
fn change_of_periods(log: Log, before: &RetentionRow, after: &RetentionRow) -> Option<Deed> {
    let [before, after] = [before, after].map(|row| {
        Holding::retention(
            log.name(),
            row.applied_period.as_deref(),
            row.waiting_period.as_deref(),
        )
    });
    if before.value() == after.value() {
        return None;
    }

    let detail = after.value().unwrap_or("kept for ever");
    let mut deed = Deed::new(Act::Retention, log.name(), detail);
    deed.build_on(before);
    deed.set(after);
    Some(deed)
}
