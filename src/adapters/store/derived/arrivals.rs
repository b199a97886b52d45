//! The notes in `late_arrivals`, without which a time filter misses a record.
//!
//! A note too many, or one that is too wide, only makes a filter look further: it still tests each record's own time.

use std::collections::{BTreeMap, BTreeSet};

use diesel::prelude::{ExpressionMethods, QueryDsl};

use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::log::Log;
use crate::adapters::store::log_rows::{Entry, LogRow};
use crate::adapters::store::schema::late_arrivals;
use crate::adapters::store::sql::{bind, sql};
use crate::adapters::store::time_ranges::{POSITIONS_PER_SECOND, SECONDS_PER_HOUR, is_punctual};

/// A record whose position does not tell its time.
pub(crate) struct LateArrival {
    pub(crate) position: i64,
    created_hour: i64,
    arrival_minute: i64,
}

impl LateArrival {
    fn of(row: &LogRow) -> Option<Self> {
        let Entry::Record(record) = &row.entry else {
            return None;
        };

        (!is_punctual(row.position, record.created_at)).then_some(Self {
            position: row.position,
            created_hour: record.created_at / SECONDS_PER_HOUR,
            arrival_minute: row.position / (60 * POSITIONS_PER_SECOND),
        })
    }

    fn key(&self) -> (i64, i64) {
        (self.created_hour, self.arrival_minute)
    }
}

impl Store {
    /// Those of one batch of `rows` that need a note and have none, unless they have been purged by now.
    pub(crate) async fn unnoted_arrivals(
        &self,
        rows: &[LogRow],
    ) -> Result<Vec<LateArrival>, StoreError> {
        let mut late: Vec<_> = rows.iter().filter_map(LateArrival::of).collect();
        let (Some(first), Some(last)) = (late.first(), late.last()) else {
            return Ok(late);
        };

        let hours: BTreeSet<i64> = late.iter().map(|arrival| arrival.created_hour).collect();
        let query = late_arrivals::table
            .filter(late_arrivals::created_hour.eq_any(Vec::from_iter(hours)))
            .filter(late_arrivals::arrival_minute.ge(first.arrival_minute))
            .filter(late_arrivals::arrival_minute.le(last.arrival_minute));

        let mut snapshot = self.read().await?;
        let cut = Log::Records.cut(&mut snapshot).await?;
        let stored: Vec<(i64, i64, i64, i64)> = snapshot.load(query).await?;

        let mut notes = BTreeMap::new();
        for (hour, minute, first, last) in stored {
            notes.insert((hour, minute), first..=last);
        }
        late.retain(|arrival| {
            let note = notes.get(&arrival.key());
            arrival.position > cut && !note.is_some_and(|note| note.contains(&arrival.position))
        });
        Ok(late)
    }

    /// `arrivals` are in the order of the log. It only widens notes, so it cannot undo what a writer does meanwhile.
    pub(crate) async fn note_arrivals(&self, arrivals: &[LateArrival]) -> Result<(), StoreError> {
        let mut notes = BTreeMap::new();
        for arrival in arrivals {
            let only_this = (arrival.position, arrival.position);
            let (_, last) = notes.entry(arrival.key()).or_insert(only_this);
            *last = arrival.position;
        }

        // A transaction for each, because a writer may need the same rows in another order.
        for ((hour, minute), (first, last)) in notes {
            // `sql!` because the databases have different names for the lesser and the greater of two numbers.
            let upsert = sql! {
                "INSERT INTO late_arrivals VALUES (", bind(hour), ", ", bind(minute), ", ", bind(first), ", ", bind(last), ")",
                " ON CONFLICT (created_hour, arrival_minute) DO UPDATE SET
                    first_position = CASE WHEN excluded.first_position < late_arrivals.first_position
                        THEN excluded.first_position ELSE late_arrivals.first_position END,
                    last_position = CASE WHEN excluded.last_position > late_arrivals.last_position
                        THEN excluded.last_position ELSE late_arrivals.last_position END",
            };
            let mut transaction = self.write().await?;
            transaction.execute(upsert).await?;
            transaction.commit().await?;
        }
        Ok(())
    }
}
