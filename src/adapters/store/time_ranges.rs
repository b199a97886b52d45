//! Turns a time filter into ranges of positions, so that it needs no index of its own.
//!
//! A position is a time, so most records lie right where their `created_at` says. A trigger notes in `late_arrivals`
//! where the others are.

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use diesel::dsl::{max, min};
use diesel::prelude::{ExpressionMethods, NullableExpressionMethods, QueryDsl};

use super::error::StoreError;
use super::pool::Transaction;
use super::schema::late_arrivals;

/// The seconds of a query without a time filter.
pub(super) const ALL_TIME: RangeInclusive<i64> = i64::MIN..=i64::MAX;
/// A position is in microseconds since the epoch.
pub(super) const POSITIONS_PER_SECOND: i64 = 1_000_000;

pub(super) const SECONDS_PER_HOUR: i64 = 3600;
/// How many seconds a position may lie before or after `created_at` without the trigger noting it.
const MAX_SECONDS_EARLY: i64 = 1;
const MAX_SECONDS_LATE: i64 = 2;
/// The most ranges to search, for each costs a few queries. Beyond this, the closest ones are joined.
const MAX_RANGES: usize = 8;

pub(crate) type Positions = RangeInclusive<i64>;

/// Ascending and disjoint ranges that hold every record created within `seconds`.
pub(super) async fn holding(
    snapshot: &mut Transaction,
    seconds: &RangeInclusive<i64>,
) -> Result<Vec<Positions>, StoreError> {
    if seconds.is_empty() {
        return Ok(Vec::new());
    }
    if *seconds == ALL_TIME {
        return Ok(vec![0..=i64::MAX]);
    }

    let mut ranges = late_ranges(snapshot, seconds).await?;
    ranges.push(punctual_range(seconds));
    Ok(join(ranges))
}

/// Where the trigger has seen records of these seconds' hours: one range for each minute in which some arrived.
async fn late_ranges(
    snapshot: &mut Transaction,
    seconds: &RangeInclusive<i64>,
) -> Result<Vec<Positions>, StoreError> {
    let first_hour = seconds.start() / SECONDS_PER_HOUR;
    let last_hour = seconds.end() / SECONDS_PER_HOUR;

    let query = late_arrivals::table
        .filter(late_arrivals::created_hour.between(first_hour, last_hour))
        .group_by(late_arrivals::arrival_minute)
        .select((
            min(late_arrivals::first_position).assume_not_null(),
            max(late_arrivals::last_position).assume_not_null(),
        ));
    let rows: Vec<(i64, i64)> = snapshot.load(query).await?;

    // Whatever somebody has put in a note, it must not make ranges overlap or overflow when they are joined.
    let ranges = rows.into_iter().map(|(first, last)| first.max(0)..=last);
    Ok(ranges.filter(|range| !range.is_empty()).collect())
}

/// Whether the trigger lets a record pass without a note.
pub(super) fn is_punctual(position: i64, created_at: i64) -> bool {
    let lateness = position / POSITIONS_PER_SECOND - created_at;
    (-MAX_SECONDS_EARLY..=MAX_SECONDS_LATE).contains(&lateness)
}

/// Where the records are that were committed when they were created.
fn punctual_range(seconds: &RangeInclusive<i64>) -> Positions {
    let earliest = seconds.start().saturating_sub(MAX_SECONDS_EARLY);
    // One more, to reach the end of that second.
    let latest = seconds.end().saturating_add(MAX_SECONDS_LATE + 1);

    position_at(earliest)..=position_at(latest)
}

fn position_at(second: i64) -> i64 {
    second.saturating_mul(POSITIONS_PER_SECOND).max(0)
}

/// Joins ranges that overlap or touch, and then the closest ones until at most [`MAX_RANGES`] are left.
fn join(mut ranges: Vec<Positions>) -> Vec<Positions> {
    ranges.sort_unstable_by_key(|range| (*range.start(), *range.end()));
    let apart = close_gaps(ranges, 1);

    let mut gaps: Vec<i64> = apart
        .windows(2)
        .map(|pair| pair[1].start() - pair[0].end())
        .collect();
    gaps.sort_unstable_by_key(|&gap| Reverse(gap));

    // That many ranges have one gap fewer between them, so this is the widest gap that cannot stay.
    match gaps.get(MAX_RANGES - 1) {
        Some(&widest) => close_gaps(apart, widest),
        None => apart,
    }
}

fn close_gaps(sorted: Vec<Positions>, widest: i64) -> Vec<Positions> {
    let mut joined: Vec<Positions> = Vec::new();
    for range in sorted {
        match joined.last_mut() {
            Some(previous) if range.start() - previous.end() <= widest => {
                let end = *previous.end().max(range.end());
                *previous = *previous.start()..=end;
            }
            _ => joined.push(range),
        }
    }
    joined
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_ranges_are_joined_and_distant_ones_stay_apart() {
        let joined = join(vec![50..=60, 0..=10, 5..=7, 11..=20]);

        assert_eq!(joined, [0..=20, 50..=60]);
    }

    #[test]
    fn too_many_ranges_lose_their_smallest_gaps() {
        let ever_further_apart = (0..20).map(|n| n * n * 10).map(|start| start..=start + 1);

        let joined = join(ever_further_apart.collect());

        assert_eq!(joined.len(), MAX_RANGES);
        assert_eq!(joined[0], 0..=1441);
        assert_eq!(joined[7], 3610..=3611);
    }
}
