//! Rows that change too often for an entry each time. Each change is signed in `row_signatures`.
//!
//! The journal only says that they are signed from then on, so that they cannot go together with their signature. Rows
//! without a signature that fits, such as those of release 0.1.0, are held by their digest.

use std::collections::BTreeSet;

use diesel::prelude::{BoolExpressionMethods, ExpressionMethods, QueryDsl};
use serde::{Deserialize, Serialize};

use super::entry::digest;
use crate::adapters::store::error::StoreError;
use crate::adapters::store::log::Log;
use crate::adapters::store::pool::Transaction;
use crate::adapters::store::raw_column::LossyText;
use crate::adapters::store::schema::{
    kept_checkpoints, peers, reconciliations, retention, row_signatures,
};
use crate::pki::{Certificate, Jws, LocalPeer, Usage};

pub(super) const ROWS_JWS_TYPE: &str = "kerfstok-rows+jwt";
pub(super) const SIGNED: &str = "signed";

type MaybeText = Option<LossyText>;

/// The rows under one signature, by the ID of their Peer or by their log.
pub(in crate::adapters::store) enum SignedRows {
    Listing(String),
    KeptCheckpoint(String),
    /// The reconciliations that have ended.
    Reports(String),
    RetentionClocks(Log),
}

#[derive(Serialize, Deserialize)]
pub(super) struct RowClaims {
    pub(super) iat: i64,
    pub(super) name: String,
    pub(super) digest: String,
}

/// This Peer, and the certificate chains that the database says it has had.
pub(super) struct OwnKeys<'a> {
    pub(super) local: &'a LocalPeer,
    pub(super) chains: Vec<Vec<Certificate>>,
}

impl SignedRows {
    pub(super) async fn all(snapshot: &mut Transaction) -> Result<Vec<Self>, StoreError> {
        let distinct = |ids: Vec<LossyText>| BTreeSet::from_iter(ids.into_iter().map(|id| id.0));
        let mut all = Vec::from(Log::BOTH.map(Self::RetentionClocks));

        let listed = peers::table.select(peers::id);
        let listed = distinct(snapshot.load(listed).await?);
        all.extend(listed.into_iter().map(Self::Listing));

        let witnessed = kept_checkpoints::table.select(kept_checkpoints::peer_id);
        let witnessed = distinct(snapshot.load(witnessed).await?);
        all.extend(witnessed.into_iter().map(Self::KeptCheckpoint));

        let compared = reconciliations::table.select(reconciliations::peer_id);
        let compared = distinct(snapshot.load(compared).await?);
        all.extend(compared.into_iter().map(Self::Reports));
        Ok(all)
    }

    pub(super) fn subject(&self) -> &str {
        match self {
            Self::Listing(peer) | Self::KeptCheckpoint(peer) | Self::Reports(peer) => peer,
            Self::RetentionClocks(log) => log.name(),
        }
    }

    pub(super) fn name(&self) -> String {
        let what = match self {
            Self::Listing(_) => "the name or address of Peer",
            Self::KeptCheckpoint(_) => "the kept checkpoint of Peer",
            Self::Reports(_) => "the list of reconciliations with Peer",
            Self::RetentionClocks(_) => "the retention clock of the",
        };
        format!("{what} {}", self.subject())
    }

    /// What the journal holds of them.
    pub(super) async fn value(
        &self,
        snapshot: &mut Transaction,
        keys: &OwnKeys<'_>,
    ) -> Result<Option<String>, StoreError> {
        let name = self.name();
        let Some(digest) = self.digest(snapshot).await? else {
            return Ok(None);
        };

        let signature = row_signatures::table
            .find(name.clone())
            .select(row_signatures::jws);
        let signature: MaybeText = snapshot.first(signature).await?;
        let claims = signature.and_then(|jws| keys.open(&jws.0));

        let fits = claims.is_some_and(|claims| claims.name == name && claims.digest == digest);
        Ok(Some(if fits { SIGNED.to_owned() } else { digest }))
    }

    /// `None` if there are no such rows.
    pub(super) async fn digest(
        &self,
        snapshot: &mut Transaction,
    ) -> Result<Option<String>, StoreError> {
        match self {
            Self::Listing(peer) => {
                let rows: Vec<(LossyText, LossyText, LossyText, i64)> =
                    snapshot.load(peers::table.find(peer.clone())).await?;
                digest_of_rows(&rows)
            }
            Self::KeptCheckpoint(peer) => {
                let query = kept_checkpoints::table.find(peer.clone());
                let rows: Vec<(LossyText, LossyText, MaybeText)> = snapshot.load(query).await?;
                digest_of_rows(&rows)
            }
            Self::Reports(peer) => digest_of_reports(snapshot, peer).await,
            Self::RetentionClocks(log) => {
                type Row = (
                    LossyText,
                    i64,
                    MaybeText,
                    i64,
                    MaybeText,
                    i64,
                    i64,
                    Option<i64>,
                );

                // At version 0 the row is as the migration made it, and its clocks are not read.
                let query = retention::table
                    .find(log.name())
                    .filter(retention::version.ne(0));
                let rows: Vec<Row> = snapshot.load(query).await?;
                digest_of_rows(&rows)
            }
        }
    }
}

impl OwnKeys<'_> {
    /// `None` unless this Peer has signed it.
    fn open(&self, jws: &str) -> Option<RowClaims> {
        let jws = Jws::parse(jws).ok()?;
        let claims: RowClaims = serde_json::from_slice(jws.unverified_payload()).ok()?;

        let is_named = |chain: &&Vec<Certificate>| chain[0].thumbprint == jws.thumbprint();
        let chain = self.chains.iter().find(is_named)?;
        jws.verify(&chain[0]).ok()?;

        if chain[0] != *self.local.credential.get().certificate() {
            let ders = Certificate::ders(chain);
            let holder = self.local.trust.verify_at(&ders, Usage::Any, claims.iat);
            holder.ok()?.require_peer(&self.local.id).ok()?;
        }
        (jws.kind() == Some(ROWS_JWS_TYPE)).then_some(claims)
    }
}

async fn digest_of_reports(
    snapshot: &mut Transaction,
    peer: &str,
) -> Result<Option<String>, StoreError> {
    type Time = Option<i64>;
    type Row = (
        i64,
        LossyText,
        Time,
        Time,
        MaybeText,
        i64,
        i64,
        MaybeText,
        MaybeText,
        MaybeText,
    );

    let has_ended = reconciliations::summary
        .is_not_null()
        .or(reconciliations::error.is_not_null());
    let query = reconciliations::table
        .filter(reconciliations::peer_id.eq(peer.to_owned()))
        .filter(has_ended)
        .order(reconciliations::id);
    let rows: Vec<Row> = snapshot.load(query).await?;
    digest_of_rows(&rows)
}

/// `None` without rows.
pub(super) fn digest_of_rows(rows: &[impl Serialize]) -> Result<Option<String>, StoreError> {
    let json = serde_json::to_string(rows).map_err(StoreError::invalid)?;
    Ok((!rows.is_empty()).then(|| digest(&json)))
}
