//! Adds calls up by the slot of the calendar that they fall in, and by the group that their route belongs to.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::ops::{Range, RangeInclusive};

use foldhash::{HashMap, HashSet};

use crate::adapters::store::error::StoreError;
use crate::adapters::store::pool::Transaction;
use crate::adapters::store::routes::{self, RouteKey};
use crate::adapters::store::unreadable::report_unreadable;
use crate::support::calendar::Calendar;

const ROUTES_AT_ONCE: usize = 500;
/// The one slot there is without a calendar.
const ALL_TIME: Range<i64> = 0..i64::MAX;

/// How many calls there were in each slot and group.
pub(crate) struct CallCounts<Group> {
    pub(crate) groups: Vec<Group>,
    /// By the Unix second at which the slot starts, and the index of the group. None is zero.
    pub(crate) calls: BTreeMap<(i64, usize), i64>,
}

impl<Group> CallCounts<Group> {
    /// The most that are worked out for one question.
    pub(crate) const LIMIT: usize = 1_000_000;

    /// If so, counting has stopped early and the numbers are too low.
    pub(crate) fn is_over_limit(&self) -> bool {
        self.calls.len() > Self::LIMIT
    }
}

pub(super) struct Tally<'a, Group, GroupOf> {
    calendar: Option<&'a Calendar>,
    group_of: GroupOf,
    /// The routes that the filters let through. `None` stands for all.
    wanted: Option<HashSet<i64>>,
    /// The index of the group of each route that has been met. `None` if its calls are left out.
    routes: HashMap<i64, Option<usize>>,
    indexes: HashMap<Group, usize>,
    /// Calls mostly come in the order of time, so those of one slot are first added up in a plain list, by group.
    slot: Range<i64>,
    in_slot: Vec<i64>,
    counts: CallCounts<Group>,
}

impl<'a, Group, GroupOf> Tally<'a, Group, GroupOf>
where
    Group: Clone + Eq + Hash,
    GroupOf: Fn(&RouteKey) -> Group,
{
    pub(super) fn new(
        calendar: Option<&'a Calendar>,
        group_of: GroupOf,
        wanted: Option<Vec<i64>>,
    ) -> Self {
        Self {
            calendar,
            group_of,
            wanted: wanted.map(HashSet::from_iter),
            routes: HashMap::default(),
            indexes: HashMap::default(),
            slot: calendar.map_or(ALL_TIME, |calendar| calendar.slot_of(0)),
            in_slot: Vec::new(),
            counts: CallCounts {
                groups: Vec::new(),
                calls: BTreeMap::new(),
            },
        }
    }

    pub(super) fn is_over_limit(&self) -> bool {
        self.counts.is_over_limit()
    }

    pub(super) fn is_in_one_slot(&mut self, seconds: &RangeInclusive<i64>) -> bool {
        self.move_to(*seconds.start());
        self.slot.contains(seconds.end())
    }

    /// Adds the calls of some routes, by their IDs, to the slot of this second.
    pub(super) async fn add(
        &mut self,
        snapshot: &mut Transaction,
        second: i64,
        calls: Vec<(i64, i64)>,
    ) -> Result<(), StoreError> {
        self.move_to(second);

        let of_new_routes = self.add_known(calls);
        for calls in of_new_routes.chunks(ROUTES_AT_ONCE) {
            let ids = calls.iter().map(|&(route, _)| route).collect();
            self.look_up(snapshot, ids).await?;
        }
        self.add_known(of_new_routes);
        Ok(())
    }

    pub(super) fn finish(mut self) -> CallCounts<Group> {
        self.close_slot();
        self.counts
    }

    /// Gives back the calls of routes that have not been looked up.
    fn add_known(&mut self, mut calls: Vec<(i64, i64)>) -> Vec<(i64, i64)> {
        calls.retain(|(route, calls)| {
            let known = self.routes.get(route);
            if let Some(&Some(group)) = known {
                self.in_slot[group] += calls;
            }
            known.is_none()
        });
        calls
    }

    async fn look_up(
        &mut self,
        snapshot: &mut Transaction,
        mut ids: Vec<i64>,
    ) -> Result<(), StoreError> {
        self.routes.extend(ids.iter().map(|&id| (id, None)));
        if let Some(wanted) = &self.wanted {
            ids.retain(|id| wanted.contains(id));
        }
        if ids.is_empty() {
            return Ok(());
        }

        for (id, route) in routes::load(snapshot, ids).await? {
            match route {
                Ok(key) => {
                    let index = self.index_of((self.group_of)(&key));
                    self.routes.insert(id, Some(index));
                }
                // A page leaves its records out too.
                Err(fault) => report_unreadable("records", format!("the route {id}"), fault),
            }
        }
        Ok(())
    }

    fn index_of(&mut self, group: Group) -> usize {
        *self.indexes.entry(group).or_insert_with_key(|group| {
            self.counts.groups.push(group.clone());
            self.in_slot.push(0);
            self.in_slot.len() - 1
        })
    }

    fn move_to(&mut self, second: i64) {
        if let Some(calendar) = self.calendar
            && !self.slot.contains(&second)
        {
            self.close_slot();
            self.slot = calendar.slot_of(second);
        }
    }

    fn close_slot(&mut self) {
        for (group, calls) in self.in_slot.iter_mut().enumerate() {
            if *calls > 0 {
                let total = self.counts.calls.entry((self.slot.start, group));
                *total.or_default() += std::mem::take(calls);
            }
        }
    }
}
