//! All the lists of a Group, and the check of a chain against them.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, RwLock};
use serde::Deserialize;

use super::crl::Crl;
use super::distribution_point::DistributionPoint;
use super::newest::NewestLists;
use super::signed_list::SignedList;
use crate::pki::file_contents::FileContents;
use crate::pki::{Certificate, Distrust, FileError, Live, Reloader};
use crate::standards::fsc;

/// The most distribution points that are followed.
const MAX_DISTRIBUTION_POINTS: usize = 256;

/// What happens to a certificate when no current list says whether it is revoked.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RevocationPolicy {
    /// It is accepted. An outdated list still counts for the certificates that it names.
    #[default]
    BestEffort,
    /// It is refused. This holds only for the leaf: many roots publish no list of their intermediates.
    Strict,
}

#[derive(Debug)]
pub(crate) struct Revocations {
    policy: RevocationPolicy,
    from_files: Live<Vec<Arc<Crl>>>,
    newest: Arc<NewestLists>,
    /// By URL.
    points: RwLock<HashMap<String, DistributionPoint>>,
    insists_on_trying: AtomicBool,
}

impl Revocations {
    pub(crate) fn load(
        paths: Vec<PathBuf>,
        policy: RevocationPolicy,
        reloader: &mut Reloader,
    ) -> Result<Self, FileError> {
        let newest = Arc::new(NewestLists::new());
        let remembered = newest.clone();
        let in_force = Mutex::new(Vec::new());
        let from_files = reloader.watch(paths.clone(), move || {
            let crls = read_files(&paths)?;

            let mut in_force = in_force.lock();
            require_same_signers(&in_force, &crls)?;
            remembered.offer_files(&in_force);
            for older in remembered.offer_files(&crls) {
                tracing::warn!("{}", older_file_warning(&older));
            }

            in_force.clone_from(&crls);
            Ok(crls)
        })?;

        Ok(Self {
            policy,
            from_files,
            newest,
            points: RwLock::default(),
            insists_on_trying: AtomicBool::new(false),
        })
    }

    /// Fails for a file that names an issuer whom we have met, and that the issuer did not sign.
    pub(crate) fn check_files(&self) -> Result<(), FileError> {
        for crl in self.from_files.get().iter() {
            if crl.is_known_to_be_forged() {
                return Err(crl.forgery_error());
            }
        }
        Ok(())
    }

    /// The lists that should be current: those from files, then the last from each distribution point that is followed.
    pub(crate) fn lists(&self) -> Vec<Arc<Crl>> {
        let mut lists = self.from_files.get().to_vec();
        let points = self.points.read();
        lists.extend(
            points
                .iter()
                .filter_map(|(url, point)| self.last_from(url, point)),
        );
        lists
    }

    /// The lists to store.
    pub(crate) fn newest(&self) -> Arc<Vec<Arc<SignedList>>> {
        self.newest.offer_files(&self.from_files.get());
        self.newest.get()
    }

    pub(crate) fn add_stored(&self, list: SignedList) {
        self.newest.offer(list);
    }

    /// A message for each list in a file that has taken the place of a later one.
    pub(crate) fn older_files(&self) -> Vec<String> {
        let older = self.newest.offer_files(&self.from_files.get());
        older.iter().map(|crl| older_file_warning(crl)).collect()
    }

    fn last_from(&self, url: &str, point: &DistributionPoint) -> Option<Arc<Crl>> {
        let newest = self.newest.get();
        let from_here = newest
            .iter()
            .filter(|list| list.url == url && point.expects(list));
        from_here
            .map(|list| list.crl.clone())
            .max_by_key(|crl| crl.this_update)
    }

    /// Checks a path that has been verified: the leaf, each issuer in turn, and the trust anchor.
    pub(in crate::pki) fn check(&self, path: &[Certificate], now: i64) -> Result<(), Distrust> {
        let from_files = self.from_files.get();
        let newest = self.newest.get();
        let mut leaf_is_covered = false;

        for (depth, pair) in path.windows(2).enumerate() {
            let certificate = &pair[0];
            let issuer = &pair[1];
            self.follow_distribution_points(certificate, issuer);

            let in_files = from_files.iter().filter(|crl| crl.is_from(issuer));
            let remembered = newest.iter().filter(|list| list.is_from(issuer));
            let all = in_files
                .clone()
                .chain(remembered.clone().map(|list| &list.crl));
            let all: Vec<&Crl> = all.map(Arc::as_ref).collect();
            if all.iter().any(|crl| crl.revokes(certificate, &all)) {
                let subject = certificate.subject.to_string();
                return Err(Distrust::Revoked { subject });
            }

            if depth == 0 {
                // A list that the operator has taken out of the files still revokes, but lets nobody in.
                let fetched = remembered.filter(|list| list.was_fetched());
                let mut in_use = in_files.chain(fetched.map(|list| &list.crl));
                leaf_is_covered = in_use.any(|crl| crl.vouches_for(certificate, now));
            }
        }

        if self.policy == RevocationPolicy::Strict && !leaf_is_covered {
            let issuer = path[0].issuer.to_string();
            return Err(Distrust::RevocationUnknown { issuer });
        }
        Ok(())
    }

    fn follow_distribution_points(&self, certificate: &Certificate, issuer: &Certificate) {
        for url in &certificate.crl_urls {
            // Nearly always it is known, and checks need not wait for each other's write lock.
            let is_done = |point: &DistributionPoint| point.is_done_with(issuer);
            if self.points.read().get(url).is_some_and(is_done) {
                continue;
            }

            let mut points = self.points.write();
            if points.len() < MAX_DISTRIBUTION_POINTS || points.contains_key(url) {
                points.entry(url.clone()).or_default().add_issuer(issuer);
            }
        }
    }

    /// From now on no other Peer's server is accepted while a distribution point has never been tried.
    pub(crate) fn insist_on_trying(&self) {
        self.insists_on_trying.store(true, Ordering::Relaxed);
    }

    pub(in crate::pki) fn require_tried(&self) -> Result<(), Distrust> {
        let insists = self.insists_on_trying.load(Ordering::Relaxed);
        if insists
            && self
                .points
                .read()
                .values()
                .any(DistributionPoint::is_untried)
        {
            let reason = "its revocation list has yet to be fetched";
            return Err(Distrust::Invalid(reason.to_owned()));
        }
        Ok(())
    }

    /// Whether a distribution point has never been tried, or was good and is due again.
    pub(crate) fn wants_fetch(&self) -> bool {
        let now = fsc::now();
        let points = self.points.read();
        let is_stale = |point: &DistributionPoint| !point.is_failing() && point.is_due(now);
        points
            .values()
            .any(|point| point.is_untried() || is_stale(point))
    }

    /// It rises with each first attempt at a distribution point.
    pub(crate) fn points_tried(&self) -> usize {
        let points = self.points.read();
        points.values().map(DistributionPoint::issuers_tried).sum()
    }

    /// Whether there is a current list for each distribution point.
    pub(crate) fn has_current_lists(&self) -> bool {
        let now = fsc::now();
        let points = self.points.read();
        points.iter().all(|(url, point)| {
            self.last_from(url, point)
                .is_some_and(|crl| crl.is_current(now))
        })
    }

    /// Makes the first fetches that are under way due again, for whoever knows that they were dropped.
    pub(crate) fn restart_fetches(&self) {
        for point in self.points.write().values_mut() {
            if point.is_being_tried() {
                point.make_due();
            }
        }
    }

    /// Counts the first fetches that are under way as failed, for whoever has dropped them.
    pub(crate) fn give_up_fetches(&self) {
        for point in self.points.write().values_mut() {
            if point.is_being_tried() {
                point.note_failure(fsc::now());
            }
        }
    }

    /// The URLs that should be fetched now. They are not given out again while that may take.
    pub(crate) fn take_due(&self) -> Vec<String> {
        let now = fsc::now();

        let mut urls = Vec::new();
        for (url, point) in self.points.write().iter_mut() {
            if point.is_due(now) {
                point.note_fetch_started(now);
                urls.push(url.clone());
            }
        }
        urls
    }

    /// Takes the outcome of fetching `url`. Whatever is wrong with it, the previous list stays.
    pub(crate) fn note_fetch(
        &self,
        url: &str,
        outcome: Result<&[u8], String>,
    ) -> Result<(), String> {
        // A copy, so that no handshake waits for the lock while a large list is parsed and verified.
        let Some(copy) = self.points.read().get(url).cloned() else {
            return Ok(());
        };
        let checked = outcome
            .and_then(|download| copy.check_download(url, download))
            .and_then(|lists| self.add_fetched(lists));

        let now = fsc::now();
        let mut points = self.points.write();
        let Some(point) = points.get_mut(url) else {
            return Ok(());
        };
        match checked {
            Ok(crl) => {
                point.note_list(&crl, now);
                Ok(())
            }
            Err(problem) => {
                point.note_failure(now);
                Err(problem)
            }
        }
    }

    /// Gives one of the lists that count.
    fn add_fetched(&self, lists: Vec<SignedList>) -> Result<Arc<Crl>, String> {
        let mut taken = None;
        for list in lists {
            let crl = list.crl.clone();
            if self.newest.offer(list) {
                taken = Some(crl);
            }
        }

        // The list travels in the clear, so anyone on the way could replay an old one.
        taken.ok_or_else(|| "it is older than the last one".to_owned())
    }

    /// False while the last fetch from any distribution point has failed.
    pub(crate) fn has_fetched_all(&self) -> bool {
        let points = self.points.read();
        !points.values().any(DistributionPoint::is_failing)
    }
}

fn older_file_warning(crl: &Crl) -> String {
    format!(
        "{} has an older list from \"{}\" than was seen before; the later list's revocations still count",
        crl.origin, crl.issuer
    )
}

fn read_files(paths: &[PathBuf]) -> Result<Vec<Arc<Crl>>, FileError> {
    let mut crls = Vec::new();
    for path in paths {
        let contents = FileContents::read(path, None)?;
        let origin = path.display().to_string();
        let found = Crl::all_in(contents, &origin);
        crls.extend(found.map_err(|problem| FileError::new(path, problem))?);
    }
    Ok(crls)
}

/// Keeps a forged list from replacing a genuine one, which would undo its revocations.
///
/// Each key that has signed a list in force must have signed one of the new lists of that issuer, if there are any.
fn require_same_signers(in_force: &[Arc<Crl>], new: &[Arc<Crl>]) -> Result<(), FileError> {
    for old in in_force {
        let successors: Vec<_> = new.iter().filter(|crl| crl.issuer == old.issuer).collect();
        let Some(first_successor) = successors.first() else {
            continue;
        };

        for public_key in old.known_signers() {
            if !successors.iter().any(|crl| crl.is_signed_by(&public_key)) {
                return Err(first_successor.forgery_error());
            }
        }
    }
    Ok(())
}
