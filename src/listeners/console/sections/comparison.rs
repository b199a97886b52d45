//! The other Peer's half of a transaction, beside ours.

use std::time::Duration;

use askama::Template;
use askama::filters::HtmlSafe;

use super::call::{Call, other_end};
use super::comparison_table::{self, Row};
use super::halves::{Halves, pair_up};
use crate::adapters::peer_client::{LogEntry, RemoteLog};
use crate::listeners::admin::Admin;
use crate::listeners::console::visit::Visit;
use crate::standards::fsc::{Direction, PeerId, Query, Record, TransactionId};

/// Short, because somebody is waiting for the page.
const FETCH_TIMEOUT: Duration = Duration::from_secs(8);

#[derive(Template)]
#[template(path = "console/comparison.html")]
pub(crate) struct Comparison<'a> {
    visit: &'a Visit,
    pub(crate) peer: PeerId,
    /// The error says why their Manager gave nothing.
    pairs: Result<Vec<Pair>, String>,
}

impl HtmlSafe for Comparison<'_> {}

/// The two halves of one call, compared.
struct Pair {
    verdict: Verdict,
    has_our_half: bool,
    rows: Vec<Row>,
}

#[derive(Clone, Copy)]
enum Verdict {
    Match,
    Differ,
    /// The receiver's half is missing, which a call that failed on its way explains.
    NeverArrived,
    /// The sender's half is missing.
    NeverSent,
}

impl<'a> Comparison<'a> {
    /// Asks `peer` for its records of the transaction, and lays them beside `our_records`.
    pub(crate) async fn fetch(
        visit: &'a Visit,
        id: TransactionId,
        peer: PeerId,
        our_records: &[Record],
    ) -> Self {
        let asking = ask_for_records(&visit.admin, &peer, id);
        let answer = match tokio::time::timeout(FETCH_TIMEOUT, asking).await {
            Ok(answer) => answer,
            Err(_) => Err(format!(
                "the Manager of Peer {peer} gave no usable answer within {FETCH_TIMEOUT:?}"
            )),
        };

        let pairs =
            answer.map(|their_records| compare(visit, id, &peer, our_records, &their_records));
        Self { visit, peer, pairs }
    }
}

async fn ask_for_records(
    admin: &Admin,
    peer: &PeerId,
    id: TransactionId,
) -> Result<Vec<Record>, String> {
    let manager = admin.manager_of(peer).await;
    let manager = manager.map_err(|refusal| refusal.to_string())?;

    let mut their_log = RemoteLog::new(manager, Query::of_transaction(id));
    let entries = their_log.next_entries().await;

    let mut records = Vec::new();
    let mut unreadable = None;
    for entry in entries.map_err(|error| error.to_string())? {
        match entry {
            LogEntry::Record(record) => records.push(record),
            LogEntry::Unreadable(record) => unreadable = Some(record),
        }
    }

    match unreadable {
        // Or the page would say that their half is missing.
        Some(record) if records.is_empty() => Err(record.to_string()),
        _ => Ok(records),
    }
}

fn compare(
    visit: &Visit,
    id: TransactionId,
    peer: &PeerId,
    our_records: &[Record],
    their_records: &[Record],
) -> Vec<Pair> {
    let ours = our_records
        .iter()
        .filter(|record| other_end(record) == peer);

    // They also show us calls that were made on our behalf, and might send what was not asked for. Neither of those
    // has a half in our log.
    let theirs = their_records
        .iter()
        .filter(|record| record.transaction_id == id && *other_end(record) == visit.local().id);

    let paired = pair_up(Call::group(ours), Call::group(theirs));
    paired
        .iter()
        .map(|halves| Pair::new(visit, halves))
        .collect()
}

impl Pair {
    fn new(visit: &Visit, halves: &Halves<'_>) -> Self {
        let rows = comparison_table::rows(visit, halves);

        let verdict = match (&halves.ours, &halves.theirs) {
            (Some(_), Some(_)) if rows.iter().any(|row| row.differs) => Verdict::Differ,
            (Some(_), Some(_)) => Verdict::Match,
            (Some(only), None) | (None, Some(only))
                if only.record.direction == Direction::Outgoing =>
            {
                Verdict::NeverArrived
            }
            _ => Verdict::NeverSent,
        };

        Self {
            verdict,
            has_our_half: halves.ours.is_some(),
            rows,
        }
    }

    /// For a pair with one half.
    fn only_in_which_log(&self, visit: &Visit) -> &'static str {
        if self.has_our_half {
            visit.t("Only in our log", "Alleen in ons log")
        } else {
            visit.t("Only in their log", "Alleen in hun log")
        }
    }
}
