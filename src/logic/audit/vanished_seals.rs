//! Tells a tree whose checkpoint was deleted or put back from one that was never sealed that far.

use super::checkpoint::Checkpoint;
use super::error::SealError;
use crate::adapters::store::{Log, SealTraces, Store};

/// Fails if a new signature would hide that checkpoints of this log have gone. Only a declared restore gets past it.
pub(super) async fn require_seals_in_place(store: &Store, log: Log) -> Result<(), SealError> {
    match vanished_seal(log, &store.seal_traces(log).await?) {
        Some(problem) => Err(SealError::Tampered(problem)),
        None => Ok(()),
    }
}

pub(super) fn vanished_seal(log: Log, traces: &SealTraces) -> Option<String> {
    if let Some(tree) = traces.displaced.first() {
        return Some(describe(tree));
    }

    let was_sealed_further = match traces.latest.as_deref().map(Checkpoint::claimed) {
        None => {
            traces.is_in_journal
                || traces.last_milestone.is_some()
                || traces.has_trees_of_peers
                || traces.cut > 0
        }
        Some(Ok(latest)) => traces.last_milestone > Some(latest.position),
        // Whoever opens it says what is wrong with it.
        Some(Err(_)) => false,
    };
    was_sealed_further.then(|| describe(log.name()))
}

pub(super) fn describe(tree: &str) -> String {
    format!("the latest checkpoint of the tree {tree} has vanished or has been put back")
}
