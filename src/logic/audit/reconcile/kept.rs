//! Serious findings, which stay until the operator dismisses them.

use std::str::FromStr;

use serde::Serialize;

use super::evidence::Evidence;
use crate::adapters::export::{Cell, Column, Listed};
use crate::adapters::store::{Actor, Dismissal, FindingRow, Findings, Store, StoreError};
use crate::logic::audit::signer::CheckpointSigner;
use crate::standards::fsc::{self, PeerId, sha256};
use crate::support::text::printable;

pub(crate) const MAX_REASON_CHARACTERS: usize = 500;
/// Too many to make a second finding with the ID of a dismissed one.
const ID_BYTES: usize = 12;

/// Its texts are safe to print.
#[derive(Serialize)]
pub(crate) struct KeptFinding {
    pub(crate) id: String,
    pub(crate) here: String,
    pub(crate) there: String,
    pub(crate) kind: String,
    pub(crate) found_at: i64,
    pub(crate) transaction_id: Option<String>,
    pub(crate) description: String,
    pub(crate) dismissed_at: Option<i64>,
    pub(crate) dismissed_by: Option<String>,
    pub(crate) reason: Option<String>,
}

/// Why somebody dismisses a finding.
#[derive(Clone)]
pub(crate) struct Reason(String);

impl KeptFinding {
    /// The oldest first.
    pub(crate) async fn load(store: &Store, which: Findings) -> Result<Vec<Self>, StoreError> {
        let rows = store.kept_findings(which).await?;
        Ok(rows.into_iter().map(Self::from).collect())
    }

    /// `id` is what somebody has typed or pasted.
    pub(crate) async fn with_id(store: &Store, id: &str) -> Result<Option<Self>, StoreError> {
        let Ok(bytes) = hex::decode(id.trim().trim_matches('\'')) else {
            return Ok(None);
        };
        Ok(Self::load(store, Findings::One(hex::encode(bytes)))
            .await?
            .pop())
    }

    /// Gives how many of them were still open.
    pub(crate) async fn dismiss(
        signer: &CheckpointSigner,
        ids: Vec<String>,
        actor: &Actor,
        reason: Reason,
    ) -> Result<usize, StoreError> {
        let by = match actor {
            Actor::CommandLine(user) => format!("{user} on the command line"),
            Actor::Console(token) => token.clone(),
            other => other.to_string(),
        };
        let dismissal = Dismissal {
            at: fsc::now(),
            by,
            reason: reason.0,
        };
        signer
            .store()
            .dismiss_findings(ids, dismissal, signer.author(actor))
            .await
    }

    /// One JSON document with the finding and its evidence.
    pub(crate) async fn export(&self, store: &Store) -> Result<String, StoreError> {
        #[derive(Serialize)]
        struct Export<'a> {
            finding: &'a KeptFinding,
            evidence: Evidence,
        }

        let stored = store.evidence_of(&self.id).await?.unwrap_or_default();
        let export = serde_json::from_str(&stored).and_then(|evidence| {
            serde_json::to_string_pretty(&Export {
                finding: self,
                evidence,
            })
        });
        export.map_err(|error| {
            let problem = format!("the evidence of finding {} is damaged: {error}", self.id);
            StoreError::InvalidData(problem)
        })
    }
}

/// The same for every run and replica that finds the same, in whichever order the Peers are given.
pub(super) fn finding_id(mut peers: [&PeerId; 2], what: &impl Serialize) -> String {
    peers.sort();
    let json = serde_json::to_vec(&(peers, what)).unwrap_or_default();
    hex::encode(&sha256(&json)[..ID_BYTES])
}

impl From<FindingRow> for KeptFinding {
    fn from(row: FindingRow) -> Self {
        Self {
            id: printable(&row.id),
            here: printable(&row.here_id),
            there: printable(&row.peer_id),
            kind: printable(&row.kind),
            found_at: row.found_at,
            transaction_id: row.transaction_id.as_deref().map(printable),
            description: printable(&row.description),
            dismissed_at: row.dismissed_at,
            dismissed_by: row.dismissed_by.as_deref().map(printable),
            reason: row.reason.as_deref().map(printable),
        }
    }
}

impl Reason {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Reason {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if !(1..=MAX_REASON_CHARACTERS).contains(&text.chars().count()) {
            return Err(format!(
                "a reason must have 1 to {MAX_REASON_CHARACTERS} characters"
            ));
        }
        Ok(Self(printable(text)))
    }
}

impl Listed for KeptFinding {
    const NAME: &str = "findings";
    const COLUMNS: &[Column] = &[
        Column::new("id", "ID"),
        Column::new("found_at_utc", "FOUND"),
        Column::csv_only("here"),
        Column::new("there", "PEER"),
        Column::new("kind", "KIND"),
        Column::new("transaction_id", "TRANSACTION"),
        Column::new("dismissed_by", "DISMISSED BY"),
        Column::csv_only("reason"),
        Column::new("description", "WHAT"),
    ];

    fn cells(&self) -> Vec<Cell> {
        vec![
            Cell::text(&self.id),
            Cell::Time(self.found_at),
            Cell::text(&self.here),
            Cell::text(&self.there),
            Cell::text(&self.kind),
            Cell::optional(self.transaction_id.as_ref()),
            Cell::optional(self.dismissed_by.as_ref()),
            Cell::optional(self.reason.as_ref()),
            Cell::text(&self.description),
        ]
    }
}
