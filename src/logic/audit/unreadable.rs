//! The rows that cannot be read, as findings. They are sealed like any other, so a replay alone would pass them.

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::verification::Verification;
use crate::adapters::store::{Entry, LogRow};

/// The most rows that get a finding of their own.
const MAX_NAMED: usize = 20;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct UnreadableRows {
    findings: Vec<String>,
    unnamed: u64,
}

impl UnreadableRows {
    pub(super) fn look_at(&mut self, row: &LogRow) {
        let Some(fault) = fault_of(&row.entry) else {
            return;
        };

        if self.findings.len() < MAX_NAMED {
            let position = row.position;
            let finding = format!("the row at position {position} cannot be read: {fault}");
            self.findings.push(finding);
        } else {
            self.unnamed += 1;
        }
    }

    pub(super) fn named(&self) -> &[String] {
        &self.findings
    }

    pub(super) fn add_to(&self, report: &mut Verification) {
        report.findings.extend_from_slice(&self.findings);
        if self.unnamed > 0 {
            report.add_finding(format!("{} more rows cannot be read", self.unnamed));
        }
    }
}

fn fault_of(entry: &Entry) -> Option<&str> {
    match entry {
        Entry::Record(_) => None,
        Entry::Decision { json, .. } => {
            let is_json = serde_json::from_str::<IgnoredAny>(json).is_ok();
            let is_object = is_json && json.trim_start().starts_with('{');
            (!is_object).then_some("it is not a JSON object")
        }
        Entry::Damaged { fault, .. } => Some(fault),
    }
}
