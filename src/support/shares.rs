//! Divides a bound among those who use it, so that none of them can take all of it.
//!
//! Each may hold nine times what it leaves free. So one that is alone gets nine tenths, a second gets nine tenths of
//! the rest, and whoever holds nothing yet may take what there is.

use std::convert::Infallible;
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use quick_cache::sync::Cache;

const HELD_PER_FREE: usize = 9;
/// Beyond this many, those who were seen least are forgotten, and start again from nothing.
const MAX_HOLDERS: usize = 65_536;

pub(crate) struct Shares<K> {
    bound: Arc<Bound>,
    holders: Cache<K, Arc<Holder>>,
}

struct Bound {
    total: AtomicUsize,
    used: AtomicUsize,
}

struct Holder {
    bound: Arc<Bound>,
    held: AtomicUsize,
}

/// A part of somebody's share. Dropping it gives that back.
pub(crate) struct Claim {
    holder: Arc<Holder>,
    amount: usize,
}

impl<K: Hash + Eq + Clone> Shares<K> {
    pub(crate) fn new(total: usize) -> Self {
        let total = AtomicUsize::new(total);
        let used = AtomicUsize::new(0);
        Self {
            bound: Arc::new(Bound { total, used }),
            holders: Cache::new(MAX_HOLDERS),
        }
    }

    /// The claims that are held stay, also if they no longer fit.
    pub(crate) fn resize(&self, total: usize) {
        // Mostly it is the same, and a write would take the value out of other cores' caches.
        if self.bound.total.load(Ordering::Relaxed) != total {
            self.bound.total.store(total, Ordering::Relaxed);
        }
    }

    /// Never waits. `None` if `who` has had its share.
    pub(crate) fn claim(&self, who: &K, amount: usize) -> Option<Claim> {
        self.claim_of_scarce(who, amount, usize::MAX)
    }

    /// For a bound that is also used without a claim. No more than `free` will be left of it.
    pub(crate) fn claim_of_scarce(&self, who: &K, amount: usize, free: usize) -> Option<Claim> {
        let Ok(holder) = self.holders.get_or_insert_with(who, || {
            Ok::<_, Infallible>(Arc::new(Holder {
                bound: self.bound.clone(),
                held: AtomicUsize::new(0),
            }))
        });

        let mut claim = Claim { holder, amount: 0 };
        claim.add(amount, free).then_some(claim)
    }
}

impl Claim {
    /// Grows to `amount` in all. False, with nothing changed, if that is beyond the share.
    pub(crate) fn grow_to(&mut self, amount: usize) -> bool {
        amount <= self.amount || self.add(amount - self.amount, usize::MAX)
    }

    /// This claim and all others of the same holder.
    pub(crate) fn held_in_all(&self) -> usize {
        self.holder.held.load(Ordering::Relaxed)
    }

    fn add(&mut self, more: usize, most_free: usize) -> bool {
        let Holder { bound, held } = &*self.holder;
        let held = held.fetch_add(more, Ordering::Relaxed) + more;
        let used = bound.used.fetch_add(more, Ordering::Relaxed) + more;

        let is_only_claim = held == self.amount + more;
        let total = bound.total.load(Ordering::Relaxed);
        let fits = total.checked_sub(used).is_some_and(|free| {
            is_only_claim || held <= free.min(most_free).saturating_mul(HELD_PER_FREE)
        });

        if fits {
            self.amount += more;
        } else {
            self.holder.give_back(more);
        }
        fits
    }
}

impl Holder {
    fn give_back(&self, amount: usize) {
        self.held.fetch_sub(amount, Ordering::Relaxed);
        self.bound.used.fetch_sub(amount, Ordering::Relaxed);
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.holder.give_back(self.amount);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take_all(shares: &Shares<&'static str>, who: &'static str) -> Vec<Claim> {
        std::iter::from_fn(|| shares.claim(&who, 1)).collect()
    }

    #[test]
    fn each_flood_leaves_a_tenth_of_what_it_found() {
        let shares = Shares::new(10_000);

        let floods = ["a", "b", "c", "d"].map(|who| take_all(&shares, who));
        assert_eq!(floods.each_ref().map(Vec::len), [9000, 900, 90, 9]);

        let last = take_all(&shares, "e");
        assert_eq!(last.len(), 1);
        assert!(shares.claim(&"f", 1).is_none());

        drop((floods, last));
        assert_eq!(take_all(&shares, "e").len(), 9000);
    }

    #[test]
    fn a_claim_that_cannot_grow_keeps_what_it_had() {
        let shares = Shares::new(100);
        let _first = shares.claim(&"a", 10).unwrap();
        let mut second = shares.claim(&"a", 10).unwrap();

        assert!(!second.grow_to(81));
        assert_eq!(second.held_in_all(), 20);
        assert!(second.grow_to(80));
    }

    #[test]
    fn what_is_used_without_a_claim_makes_a_share_smaller() {
        let shares = Shares::new(100);
        let _held = shares.claim(&"a", 9).unwrap();

        assert!(shares.claim_of_scarce(&"a", 1, 1).is_none());
        assert!(shares.claim_of_scarce(&"b", 1, 0).is_some());
    }
}
