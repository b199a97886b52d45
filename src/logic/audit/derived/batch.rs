//! Compares what is derived from one batch of rows. It needs no other batch, so it works on any stretch of a log.

use std::collections::{BTreeSet, HashMap};

use crate::adapters::store::{
    Entry, IndexedDecision, KeyRow, LateArrival, Log, LogRow, Store, StoreError,
};
use crate::standards::adl::Derivation;

#[derive(Default)]
pub(super) struct BatchMismatch {
    /// Records that a time filter misses.
    pub(super) unnoted: Vec<LateArrival>,
    /// The positions of decisions with a wrong time, a wrong digest, and a wrong or missing key.
    pub(super) misdated: Vec<i64>,
    pub(super) wrong_digests: Vec<i64>,
    pub(super) wrong_keys: BTreeSet<i64>,
    /// What the columns of those decisions should be.
    columns: Vec<(i64, Derivation)>,
    missing_key_rows: Vec<KeyRow>,
    added_key_rows: Vec<KeyRow>,
}

impl BatchMismatch {
    /// `rows` are those that follow the position `after`. What is purged meanwhile is left out.
    pub(super) async fn find(
        store: &Store,
        log: Log,
        after: i64,
        rows: &[LogRow],
    ) -> Result<Self, StoreError> {
        let mut mismatch = Self::default();
        let Some(last) = rows.last() else {
            return Ok(mismatch);
        };

        match log {
            Log::Records => mismatch.unnoted = store.unnoted_arrivals(rows).await?,
            Log::Decisions => {
                let stored = store.decision_index(after + 1..=last.position).await?;
                mismatch.compare_decisions(rows, &stored.decisions, stored.key_rows);
            }
        }
        Ok(mismatch)
    }

    /// How many rows a repair writes or deletes.
    pub(super) fn size(&self) -> usize {
        let key_rows = self.missing_key_rows.len() + self.added_key_rows.len();
        self.unnoted.len() + self.columns.len() + key_rows
    }

    pub(super) async fn repair(&self, store: &Store) -> Result<(), StoreError> {
        store.note_arrivals(&self.unnoted).await?;
        store.rewrite_decision_columns(&self.columns).await?;
        store.add_key_rows(&self.missing_key_rows).await?;
        store.delete_key_rows(&self.added_key_rows).await
    }

    fn compare_decisions(
        &mut self,
        rows: &[LogRow],
        stored: &[IndexedDecision],
        key_rows: Vec<KeyRow>,
    ) {
        let entries: HashMap<_, _> = rows.iter().map(|row| (row.position, &row.entry)).collect();
        let mut key_rows = BTreeSet::from_iter(key_rows);

        for stored in stored {
            let derivation = match entries.get(&stored.position) {
                Some(Entry::Decision { json, .. }) => Derivation::of(json, &stored.digest),
                _ => None,
            };

            match derivation {
                Some(derivation) => self.compare_decision(stored, derivation, &mut key_rows),
                // It is reported as unreadable, and nothing tells what its keys were.
                None => key_rows.retain(|row| row.position != stored.position),
            }
        }

        self.added_key_rows = Vec::from_iter(key_rows);
        for row in self.added_key_rows.iter().chain(&self.missing_key_rows) {
            self.wrong_keys.insert(row.position);
        }
    }

    /// Takes the decision's own rows out of `key_rows`.
    fn compare_decision(
        &mut self,
        stored: &IndexedDecision,
        derivation: Derivation,
        key_rows: &mut BTreeSet<KeyRow>,
    ) {
        let position = stored.position;
        for &key in &derivation.keys.further {
            let row = KeyRow {
                position,
                decided_at: derivation.decided_at,
                key,
            };
            if !key_rows.remove(&row) {
                self.missing_key_rows.push(row);
            }
        }

        let has_time = stored.decided_at == derivation.decided_at;
        let has_digest = stored.digest == derivation.digests[0];
        let has_keys = stored.has_keys(&derivation.keys);
        if !has_time {
            self.misdated.push(position);
        }
        if !has_digest {
            self.wrong_digests.push(position);
        }
        if !has_keys {
            self.wrong_keys.insert(position);
        }

        if !(has_time && has_digest && has_keys) {
            self.columns.push((position, derivation));
        }
    }
}
