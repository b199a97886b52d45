//! Adds entries, in the transaction of what they tell.
//!
//! Each is signed as it is written and names the one before, so there is no moment at which it is not sealed.

use std::sync::Arc;

use diesel::prelude::{ExpressionMethods, QueryDsl};

use super::entry::{Act, Actor, Deed, JOURNAL_JWS_TYPE, JournalEntry, digest};
use super::holdings::{Holding, Holdings};
use super::rows::{HEAD, head, last_row};
use super::signed_rows::{OwnKeys, ROWS_JWS_TYPE, RowClaims, SIGNED, SignedRows};
use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::pool::Transaction;
use crate::adapters::store::schema::{heads, journal, losses, row_signatures};
use crate::pki::{Credential, LocalPeer};
use crate::standards::fsc;

/// Who does something, and the Peer that signs for it.
#[derive(Clone, Copy)]
pub(crate) struct Author<'a> {
    pub(crate) local: &'a LocalPeer,
    pub(crate) actor: &'a Actor,
}

/// A transaction that holds the journal's lock. That is taken before any other, so it cannot deadlock.
pub(in crate::adapters::store) struct JournalWriter<'a> {
    pub(in crate::adapters::store) transaction: Transaction,
    author: Author<'a>,
    credential: Arc<Credential>,
    keys: OwnKeys<'a>,
    last_number: i64,
    last_digest: String,
}

/// Signed rows as they were before a change.
pub(in crate::adapters::store) struct RowsBefore {
    rows: SignedRows,
    value: Option<String>,
}

impl Store {
    /// Opens the journal first if it has no entry yet.
    pub(in crate::adapters::store) async fn write_as<'a>(
        &self,
        author: Author<'a>,
    ) -> Result<JournalWriter<'a>, StoreError> {
        // Whoever reads the entry later must be able to find the certificate.
        let credential = author.local.credential.get();
        self.remember_certificate(credential.chain()).await?;
        let keys = self.own_keys(author.local).await?;

        // The first entry holds the key of the cursors, so there must be one.
        if head(&mut self.read().await?).await? == 0 {
            let secret = credential.derive_secret("cursors").map_err(cannot_sign)?;
            self.stored_cursor_key_or(secret).await?;
        }

        let mut transaction = self.write().await?;
        let lock = diesel::update(heads::table.find(HEAD)).set(heads::position.eq(heads::position));
        if transaction.execute(lock).await? == 0 {
            return Err(StoreError::invalid("the head of the journal is missing"));
        }

        // After entries that were deleted from the end, this leaves a gap that stays.
        let head = head(&mut transaction).await?;
        let last = last_row(&mut transaction).await?;
        let mut writer = JournalWriter {
            transaction,
            author,
            credential,
            keys,
            last_number: head.max(last.as_ref().map_or(0, |row| row.number)),
            last_digest: last.map(|row| digest(row.jws())).unwrap_or_default(),
        };

        if writer.last_number == 0 {
            let mut first = Deed::new(Act::Open, "", "the journal begins");
            first.set(Holding::cursor_key(&mut writer.transaction).await?);
            let mut entered = Holdings::default();
            entered.apply(&first);

            writer.note(first).await?;
            writer.take_stock(&entered, Act::Open).await?;
        }
        Ok(writer)
    }

    /// Does nothing if the journal has begun.
    pub(crate) async fn open_journal(&self, author: Author<'_>) -> Result<(), StoreError> {
        if head(&mut self.read().await?).await? > 0 {
            return Ok(());
        }
        self.write_as(author).await?.transaction.commit().await
    }

    /// For a deed that has no transaction of its own.
    pub(crate) async fn note(&self, author: Author<'_>, deed: Deed) -> Result<(), StoreError> {
        let mut writer = self.write_as(author).await?;
        writer.note(deed).await?;
        writer.transaction.commit().await
    }

    /// Declares every loss until now, and adopts the tables as they are.
    ///
    /// `expected` is what the entries up to the number `through` give. False, with nothing saved, if there are more.
    pub(crate) async fn note_restore(
        &self,
        author: Author<'_>,
        reason: &str,
        expected: &Holdings,
        through: i64,
    ) -> Result<bool, StoreError> {
        let mut writer = self.write_as(author).await?;
        if writer.last_number != through {
            return Ok(false);
        }

        let undeclared = losses::table.filter(losses::declared_at.is_null());
        let declare = diesel::update(undeclared).set(losses::declared_at.eq(fsc::now()));
        writer.transaction.execute(declare).await?;

        writer.note(Deed::new(Act::Restore, "", reason)).await?;
        writer.take_stock(expected, Act::Adopt).await?;
        writer.transaction.commit().await?;
        Ok(true)
    }
}

impl JournalWriter<'_> {
    pub(in crate::adapters::store) async fn note(&mut self, deed: Deed) -> Result<(), StoreError> {
        let number = self.last_number.checked_add(1);
        let entry = JournalEntry {
            iss: self.author.local.id.clone(),
            gid: self.author.local.group.clone(),
            iat: fsc::now(),
            number: number
                .ok_or_else(|| StoreError::invalid("the journal has run out of numbers"))?,
            previous: self.last_digest.clone(),
            who: self.author.actor.clone(),
            deed,
        };
        let jws = self.credential.sign(JOURNAL_JWS_TYPE, &entry);
        let jws = jws.map_err(cannot_sign)?;
        self.last_number = entry.number;
        self.last_digest = digest(&jws);

        let insert = diesel::insert_into(journal::table).values((
            journal::number.eq(entry.number),
            journal::at.eq(entry.iat),
            journal::subject.eq(entry.deed.subject),
            journal::jws.eq(jws),
        ));
        self.transaction.execute(insert).await?;

        let raise = diesel::update(heads::table.find(HEAD)).set(heads::position.eq(entry.number));
        self.transaction.execute(raise).await?;
        Ok(())
    }

    /// Notes the deed, unless it has changed nothing that the journal holds.
    pub(in crate::adapters::store) async fn note_change(
        &mut self,
        deed: Deed,
    ) -> Result<(), StoreError> {
        if deed.sets.is_empty() {
            return Ok(());
        }
        self.note(deed).await
    }

    /// Comes before a change to `rows`, so that the new signature does not cover up an earlier change by somebody else.
    pub(in crate::adapters::store) async fn before_changing(
        &mut self,
        rows: SignedRows,
    ) -> Result<RowsBefore, StoreError> {
        let value = rows.value(&mut self.transaction, &self.keys).await?;
        Ok(RowsBefore { rows, value })
    }

    /// Signs the rows as they are now. That needs an entry only if they were not signed before, or are gone.
    pub(in crate::adapters::store) async fn sign_rows(
        &mut self,
        before: RowsBefore,
    ) -> Result<(), StoreError> {
        let deed = Deed::new(Act::Guard, before.rows.subject(), before.rows.name());
        self.sign_rows_as_part_of(deed, before).await
    }

    pub(in crate::adapters::store) async fn sign_rows_as_part_of(
        &mut self,
        mut deed: Deed,
        RowsBefore { rows, value }: RowsBefore,
    ) -> Result<(), StoreError> {
        let digest = rows.digest(&mut self.transaction).await?;
        let signed = digest.as_ref().map(|_| SIGNED.to_owned());

        if let Some(digest) = digest {
            let claims = RowClaims {
                iat: fsc::now(),
                name: rows.name(),
                digest,
            };
            let jws = self
                .credential
                .sign(ROWS_JWS_TYPE, &claims)
                .map_err(cannot_sign)?;
            let upsert = diesel::insert_into(row_signatures::table)
                .values((
                    row_signatures::name.eq(claims.name),
                    row_signatures::jws.eq(jws.clone()),
                ))
                .on_conflict(row_signatures::name)
                .do_update()
                .set(row_signatures::jws.eq(jws));
            self.transaction.execute(upsert).await?;
        }

        deed.change(
            Holding::new(rows.name(), value),
            Holding::new(rows.name(), signed),
        );
        self.note_change(deed).await
    }

    /// Notes all in which the tables differ from `expected`.
    async fn take_stock(&mut self, expected: &Holdings, act: Act) -> Result<(), StoreError> {
        let holdings = Holdings::read(&mut self.transaction, &self.keys).await?;
        for deed in holdings.deeds_since(expected, act) {
            self.note(deed).await?;
        }
        Ok(())
    }
}

fn cannot_sign(error: impl std::fmt::Display) -> StoreError {
    StoreError::Setup(format!("the journal cannot be written: {error}"))
}
