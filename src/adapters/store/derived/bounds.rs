//! Where a log begins and ends: its rows in `cuts` and `heads`.

use diesel::prelude::{ExpressionMethods, QueryDsl};

use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::log::Log;
use crate::adapters::store::log_rows::last_position;
use crate::adapters::store::schema::{cuts, heads, seals};

/// From one snapshot. A position is `None` if its row is missing.
pub(crate) struct Bounds {
    pub(crate) cut: Option<i64>,
    pub(crate) head: Option<i64>,
    pub(crate) last_row: Option<i64>,
    /// The latest checkpoint over the whole log.
    pub(crate) latest: Option<String>,
}

impl Store {
    pub(crate) async fn bounds(&self, log: Log) -> Result<Bounds, StoreError> {
        let cut = cuts::table.find(log.name()).select(cuts::position);
        let head = heads::table.find(log.name()).select(heads::position);
        let latest = seals::table.find(log.name()).select(seals::jws);

        let mut snapshot = self.read().await?;
        Ok(Bounds {
            cut: snapshot.first(cut).await?,
            head: snapshot.first(head).await?,
            last_row: last_position(&mut snapshot, log).await?,
            latest: snapshot.first(latest).await?,
        })
    }

    /// A head that is further already stays there.
    pub(crate) async fn raise_head(&self, log: Log, position: i64) -> Result<(), StoreError> {
        let insert = diesel::insert_into(heads::table)
            .values((heads::log.eq(log.name()), heads::position.eq(position)));
        let behind = heads::table
            .find(log.name())
            .filter(heads::position.lt(position));
        let update = diesel::update(behind).set(heads::position.eq(position));

        let mut transaction = self.write().await?;
        transaction.execute(insert.on_conflict_do_nothing()).await?;
        transaction.execute(update).await?;
        transaction.commit().await
    }

    /// Changes nothing if a purge has moved the cut since it was `found`.
    pub(crate) async fn reset_cut(
        &self,
        log: Log,
        found: Option<i64>,
        position: i64,
    ) -> Result<(), StoreError> {
        let mut repair = self.unguarded("cuts").await?;

        if let Some(found) = found {
            let unmoved = cuts::table
                .find(log.name())
                .filter(cuts::position.eq(found));
            let update = diesel::update(unmoved).set(cuts::position.eq(position));
            repair.transaction.execute(update).await?;
        } else {
            let insert = diesel::insert_into(cuts::table)
                .values((cuts::log.eq(log.name()), cuts::position.eq(position)))
                .on_conflict_do_nothing();
            repair.transaction.execute(insert).await?;
        }
        repair.commit().await
    }
}
