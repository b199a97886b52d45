//! Pages through another Manager's `GET /v1/logs`, whatever its habits with cursors.
//!
//! The walk follows the Manager's cursors. Some Managers ignore a cursor, or keep giving the same one. Then the walk
//! goes on by time: each page is asked from the furthest second so far, and what was given before is left out.

use std::collections::HashMap;

use super::bounds::Bounds;
use super::error::ManagerError;
use super::log_entry::{LogEntry, RemotePage};
use super::manager::ManagerClient;
use crate::standards::fsc::{MAX_PAGE, Order, Query, Record};

/// How many empty pages in a row, each with a new cursor, are taken for the end.
const MAX_EMPTY_PAGES: usize = 20;

/// A walk through the records that another Peer shows us.
pub(crate) struct RemoteLog {
    manager: ManagerClient,
    query: Query,
    paging: Paging,
    /// Empty for the first page.
    cursor: String,
    /// What has been given from the page at `cursor`. The last page is asked again until it has a successor.
    given: Vec<LogEntry>,
    /// The page before that, to notice a cursor that is ignored.
    previous_page: Vec<LogEntry>,
    circles: CircleDetector,
    edge: Edge,
    /// The end was reached, and the caller has yet to be told so.
    at_end: bool,
}

enum Paging {
    ByCursor,
    /// The cursors have proved useless, so each page starts at the edge.
    ByTime,
}

/// The furthest second that the walk has reached.
#[derive(Default)]
struct Edge {
    second: i64,
    /// The records of that second that have been given, up to a page of them.
    given: Vec<LogEntry>,
}

/// Where a page by time starts.
#[derive(Clone, Copy)]
enum Start {
    /// With the edge's own second, of which not all records may have been given.
    AtEdge,
    BeyondEdge,
}

/// Notices cursors that go round, without keeping them all (Brent's method).
///
/// It remembers the 1st cursor, then the 2nd, the 4th, the 8th and so on. In a circle the remembered one comes back.
#[derive(Default)]
struct CircleDetector {
    remembered: String,
    cursors_seen: u64,
}

impl RemoteLog {
    pub(crate) fn new(manager: ManagerClient, mut query: Query) -> Self {
        query.limit = MAX_PAGE;
        Self {
            manager,
            query,
            paging: Paging::ByCursor,
            cursor: String::new(),
            given: Vec::new(),
            previous_page: Vec::new(),
            circles: CircleDetector::default(),
            edge: Edge::default(),
            at_end: false,
        }
    }

    /// Goes on from a cursor that an earlier walk gave. The Manager may refuse it by now.
    pub(crate) fn starting_at(mut self, cursor: &str) -> Self {
        cursor.clone_into(&mut self.cursor);
        self
    }

    /// For the pages from now on.
    pub(crate) fn limit_pages_to(&mut self, records: u64) {
        self.query.limit = records.clamp(1, MAX_PAGE as u64) as usize;
    }

    /// The cursor to what follows all that has been given, if the Manager gave one.
    pub(crate) fn cursor(&self) -> Option<&str> {
        let is_exact = matches!(self.paging, Paging::ByCursor) && !self.at_end;
        (is_exact && self.given.is_empty() && !self.cursor.is_empty()).then_some(&self.cursor)
    }

    /// As [`Self::next_entries`], with a warning in place of each record that cannot be read.
    pub(crate) async fn next(&mut self) -> Result<Vec<Record>, ManagerError> {
        loop {
            let entries = self.next_entries().await?;
            let is_end = entries.is_empty();

            let mut records = Vec::new();
            for entry in entries {
                match entry {
                    LogEntry::Record(record) => records.push(record),
                    LogEntry::Unreadable(unreadable) => tracing::warn!("left out: {unreadable}"),
                }
            }
            if is_end || !records.is_empty() {
                return Ok(records);
            }
        }
    }

    /// The next entries, or none at the end. Asked again later, an ascending walk gives what has come since.
    pub(crate) async fn next_entries(&mut self) -> Result<Vec<LogEntry>, ManagerError> {
        for _ in 0..MAX_EMPTY_PAGES {
            // The end is told once. The next call asks the Manager again.
            if self.at_end {
                self.at_end = false;
                break;
            }

            let fresh = match self.paging {
                Paging::ByCursor => self.next_by_cursor().await?,
                Paging::ByTime => self.next_by_time().await?,
            };
            if !fresh.is_empty() {
                self.edge.advance(&fresh, self.query.order);
                return Ok(fresh);
            }
        }
        Ok(Vec::new())
    }

    async fn next_by_cursor(&mut self) -> Result<Vec<LogEntry>, ManagerError> {
        let page = self.fetch(&self.query, &self.cursor).await?;
        if self.shows_cursor_is_ignored(&page.entries) {
            self.paging = Paging::ByTime;
            return Ok(Vec::new());
        }

        let fresh = without(page.entries.clone(), &self.given);
        self.move_past(page)?;
        Ok(fresh)
    }

    /// Whether a new cursor has given the page before it again.
    fn shows_cursor_is_ignored(&self, records: &[LogEntry]) -> bool {
        let previous = &self.previous_page;
        let Some(first) = previous.first() else {
            return false;
        };

        // A full page of one record over and over is no sign of a bad cursor: a client can cause that.
        let is_one_record_repeated =
            previous.len() >= MAX_PAGE && previous.iter().all(|record| record == first);
        records.starts_with(previous) && !is_one_record_repeated
    }

    /// Decides how the walk goes on after `page`.
    fn move_past(&mut self, page: RemotePage) -> Result<(), ManagerError> {
        // Paging does not apply to a search by Transaction ID, so there a cursor counts only after a full page.
        let is_whole_search =
            !self.query.transaction_ids.is_empty() && page.entries.len() < MAX_PAGE;
        if page.next_cursor.is_empty() || is_whole_search {
            self.given = page.entries;
            self.at_end = true;
            return Ok(());
        }

        // The same cursor again is how some Managers say "no more". With records it is a cursor that is stuck.
        if page.next_cursor == self.cursor {
            if page.entries.is_empty() {
                self.at_end = true;
            } else {
                self.paging = Paging::ByTime;
            }
            return Ok(());
        }

        if self.circles.comes_back_to(&page.next_cursor) {
            return Err(self.manager.unusable("its cursors go round in a circle"));
        }
        self.cursor = page.next_cursor;
        self.previous_page = page.entries;
        // A page that we have cut short may be one record, which can truly come again.
        if self.query.limit < MAX_PAGE {
            self.previous_page.clear();
        }
        self.given = Vec::new();
        Ok(())
    }

    async fn next_by_time(&mut self) -> Result<Vec<LogEntry>, ManagerError> {
        if self
            .edge
            .given
            .iter()
            .all(|entry| entry.created_at().is_none())
        {
            let problem =
                "its cursor does not advance, and the times of its records cannot be read";
            return Err(self.manager.unusable(problem));
        }

        let fresh = self.fresh_from_edge().await?;
        if !fresh.is_empty() {
            return Ok(fresh);
        }
        if !self.may_have_more().await? {
            self.at_end = true;
            return Ok(Vec::new());
        }

        // Nothing was new, and yet there is more. Either that has come just now, or one second holds more than a page.
        let fresh = self.fresh_from_edge().await?;
        if fresh.is_empty() {
            let problem = "its cursor does not advance, so not all of its records can be read";
            return Err(self.manager.unusable(problem));
        }
        Ok(fresh)
    }

    async fn fresh_from_edge(&self) -> Result<Vec<LogEntry>, ManagerError> {
        let records = self.fetch_by_time(Start::AtEdge).await?;
        Ok(without(records, &self.edge.given))
    }

    /// Whether the edge's second fills a whole page, or there are records beyond it.
    async fn may_have_more(&self) -> Result<bool, ManagerError> {
        if self.edge.given.len() >= MAX_PAGE {
            return Ok(true);
        }
        let beyond = self.fetch_by_time(Start::BeyondEdge).await?;
        Ok(!beyond.is_empty())
    }

    async fn fetch_by_time(&self, start: Start) -> Result<Vec<LogEntry>, ManagerError> {
        // `after` and `before` leave their own second out.
        let overlap = match start {
            Start::AtEdge => 1,
            Start::BeyondEdge => 0,
        };
        let mut query = self.query.clone();
        query.limit = MAX_PAGE;
        match query.order {
            Order::Ascending => query.after = Some(self.edge.second - overlap),
            Order::Descending => query.before = Some(self.edge.second + overlap),
        }

        let records = self.fetch(&query, "").await?.entries;
        if records.iter().any(|record| lies_outside(&query, record)) {
            let problem = "its cursor does not advance, and it ignores the time filters";
            return Err(self.manager.unusable(problem));
        }
        Ok(records)
    }

    async fn fetch(&self, query: &Query, cursor: &str) -> Result<RemotePage, ManagerError> {
        let target = format!("/logs?{}", query.encode(cursor));
        let body = self.manager.get_with_retries(&target, Bounds::PAGE).await?;
        RemotePage::read(&body, self.manager.peer()).map_err(|error| self.manager.unusable(error))
    }
}

impl Edge {
    /// Takes note of records that are about to be given.
    fn advance(&mut self, fresh: &[LogEntry], order: Order) {
        let times = self
            .given
            .iter()
            .chain(fresh)
            .filter_map(LogEntry::created_at);
        let furthest = match order {
            Order::Ascending => times.max(),
            Order::Descending => times.min(),
        };
        self.second = furthest.unwrap_or(0);

        // An entry without a time may come again on any page.
        let second = self.second;
        let may_return = |entry: &LogEntry| entry.created_at().is_none_or(|time| time == second);
        self.given.retain(may_return);
        for record in fresh {
            if may_return(record) && self.given.len() < MAX_PAGE {
                self.given.push(record.clone());
            }
        }
    }
}

impl CircleDetector {
    /// Takes note of the next cursor, and says whether it closes a circle.
    fn comes_back_to(&mut self, cursor: &str) -> bool {
        if cursor == self.remembered {
            return true;
        }

        self.cursors_seen += 1;
        if self.cursors_seen.is_power_of_two() {
            self.remembered = cursor.to_owned();
        }
        false
    }
}

fn lies_outside(period: &Query, record: &LogEntry) -> bool {
    record.created_at().is_some_and(|time| {
        period.after.is_some_and(|after| time <= after)
            || period.before.is_some_and(|before| time >= before)
    })
}

/// `records` less one occurrence of each record in `given`.
fn without(records: Vec<LogEntry>, given: &[LogEntry]) -> Vec<LogEntry> {
    let mut to_skip = HashMap::<&LogEntry, usize>::new();
    for record in given {
        *to_skip.entry(record).or_default() += 1;
    }

    let mut fresh = Vec::new();
    for record in records {
        match to_skip.get_mut(&record) {
            Some(count) if *count > 0 => *count -= 1,
            _ => fresh.push(record),
        }
    }
    fresh
}
