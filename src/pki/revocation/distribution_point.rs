//! A URL where a CA publishes its revocation list: who may sign it, and when to fetch again.

use super::crl::Crl;
use super::signed_list::SignedList;
use crate::pki::Certificate;
use crate::pki::file_contents::FileContents;

/// A list is fetched again after this many seconds, or at its `nextUpdate` if that comes sooner.
const REFRESH_SECONDS: i64 = 15 * 60;
/// Longer than a fetch can take.
const FETCH_SECONDS: i64 = 30;
/// The wait after a first failure. It doubles up to [`REFRESH_SECONDS`].
const FIRST_RETRY_SECONDS: i64 = 2;
/// More than it takes to reach [`REFRESH_SECONDS`], and too few to overflow.
const MAX_DOUBLINGS: u32 = 16;
/// The most CAs, or keys of one CA, that are followed at one URL.
const MAX_ISSUERS: usize = 16;

#[derive(Debug, Clone, Default)]
pub(super) struct DistributionPoint {
    /// The CAs whose certificates name it. There are two when a CA has changed its key.
    issuers: Vec<Certificate>,
    /// How many of them were known when the last fetch started.
    issuers_asked_for: usize,
    /// The same, for the last fetch that has ended.
    issuers_tried: usize,
    /// The Unix second of the next fetch.
    due_at: i64,
    failures_in_a_row: u32,
}

impl DistributionPoint {
    /// Whether [`Self::add_issuer`] has nothing to do.
    pub(super) fn is_done_with(&self, issuer: &Certificate) -> bool {
        let is_same = |known: &Certificate| {
            known.public_key == issuer.public_key && known.subject == issuer.subject
        };
        self.issuers.len() == MAX_ISSUERS || self.issuers.iter().any(is_same)
    }

    /// Makes it due at once, if the CA is new here.
    pub(super) fn add_issuer(&mut self, issuer: &Certificate) {
        if !self.is_done_with(issuer) {
            self.issuers.push(issuer.clone());
            self.make_due();
        }
    }

    pub(super) fn make_due(&mut self) {
        self.due_at = 0;
    }

    pub(super) fn expects(&self, list: &SignedList) -> bool {
        self.issuers.iter().any(|issuer| list.is_from(issuer))
    }

    pub(super) fn issuers_tried(&self) -> usize {
        self.issuers_tried
    }

    pub(super) fn is_untried(&self) -> bool {
        self.issuers_tried < self.issuers.len()
    }

    /// Whether its first fetch, or the first for a new CA, has started and not ended.
    pub(super) fn is_being_tried(&self) -> bool {
        self.issuers_tried < self.issuers_asked_for
    }

    pub(super) fn is_failing(&self) -> bool {
        self.failures_in_a_row > 0
    }

    pub(super) fn is_due(&self, now: i64) -> bool {
        // A time that is further off than any wait was set by a clock that has since been put back.
        self.due_at <= now || self.due_at > now + REFRESH_SECONDS
    }

    /// Keeps it from being due while a fetch may be under way.
    pub(super) fn note_fetch_started(&mut self, now: i64) {
        self.issuers_asked_for = self.issuers.len();
        self.due_at = now + FETCH_SECONDS;
    }

    /// The lists in a download from `url` that one of its CAs has signed. There is at least one.
    pub(super) fn check_download(
        &self,
        url: &str,
        download: &[u8],
    ) -> Result<Vec<SignedList>, String> {
        let mut lists = Vec::new();
        for crl in Crl::all_in(FileContents::parse(download, None)?, url)? {
            if let Some(issuer) = self.issuers.iter().find(|issuer| crl.is_from(issuer)) {
                lists.push(SignedList::new(crl, url, issuer.public_key.clone()));
            }
        }

        if lists.is_empty() {
            return Err("it is not signed by the certificate's issuer".to_owned());
        }
        Ok(lists)
    }

    /// A list that is past its date still counts, but a newer one is tried for as after a failure.
    pub(super) fn note_list(&mut self, crl: &Crl, now: i64) {
        if crl.is_current(now) {
            let until_next_update = crl.next_update.map(|next| next - now);
            self.failures_in_a_row = 0;
            self.fetch_again_after(until_next_update.unwrap_or(REFRESH_SECONDS), now);
        } else {
            self.note_failure(now);
        }
    }

    pub(super) fn note_failure(&mut self, now: i64) {
        let doublings = self.failures_in_a_row.min(MAX_DOUBLINGS);
        self.failures_in_a_row += 1;
        self.fetch_again_after(FIRST_RETRY_SECONDS << doublings, now);
    }

    fn fetch_again_after(&mut self, seconds: i64, now: i64) {
        self.issuers_tried = self.issuers_asked_for;

        // A CA that was added during the fetch leaves it due.
        if !self.is_untried() {
            self.due_at = now + seconds.clamp(1, REFRESH_SECONDS);
        }
    }
}
