//! Loads history from exports and from saved pages of `GET /v1/logs`.
//!
//! The log is append-only, so nothing is stored until all is known. An [`Import`] reads and checks the files. Its
//! [`Plan`] holds what the log lacks, and only that is appended. So an import that was interrupted can be run again.

use std::collections::HashMap;
use std::io;
use std::iter::Peekable;
use std::mem::take;
use std::path::Path;

use super::foreign::Home;
use super::record_files::read_records;
use super::stream::RecordStream;
use super::transaction_log::TransactionLog;
use crate::adapters::spool::{SortBy, Spool};
use crate::adapters::store::Store;
use crate::standards::fsc::{ApplicationName, MAX_PAGE, Query, Record};

/// The records of some files, all valid, and not stored yet.
pub(crate) struct Import {
    home: Home,
    /// Each record is tagged with its place in `origins`.
    spool: Spool,
    origins: Vec<Origin>,
    files_read: u32,
    foreign: Option<Foreign>,
}

/// What a spool does not keep of a record.
struct Origin {
    file: u32,
    application: Option<ApplicationName>,
}

/// The records of an import that cannot be this Peer's half.
pub(crate) struct Foreign {
    pub(crate) count: u64,
    /// Where the first one is, and why it is not ours.
    pub(crate) first: String,
}

/// The records of an import that the log lacks.
pub(crate) struct Plan {
    spool: Spool,
    origins: Vec<Origin>,
    pub(crate) missing: u64,
    pub(crate) already_there: u64,
    /// The time of the oldest missing record, in Unix seconds.
    pub(crate) oldest: Option<i64>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ImportError {
    #[error("{file}: {problem}; nothing was imported")]
    Unreadable { file: String, problem: String },
    #[error("cannot use a temporary file: {0}")]
    Spool(#[from] io::Error),
    #[error("{0}; run the same import again to go on")]
    Interrupted(String),
}

/// A record that the log should have.
struct Wanted {
    record: Record,
    /// The tag of each time that the log should have it.
    copies: Vec<u32>,
}

impl Import {
    pub(crate) fn new(home: Home) -> Self {
        Self {
            home,
            spool: Spool::new(SortBy::Time),
            origins: Vec::new(),
            files_read: 0,
            foreign: None,
        }
    }

    /// Reads any sequence of records, pages and arrays of either. `-` is standard input.
    pub(crate) fn read(&mut self, path: &Path) -> Result<(), ImportError> {
        self.files_read += 1;
        let file_number = self.files_read;
        let file = path.display().to_string();
        let mut tags = HashMap::new();

        let outcome = read_records(path, &mut |record, group| {
            if let Some(why) = self.home.why_foreign(record, group) {
                let id = record.transaction_id;
                let foreign = self.foreign.get_or_insert_with(|| Foreign {
                    count: 0,
                    first: format!("transaction {id} in {file} {why}"),
                });
                foreign.count += 1;
            }

            let tag = tags.entry(record.application.clone()).or_insert_with(|| {
                self.origins.push(Origin {
                    file: file_number,
                    application: record.application.clone(),
                });
                self.origins.len() as u32 - 1
            });
            self.spool.push(record, *tag)
        });
        outcome.map_err(|error| ImportError::Unreadable {
            file,
            problem: error.to_string(),
        })
    }

    pub(crate) fn foreign(&self) -> Option<&Foreign> {
        self.foreign.as_ref()
    }

    /// Finds what `store` lacks, which is everything if there is none. `progress` is told the size of each batch.
    pub(crate) async fn plan(
        self,
        store: Option<&Store>,
        progress: impl Fn(u64),
    ) -> Result<Plan, ImportError> {
        let mut plan = Plan {
            spool: Spool::new(SortBy::Time),
            origins: self.origins,
            missing: 0,
            already_there: 0,
            oldest: None,
        };
        let mut sorted = self.spool.sorted()?.peekable();
        let mut batch = Vec::new();

        while let Some(wanted) = next_wanted(&mut sorted, &plan.origins)? {
            batch.push(wanted);

            let is_last = sorted.peek().is_none();
            if batch.len() == MAX_PAGE || is_last {
                let in_log = match store {
                    Some(store) => copies_in_log(store, &batch).await?,
                    None => HashMap::new(),
                };
                progress(batch.len() as u64);
                plan.add(take(&mut batch), &in_log)?;
            }
        }
        Ok(plan)
    }
}

impl Plan {
    /// Appends the records, oldest first. `progress` is told the size of each batch.
    pub(crate) async fn append_to(
        self,
        log: &TransactionLog,
        progress: impl Fn(u64),
    ) -> Result<(), ImportError> {
        let mut sorted = self.spool.sorted()?.peekable();

        while sorted.peek().is_some() {
            let mut batch = Vec::new();
            for tagged in sorted.by_ref().take(MAX_PAGE) {
                let (mut record, tag) = tagged?;
                record.application = self.origins[tag as usize].application.clone();
                batch.push(record);
            }

            progress(batch.len() as u64);
            log.append(batch).await.map_err(interrupted)?;
        }
        Ok(())
    }

    /// The batches come oldest first.
    fn add(&mut self, batch: Vec<Wanted>, in_log: &HashMap<Record, u64>) -> io::Result<()> {
        for Wanted { record, copies } in batch {
            let already_there = in_log
                .get(&record)
                .copied()
                .unwrap_or(0)
                .min(copies.len() as u64);
            self.already_there += already_there;

            for &tag in &copies[already_there as usize..] {
                self.spool.push(&record, tag)?;
                self.missing += 1;
                self.oldest.get_or_insert(record.created_at);
            }
        }
        Ok(())
    }
}

/// Takes the next record and all that are equal to it. Those come together, in the order of their files.
///
/// Files may overlap, and a record may also truly be repeated. So it is wanted as often as the file that has it most.
/// Of several such files, one that names the application counts.
fn next_wanted(
    sorted: &mut Peekable<impl Iterator<Item = io::Result<(Record, u32)>>>,
    origins: &[Origin],
) -> io::Result<Option<Wanted>> {
    let Some(first) = sorted.next() else {
        return Ok(None);
    };
    let (record, tag) = first?;

    let mut tags = vec![tag];
    while let Some(Ok((next, tag))) = sorted.peek()
        && *next == record
    {
        tags.push(*tag);
        sorted.next();
    }

    let origin = |tag: &u32| &origins[*tag as usize];
    let has_name = |tag: &u32| origin(tag).application.is_some();
    let fullest = tags
        .chunk_by(|one, next| origin(one).file == origin(next).file)
        .max_by_key(|of_file| (of_file.len(), of_file.iter().any(has_name)));

    let copies = fullest.unwrap_or_default().to_vec();
    Ok(Some(Wanted { record, copies }))
}

/// How often the log has each record under the Transaction IDs of `batch`.
async fn copies_in_log(
    store: &Store,
    batch: &[Wanted],
) -> Result<HashMap<Record, u64>, ImportError> {
    let transaction_ids = batch.iter().map(|wanted| wanted.record.transaction_id);
    let query = Query {
        transaction_ids: transaction_ids.collect(),
        ..Query::default()
    };
    let records = RecordStream::local(store.clone(), None, query);

    let mut copies = HashMap::new();
    for record in records.collect().await.map_err(interrupted)? {
        *copies.entry(record).or_default() += 1;
    }
    Ok(copies)
}

fn interrupted(error: impl ToString) -> ImportError {
    ImportError::Interrupted(error.to_string())
}
