//! The query string of a list that comes in pages and can be narrowed to a period.

use crate::standards::fsc::{Parameters, Refusal};

const PAGING: &[&str] = &["cursor", "limit", "sort_order"];
pub(super) const PERIOD: &[&str] = &["from", "until", "after", "before"];

/// `filters` are those that the list has besides the period. Any other filter is refused.
pub(super) fn parameters(encoded: &str, filters: &[&str]) -> Result<Parameters, Refusal> {
    Parameters::parse_refusing_filters(encoded, &[PAGING, PERIOD, filters].concat())
}
