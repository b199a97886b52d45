//! The records of one transaction, with repeats taken together.

use std::collections::{BTreeSet, HashMap};

use crate::standards::fsc::{ApplicationName, PeerId, Record};

/// The records under one Transaction ID that have the same direction and route.
pub(crate) struct Call<'a> {
    /// The first of them.
    pub(crate) record: &'a Record,
    pub(crate) times_logged: usize,
    /// Several of our applications may use one Transaction ID.
    pub(crate) applications: BTreeSet<&'a ApplicationName>,
}

impl<'a> Call<'a> {
    /// In the order of their first records.
    pub(crate) fn group(records: impl IntoIterator<Item = &'a Record>) -> Vec<Self> {
        let mut calls: Vec<Self> = Vec::new();
        let mut index_of = HashMap::<_, usize>::new();

        for record in records {
            let key = (record.direction, &record.route);
            if let Some(&index) = index_of.get(&key) {
                calls[index].times_logged += 1;
                calls[index].applications.extend(&record.application);
            } else {
                index_of.insert(key, calls.len());
                calls.push(Self {
                    record,
                    times_logged: 1,
                    applications: record.application.iter().collect(),
                });
            }
        }
        calls
    }
}

/// The Peer that holds the other half of a record.
pub(crate) fn other_end(record: &Record) -> &PeerId {
    record.route.other_peer(record.direction)
}

/// The properties of the record's grant, as JSON.
pub(crate) fn properties_of(record: &Record) -> Option<String> {
    let properties = record.route.additional_data()?;
    serde_json::to_string(properties).ok()
}
