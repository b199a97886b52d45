//! Pages through another Manager's `GET /v1/logs`, whatever its habits with cursors.

use std::time::Duration;

use serde::Deserialize;

use super::manager::LARGE;
use super::{ManagerClient, ManagerError};
use crate::fsc::{MAX_PAGE, Order, Pagination, Query, Record};

/// The waits before each further attempt at a page.
const BACKOFF_MILLISECONDS: [u64; 5] = [200, 400, 800, 1600, 3200];

/// A walk through the records that another Peer shows us.
pub(crate) struct RemoteLog {
    manager: ManagerClient,
    query: Query,
    cursor: String,
    /// What has been given from the page at `cursor`. The last page is asked again until it has a successor.
    given: Vec<Record>,
    /// The page before that, to notice a cursor that changes and leads nowhere.
    previous: Vec<Record>,
    /// An earlier cursor and the number of pages so far, to notice cursors that go round (Brent's method).
    landmark: (String, u64),
    at_end: bool,
    /// Set once the Manager's cursors have proved useless.
    by_time: Option<ByTime>,
}

/// Paging without cursors: each page starts at the second where the last one ended.
struct ByTime {
    second: i64,
    /// The records of that second that have been given.
    given: Vec<Record>,
}

#[derive(Deserialize)]
struct Answer {
    /// Go writes an empty list as null.
    #[serde(deserialize_with = "Option::deserialize")]
    records: Option<Vec<Record>>,
    pagination: Option<Pagination>,
}

impl RemoteLog {
    pub(crate) fn new(manager: ManagerClient, query: Query) -> Self {
        let (cursor, given, previous, landmark) = Default::default();
        let query = Query { limit: MAX_PAGE, ..query };
        Self { manager, query, cursor, given, previous, landmark, at_end: false, by_time: None }
    }

    /// The next records, or none at the end. Asked again later, an ascending walk gives what has come since.
    pub(crate) async fn next(&mut self) -> Result<Vec<Record>, ManagerError> {
        if std::mem::take(&mut self.at_end) {
            return Ok(Vec::new());
        }
        loop {
            if self.by_time.is_some() {
                return self.next_by_time().await;
            }
            let (page, next) = self.fetch(&self.query).await?;
            let is_whole = !self.query.transaction_ids.is_empty() && page.len() < MAX_PAGE;
            if !page.is_empty() && is_repeat(&page, &self.previous) {
                // The cursor was ignored. What this page has beyond the previous one is new, and no more.
                self.cursor.clear();
                self.given = std::mem::take(&mut self.previous);
                if self.landmark.1 > 1 {
                    return Err(self.manager.unusable("its cursors lead back to a page that it gave before"));
                }
                self.give_up_on_cursors()?;
                continue;
            }
            let fresh = without(page.clone(), &self.given);
            if next.is_empty() || is_whole {
                (self.given, self.at_end) = (page, !fresh.is_empty());
                return Ok(fresh);
            }
            if next == self.cursor {
                self.given = page;
                if self.given.len() >= MAX_PAGE {
                    self.give_up_on_cursors()?;
                } else {
                    self.at_end = !fresh.is_empty();
                }
                if fresh.is_empty() && self.by_time.is_some() {
                    continue;
                }
                return Ok(fresh);
            }
            self.advance(next)?;
            (self.previous, self.given) = (page, Vec::new());
            if !fresh.is_empty() || self.previous.is_empty() {
                return Ok(fresh);
            }
        }
    }

    fn advance(&mut self, next: String) -> Result<(), ManagerError> {
        if next == self.landmark.0 {
            return Err(self.manager.unusable("its cursors go round in a circle"));
        }
        self.landmark.1 += 1;
        if self.landmark.1.is_power_of_two() {
            self.landmark.0.clone_from(&next);
        }
        self.cursor = next;
        Ok(())
    }

    fn give_up_on_cursors(&mut self) -> Result<(), ManagerError> {
        self.cursor.clear();
        let page = std::mem::take(&mut self.given);
        self.by_time = Some(self.edge_of(&page)?);
        Ok(())
    }

    async fn next_by_time(&mut self) -> Result<Vec<Record>, ManagerError> {
        let Some(ByTime { second, given }) = &self.by_time else { return Ok(Vec::new()) };
        let query = match self.query.order {
            Order::Ascending => Query { after: Some(second - 1), ..self.query.clone() },
            Order::Descending => Query { before: Some(second + 1), ..self.query.clone() },
        };
        let (page, _) = self.fetch(&query).await?;
        if page
            .iter()
            .any(|r| query.after.is_some_and(|t| r.created_at <= t) || query.before.is_some_and(|t| r.created_at >= t))
        {
            return Err(self.manager.unusable("its cursor does not advance, and it ignores the time filters"));
        }
        let fresh = without(page.clone(), given);
        if !page.is_empty() {
            self.by_time = Some(self.edge_of(&page)?);
        }
        Ok(fresh)
    }

    fn edge_of(&self, page: &[Record]) -> Result<ByTime, ManagerError> {
        let times = page.iter().map(|record| record.created_at);
        let second = if self.query.order == Order::Ascending { times.max() } else { times.min() }.unwrap_or(0);
        let given: Vec<Record> = page.iter().filter(|record| record.created_at == second).cloned().collect();
        if given.len() >= MAX_PAGE {
            return Err(self
                .manager
                .unusable("its cursor does not advance, so the records past this page cannot be read"));
        }
        Ok(ByTime { second, given })
    }

    async fn fetch(&self, query: &Query) -> Result<(Vec<Record>, String), ManagerError> {
        let (target, mut waits) = (format!("/logs?{}", query.encode(&self.cursor)), BACKOFF_MILLISECONDS.into_iter());
        loop {
            match (self.manager.get::<Answer>(&target, LARGE).await, waits.next()) {
                (Ok(answer), _) => {
                    return Ok((answer.records.unwrap_or_default(), answer.pagination.unwrap_or_default().next_cursor));
                }
                (Err(error), Some(wait)) if error.is_passing() => {
                    tracing::warn!("trying again: {error}");
                    tokio::time::sleep(Duration::from_millis(wait)).await;
                }
                (Err(error), _) => return Err(error),
            }
        }
    }
}

/// Whether `page` is `previous` again. A page of one record over and over is no evidence: a client can cause that.
fn is_repeat(page: &[Record], previous: &[Record]) -> bool {
    let all_alike = previous.len() >= MAX_PAGE && previous.iter().all(|record| *record == previous[0]);
    !previous.is_empty() && page.starts_with(previous) && !all_alike
}

/// `page` less one occurrence of each record in `given`.
fn without(mut page: Vec<Record>, given: &[Record]) -> Vec<Record> {
    let mut left = std::collections::HashMap::<&Record, usize>::new();
    for record in given {
        *left.entry(record).or_default() += 1;
    }
    page.retain(|record| left.get_mut(record).filter(|count| **count > 0).map(|count| *count -= 1).is_none());
    page
}
