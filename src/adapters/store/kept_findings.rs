//! The serious findings of reconciliations, with their evidence. Each change is entered in the journal.

use std::collections::HashMap;

use diesel::prelude::{ExpressionMethods, Insertable, QueryDsl, Queryable};

use super::error::StoreError;
use super::handle::Store;
use super::journal::{Act, Author, Deed, Holding, JournalWriter};
use super::schema::kept_findings as findings;
use crate::standards::fsc::PeerId;

/// How many dismissed findings are remembered for two Peers. Those that were dismissed first are forgotten.
const MAX_DISMISSED: usize = 5000;
/// Each gets a signed entry, and other writers wait meanwhile.
const IDS_AT_ONCE: usize = 20;

/// One row, without its evidence. The migration explains each column.
#[derive(Clone, Queryable, Insertable)]
#[diesel(table_name = findings, treat_none_as_default_value = false)]
pub(crate) struct FindingRow {
    pub(crate) id: String,
    pub(crate) here_id: String,
    pub(crate) peer_id: String,
    pub(crate) kind: String,
    pub(crate) found_at: i64,
    pub(crate) transaction_id: Option<String>,
    pub(crate) description: String,
    pub(crate) awaits_proof: bool,
    pub(crate) dismissed_at: Option<i64>,
    pub(crate) dismissed_by: Option<String>,
    pub(crate) reason: Option<String>,
}

pub(crate) struct Dismissal {
    pub(crate) at: i64,
    pub(crate) by: String,
    pub(crate) reason: String,
}

/// Which findings to read.
pub(crate) enum Findings {
    One(String),
    /// In either order, and also the dismissed ones.
    Between(PeerId, PeerId),
    Open,
    All,
}

impl Store {
    /// The oldest first.
    pub(crate) async fn kept_findings(
        &self,
        which: Findings,
    ) -> Result<Vec<FindingRow>, StoreError> {
        let all = findings::table
            .select((
                findings::id,
                findings::here_id,
                findings::peer_id,
                findings::kind,
                findings::found_at,
                findings::transaction_id,
                findings::description,
                findings::awaits_proof,
                findings::dismissed_at,
                findings::dismissed_by,
                findings::reason,
            ))
            .order((findings::found_at, findings::id));

        let mut snapshot = self.read().await?;
        match which {
            Findings::One(id) => snapshot.load(all.filter(findings::id.eq(id))).await,
            Findings::Between(one, other) => {
                let both = vec![one.to_string(), other.to_string()];
                let between = all
                    .filter(findings::peer_id.eq_any(both.clone()))
                    .filter(findings::here_id.eq_any(both));
                snapshot.load(between).await
            }
            Findings::Open => {
                snapshot
                    .load(all.filter(findings::dismissed_at.is_null()))
                    .await
            }
            Findings::All => snapshot.load(all).await,
        }
    }

    pub(crate) async fn count_open_findings(&self) -> Result<u64, StoreError> {
        let query = findings::table
            .filter(findings::dismissed_at.is_null())
            .count();
        let count: Option<i64> = self.read().await?.first(query).await?;
        Ok(count.unwrap_or(0).cast_unsigned())
    }

    pub(crate) async fn evidence_of(&self, id: &str) -> Result<Option<String>, StoreError> {
        let query = findings::table
            .find(id.to_owned())
            .select(findings::evidence);
        self.read().await?.first(query).await
    }

    /// Does nothing if another run has just kept the same.
    pub(crate) async fn keep_finding(
        &self,
        row: FindingRow,
        evidence: String,
        author: Author<'_>,
    ) -> Result<(), StoreError> {
        let deed = Deed::new(
            Act::Keep,
            &row.id,
            format!("{} at Peer {}", row.kind, row.peer_id),
        );
        let insert =
            diesel::insert_into(findings::table).values((row, findings::evidence.eq(evidence)));

        let mut writer = self.write_as(author).await?;
        let before = Holding::finding(&mut writer.transaction, &deed.subject).await?;
        writer
            .transaction
            .execute(insert.on_conflict_do_nothing())
            .await?;
        enter(&mut writer, deed, before).await?;
        writer.transaction.commit().await
    }

    /// Evidence that is complete is never replaced.
    pub(crate) async fn update_evidence(
        &self,
        id: &str,
        evidence: String,
        awaits_proof: bool,
        author: Author<'_>,
    ) -> Result<(), StoreError> {
        let row = findings::table
            .find(id.to_owned())
            .filter(findings::awaits_proof.eq(true));
        let update = diesel::update(row).set((
            findings::evidence.eq(evidence),
            findings::awaits_proof.eq(awaits_proof),
        ));

        let mut writer = self.write_as(author).await?;
        let before = Holding::finding(&mut writer.transaction, id).await?;
        writer.transaction.execute(update).await?;
        enter(
            &mut writer,
            Deed::new(Act::Keep, id, "more evidence"),
            before,
        )
        .await?;
        writer.transaction.commit().await
    }

    /// `why` is for the journal.
    pub(crate) async fn forget_finding(
        &self,
        id: &str,
        why: &str,
        author: Author<'_>,
    ) -> Result<(), StoreError> {
        let delete = diesel::delete(findings::table.find(id.to_owned()));

        let mut writer = self.write_as(author).await?;
        let before = Holding::finding(&mut writer.transaction, id).await?;
        writer.transaction.execute(delete).await?;
        enter(&mut writer, Deed::new(Act::Forget, id, why), before).await?;
        writer.transaction.commit().await
    }

    /// Gives how many were still open. The others keep their first dismissal.
    pub(crate) async fn dismiss_findings(
        &self,
        ids: Vec<String>,
        dismissal: Dismissal,
        author: Author<'_>,
    ) -> Result<usize, StoreError> {
        let mut dismissed = 0;
        for ids in ids.chunks(IDS_AT_ONCE) {
            let mut writer = self.write_as(author).await?;
            for id in ids {
                let open = findings::table
                    .find(id.clone())
                    .filter(findings::dismissed_at.is_null());
                let update = diesel::update(open).set((
                    findings::dismissed_at.eq(dismissal.at),
                    findings::dismissed_by.eq(dismissal.by.clone()),
                    findings::reason.eq(dismissal.reason.clone()),
                ));

                let before = Holding::finding(&mut writer.transaction, id).await?;
                dismissed += writer.transaction.execute(update).await?;
                enter(
                    &mut writer,
                    Deed::new(Act::Dismiss, id, &dismissal.reason),
                    before,
                )
                .await?;
            }
            writer.transaction.commit().await?;
        }

        self.forget_oldest_dismissed(author).await?;
        Ok(dismissed)
    }

    async fn forget_oldest_dismissed(&self, author: Author<'_>) -> Result<(), StoreError> {
        let query = findings::table
            .filter(findings::dismissed_at.is_not_null())
            .order(findings::dismissed_at.desc())
            .select((findings::id, findings::here_id, findings::peer_id));
        let newest_first: Vec<(String, String, String)> = self.read().await?.load(query).await?;

        let mut counts = HashMap::<_, usize>::new();
        for (id, here, there) in newest_first {
            let count = counts.entry((here, there)).or_default();
            *count += 1;
            if *count > MAX_DISMISSED {
                self.forget_finding(&id, "it was dismissed long ago", author)
                    .await?;
            }
        }
        Ok(())
    }
}

/// Notes the deed, if the finding that is its subject is no longer as `before`.
async fn enter(
    writer: &mut JournalWriter<'_>,
    mut deed: Deed,
    before: Holding,
) -> Result<(), StoreError> {
    let after = Holding::finding(&mut writer.transaction, &deed.subject).await?;
    deed.change(before, after);
    writer.note_change(deed).await
}
