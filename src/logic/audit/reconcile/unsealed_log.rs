//! Reads the log of a Manager that has no checkpoint. Nothing tells what it has appended, so it is read by time.

use super::error::ReconcileError;
use super::gathering::{Gathering, all_oldest_first};
use super::sides::Side;
use crate::adapters::peer_client::{LogEntry, ManagerClient};
use crate::logic::txlog::RecordStream;
use crate::standards::fsc::{self, rfc3339};

/// Without checkpoints a Peer's retention is a guess, and it is not taken to be shorter than this.
const SHORTEST_RETENTION_SECONDS: i64 = 7 * 24 * 60 * 60;

/// Gives the second up to which records may have been purged. Only the log's oldest record tells that.
pub(super) async fn read(
    manager: &ManagerClient,
    side: Side,
    gathering: &mut Gathering<'_>,
) -> Result<i64, ReconcileError> {
    let query = gathering.window.clone().unwrap_or_else(all_oldest_first);
    let records = RecordStream::remote(manager.clone(), query);
    gathering.add_by_time(records, side).await?;

    let mut whole_log = RecordStream::remote(manager.clone(), all_oldest_first());
    let first_page = whole_log.next_entries().await?;
    let purged_through = fsc::now() - SHORTEST_RETENTION_SECONDS;
    let Some(oldest) = first_page.iter().filter_map(LogEntry::created_at).min() else {
        return Ok(purged_through);
    };

    let peer = manager.peer();
    let note = format!("the log of Peer {peer} begins at {}", rfc3339(oldest));
    gathering.report.notes.push(note);
    Ok(purged_through.min(oldest))
}
