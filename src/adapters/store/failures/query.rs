//! A question about failed calls.

use std::ops::RangeInclusive;
use std::str::FromStr;

use super::failure::{Ending, Failure, FailureKey, Hop};
use crate::standards::fsc::{
    ApplicationName, Direction, MAX_PAGE, Order, PeerId, ServiceName, TransactionId,
};
use crate::support::period::Period;

/// A row must pass every filter, by any of that filter's values. An empty filter lets all pass.
#[derive(Clone, Default)]
pub(crate) struct FailureQuery {
    pub(crate) period: Period,
    pub(crate) peer_ids: Vec<PeerId>,
    pub(crate) service_names: Vec<ServiceName>,
    pub(crate) applications: Vec<ApplicationName>,
    pub(crate) statuses: Vec<StatusFilter>,
    /// In any case, and with or without `ERROR_CODE_`.
    pub(crate) error_codes: Vec<String>,
    pub(crate) endings: Vec<Ending>,
    pub(crate) hops: Vec<Hop>,
    pub(crate) direction: Option<Direction>,
    pub(crate) transaction_ids: Vec<TransactionId>,
    pub(crate) order: Order,
    /// The last row of the page before.
    pub(crate) cursor: Option<FailureKey>,
    pub(crate) limit: usize,
}

#[derive(Default)]
pub(crate) struct FailurePage {
    pub(crate) failures: Vec<Failure>,
    pub(crate) next: Option<FailureKey>,
}

/// One status, as in `404`, or a class, as in `5xx`.
#[derive(Debug, Clone)]
pub(crate) struct StatusFilter(pub(super) RangeInclusive<i64>);

impl FailureQuery {
    /// Oldest first.
    pub(crate) fn of_transactions(transaction_ids: Vec<TransactionId>) -> Self {
        Self {
            transaction_ids,
            order: Order::Ascending,
            limit: MAX_PAGE,
            ..Self::default()
        }
    }
}

impl FromStr for StatusFilter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.to_ascii_lowercase();
        let class = text.strip_suffix("xx").map(str::parse::<i64>);

        match (class, text.parse()) {
            (Some(Ok(class @ 1..=9)), _) => Ok(Self(class * 100..=class * 100 + 99)),
            (_, Ok(status @ 100..=999)) => Ok(Self(status..=status)),
            _ => Err("it must be a status such as 404, or a class such as 5xx"),
        }
    }
}
