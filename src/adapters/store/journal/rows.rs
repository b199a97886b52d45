//! Reads the journal. Nothing in a row can be believed before its signature is checked.

use diesel::prelude::{ExpressionMethods, QueryDsl, TextExpressionMethods};

use super::holdings::{Holdings, StoredSignature};
use super::signed_rows::OwnKeys;
use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::pool::Transaction;
use crate::adapters::store::raw_column::LossyText;
use crate::adapters::store::schema::{heads, journal};
use crate::pki::LocalPeer;
use crate::standards::fsc::Order;
use crate::support::period::Period;

/// The row of `heads` that holds the number of the last entry.
pub(super) const HEAD: &str = "journal";

pub(crate) struct JournalRow {
    pub(crate) number: i64,
    pub(crate) at: i64,
    subject: String,
    jws: String,
}

type Columns = (i64, i64, LossyText, LossyText);

#[derive(Clone, Default)]
pub(crate) struct JournalQuery {
    /// Only the entries about this contract or log.
    pub(crate) subject: Option<String>,
    pub(crate) period: Period,
    pub(crate) order: Order,
    /// The number of the last entry of the page before.
    pub(crate) cursor: Option<i64>,
    pub(crate) limit: usize,
}

/// The tables at one moment, and how far the journal had come by then.
pub(crate) struct JournalSnapshot {
    pub(crate) head: i64,
    /// The number of the last row, which is the head unless somebody has meddled.
    pub(crate) last: i64,
    pub(crate) holdings: Holdings,
    pub(crate) signatures: Vec<StoredSignature>,
}

impl JournalRow {
    fn of((number, at, LossyText(subject), LossyText(jws)): Columns) -> Self {
        Self {
            number,
            at,
            subject,
            jws,
        }
    }

    pub(crate) fn subject(&self) -> &str {
        &self.subject
    }

    pub(crate) fn jws(&self) -> &str {
        &self.jws
    }
}

impl Store {
    pub(crate) async fn journal_rows(
        &self,
        query: &JournalQuery,
    ) -> Result<Vec<JournalRow>, StoreError> {
        let between = query.period.between_seconds();
        let (above, below) = match query.order {
            Order::Ascending => (query.cursor, None),
            Order::Descending => (None, query.cursor),
        };
        let rows = journal::table
            .filter(journal::number.gt(above.unwrap_or(i64::MIN)))
            .filter(journal::number.lt(below.unwrap_or(i64::MAX)))
            .filter(journal::at.gt(between.after.unwrap_or(i64::MIN)))
            .filter(journal::at.lt(between.before.unwrap_or(i64::MAX)))
            .limit(query.limit as i64);
        let about = |subject: &String| rows.filter(journal::subject.eq(subject.clone()));

        let mut snapshot = self.read().await?;
        let found: Result<Vec<Columns>, _> = match (&query.subject, query.order) {
            (None, Order::Ascending) => snapshot.load(rows.order(journal::number)).await,
            (None, Order::Descending) => snapshot.load(rows.order(journal::number.desc())).await,
            (Some(subject), Order::Ascending) => {
                snapshot.load(about(subject).order(journal::number)).await
            }
            (Some(subject), Order::Descending) => {
                snapshot
                    .load(about(subject).order(journal::number.desc()))
                    .await
            }
        };
        Ok(found?.into_iter().map(JournalRow::of).collect())
    }

    /// The hash of each contract that the journal knows, also of one that has since been deleted.
    pub(crate) async fn contracts_in_journal(&self) -> Result<Vec<String>, StoreError> {
        let hashes = journal::table
            .filter(journal::subject.like("$%"))
            .select(journal::subject);
        let rows: Vec<LossyText> = self.read().await?.load(hashes.distinct()).await?;
        Ok(rows.into_iter().map(|hash| hash.0).collect())
    }

    pub(crate) async fn journal_snapshot(
        &self,
        local: &LocalPeer,
    ) -> Result<JournalSnapshot, StoreError> {
        let keys = self.own_keys(local).await?;
        let mut snapshot = self.read().await?;

        Ok(JournalSnapshot {
            head: head(&mut snapshot).await?,
            last: last_row(&mut snapshot).await?.map_or(0, |row| row.number),
            holdings: Holdings::read(&mut snapshot, &keys).await?,
            signatures: StoredSignature::all(&mut snapshot).await?,
        })
    }

    pub(super) async fn own_keys<'a>(
        &self,
        local: &'a LocalPeer,
    ) -> Result<OwnKeys<'a>, StoreError> {
        let mut chains = vec![local.credential.get().chain().to_vec()];
        chains.extend(self.certificates().await?);
        Ok(OwnKeys { local, chains })
    }
}

pub(super) async fn head(snapshot: &mut Transaction) -> Result<i64, StoreError> {
    let query = heads::table.find(HEAD).select(heads::position);
    Ok(snapshot.first(query).await?.unwrap_or(0))
}

pub(super) async fn last_row(snapshot: &mut Transaction) -> Result<Option<JournalRow>, StoreError> {
    let query = journal::table.order(journal::number.desc()).limit(1);
    let last: Option<Columns> = snapshot.first(query).await?;
    Ok(last.map(JournalRow::of))
}
