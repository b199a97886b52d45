//! What a reconciliation found. There may be millions of findings, so they wait in temporary files.

use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};

use serde::Serialize;

use super::finding::{Category, Finding};
use super::meaning::Meaning;
use super::sides::{Side, Sides};
use crate::adapters::peer_client::UnreadableRecord;
use crate::standards::fsc::{PeerId, TransactionId};

/// The most records that cannot be read that are listed. All are counted.
const MAX_LISTED_UNREADABLE: usize = 1000;
/// The most of their Transaction IDs that are kept. Beyond that, the other half is a finding too.
const MAX_UNREADABLE_IDS: usize = 100_000;

#[derive(Serialize)]
pub(crate) struct Report {
    pub(crate) here: PeerId,
    pub(crate) there: PeerId,
    /// Calls of which both sides have the same record.
    pub(crate) matched: u64,
    /// Calls that are too recent to judge.
    pub(crate) in_flight: u64,
    /// Calls that one side may have purged.
    pub(crate) beyond_retention: u64,
    /// Findings about checkpoints.
    pub(crate) history: Vec<String>,
    /// The first of the records that cannot be read. Each is a finding.
    pub(crate) unreadable: Vec<UnreadableRecord>,
    pub(crate) unreadable_count: u64,
    #[serde(skip)]
    unreadable_ids: Sides<HashSet<TransactionId>>,
    pub(crate) notes: Vec<String>,
    /// How many findings there are of each category and meaning.
    #[serde(skip)]
    pub(crate) tally: BTreeMap<(Category, Meaning), u64>,
    /// One for each category, with a line of JSON for each finding.
    #[serde(skip)]
    files: [BufWriter<File>; Category::ALL.len()],
}

impl Report {
    pub(super) fn new(here: PeerId, there: PeerId) -> io::Result<Self> {
        let new_file = || tempfile::tempfile().map(BufWriter::new);
        Ok(Self {
            here,
            there,
            matched: 0,
            in_flight: 0,
            beyond_retention: 0,
            history: Vec::new(),
            unreadable: Vec::new(),
            unreadable_count: 0,
            unreadable_ids: Sides::default(),
            notes: Vec::new(),
            tally: BTreeMap::new(),
            files: [new_file()?, new_file()?, new_file()?, new_file()?],
        })
    }

    /// Completes a finding that has only its records and counts, and adds it.
    pub(super) fn add(&mut self, category: Category, mut finding: Finding) -> io::Result<()> {
        if self.is_explained_by_unreadable(category, &finding) {
            return Ok(());
        }

        let meaning = Meaning::of(&finding, category);
        *self.tally.entry((category, meaning)).or_default() += 1;

        finding.transaction_id = finding.record().map(|record| record.transaction_id);
        finding.kind = category;
        finding.meaning = meaning.text().to_owned();

        let file = &mut self.files[category as usize];
        serde_json::to_writer(&mut *file, &finding)?;
        writeln!(file)
    }

    pub(super) fn add_unreadable(&mut self, side: Side, record: UnreadableRecord) {
        self.unreadable_count += 1;

        let ids = &mut self.unreadable_ids[side];
        if ids.len() < MAX_UNREADABLE_IDS {
            ids.extend(
                record
                    .transaction_id
                    .as_deref()
                    .and_then(|id| id.parse::<TransactionId>().ok()),
            );
        }
        if self.unreadable.len() < MAX_LISTED_UNREADABLE {
            self.unreadable.push(record);
        }
    }

    /// A half that cannot be read is a finding already, and it would be wrong to say that it is missing.
    fn is_explained_by_unreadable(&self, category: Category, finding: &Finding) -> bool {
        let lacking = match category {
            Category::OnlyHere => Side::There,
            Category::OnlyThere => Side::Here,
            Category::Different | Category::Repeated => return false,
        };
        let ids = &self.unreadable_ids[lacking];
        finding
            .record()
            .is_some_and(|record| ids.contains(&record.transaction_id))
    }

    pub(crate) fn has_findings(&self) -> bool {
        !self.tally.is_empty() || !self.history.is_empty() || self.unreadable_count > 0
    }

    pub(crate) fn findings(
        &mut self,
        category: Category,
    ) -> io::Result<impl Iterator<Item = io::Result<Finding>>> {
        let lines = self.lines(category)?;
        Ok(lines.map(|line| Ok(serde_json::from_str(&line?)?)))
    }

    /// The first findings with one meaning.
    pub(crate) fn examples(
        &mut self,
        category: Category,
        meaning: Meaning,
        most: usize,
    ) -> io::Result<Vec<Finding>> {
        let mut findings = self.findings(category)?;
        let mut examples = Vec::new();

        while examples.len() < most
            && let Some(finding) = findings.next()
        {
            let finding = finding?;
            if finding.meaning == meaning.text() {
                examples.push(finding);
            }
        }
        Ok(examples)
    }

    /// One JSON object: the counts, and then a list for each category.
    pub(crate) fn write_json(&mut self, mut out: impl Write) -> io::Result<()> {
        // The lists may not fit in memory. So the object is left open, and they are copied into it line by line.
        let counts = serde_json::to_string(self)?;
        let without_closing_brace = &counts[..counts.len() - 1];
        out.write_all(without_closing_brace.as_bytes())?;

        for category in Category::ALL {
            write!(out, ",\n\"{}\":[", category.name())?;
            for (index, line) in self.lines(category)?.enumerate() {
                let separator = if index == 0 { "" } else { "," };
                write!(out, "{separator}\n{}", line?)?;
            }
            write!(out, "]")?;
        }

        writeln!(out, "}}")?;
        out.flush()
    }

    fn lines(&mut self, category: Category) -> io::Result<io::Lines<impl BufRead>> {
        let file = &mut self.files[category as usize];
        // This also writes out what is still buffered.
        file.rewind()?;
        Ok(BufReader::new(file.get_ref()).lines())
    }
}
