//! Asks both logs by ID for the calls that do not add up, whose other half may lie in what was not read.

use std::mem::replace;
use std::sync::Arc;

use super::blocking::blocking;
use super::compare::Rules;
use super::error::ReconcileError;
use super::gathering::{Gathering, all_oldest_first};
use super::reading::LogFacts;
use super::sides::{Side, Sides};
use super::terms::Reconciliation;
use crate::adapters::spool::{SortBy, Spool};
use crate::logic::txlog::RecordStream;
use crate::standards::fsc::{Query, TransactionId};

/// With more calls than this to ask for by ID, the logs are read whole.
const MAX_LOOKED_UP: usize = 100_000;
/// So many fit in an address of 4 KiB.
const IDS_AT_ONCE: usize = 100;

impl Reconciliation<'_> {
    /// Adds all records of the calls that do not add up yet. False if those are too many.
    pub(super) async fn look_up_doubts(
        &self,
        rules: &Arc<Rules>,
        logs: &Sides<LogFacts<'_>>,
        gathering: &mut Gathering<'_>,
    ) -> Result<bool, ReconcileError> {
        if gathering.window.is_none() {
            return Ok(true);
        }

        let spool = replace(&mut gathering.spool, Spool::new(SortBy::Transaction));
        let rules = rules.clone();
        let (spool, ids) = blocking(move || rules.doubts(spool, MAX_LOOKED_UP + 1)).await?;
        gathering.spool = spool;
        if ids.len() > MAX_LOOKED_UP {
            return Ok(false);
        }

        for side in [Side::There, Side::Here] {
            let log = &logs[side];
            let is_answered = match self.look_up(&ids, side, gathering).await {
                Err(error) if error.is_refusal() && !log.is_sealed => false,
                outcome => outcome?,
            };
            if !is_answered {
                gathering.report.notes.push(format!(
                    "Peer {} cannot be searched by Transaction ID, so a missing half may lie outside the period",
                    gathering.report.peers()[side]
                ));
            }
        }
        Ok(true)
    }

    async fn look_up(
        &self,
        ids: &[TransactionId],
        side: Side,
        gathering: &mut Gathering<'_>,
    ) -> Result<bool, ReconcileError> {
        for ids in ids.chunks(IDS_AT_ONCE) {
            let query = Query {
                transaction_ids: ids.to_vec(),
                ..all_oldest_first()
            };
            let records = match (side, &self.here) {
                (Side::There, _) => RecordStream::remote(self.there.clone(), query),
                (Side::Here, Some(manager)) => RecordStream::remote(manager.clone(), query),
                (Side::Here, None) => {
                    RecordStream::local(self.store.clone(), Some(self.there.peer().clone()), query)
                }
            };

            if !gathering.add_by_id(records, ids, side).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
