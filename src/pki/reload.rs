//! Values that follow their files.
//!
//! The files' content is compared, not their times or inodes: that is what survives Kubernetes swapping a symlink.

use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::FileError;
use crate::standards::fsc::sha256;
use crate::support::metrics::METRICS;

const TASK: &str = "reload";

/// A value that can be replaced while it is in use, such as the last good one that some files held.
///
/// Clones share the value.
#[derive(Debug)]
pub(crate) struct Live<T>(Arc<ArcSwap<T>>);

/// Keeps [`Live`] values up to date, each for as long as somebody holds it.
#[derive(Default)]
pub(crate) struct Reloader {
    /// Each calls [`Watch::reload`], for a value of its own type. It gives `None` once nobody uses that value.
    watches: Vec<Box<dyn FnMut() -> Option<bool> + Send>>,
}

/// One value, and the files that it is loaded from.
struct Watch<T, Load> {
    paths: Vec<PathBuf>,
    load: Load,
    value: Live<T>,
    /// What the files held when the value was loaded.
    loaded: Fingerprints,
    /// What they held at the last failure that was logged.
    last_reported: Option<Fingerprints>,
}

/// A hash of each file, or `None` for one that cannot be read.
type Fingerprints = Vec<Option<[u8; 32]>>;

impl<T> Live<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Arc::new(ArcSwap::from_pointee(value)))
    }

    pub(crate) fn get(&self) -> Arc<T> {
        self.0.load_full()
    }

    /// A quick look. Unlike [`Self::get`], it touches no count that other threads share.
    pub(crate) fn read<R>(&self, look: impl FnOnce(&T) -> R) -> R {
        look(&self.0.load())
    }

    pub(crate) fn set(&self, value: T) {
        self.0.store(Arc::new(value));
    }

    /// The value of this moment, which will not follow later changes.
    pub(crate) fn pinned(&self) -> Self {
        Self(Arc::new(ArcSwap::new(self.get())))
    }

    /// Whether `value` is still the one in force.
    pub(crate) fn still_holds(&self, value: &Arc<T>) -> bool {
        Arc::ptr_eq(&self.0.load(), value)
    }

    fn has_clones(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

impl<T> From<T> for Live<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T> Clone for Live<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl Reloader {
    /// Calls `load` now, and again whenever one of `paths` has changed.
    pub(crate) fn watch<T: Send + Sync + 'static>(
        &mut self,
        paths: Vec<PathBuf>,
        load: impl Fn() -> Result<T, FileError> + Send + 'static,
    ) -> Result<Live<T>, FileError> {
        // Taken first, so that a change during the load is noticed in the next round.
        let loaded = fingerprints(&paths);
        let value = Live::new(load()?);

        let mut watch = Watch {
            paths,
            load,
            value: value.clone(),
            loaded,
            last_reported: None,
        };
        let reload = move || watch.value.has_clones().then(|| watch.reload());
        self.watches.push(Box::new(reload));
        Ok(value)
    }

    /// Takes over what `other` watches.
    pub(crate) fn adopt(&mut self, other: Self) {
        self.watches.extend(other.watches);
    }

    /// Reads every watched file, and says whether all of them are in use. This blocks.
    pub(crate) fn reload(&mut self) -> bool {
        let mut all_loaded = true;
        self.watches.retain_mut(|reload| {
            let loaded = reload();
            all_loaded &= loaded.unwrap_or(true);
            loaded.is_some()
        });
        all_loaded
    }
}

impl<T, Load: Fn() -> Result<T, FileError>> Watch<T, Load> {
    /// Loads the value again if its files have changed, and says whether it now matches them.
    ///
    /// A failure is tried again in each round, for it may be a certificate that is not valid yet.
    fn reload(&mut self) -> bool {
        let found = fingerprints(&self.paths);
        if found == self.loaded {
            return true;
        }

        match (self.load)() {
            Ok(value) => {
                self.value.set(value);
                self.loaded = found;
                self.last_reported = None;
                tracing::info!(file = %self.paths[0].display(), "reloaded");
                true
            }
            Err(error) => {
                self.report(found, &error);
                false
            }
        }
    }

    /// Logs a failure once. It is counted in each round, so that an alert stays on until the files are mended.
    fn report(&mut self, found: Fingerprints, error: &FileError) {
        if self.last_reported.as_ref() == Some(&found) {
            METRICS.failures.get_or_create(&[("task", TASK)]).inc();
            return;
        }

        let message = format!("keeping what was loaded before: {error}");
        METRICS.task_failed(TASK, message);
        self.last_reported = Some(found);
    }
}

fn fingerprints(paths: &[PathBuf]) -> Fingerprints {
    paths
        .iter()
        .map(|path| std::fs::read(path).ok().map(|bytes| sha256(&bytes)))
        .collect()
}
