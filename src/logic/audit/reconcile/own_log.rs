//! Reads our own log, as the other Peer is shown it.

use super::error::ReconcileError;
use super::gathering::{Gathering, Way};
use super::place::OwnMark;
use super::sides::Side;
use crate::adapters::peer_client::LogEntry;
use crate::adapters::store::{Entry, LeafSource, Store};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::txlog::RecordStream;
use crate::standards::fsc::{MAX_PAGE, PeerId};

/// Reads the window and what has come after `mark`. Gives the position that it has reached.
pub(super) async fn read(
    store: &Store,
    reader: &PeerId,
    mark: Option<&OwnMark>,
    gathering: &mut Gathering<'_>,
) -> Result<i64, ReconcileError> {
    let end = store.last_record_position().await?;
    let seen = mark.map_or(end, |mark| mark.position);

    let mut position = 0;
    if let Some(window) = gathering.window.clone() {
        let records = RecordStream::local(store.clone(), Some(reader.clone()), window);
        gathering.add_by_time(records, Side::Here).await?;
        position = seen;
    }

    while position < end {
        let source = LeafSource::RecordsOf(reader);
        let rows = store.leaves(source, position + 1..=end, MAX_PAGE).await?;
        position = rows.last().map_or(end, |row| row.position);

        gathering.count_page(rows.len());
        for row in rows {
            let way = if row.position > seen {
                Way::New
            } else {
                Way::Old
            };
            if let Entry::Record(record) = row.entry {
                gathering.add(LogEntry::Record(record), Side::Here, way)?;
            }
        }
    }
    Ok(end)
}

/// Our latest checkpoint over what `reader` is shown.
pub(super) async fn checkpoint(
    store: &Store,
    reader: &PeerId,
) -> Result<Option<Checkpoint>, ReconcileError> {
    let tree_name = Checkpoint::tree_name_for(reader);
    let stored = store.served_seals_of(vec![tree_name]).await?;
    Ok((stored.first()).and_then(|seal| Checkpoint::claimed(&seal.jws).ok()))
}
