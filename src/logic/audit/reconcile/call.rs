//! The records under one Transaction ID that agree on who called whom.
//!
//! That is mostly one record of each side. A client may repeat an ID, so there can be any number.

use super::finding::{Finding, MAX_SHOWN_RECORDS};
use super::sides::Sides;
use crate::standards::fsc::Record;

pub(super) type Call = Sides<Half>;

/// One side's records of a call.
#[derive(Default)]
pub(super) struct Half {
    pub(super) count: u64,
    /// How many lie in the period that was asked for, or count whatever their date.
    pub(super) in_period: u64,
    /// How many are so old that the other side may have purged its own.
    pub(super) beyond_retention: u64,
    /// A client may use one ID for years, so it is the latest record of each side that is compared.
    pub(super) latest: Option<Record>,
    /// The first few before that, for a finding to show.
    earlier: Vec<Record>,
}

impl Call {
    pub(super) fn touches_period(&self) -> bool {
        self.here.in_period > 0 || self.there.in_period > 0
    }

    pub(super) fn is_only_here(&self) -> bool {
        self.there.count == 0
    }

    pub(super) fn is_only_there(&self) -> bool {
        self.here.count == 0
    }

    pub(super) fn into_finding(self) -> Finding {
        Finding {
            count_here: self.here.count,
            count_there: self.there.count,
            here: self.here.into_shown_records(),
            there: self.there.into_shown_records(),
            ..Finding::default()
        }
    }
}

impl Half {
    /// Records must come oldest first.
    pub(super) fn push(&mut self, record: Record) {
        self.count += 1;

        // One place among the shown records is for the latest.
        let has_room = self.earlier.len() + 1 < MAX_SHOWN_RECORDS;
        if let Some(previous) = self.latest.replace(record)
            && has_room
        {
            self.earlier.push(previous);
        }
    }

    fn into_shown_records(self) -> Vec<Record> {
        let mut shown = self.earlier;
        if let Some(latest) = self.latest {
            shown.push(latest);
        }
        shown
    }
}
