//! What verifying one log has shown.

use serde::Serialize;

use crate::adapters::store::Log;

#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Verification {
    pub(crate) log: &'static str,
    /// The rows that were held against a checkpoint.
    pub(crate) checked: u64,
    /// The rows behind the signed cut.
    pub(crate) purged: u64,
    /// When the latest checkpoint was signed.
    pub(crate) sealed_at: Option<i64>,
    /// What is wrong.
    pub(crate) findings: Vec<String>,
    /// What is worth knowing, and is not wrong.
    pub(crate) notes: Vec<String>,
}

impl Verification {
    pub(super) fn new(log: Log) -> Self {
        Self {
            log: log.name(),
            ..Self::default()
        }
    }

    pub(super) fn add_finding(&mut self, finding: impl Into<String>) {
        self.findings.push(finding.into());
    }

    pub(super) fn add_note(&mut self, note: impl Into<String>) {
        self.notes.push(note.into());
    }

    /// The journal has no stored result of its own. Its findings count with those of the records.
    pub(crate) fn add_findings_of_journal(&mut self, journal: &Self) {
        for finding in &journal.findings {
            self.add_finding(format!("in the journal: {finding}"));
        }
    }
}
