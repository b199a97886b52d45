//! What is stored of a report after a run in the background.

use std::collections::BTreeMap;
use std::io;

use serde::{Deserialize, Serialize};

use super::finding::Finding;
use super::meaning::Meaning;
use super::report::Report;
use crate::adapters::peer_client::UnreadableRecord;
use crate::standards::fsc::{ServiceName, TransactionId};

/// The most findings of each meaning that are kept. All are counted.
const MAX_LISTED_FINDINGS: usize = 200;

/// A [`Report`] without its findings.
#[derive(Serialize, Deserialize)]
pub(crate) struct Summary {
    pub(crate) matched: u64,
    pub(crate) in_flight: u64,
    pub(crate) beyond_retention: u64,
    pub(crate) history: Vec<String>,
    #[serde(default)]
    pub(crate) unreadable: Vec<UnreadableRecord>,
    #[serde(default)]
    pub(crate) unreadable_count: u64,
    pub(crate) notes: Vec<String>,
    pub(crate) tally: BTreeMap<Meaning, u64>,
    /// How many serious findings are in this run only. `None` from release 0.1.0, which kept none apart.
    #[serde(default)]
    unkept: Option<u64>,
}

/// Enough of a finding to list it and look it up.
#[derive(Serialize, Deserialize)]
pub(crate) struct ListedFinding {
    pub(crate) meaning: Meaning,
    pub(crate) transaction_id: TransactionId,
    pub(crate) created_at: i64,
    pub(crate) service_name: ServiceName,
    pub(crate) count_here: u64,
    pub(crate) count_there: u64,
}

/// A report as it goes into the database.
pub(super) struct StoredReport {
    /// A [`Summary`].
    pub(super) summary_json: String,
    /// A list of [`ListedFinding`]s.
    pub(super) findings_json: String,
}

impl StoredReport {
    /// This reads the report's files, so it blocks.
    pub(super) fn of(mut report: Report) -> io::Result<Self> {
        let mut findings = Vec::new();
        for (category, meaning) in report.tally.clone().into_keys() {
            for finding in report.examples(category, meaning, MAX_LISTED_FINDINGS)? {
                if let Some(kept) = ListedFinding::of(&finding, meaning) {
                    findings.push(kept);
                }
            }
        }

        Ok(Self {
            summary_json: serde_json::to_string(&Summary::of(report))?,
            findings_json: serde_json::to_string(&findings)?,
        })
    }
}

impl Summary {
    fn of(mut report: Report) -> Self {
        report.unreadable.truncate(MAX_LISTED_FINDINGS);

        // A meaning belongs to one category, so no two counts have to be added up.
        let mut tally = BTreeMap::new();
        for ((_, meaning), count) in report.tally {
            tally.insert(meaning, count);
        }

        Self {
            matched: report.matched,
            in_flight: report.in_flight,
            beyond_retention: report.beyond_retention,
            history: report.history,
            unreadable: report.unreadable,
            unreadable_count: report.unreadable_count,
            notes: report.notes,
            tally,
            unkept: Some(report.unkept),
        }
    }

    /// The findings that a failed call explains.
    pub(crate) fn ordinary(&self) -> u64 {
        self.tally
            .iter()
            .filter(|(meaning, _)| meaning.is_ordinary())
            .map(|(_, count)| count)
            .sum()
    }

    /// The serious findings that are not among those that are kept until somebody dismisses them.
    pub(crate) fn unkept(&self) -> u64 {
        self.unkept.unwrap_or_else(|| self.serious())
    }

    /// All other findings, with those about checkpoints and about records that cannot be read.
    pub(crate) fn serious(&self) -> u64 {
        let about_calls: u64 = self.tally.values().sum();
        about_calls - self.ordinary() + self.history.len() as u64 + self.unreadable_count
    }
}

impl ListedFinding {
    fn of(finding: &Finding, meaning: Meaning) -> Option<Self> {
        let record = finding.record()?;
        Some(Self {
            meaning,
            transaction_id: record.transaction_id,
            created_at: record.created_at,
            service_name: record.route.service_name().clone(),
            count_here: finding.count_here,
            count_there: finding.count_there,
        })
    }
}
