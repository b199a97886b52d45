//! Puts mismatches in words, for `verify`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::batch::BatchMismatch;
use super::counts::CountMismatch;
use super::tables::{Ends, stray_blocks, wrong_routes};
use crate::adapters::store::{Log, LogRow, Store, StoreError};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::error::SealError;
use crate::logic::audit::forest::Forest;
use crate::logic::audit::proofs::Pace;
use crate::logic::audit::signer::CheckpointSigner;
use crate::logic::audit::vanished_seals::vanished_seal;
use crate::logic::audit::verification::Verification;
use crate::standards::fsc::rfc3339;

/// A first seal that comes this long after the first row is worth a note.
const LATE_SEAL_SECONDS: i64 = 3600;

const CURE: &str = "`kerfstok rebuild` mends that if the rows are intact";

const UNNOTED: &str = "a time filter misses a record";
const MISDATED: &str = "the time of a decision was changed";
const WRONG_DIGEST: &str = "the digest of a decision was changed";
const WRONG_KEYS: &str = "the filter keys of a decision were changed, removed or added";
const WRONG_BLOCK: &str = "the stored hashes for proofs do not fit a block of rows";

/// One finding for each kind of mismatch in the batches that it has seen.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct DerivedFindings(BTreeMap<String, Occurrences>);

#[derive(Clone, Serialize, Deserialize)]
struct Occurrences {
    first_position: i64,
    count: u64,
}

impl DerivedFindings {
    /// `rows` are those that follow the position `after`, and have been pushed to `forest`.
    ///
    /// Blocks are compared if the forest notes them. Each of its trees must then be what it truly was at `after`.
    pub(crate) async fn check_batch(
        &mut self,
        store: &Store,
        log: Log,
        after: i64,
        rows: &[LogRow],
        forest: &mut Forest,
    ) -> Result<(), StoreError> {
        let blocks = store.unfit_blocks(forest.take_blocks(log)).await?;
        self.note(
            WRONG_BLOCK,
            blocks.wrong.iter().map(|block| block.last_position),
        );

        let mismatch = BatchMismatch::find(store, log, after, rows).await?;
        self.note(UNNOTED, mismatch.unnoted.iter().map(|late| late.position));
        self.note(MISDATED, mismatch.misdated);
        self.note(WRONG_DIGEST, mismatch.wrong_digests);
        self.note(WRONG_KEYS, mismatch.wrong_keys);
        Ok(())
    }

    /// Those that hold whatever a later batch shows. Their words stay the same as more are found.
    pub(crate) fn about_rows(&self) -> Vec<String> {
        let kinds = self.0.iter().filter(|(problem, _)| *problem != WRONG_BLOCK);
        kinds
            .map(|(problem, seen)| {
                format!(
                    "{problem}, first at position {}; {CURE}",
                    seen.first_position
                )
            })
            .collect()
    }

    /// To be called when the findings about the rows themselves are in `report`.
    pub(crate) fn add_to(&self, report: &mut Verification) {
        // A changed row changes the blocks from there on, and that would say nothing new.
        let has_changed_rows = !report.findings.is_empty();

        for (problem, seen) in &self.0 {
            if problem != WRONG_BLOCK || !has_changed_rows {
                report.add_finding(format!(
                    "{problem}, first at position {} ({} in all); {CURE}",
                    seen.first_position, seen.count
                ));
            }
        }
    }

    fn note(&mut self, problem: &'static str, positions: impl IntoIterator<Item = i64>) {
        for position in positions {
            let seen = self.0.entry(problem.to_owned()).or_insert(Occurrences {
                first_position: position,
                count: 0,
            });
            seen.first_position = seen.first_position.min(position);
            seen.count += 1;
        }
    }
}

/// Checks what no batch covers. For the records it reads all routes, and counts the calls again.
pub(crate) async fn check_whole_log(
    signer: &CheckpointSigner,
    log: Log,
    pace: Pace,
    report: &mut Verification,
) -> Result<(), SealError> {
    let store = signer.store();
    if let Some(problem) = vanished_seal(log, &store.seal_traces(log).await?) {
        report.add_finding(format!(
            "{problem}; sealing has stopped until you put that right or run `kerfstok declare-restore`"
        ));
    }

    note_late_first_seal(store, log, report).await?;

    let mut problems = problems_with_ends(&Ends::of(signer, log).await?);
    if let Some((tree, number)) = stray_blocks(store, log).await?.first() {
        problems.push(format!(
            "the stored hashes for proofs have a block {number}, which the tree {tree} does not have"
        ));
    }
    match log {
        Log::Records => {
            problems.extend(problem_with_routes(store, pace).await?);
            problems.extend(problem_with_counts(store, pace).await?);
        }
        Log::Decisions => {
            if let Some(row) = store.keys_beyond_the_log().await?.first() {
                let position = row.position;
                problems.push(format!(
                    "a filter key was added at position {position}, beyond the end of the log"
                ));
            }
        }
    }

    for problem in problems {
        report.add_finding(format!("{problem}; {CURE}"));
    }
    Ok(())
}

/// A log whose seals were wiped with all their traces looks like one that was never sealed, and gets a first seal.
/// That seal cannot be dated back without the key.
async fn note_late_first_seal(
    store: &Store,
    log: Log,
    report: &mut Verification,
) -> Result<(), StoreError> {
    let stored = store.all_seals(log).await?;
    let first_seal = stored.earlier.first().or(stored.latest.as_ref());
    let first_seal = first_seal.and_then(|jws| Checkpoint::claimed(jws).ok());

    if let Some(seal) = first_seal.filter(|seal| seal.cut.is_none() && seal.restored.is_none())
        && let Some(row) = store.first_row(log, 0).await?
        && seal.iat - row.committed_at > LATE_SEAL_SECONDS
    {
        report.add_note(format!(
            "the log begins on {}, and its oldest checkpoint is of {}: that does not show what happened in between",
            rfc3339(row.committed_at),
            rfc3339(seal.iat)
        ));
    }
    Ok(())
}

/// A cut that is there and is wrong has been reported before the replay, which needs it.
fn problems_with_ends(ends: &Ends) -> Vec<String> {
    let mut problems = Vec::new();
    if ends.cut.is_none() {
        problems.push("the log's row in the table cuts is missing".to_owned());
    }
    if ends.is_head_behind() {
        problems.push(format!(
            "the head of the log is missing or lies before position {}, so new rows would be out of order",
            ends.least_head
        ));
    }
    problems
}

async fn problem_with_routes(store: &Store, pace: Pace) -> Result<Option<String>, StoreError> {
    let wrong = wrong_routes(store, pace).await?;

    Ok(wrong.first().map(|route| {
        let count = wrong.len();
        format!(
            "a route does not fit its digest, first the route {} ({count} in all)",
            route.id
        )
    }))
}

async fn problem_with_counts(store: &Store, pace: Pace) -> Result<Option<String>, StoreError> {
    let CountMismatch::Hours(hours) = CountMismatch::find(store, pace).await? else {
        let problem = "the counts of calls have lost their place in the log";
        return Ok(Some(problem.to_owned()));
    };

    Ok(hours.first().map(|hour| {
        let start = rfc3339(hour.saturating_mul(3600));
        format!("the stored counts do not fit the records, first for the hour from {start}")
    }))
}
