//! The state of the tables that the journal accounts for, as names with values.
//!
//! An entry says which holdings it sets. Played back, the entries give what the tables must hold now. The names and
//! values are signed, so their wording can never change.

use std::collections::BTreeMap;

use diesel::prelude::QueryDsl;

use super::entry::{Act, Deed, digest};
use super::signed_rows::{OwnKeys, SignedRows, digest_of_rows};
use crate::adapters::store::error::StoreError;
use crate::adapters::store::pool::Transaction;
use crate::adapters::store::raw_column::LossyText;
use crate::adapters::store::revocation_lists::StoredList;
use crate::adapters::store::schema::{
    contract_signatures, contracts, cursor_key, kept_findings, losses, retention, revocation_lists,
    suspensions,
};
use crate::pki::SignedList;
use crate::standards::fsc::sha256;

type FindingColumns = (
    LossyText,
    LossyText,
    LossyText,
    LossyText,
    i64,
    Option<LossyText>,
    LossyText,
    bool,
    Option<i64>,
    Option<LossyText>,
    Option<LossyText>,
    LossyText,
);

type SuspensionColumns = (LossyText, LossyText, i64, LossyText, LossyText);

/// One fact about the tables.
pub(crate) struct Holding {
    name: String,
    value: Option<String>,
}

/// Each value, by its name.
#[derive(Default)]
pub(crate) struct Holdings {
    pub(crate) values: BTreeMap<String, String>,
    /// The contract or log that each name is about.
    subjects: BTreeMap<String, String>,
}

/// A row of `contract_signatures`, whatever it holds.
pub(crate) struct StoredSignature {
    pub(crate) hash: String,
    pub(crate) kind: String,
    pub(crate) signer: String,
    pub(crate) jws: String,
}

impl Holding {
    /// The subject of the entries about stored revocation lists.
    pub(crate) const REVOCATION_LISTS: &str = "revocation lists";

    pub(super) fn new(name: String, value: Option<String>) -> Self {
        Self { name, value }
    }

    /// The whole row, with its evidence and its dismissal.
    pub(in crate::adapters::store) async fn finding(
        snapshot: &mut Transaction,
        id: &str,
    ) -> Result<Self, StoreError> {
        let query = kept_findings::table.find(id.to_owned());
        let rows: Vec<FindingColumns> = snapshot.load(query).await?;
        Ok(Self::new(format!("finding {id}"), digest_of_rows(&rows)?))
    }

    /// The whole row. An empty `service` stands for all.
    pub(in crate::adapters::store) async fn suspension(
        snapshot: &mut Transaction,
        peer: &str,
        service: &str,
    ) -> Result<Self, StoreError> {
        let query = suspensions::table.find((peer.to_owned(), service.to_owned()));
        let rows: Vec<SuspensionColumns> = snapshot.load(query).await?;
        Self::of_suspension(peer, service, &rows)
    }

    fn of_suspension(
        peer: &str,
        service: &str,
        rows: &[SuspensionColumns],
    ) -> Result<Self, StoreError> {
        // Neither name can hold a comma, so no two suspensions get the same name.
        let name = match service {
            "" => format!("the suspension of Peer {peer}"),
            _ => format!("the suspension, for the Service {service}, of Peer {peer}"),
        };
        Ok(Self::new(name, digest_of_rows(rows)?))
    }

    pub(super) async fn cursor_key(snapshot: &mut Transaction) -> Result<Self, StoreError> {
        let rows: Vec<(i64, Option<Vec<u8>>, i64)> = snapshot.load(cursor_key::table).await?;
        Ok(Self::new(
            "the key of the cursors".to_owned(),
            digest_of_rows(&rows)?,
        ))
    }

    pub(crate) fn content(hash: &str, json: &str) -> Self {
        Self {
            name: format!("the content of contract {hash}"),
            value: Some(digest(json)),
        }
    }

    pub(crate) fn origin(hash: &str, iv: &str, sender: &str) -> Self {
        Self {
            name: format!("the origin of contract {hash}"),
            value: Some(format!("{iv} from {sender}")),
        }
    }

    pub(crate) fn signature(hash: &str, kind: &str, signer: &str, jws: &str) -> Self {
        Self {
            name: Self::name_of_signature(hash, kind, signer),
            value: Some(digest(jws)),
        }
    }

    pub(crate) fn name_of_signature(hash: &str, kind: &str, signer: &str) -> String {
        format!("the {kind} of Peer {signer} on contract {hash}")
    }

    pub(crate) fn retention(log: &str, applied: Option<&str>, waiting: Option<&str>) -> Self {
        let value = match (applied, waiting) {
            (None, None) => None,
            (Some(applied), None) => Some(format!("{applied} applies")),
            (None, Some(waiting)) => Some(format!("{waiting} waits")),
            (Some(applied), Some(waiting)) => Some(format!("{applied} applies, {waiting} waits")),
        };
        Self {
            name: format!("the retention of the {log}"),
            value,
        }
    }

    pub(crate) fn loss(log: &str, position: i64, noticed_at: i64, is_declared: bool) -> Self {
        let state = if is_declared { "declared" } else { "open" };
        Self {
            name: format!("the loss of {log} up to position {position}"),
            value: Some(format!("{state}, noticed at {noticed_at}")),
        }
    }

    /// That there is a list of this CA from this place. A command may replace it by a later one, and has no key.
    pub(crate) fn revocation_list(list: &SignedList) -> Self {
        let key = hex::encode(sha256(&list.signer));
        let origin = if list.url.is_empty() {
            "a file"
        } else {
            &list.url
        };
        Self {
            name: format!("the revocation list of CA key {key} from {origin}"),
            value: Some("stored".to_owned()),
        }
    }

    /// Whether this is a loss or a revocation list. Those are stored without the key, so the entry follows later.
    pub(crate) fn may_precede_its_entry(name: &str, value: &str) -> bool {
        let is_new_loss = name.starts_with("the loss of ") && value.starts_with("open");
        is_new_loss || name.starts_with("the revocation list of ")
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn value(&self) -> Option<&str> {
        self.value.as_deref()
    }
}

impl Deed {
    pub(crate) fn set(&mut self, holding: Holding) {
        self.sets.insert(holding.name, holding.value);
    }

    pub(crate) fn build_on(&mut self, holding: Holding) {
        self.found.insert(holding.name, holding.value);
    }

    /// Does nothing if they are the same.
    pub(crate) fn change(&mut self, before: Holding, after: Holding) {
        if before.value != after.value {
            self.build_on(before);
            self.set(after);
        }
    }
}

impl Holdings {
    pub(super) async fn read(
        snapshot: &mut Transaction,
        keys: &OwnKeys<'_>,
    ) -> Result<Self, StoreError> {
        let mut holdings = Self::default();

        let columns = (
            contracts::hash,
            contracts::iv,
            contracts::content,
            contracts::sender,
        );
        let rows: Vec<(LossyText, LossyText, LossyText, LossyText)> =
            snapshot.load(contracts::table.select(columns)).await?;
        for (LossyText(hash), iv, content, sender) in rows {
            holdings.add(&hash, Holding::content(&hash, &content.0));
            holdings.add(&hash, Holding::origin(&hash, &iv.0, &sender.0));
        }

        for row in StoredSignature::all(snapshot).await? {
            let signature = Holding::signature(&row.hash, &row.kind, &row.signer, &row.jws);
            holdings.add(&row.hash, signature);
        }

        let columns = (
            retention::log,
            retention::applied_period,
            retention::waiting_period,
        );
        let rows: Vec<(LossyText, Option<String>, Option<String>)> =
            snapshot.load(retention::table.select(columns)).await?;
        for (LossyText(log), applied, waiting) in rows {
            holdings.add(
                &log,
                Holding::retention(&log, applied.as_deref(), waiting.as_deref()),
            );
        }

        let columns = (
            losses::log,
            losses::position,
            losses::noticed_at,
            losses::declared_at,
        );
        let rows: Vec<(LossyText, i64, i64, Option<i64>)> =
            snapshot.load(losses::table.select(columns)).await?;
        for (LossyText(log), position, noticed_at, declared_at) in rows {
            let loss = Holding::loss(&log, position, noticed_at, declared_at.is_some());
            holdings.add(&log, loss);
        }

        let names = revocation_lists::table.select(revocation_lists::name);
        let names: Vec<LossyText> = snapshot.load(names.distinct()).await?;
        for LossyText(name) in names {
            if let StoredList::Good(list) = StoredList::read(snapshot, &name).await? {
                holdings.add(Holding::REVOCATION_LISTS, Holding::revocation_list(&list));
            }
        }

        let ids: Vec<LossyText> = snapshot
            .load(kept_findings::table.select(kept_findings::id))
            .await?;
        for LossyText(id) in ids {
            holdings.add(&id, Holding::finding(snapshot, &id).await?);
        }

        let rows: Vec<SuspensionColumns> = snapshot.load(suspensions::table).await?;
        for row in &rows {
            let (LossyText(peer), LossyText(service), ..) = row;
            let suspension = Holding::of_suspension(peer, service, std::slice::from_ref(row))?;
            holdings.add(peer, suspension);
        }

        for rows in SignedRows::all(snapshot).await? {
            let value = rows.value(snapshot, keys).await?;
            holdings.add(rows.subject(), Holding::new(rows.name(), value));
        }

        holdings.add("", Holding::cursor_key(snapshot).await?);
        Ok(holdings)
    }

    fn add(&mut self, subject: &str, Holding { name, value }: Holding) {
        if let Some(value) = value {
            self.subjects.insert(name.clone(), subject.to_owned());
            self.values.insert(name, value);
        }
    }

    pub(crate) fn apply(&mut self, deed: &Deed) {
        for (name, value) in deed.sets.clone() {
            self.values.remove(&name);
            self.add(&deed.subject, Holding { name, value });
        }
    }

    /// The names whose values are not the same in both.
    pub(crate) fn differences<'a>(&'a self, other: &'a Self) -> Vec<&'a String> {
        let only_there = other
            .values
            .keys()
            .filter(|name| !self.values.contains_key(*name));
        let mut names: Vec<_> = self.values.keys().chain(only_there).collect();

        names.retain(|name| self.values.get(*name) != other.values.get(*name));
        names
    }

    /// The deeds that lead from `earlier` to these holdings, one for each subject.
    pub(super) fn deeds_since(&self, earlier: &Self, act: Act) -> Vec<Deed> {
        let mut deeds = BTreeMap::new();

        for name in self.differences(earlier) {
            let subject = self
                .subjects
                .get(name)
                .unwrap_or_else(|| &earlier.subjects[name]);
            let deed = deeds
                .entry(subject)
                .or_insert_with(|| Deed::new(act, subject, ""));
            let value = self.values.get(name);

            let separator = if deed.detail.is_empty() { "" } else { "; " };
            let verb = if value.is_some() { "found" } else { "lost" };
            let what = name.trim_end_matches(subject.as_str());
            let what = what
                .trim_end_matches(" on contract ")
                .trim_end_matches(" of contract ")
                .trim_end_matches(" of Peer ")
                .trim_end_matches(" with Peer ");
            deed.detail += &format!(
                "{separator}{verb} {}",
                what.trim_end_matches(" of the ").trim_end()
            );
            deed.sets.insert(name.clone(), value.cloned());
        }
        deeds.into_values().collect()
    }
}

impl StoredSignature {
    pub(super) async fn all(snapshot: &mut Transaction) -> Result<Vec<Self>, StoreError> {
        let rows: Vec<(LossyText, LossyText, LossyText, LossyText)> =
            snapshot.load(contract_signatures::table).await?;

        let signatures = rows.into_iter().map(|(hash, kind, signer, jws)| Self {
            hash: hash.0,
            kind: kind.0,
            signer: signer.0,
            jws: jws.0,
        });
        Ok(signatures.collect())
    }
}
