//! What another Manager's proofs save us from reading.

use std::ops::Range;

use super::place::Bookmark;
use crate::adapters::peer_client::{LogEntry, ManagerClient, ManagerError, RemoteLog};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::leaf_hasher::LeafHasher;
use crate::logic::audit::proofs::{ProvedRecord, RemoteProver};
use crate::logic::audit::tree::Tree;
use crate::standards::fsc::{Order, Query, Record};

/// How many old records each run picks. A Manager reads 1,024 records for each proof, and fails if one has changed.
const SPOT_CHECKS: usize = 4;
/// How many pages are searched for the record that a bookmark is to follow.
const MAX_SEARCHED_PAGES: usize = 20;

pub(super) enum SpotCheck {
    Passed,
    /// The Manager is Kerfstok 0.1.0.
    NoProofs,
    /// The Manager gave no answer on this leaf. That has innocent causes too, such as a purge.
    Unanswered,
    Failed {
        index: u64,
    },
}

/// Picks some of these `leaves` of `tree`. Each must be proved to be in that tree, and must still be served.
pub(super) async fn spot_check(
    manager: &ManagerClient,
    tree: &Tree,
    leaves: Range<u64>,
) -> Result<SpotCheck, ManagerError> {
    let mut proved_records = Vec::new();
    for _ in 0..SPOT_CHECKS {
        let index = random_in(&leaves);
        let proved = match RemoteProver(manager).leaf(index).await {
            Ok(Some(mut answer)) => answer.records.pop(),
            Ok(None) => return Ok(SpotCheck::NoProofs),
            Err(ManagerError::Refused { status, .. }) if status.is_server_error() => None,
            Err(error) => return Err(error),
        };
        let Some(proved) = proved else {
            return Ok(SpotCheck::Unanswered);
        };

        // The proof may lead to a later checkpoint. Its first steps lie in the tree that we have verified.
        let is_proved = |record: &Record| {
            let leaf = LeafHasher::default().hash_record(record);
            proved.inclusion.path.passes_through(leaf, index, tree)
        };
        match record_of(&proved).filter(is_proved) {
            Some(record) => proved_records.push(record),
            None => return Ok(SpotCheck::Failed { index }),
        }
    }

    Ok(if are_served(manager, proved_records).await? {
        SpotCheck::Passed
    } else {
        SpotCheck::Unanswered
    })
}

/// A bookmark at this `size` of the Peer's tree, without reading up to there. Only a replay shows that it is right.
///
/// The proof of the leaf before has the tree in it. A search by that record's time, cut off after it, gives the cursor.
pub(super) async fn find_bookmark(manager: &ManagerClient, size: u64) -> Option<Bookmark> {
    let index = size.checked_sub(1)?;
    let mut answer = RemoteProver(manager).leaf(index).await.ok()??;
    let proved = answer.records.pop()?;
    let record = record_of(&proved)?;

    let proved_size = Checkpoint::claimed(&answer.checkpoint).ok()?.tree.size();
    let mut tree = proved.inclusion.path.tree_before(index, proved_size)?;
    tree.push(LeafHasher::default().hash_record(&record));

    let query = Query {
        order: Order::Ascending,
        after: Some(record.created_at - 1),
        ..Query::default()
    };
    let wanted = LogEntry::Record(record);

    let mut cursor = String::new();
    for _ in 0..MAX_SEARCHED_PAGES {
        let mut log = RemoteLog::new(manager.clone(), query.clone()).starting_at(&cursor);
        let page = log.next_entries().await.ok()?;

        if let Some(offset) = page.iter().position(|entry| *entry == wanted) {
            let mut log = RemoteLog::new(manager.clone(), query).starting_at(&cursor);
            log.limit_pages_to(offset as u64 + 1);
            log.next_entries().await.ok()?;

            let cursor = log.cursor()?.to_owned();
            return Some(Bookmark { cursor, tree });
        }
        cursor = log.cursor()?.to_owned();
    }
    None
}

async fn are_served(manager: &ManagerClient, records: Vec<Record>) -> Result<bool, ManagerError> {
    for record in records {
        let query = Query::of_transaction(record.transaction_id);
        let mut log = RemoteLog::new(manager.clone(), query);
        let wanted = LogEntry::Record(record);

        let mut is_served = false;
        for _ in 0..MAX_SEARCHED_PAGES {
            let page = log.next_entries().await?;
            is_served = page.contains(&wanted);
            if is_served || page.is_empty() {
                break;
            }
        }
        if !is_served {
            return Ok(false);
        }
    }
    Ok(true)
}

fn record_of(proved: &ProvedRecord) -> Option<Record> {
    serde_json::from_str(&proved.record.to_string()).ok()
}

/// The other Peer must not be able to tell which records will be asked for.
fn random_in(range: &Range<u64>) -> u64 {
    let (_, random) = uuid::Uuid::new_v4().as_u64_pair();
    range.start + random % (range.end - range.start)
}
