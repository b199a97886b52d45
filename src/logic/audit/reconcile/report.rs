//! What a reconciliation found. There may be millions of findings, so they wait in temporary files.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};

use serde::Serialize;

use super::finding::{Category, Finding};
use super::kept::{KeptFinding, finding_id};
use super::meaning::Meaning;
use super::objection::{Kind, Objection};
use super::sides::{Side, Sides};
use crate::adapters::peer_client::UnreadableRecord;
use crate::adapters::store::FindingRow;
use crate::standards::fsc::{PeerId, TransactionId};

/// The most records that cannot be read that are listed. All are counted.
const MAX_LISTED_UNREADABLE: usize = 1000;
/// The most of their Transaction IDs that are kept. Beyond that, the other half is a finding too.
const MAX_UNREADABLE_IDS: usize = 100_000;
/// The most findings about calls that are kept open for two Peers.
pub(super) const MAX_OPEN_FINDINGS: usize = 1000;
/// The most calls in flight that one run hands to the next.
pub(super) const MAX_IN_FLIGHT_IDS: usize = 50_000;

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
    /// The serious findings of this run and of earlier ones that nobody has dismissed.
    pub(crate) kept: Vec<KeptFinding>,
    /// How many findings are left out because they have been dismissed.
    pub(crate) dismissed: u64,
    /// How many of the serious findings are in this report only, and not among those that are kept.
    #[serde(skip)]
    pub(super) unkept: u64,
    /// What is kept already, by its ID.
    #[serde(skip)]
    known: HashMap<String, FindingRow>,
    /// What is to be kept: findings about calls with their IDs, how many more there are, and those about history.
    #[serde(skip)]
    pub(super) serious: Vec<(String, Finding)>,
    #[serde(skip)]
    pub(super) serious_left_out: u64,
    #[serde(skip)]
    pub(super) objections: Vec<Objection>,
    /// One more than [`MAX_IN_FLIGHT_IDS`] if there are too many.
    #[serde(skip)]
    pub(super) in_flight_ids: Vec<TransactionId>,
    /// The notes about our own database, which hold for every attempt.
    #[serde(skip)]
    warnings: Vec<String>,
    /// How many findings there are of each category and meaning.
    #[serde(skip)]
    pub(crate) tally: BTreeMap<(Category, Meaning), u64>,
    /// One for each category, with a line of JSON for each finding.
    #[serde(skip)]
    files: [BufWriter<File>; Category::ALL.len()],
}

impl Report {
    pub(super) fn new(peers: &Sides<PeerId>, known: Vec<FindingRow>) -> io::Result<Self> {
        let new_file = || tempfile::tempfile().map(BufWriter::new);
        Ok(Self {
            here: peers.here.clone(),
            there: peers.there.clone(),
            matched: 0,
            in_flight: 0,
            beyond_retention: 0,
            history: Vec::new(),
            unreadable: Vec::new(),
            unreadable_count: 0,
            unreadable_ids: Sides::default(),
            notes: Vec::new(),
            kept: Vec::new(),
            dismissed: 0,
            unkept: 0,
            known: known.into_iter().map(|row| (row.id.clone(), row)).collect(),
            serious: Vec::new(),
            serious_left_out: 0,
            objections: Vec::new(),
            in_flight_ids: Vec::new(),
            warnings: Vec::new(),
            tally: BTreeMap::new(),
            files: [new_file()?, new_file()?, new_file()?, new_file()?],
        })
    }

    /// An empty report for the next attempt. What reading again would not show is carried over.
    pub(super) fn start_again(self) -> io::Result<Self> {
        let peers = Sides {
            here: self.here,
            there: self.there,
        };
        let mut report = Self::new(&peers, self.known.into_values().collect())?;

        report.notes.clone_from(&self.warnings);
        report.warnings = self.warnings;
        for objection in self.objections {
            if objection.kind == Kind::FalseProof {
                report.object(objection);
            }
        }
        Ok(report)
    }

    pub(super) fn peers(&self) -> Sides<&PeerId> {
        Sides {
            here: &self.here,
            there: &self.there,
        }
    }

    /// A note that something in our own database is damaged.
    pub(super) fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            tracing::warn!("{warning}");
            self.notes.push(warning.clone());
            self.warnings.push(warning);
        }
    }

    pub(super) fn object(&mut self, objection: Objection) {
        if self.is_dismissed(&objection) {
            self.dismissed += 1;
        } else {
            self.history.push(objection.text.clone());
            self.objections.push(objection);
        }
    }

    /// A finding about history that is not kept.
    pub(super) fn object_for_now(&mut self, text: String) {
        self.history.push(text);
        self.unkept += 1;
    }

    pub(super) fn has_objected(&self, kind: Kind) -> bool {
        self.objections
            .iter()
            .any(|objection| objection.kind == kind)
    }

    pub(super) fn is_dismissed(&self, objection: &Objection) -> bool {
        self.has_dismissed(&self.id_of_objection(objection))
    }

    pub(super) fn id_of_objection(&self, objection: &Objection) -> String {
        self.id_of(&(&objection.peer, objection.kind.name(), &objection.occasion))
    }

    pub(super) fn id_of(&self, what: &impl Serialize) -> String {
        finding_id([&self.here, &self.there], what)
    }

    fn has_dismissed(&self, id: &str) -> bool {
        self.known
            .get(id)
            .is_some_and(|row| row.dismissed_at.is_some())
    }

    pub(super) fn add_in_flight(&mut self, id: TransactionId, count: u64) {
        self.in_flight += count;
        if count > 0 && self.in_flight_ids.len() <= MAX_IN_FLIGHT_IDS {
            self.in_flight_ids.push(id);
        }
    }

    /// Completes a finding that has only its records and counts, and adds it.
    pub(super) fn add(&mut self, category: Category, mut finding: Finding) -> io::Result<()> {
        if self.is_explained_by_unreadable(category, &finding) {
            return Ok(());
        }

        let meaning = Meaning::of(&finding, category);
        finding.transaction_id = finding.record().map(|record| record.transaction_id);
        finding.kind = category;
        finding.meaning = meaning.text().to_owned();

        if !meaning.is_ordinary() {
            let halves = (
                finding.count_here,
                finding.count_there,
                &finding.here,
                &finding.there,
            );
            let id = self.id_of(&halves);
            if self.has_dismissed(&id) {
                self.dismissed += 1;
                return Ok(());
            }
            self.note_serious(id, &finding);
        }
        *self.tally.entry((category, meaning)).or_default() += 1;

        let file = &mut self.files[category as usize];
        serde_json::to_writer(&mut *file, &finding)?;
        writeln!(file)
    }

    fn note_serious(&mut self, id: String, finding: &Finding) {
        if self.known.contains_key(&id) {
            return;
        }
        if self.serious.len() < MAX_OPEN_FINDINGS {
            self.serious.push((id, finding.clone()));
        } else {
            self.serious_left_out += 1;
        }
    }

    /// One that comes again, as by its time and by its ID, counts once.
    pub(super) fn add_unreadable(&mut self, side: Side, record: UnreadableRecord) {
        let ids = &mut self.unreadable_ids[side];
        if ids.len() < MAX_UNREADABLE_IDS {
            ids.extend(
                record
                    .transaction_id
                    .as_deref()
                    .and_then(|id| id.parse::<TransactionId>().ok()),
            );
        }

        if self.has_dismissed(&self.id_of(&record)) {
            self.dismissed += 1;
        } else if !self.unreadable.contains(&record) {
            self.unreadable_count += 1;
            if self.unreadable.len() < MAX_LISTED_UNREADABLE {
                self.unreadable.push(record);
            }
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
        !self.tally.is_empty()
            || !self.history.is_empty()
            || self.unreadable_count > 0
            || !self.kept.is_empty()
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
