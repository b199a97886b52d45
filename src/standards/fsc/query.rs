//! What `GET /v1/logs` is asked.

use super::parameters::DEFAULT_PAGE;
use super::{
    ApplicationName, Cursor, Direction, GrantHash, Order, Parameters, PeerId, Refusal, ServiceName,
    TransactionId,
};

/// Which records to read. The default is the newest 25.
///
/// Start from the default and set what you need. For the next page, ask the same again with the cursor of the last:
///
/// ```
/// use kerfstok::{Order, Query, TransactionLog};
///
/// # async fn print_all(log: TransactionLog) -> Result<(), Box<dyn std::error::Error>> {
/// let mut query = Query::default();
/// query.order = Order::Ascending;
/// query.service_names = vec!["parking".parse()?];
///
/// loop {
///     let page = log.page(&query).await?;
///     for record in &page.records {
///         println!("{}", record.transaction_id);
///     }
///     if page.next.is_none() {
///         break;
///     }
///     query.cursor = page.next;
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Query {
    /// Where the previous page ended.
    pub cursor: Option<Cursor>,
    /// The most records on the page, from 1 to 1000.
    pub limit: usize,
    /// The order, which is that of commits and not that of `created_at`.
    pub order: Order,
    /// Only records created after this Unix second.
    pub after: Option<i64>,
    /// Only records created before this Unix second.
    pub before: Option<i64>,
    /// Only records with one of these grants, or with one of `service_names`.
    pub grant_hashes: Vec<GrantHash>,
    /// Only records of one of these Services, or with one of `grant_hashes`.
    pub service_names: Vec<ServiceName>,
    /// The records of these transactions. When given, paging and the other filters do not apply.
    pub transaction_ids: Vec<TransactionId>,
    // The filters on our own log, which the API of FSC does not have.
    pub(crate) other_peers: Vec<PeerId>,
    pub(crate) direction: Option<Direction>,
    pub(crate) trace_id: Option<[u8; 16]>,
    pub(crate) applications: Vec<ApplicationName>,
}

impl Query {
    const PARAMETERS: &[&str] = &[
        "cursor",
        "limit",
        "sort_order",
        "after",
        "before",
        "grant_hash",
        "service_name",
        "transaction_ids",
    ];

    /// Reads the query string of `GET /v1/logs`.
    pub(crate) fn parse(encoded: &str) -> Result<Self, Refusal> {
        let parameters = Parameters::parse(encoded, Self::PARAMETERS)?;
        Ok(Self {
            cursor: parameters.cursor()?,
            limit: parameters.limit()?,
            order: parameters.one("sort_order")?.unwrap_or_default(),
            after: parameters.seconds("after")?,
            before: parameters.seconds("before")?,
            grant_hashes: parameters.list("grant_hash", GrantHash::from_form)?,
            service_names: parameters.list("service_name", str::parse)?,
            transaction_ids: parameters.list("transaction_ids", str::parse)?,
            ..Self::default()
        })
    }

    /// The query string for another Manager, whose cursors are its own.
    pub(crate) fn encode(&self, cursor: &str) -> String {
        let mut pairs = Vec::new();
        if !cursor.is_empty() {
            pairs.push(format!("cursor={}", encode_value(cursor)));
        }
        pairs.push(format!("limit={}", self.limit));
        pairs.push(format!("sort_order={}", self.order.as_str()));

        // The API refuses negative times. No record is that old, so these ask for the same.
        if let Some(after @ 0..) = self.after {
            pairs.push(format!("after={after}"));
        }
        if let Some(before) = self.before {
            pairs.push(format!("before={}", before.max(0)));
        }

        for (name, list) in [
            ("grant_hash", encode_list(&self.grant_hashes)),
            ("service_name", encode_list(&self.service_names)),
            ("transaction_ids", encode_list(&self.transaction_ids)),
        ] {
            if !list.is_empty() {
                pairs.push(format!("{name}={list}"));
            }
        }
        pairs.join("&")
    }

    /// The records of one transaction, oldest first.
    pub(crate) fn of_transaction(id: TransactionId) -> Self {
        Self {
            transaction_ids: vec![id],
            order: Order::Ascending,
            ..Self::default()
        }
    }
}

impl Default for Query {
    fn default() -> Self {
        Self {
            cursor: None,
            limit: DEFAULT_PAGE,
            order: Order::default(),
            after: None,
            before: None,
            grant_hashes: Vec::new(),
            service_names: Vec::new(),
            transaction_ids: Vec::new(),
            other_peers: Vec::new(),
            direction: None,
            trace_id: None,
            applications: Vec::new(),
        }
    }
}

/// Each value is encoded by itself, so that the commas between them stay commas.
fn encode_list(values: &[impl ToString]) -> String {
    let encoded: Vec<String> = values
        .iter()
        .map(|value| encode_value(&value.to_string()))
        .collect();
    encoded.join(",")
}

fn encode_value(value: &str) -> String {
    form_urlencoded::byte_serialize(value.as_bytes()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_come_with_commas_or_repeated_and_a_space_is_a_plus() {
        let encoded = "grant_hash=$1$4$+a/b,$1$3$c&grant_hash=%241%243%24d&cursor=&group_id=x";
        let query = Query::parse(encoded).unwrap();

        let hashes: Vec<_> = query.grant_hashes.iter().map(GrantHash::as_str).collect();
        assert_eq!(hashes, ["$1$4$+a/b", "$1$3$c", "$1$3$d"]);
        assert_eq!(query.cursor, None);
    }

    #[test]
    fn what_is_not_understood_is_named() {
        let long = format!("service_name={}", ["a"; 1001].join(","));

        for bad in [
            "limit=0",
            "limit=1001",
            "limit=1&limit=2",
            "after=soon",
            "before=-1",
            "sort_order=up",
            "cursor=p-1",
            "cursor=é",
            "grant_hash=",
            "service_name=%00",
            "transaction_ids=17",
            "transaction_id=17",
            &long,
        ] {
            let (name, _) = bad.split_once('=').unwrap();
            let message = Query::parse(bad).unwrap_err().to_string();
            assert!(message.contains(name), "{bad}: {message}");
        }
    }
}
