//! The reconciliations that the console or its schedule has run.

use std::collections::BTreeSet;

use diesel::prelude::{ExpressionMethods, Insertable, QueryDsl, Queryable};

use super::error::StoreError;
use super::handle::Store;
use super::journal::{Author, SignedRows};
use super::schema::reconciliations;
use super::sql::{bind, sql};
use crate::standards::fsc;

/// How many runs are kept of each kind. Each Peer has four kinds: scheduled or started by somebody, finished or not.
const KEPT_OF_EACH_KIND: usize = 10;
const DAY: i64 = 24 * 60 * 60;
const KEPT_SECONDS: i64 = 90 * DAY;
/// How far the clock of another replica may be ahead of ours.
const MAX_SKEW_SECONDS: i64 = 300;

/// One row, without its findings. The migration explains each column.
#[derive(Debug, Clone, Queryable, Insertable)]
#[diesel(table_name = reconciliations, treat_none_as_default_value = false)]
pub(crate) struct RunRow {
    pub(crate) id: i64,
    pub(crate) peer_id: String,
    pub(crate) after_time: Option<i64>,
    pub(crate) before_time: Option<i64>,
    pub(crate) started_by: Option<String>,
    pub(crate) seen_at: i64,
    pub(crate) records_read: i64,
    pub(crate) error: Option<String>,
    pub(crate) summary: Option<String>,
}

/// Which runs to read.
pub(crate) enum Runs {
    /// The one with this ID.
    One(i64),
    /// At most `limit` of those before this ID.
    Before {
        id: i64,
        limit: usize,
    },
    All,
}

impl Store {
    /// The newest first.
    pub(crate) async fn runs(&self, which: Runs) -> Result<Vec<RunRow>, StoreError> {
        let kept = reconciliations::table
            .select((
                reconciliations::id,
                reconciliations::peer_id,
                reconciliations::after_time,
                reconciliations::before_time,
                reconciliations::started_by,
                reconciliations::seen_at,
                reconciliations::records_read,
                reconciliations::error,
                reconciliations::summary,
            ))
            .filter(reconciliations::seen_at.ge(fsc::now() - KEPT_SECONDS))
            .order(reconciliations::id.desc());

        let mut snapshot = self.read().await?;
        match which {
            Runs::One(id) => snapshot.load(kept.filter(reconciliations::id.eq(id))).await,
            Runs::Before { id, limit } => {
                let limit = i64::try_from(limit).unwrap_or(i64::MAX);
                let before = id.min(first_future_id());
                let page = kept.filter(reconciliations::id.lt(before)).limit(limit);
                snapshot.load(page).await
            }
            Runs::All => {
                let all = kept.filter(reconciliations::id.lt(first_future_id()));
                snapshot.load(all).await
            }
        }
    }

    /// `None` if there is no such run, or if it has not finished.
    pub(crate) async fn findings_of(&self, id: i64) -> Result<Option<String>, StoreError> {
        let query = reconciliations::table
            .find(id)
            .select(reconciliations::findings);

        let findings: Option<Option<String>> = self.read().await?.first(query).await?;
        Ok(findings.flatten())
    }

    /// Adds a run, and forgets old ones.
    pub(crate) async fn add_run(&self, run: RunRow, author: Author<'_>) -> Result<(), StoreError> {
        let mut writer = self.write_as(author).await?;

        let with_old_runs = reconciliations::table
            .filter(reconciliations::seen_at.lt(fsc::now() - KEPT_SECONDS))
            .select(reconciliations::peer_id);
        let mut peers: Vec<String> = writer.transaction.load(with_old_runs).await?;
        peers.push(run.peer_id.clone());

        let mut reports = Vec::new();
        for peer in BTreeSet::from_iter(peers) {
            reports.push(writer.before_changing(SignedRows::Reports(peer)).await?);
        }

        // Age is measured from a run of at least a day ago, so that a clock that jumps ahead deletes nothing.
        // `sql!` because diesel has no subquery in FROM.
        let delete_old = sql! {
            "DELETE FROM reconciliations WHERE seen_at + ", bind(KEPT_SECONDS),
            " < (SELECT max(seen_at) FROM reconciliations WHERE seen_at < ", bind(fsc::now() - DAY), ")",
            " OR id IN (SELECT id FROM (SELECT id,
                row_number() OVER (PARTITION BY peer_id, started_by IS NULL, summary IS NULL ORDER BY id DESC) AS place
                FROM reconciliations WHERE id < ", bind(first_future_id()),
            " AND peer_id = ", bind(run.peer_id.clone()), ") AS ranked",
            " WHERE place > ", bind(KEPT_OF_EACH_KIND), ")",
        };
        writer.transaction.execute(delete_old).await?;

        let insert = diesel::insert_into(reconciliations::table).values(run);
        writer.transaction.execute(insert).await?;

        for before in reports {
            writer.sign_rows(before).await?;
        }
        writer.transaction.commit().await
    }

    /// Saves a run's progress, which also counts as a sign of life.
    pub(crate) async fn update_run(&self, run: &RunRow) -> Result<(), StoreError> {
        let under_way = reconciliations::table
            .find(run.id)
            .filter(reconciliations::summary.is_null())
            .filter(reconciliations::error.is_null());
        let update = diesel::update(under_way).set((
            reconciliations::seen_at.eq(fsc::now()),
            reconciliations::records_read.eq(run.records_read),
        ));

        let mut transaction = self.write().await?;
        transaction.execute(update).await?;
        transaction.commit().await
    }

    /// Writes the whole row anew, for it was not signed while the run was under way.
    pub(crate) async fn end_run(
        &self,
        run: RunRow,
        findings: Option<String>,
        author: Author<'_>,
    ) -> Result<(), StoreError> {
        let mut writer = self.write_as(author).await?;
        let before = writer
            .before_changing(SignedRows::Reports(run.peer_id.clone()))
            .await?;

        let delete = diesel::delete(reconciliations::table.find(run.id));
        writer.transaction.execute(delete).await?;
        let insert = diesel::insert_into(reconciliations::table)
            .values((run, reconciliations::findings.eq(findings)));
        writer.transaction.execute(insert).await?;

        writer.sign_rows(before).await?;
        writer.transaction.commit().await
    }
}

/// A run from this ID on was begun by a clock that was ahead. It is not listed, or it would stay the latest.
fn first_future_id() -> i64 {
    (fsc::now() + MAX_SKEW_SECONDS) * 1_000_000
}
