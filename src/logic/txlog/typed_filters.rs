//! Turns the filters that an operator has typed or pasted into a query that finds what was meant.

use std::collections::BTreeSet;

use crate::adapters::store::FilterValues;
use crate::standards::fsc::{
    ApplicationName, Direction, GrantHash, Parameters, Query, Refusal, ServiceName,
};
use crate::support::pasted;
use crate::support::period::Period;

impl Query {
    pub(crate) fn within(self, period: Period) -> Self {
        let seconds = period.between_seconds();
        Self {
            after: seconds.after,
            before: seconds.before,
            ..self
        }
    }

    pub(crate) fn filters_on_names(&self) -> bool {
        !self.grant_hashes.is_empty()
            || !self.service_names.is_empty()
            || !self.applications.is_empty()
    }

    /// Completes shortened hashes, and corrects case and what came along with a paste. A `known` value stays as it is.
    pub(crate) fn resolve_names(&mut self, known: &FilterValues) -> Result<(), Refusal> {
        for hash in &mut self.grant_hashes {
            if let Some(whole) = whole_hash(hash, &known.grant_hashes)? {
                *hash = whole;
            }
        }

        let typed = self.service_names.iter();
        let meant = typed.flat_map(|name| services_meant(name.as_str(), &known.service_names));
        let meant: BTreeSet<ServiceName> = meant.collect();
        self.service_names = meant.into_iter().collect();

        let typed = self.applications.iter();
        let meant = typed.flat_map(|name| applications_meant(name, &known.applications));
        self.applications = meant.collect();
        Ok(())
    }
}

/// For [`Query::resolve_names`], which needs the name with all that came along.
pub(crate) fn parse_typed_service(text: &str) -> Result<ServiceName, String> {
    pasted::not_blank(text)?;
    let name = text.parse().or_else(|_| pasted::parse::<ServiceName>(text));
    name.map_err(|error| error.to_string())
}

/// As a table writes it, as JSON does, or for short.
pub(crate) fn parse_typed_direction(text: &str) -> Result<Direction, &'static str> {
    match pasted::trim(text).to_ascii_lowercase().as_str() {
        "incoming" | "direction_incoming" | "in" => Ok(Direction::Incoming),
        "outgoing" | "direction_outgoing" | "out" => Ok(Direction::Outgoing),
        _ => Err("use incoming or outgoing"),
    }
}

/// `None` if it needs no completing, or fits nothing.
fn whole_hash(typed: &GrantHash, known: &BTreeSet<String>) -> Result<Option<GrantHash>, Refusal> {
    if known.contains(typed.as_str()) {
        return Ok(None);
    }

    let start = typed.as_str().to_ascii_lowercase();
    let fitting: Vec<&String> = known
        .iter()
        .filter(|hash| hash.to_ascii_lowercase().starts_with(&start))
        .collect();
    match fitting[..] {
        [] => Ok(None),
        [whole] => Ok(whole.parse().ok()),
        _ => {
            let reason = format!(
                "{typed} fits {} grants; give more of the hash",
                fitting.len()
            );
            Err(Parameters::invalid("grant_hash", reason))
        }
    }
}

/// Never empty for a valid name, for an empty filter would let everything through.
fn services_meant(typed: &str, known: &BTreeSet<String>) -> Vec<ServiceName> {
    let readings = pasted::readings(typed);
    let in_lower_case = pasted::trim(typed).to_lowercase();

    let mut meant = Vec::from_iter(readings.iter().copied().find(|name| known.contains(*name)));
    if meant.is_empty() {
        let names = known.iter().map(String::as_str);
        meant.extend(names.filter(|name| pasted::stands_for(typed, name)));
    }
    if meant.is_empty() {
        // Another Peer's log may have it, or ours in a moment.
        meant = readings;
        meant.push(&in_lower_case);
    }
    meant.iter().filter_map(|name| name.parse().ok()).collect()
}

/// The name as it was typed if the log has that, and otherwise also those that differ from it only in case.
fn applications_meant(typed: &ApplicationName, known: &BTreeSet<String>) -> Vec<ApplicationName> {
    let mut meant = vec![typed.clone()];
    if !known.contains(typed.as_str()) {
        let alike = known
            .iter()
            .filter(|name| pasted::stands_for(typed.as_str(), name));
        meant.extend(alike.filter_map(|name| name.parse().ok()));
    }
    meant
}
