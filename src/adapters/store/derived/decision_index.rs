//! The columns of `decisions` beside the sealed text, and the rows of `decision_keys`.

use std::ops::RangeInclusive;
use std::time::Instant;

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};
use diesel::sql_types::BigInt;

use crate::adapters::store::decision_writer::pack_keys;
use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::log::Log;
use crate::adapters::store::log_rows::last_position;
use crate::adapters::store::pool::Transaction;
use crate::adapters::store::schema::{decision_keys, decisions};
use crate::adapters::store::sql::{Sql, bind, sql};
use crate::standards::adl::{Derivation, Facet, Keys};

/// The most rows of `decision_keys` that one repair writes. Writers wait for it.
const KEYS_AT_ONCE: usize = 500;

/// The columns by which one decision is found.
#[derive(Queryable)]
pub(crate) struct IndexedDecision {
    pub(crate) position: i64,
    pub(crate) decided_at: i64,
    pub(crate) digest: Vec<u8>,
    further_keys: Vec<u8>,
    first_keys: FirstKeys,
}

/// In the order of [`Facet::ALL`].
type FirstKeys = (Key, Key, Key, Key, Key, Key, Key);
type Key = Option<i64>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Queryable)]
pub(crate) struct KeyRow {
    pub(crate) position: i64,
    pub(crate) decided_at: i64,
    pub(crate) key: i64,
}

/// What one snapshot has for a stretch of the log, without what is behind its cut.
pub(crate) struct DecisionIndex {
    pub(crate) decisions: Vec<IndexedDecision>,
    pub(crate) key_rows: Vec<KeyRow>,
}

impl IndexedDecision {
    pub(crate) fn has_keys(&self, keys: &Keys) -> bool {
        <[Key; 7]>::from(self.first_keys) == keys.first && self.further_keys == pack_keys(keys)
    }
}

impl Store {
    /// `positions` are those of one batch of rows.
    pub(crate) async fn decision_index(
        &self,
        positions: RangeInclusive<i64>,
    ) -> Result<DecisionIndex, StoreError> {
        let mut snapshot = self.read().await?;
        let cut = Log::Decisions.cut(&mut snapshot).await?;
        let after = cut.max(positions.start() - 1);

        let first_keys = (
            decisions::transaction_id,
            decisions::trace_id,
            decisions::data_subject_id,
            decisions::resource,
            decisions::subject,
            decisions::action,
            decisions::class,
        );
        let columns = decisions::table
            .select((
                decisions::position,
                decisions::decided_at,
                decisions::digest,
                decisions::further_keys,
                first_keys,
            ))
            .filter(decisions::position.gt(after))
            .filter(decisions::position.le(*positions.end()))
            .order(decisions::position);
        let key_rows = key_rows_between(after, *positions.end());

        Ok(DecisionIndex {
            decisions: snapshot.load(columns).await?,
            key_rows: snapshot.load(key_rows).await?,
        })
    }

    /// They belong to no decision, and a later one would be found by them.
    pub(crate) async fn keys_beyond_the_log(&self) -> Result<Vec<KeyRow>, StoreError> {
        let mut snapshot = self.read().await?;
        let cut = Log::Decisions.cut(&mut snapshot).await?;
        let last = last_position(&mut snapshot, Log::Decisions).await?;

        let query = key_rows_between(cut.max(last.unwrap_or(0)), i64::MAX);
        snapshot.load(query).await
    }

    /// Gives each decision, by its position, the columns that its text calls for.
    pub(crate) async fn rewrite_decision_columns(
        &self,
        wanted: &[(i64, Derivation)],
    ) -> Result<(), StoreError> {
        if wanted.is_empty() {
            return Ok(());
        }
        let began = Instant::now();
        let mut repair = self.unguarded("decisions").await?;

        // Digests are unique, and one of these rows may have that of another.
        for (position, _) in wanted {
            let placeholder = decisions::digest.eq(position.to_be_bytes().to_vec());
            let update = diesel::update(decisions::table.find(*position)).set(placeholder);
            repair.transaction.execute(update).await?;
        }
        for (position, derivation) in wanted {
            rewrite_columns(&mut repair.transaction, *position, derivation).await?;
        }

        repair.commit().await?;
        self.give_way(began).await;
        Ok(())
    }

    pub(crate) async fn add_key_rows(&self, rows: &[KeyRow]) -> Result<(), StoreError> {
        for some_rows in rows.chunks(KEYS_AT_ONCE) {
            let began = Instant::now();
            let mut transaction = self.write().await?;

            // A purge that has passed a decision would never come back for its keys.
            let cut = Log::Decisions.cut(&mut transaction).await?;
            for row in some_rows.iter().filter(|row| row.position > cut) {
                let insert = diesel::insert_into(decision_keys::table).values((
                    decision_keys::key.eq(row.key),
                    decision_keys::decided_at.eq(row.decided_at),
                    decision_keys::position.eq(row.position),
                ));
                transaction.execute(insert.on_conflict_do_nothing()).await?;
            }

            transaction.commit().await?;
            self.give_way(began).await;
        }
        Ok(())
    }

    pub(crate) async fn delete_key_rows(&self, rows: &[KeyRow]) -> Result<(), StoreError> {
        for some_rows in rows.chunks(KEYS_AT_ONCE) {
            let began = Instant::now();
            let mut repair = self.unguarded("decision_keys").await?;

            for row in some_rows {
                // `sql!` for the plan: adding zero keeps the planner on the primary key.
                let delete = sql! {
                    "DELETE FROM decision_keys WHERE key = ", bind(row.key),
                    " AND decided_at = ", bind(row.decided_at), " AND position + 0 = ", bind(row.position),
                };
                repair.transaction.execute(delete).await?;
            }

            repair.commit().await?;
            self.give_way(began).await;
        }
        Ok(())
    }
}

/// `sql!` for the plan: only a query that spells out the condition of the index on the position gets that index.
fn key_rows_between(after: i64, last: i64) -> Sql<(BigInt, BigInt, BigInt)> {
    let query = sql! {
        "SELECT position, decided_at, key FROM decision_keys",
        " WHERE position > ", bind(after), " AND position <= ", bind(last), " AND position > 0",
        " ORDER BY position",
    };
    query.returning()
}

async fn rewrite_columns(
    transaction: &mut Transaction,
    position: i64,
    derivation: &Derivation,
) -> Result<(), StoreError> {
    let first = &derivation.keys.first;
    let digest = free_digest(transaction, derivation).await?;

    let update = diesel::update(decisions::table.find(position)).set((
        decisions::decided_at.eq(derivation.decided_at),
        decisions::digest.eq(digest.unwrap_or_else(|| position.to_be_bytes().to_vec())),
        decisions::further_keys.eq(pack_keys(&derivation.keys)),
        decisions::transaction_id.eq(first[Facet::Transaction as usize]),
        decisions::trace_id.eq(first[Facet::Trace as usize]),
        decisions::data_subject_id.eq(first[Facet::DataSubject as usize]),
        decisions::resource.eq(first[Facet::Resource as usize]),
        decisions::subject.eq(first[Facet::Subject as usize]),
        decisions::action.eq(first[Facet::Action as usize]),
        decisions::class.eq(first[Facet::Class as usize]),
    ));
    transaction.execute(update).await?;
    Ok(())
}

/// While a digest was wrong, the same decision may have been stored again, and that copy now has the first choice.
async fn free_digest(
    transaction: &mut Transaction,
    derivation: &Derivation,
) -> Result<Option<Vec<u8>>, StoreError> {
    for digest in &derivation.digests {
        let query = decisions::table
            .filter(decisions::decided_at.eq(derivation.decided_at))
            .filter(decisions::digest.eq(digest.to_vec()))
            .select(decisions::position);
        let holder: Option<i64> = transaction.first(query).await?;

        if holder.is_none() {
            return Ok(Some(digest.to_vec()));
        }
    }
    Ok(None)
}
