//! Keeps the serious findings of a run, with what the other Peer has signed about them.

use std::collections::HashSet;
use std::mem::{swap, take};

use super::compare::Rules;
use super::error::ReconcileError;
use super::evidence::Evidence;
use super::finding::{Category, Finding};
use super::history::History;
use super::kept::{KeptFinding, finding_id};
use super::objection::Kind;
use super::report::{MAX_OPEN_FINDINGS, Report};
use super::sides::Sides;
use crate::adapters::store::{Author, Dismissal, FindingRow, Findings, Store};
use crate::logic::audit::proofs::RemoteProver;
use crate::logic::txlog::RecordStream;
use crate::standards::fsc::{self, PeerId, Query, TransactionId};
use crate::support::text::printable;

/// Findings about a log as a whole have this much room of their own, so that a flood of calls cannot hide them.
const ROOM_FOR_OBJECTIONS: usize = 100;
const MAX_DESCRIPTION_CHARACTERS: usize = 1000;
/// The kind of the finding that stands for those for which there was no room.
const TOO_MANY: &str = "too_many";

pub(super) struct Keeper<'a, 'h> {
    store: &'a Store,
    author: Author<'a>,
    peers: &'a Sides<PeerId>,
    /// Of the Managers that are still asked for proofs in this run.
    histories: Vec<&'a mut History<'h>>,
    /// Whether a Manager has failed to answer, so that the next run must ask again.
    has_lost_a_manager: bool,
    open: Vec<FindingRow>,
    known_ids: HashSet<String>,
    left_out: u64,
}

impl<'a, 'h> Keeper<'a, 'h> {
    pub(super) async fn new(
        store: &'a Store,
        author: Author<'a>,
        peers: &'a Sides<PeerId>,
        histories: Vec<&'a mut History<'h>>,
    ) -> Result<Self, ReconcileError> {
        let mut open = store.kept_findings(between(peers)).await?;
        let known_ids = open.iter().map(|row| row.id.clone()).collect();
        open.retain(|row| row.dismissed_at.is_none());

        Ok(Self {
            store,
            author,
            peers,
            histories,
            has_lost_a_manager: false,
            open,
            known_ids,
            left_out: 0,
        })
    }

    /// Forgets the findings whose missing half has since come into our own log, as by an import after a restore.
    ///
    /// It is held against their records as we kept them. Nothing that the other Peer does later resolves a finding.
    pub(super) async fn resolve(
        &mut self,
        rules: &Rules,
        report: &mut Report,
    ) -> Result<(), ReconcileError> {
        for row in take(&mut self.open) {
            if self.is_resolved(&row, rules).await? {
                self.store
                    .forget_finding(&row.id, "our log now has that call", self.author)
                    .await?;
                let note = format!("finding {} is resolved: our log now has that call", row.id);
                report.notes.push(note);
            } else {
                self.open.push(row);
            }
        }
        Ok(())
    }

    /// `is_watched` says that somebody reads this report. A declared restore then needs no dismissing.
    pub(super) async fn keep(
        mut self,
        report: &mut Report,
        is_watched: bool,
    ) -> Result<(), ReconcileError> {
        self.complete_evidence().await?;
        self.keep_objections(report, is_watched).await?;

        self.left_out += report.serious_left_out;
        for (id, finding) in take(&mut report.serious) {
            let mut row = self.row(id, finding.kind.name(), &finding.meaning);
            row.transaction_id = finding.transaction_id.map(|id| id.to_string());
            let evidence = Evidence {
                call: Some(finding),
                ..Evidence::default()
            };
            self.add(row, evidence, MAX_OPEN_FINDINGS).await?;
        }
        for record in &report.unreadable {
            let row = self.row(report.id_of(record), "unreadable", &record.to_string());
            self.add(row, Evidence::default(), MAX_OPEN_FINDINGS)
                .await?;
        }
        self.keep_overflow().await?;

        report.kept = KeptFinding::load(self.store, between(self.peers)).await?;
        report.kept.retain(|kept| kept.dismissed_at.is_none());
        Ok(())
    }

    async fn keep_objections(
        &mut self,
        report: &mut Report,
        is_watched: bool,
    ) -> Result<(), ReconcileError> {
        for objection in take(&mut report.objections) {
            let kind = objection.kind;
            let mut row = self.row(
                report.id_of_objection(&objection),
                kind.name(),
                &objection.text,
            );
            row.transaction_id = objection.example.map(|id| id.to_string());
            if objection.peer == self.peers.here {
                swap(&mut row.here_id, &mut row.peer_id);
            }

            let is_like_it =
                |open: &FindingRow| open.kind == row.kind && open.peer_id == row.peer_id;
            if kind.is_lasting() && self.open.iter().any(is_like_it) {
                continue;
            }

            let evidence = Evidence {
                signed: objection.signed,
                ..Evidence::default()
            };
            self.add(row, evidence, MAX_OPEN_FINDINGS + ROOM_FOR_OBJECTIONS)
                .await?;

            if kind == Kind::Restored {
                let mut explained = vec![Kind::Rewritten];
                if is_watched {
                    explained.push(Kind::Restored);
                    report.unkept += 1;
                }
                let reason = "the Peer has declared a restore";
                dismiss_kinds(
                    self.store,
                    self.author,
                    self.peers,
                    &objection.peer,
                    &explained,
                    reason,
                )
                .await?;
            }
        }
        Ok(())
    }

    async fn keep_overflow(&mut self) -> Result<(), ReconcileError> {
        if self.left_out == 0 || self.open.iter().any(|row| row.kind == TOO_MANY) {
            return Ok(());
        }

        let description = format!(
            "there was no room to keep {} more serious findings; a run without a period lists them",
            self.left_out
        );
        let peers = [&self.peers.here, &self.peers.there];
        let id = finding_id(peers, &(TOO_MANY, jiff::Timestamp::now().as_microsecond()));
        let row = self.row(id, TOO_MANY, &description);
        self.add(row, Evidence::default(), usize::MAX).await
    }

    async fn add(
        &mut self,
        mut row: FindingRow,
        mut evidence: Evidence,
        room: usize,
    ) -> Result<(), ReconcileError> {
        if !self.known_ids.insert(row.id.clone()) {
            return Ok(());
        }
        if self.open.len() >= room {
            self.left_out += 1;
            return Ok(());
        }

        row.awaits_proof = !self.prove(&row, &mut evidence).await;
        let evidence = evidence.into_bounded_json()?;
        self.store
            .keep_finding(row.clone(), evidence, self.author)
            .await?;
        self.open.push(row);
        Ok(())
    }

    /// Asks again for the proofs of records that were not sealed yet when they were found.
    async fn complete_evidence(&mut self) -> Result<(), ReconcileError> {
        let awaiting = self.open.iter().filter(|row| row.awaits_proof);
        for row in awaiting.cloned().collect::<Vec<_>>() {
            if let Some(mut evidence) = self.evidence_of(&row).await? {
                let proved_before = proved_records(&evidence);
                let awaits_proof = !self.prove(&row, &mut evidence).await;

                // A newer checkpoint alone is not worth an entry in the journal at each run.
                if awaits_proof && proved_records(&evidence) == proved_before {
                    continue;
                }
                let evidence = evidence.into_bounded_json()?;
                self.store
                    .update_evidence(&row.id, evidence, awaits_proof, self.author)
                    .await?;
            }
        }
        Ok(())
    }

    /// Adds what each Manager proves of the row's call. False if there may be more to get later.
    async fn prove(&mut self, row: &FindingRow, evidence: &mut Evidence) -> bool {
        let Some(id) = transaction_of(row) else {
            return true;
        };

        let mut is_complete = true;
        for history in take(&mut self.histories) {
            match add_proofs(history, id, evidence).await {
                Ok(is_all_sealed) => {
                    is_complete &= is_all_sealed;
                    self.histories.push(history);
                }
                Err(error) => {
                    tracing::warn!("a finding is kept without its proof for now: {error}");
                    self.has_lost_a_manager = true;
                }
            }
        }
        is_complete && !self.has_lost_a_manager
    }

    async fn is_resolved(&self, row: &FindingRow, rules: &Rules) -> Result<bool, ReconcileError> {
        let may_lack_ours = [Category::OnlyThere, Category::Repeated].map(Category::name);
        let Some(id) = transaction_of(row).filter(|_| may_lack_ours.contains(&&*row.kind)) else {
            return Ok(false);
        };
        let Some(Finding {
            there,
            count_there,
            count_here,
            ..
        }) = self
            .evidence_of(row)
            .await?
            .and_then(|evidence| evidence.call)
        else {
            return Ok(false);
        };
        if there.len() as u64 != count_there || count_here >= count_there {
            return Ok(false);
        }

        let reader = Some(self.peers.there.clone());
        let mut ours = RecordStream::local(self.store.clone(), reader, Query::of_transaction(id));
        let here = ours.next().await?;
        Ok(rules.all_match(Sides { here, there }))
    }

    /// `None` if it is damaged. The finding stays all the same.
    async fn evidence_of(&self, row: &FindingRow) -> Result<Option<Evidence>, ReconcileError> {
        let stored = self.store.evidence_of(&row.id).await?;
        Ok(stored.and_then(|json| serde_json::from_str(&json).ok()))
    }

    fn row(&self, id: String, kind: &str, description: &str) -> FindingRow {
        FindingRow {
            id,
            here_id: self.peers.here.to_string(),
            peer_id: self.peers.there.to_string(),
            kind: kind.to_owned(),
            found_at: fsc::now(),
            transaction_id: None,
            description: printable(description)
                .chars()
                .take(MAX_DESCRIPTION_CHARACTERS)
                .collect(),
            awaits_proof: false,
            dismissed_at: None,
            dismissed_by: None,
            reason: None,
        }
    }
}

pub(super) fn between(peers: &Sides<PeerId>) -> Findings {
    Findings::Between(peers.here.clone(), peers.there.clone())
}

/// Dismisses the open findings of these kinds about `peer`. Their evidence stays.
pub(super) async fn dismiss_kinds(
    store: &Store,
    author: Author<'_>,
    peers: &Sides<PeerId>,
    peer: &PeerId,
    kinds: &[Kind],
    reason: &str,
) -> Result<(), ReconcileError> {
    let mut rows = store.kept_findings(between(peers)).await?;
    rows.retain(|row| {
        row.peer_id == peer.as_str() && kinds.iter().any(|kind| kind.name() == row.kind)
    });

    let dismissal = Dismissal {
        at: fsc::now(),
        by: "reconcile".to_owned(),
        reason: reason.to_owned(),
    };
    let ids = rows.into_iter().map(|row| row.id).collect();
    store.dismiss_findings(ids, dismissal, author).await?;
    Ok(())
}

/// False if the Peer has records of this call that it has not proved.
async fn add_proofs(
    history: &mut History<'_>,
    id: TransactionId,
    evidence: &mut Evidence,
) -> Result<bool, ReconcileError> {
    let Some(current) = &history.current else {
        return Ok(true);
    };
    evidence.add(current.to_signed());

    let Some(answer) = RemoteProver(history.manager).transaction(id).await? else {
        return Ok(true);
    };
    let Ok(verified) = history.verify(answer.checkpoint).await? else {
        return Ok(false);
    };

    let mut signed = verified.to_signed();
    let count = answer.records.len();
    signed.records = answer.records;
    signed.records.retain(|proved| {
        let is_of_call = proved.record["transaction_id"].as_str() == Some(&id.to_string());
        is_of_call && proved.is_in(&verified.checkpoint.tree)
    });

    let is_complete = answer.unsealed == 0 && signed.records.len() == count;
    evidence.add(signed);
    Ok(is_complete)
}

fn proved_records(evidence: &Evidence) -> usize {
    let counts = evidence.signed.iter().map(|signed| signed.records.len());
    counts.max().unwrap_or(0)
}

fn transaction_of(row: &FindingRow) -> Option<TransactionId> {
    row.transaction_id.as_ref()?.parse().ok()
}
