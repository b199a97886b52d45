//! What `kerfstok checkpoint` prints and `verify --against` reads: checkpoints to be kept somewhere else.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::checkpoint::{Checkpoint, KeptCheckpoint};
use super::error::SealError;
use super::journal::Journal;
use super::signer::CheckpointSigner;
use crate::adapters::store::Log;
use crate::support::text;

/// Hundreds of times what a real one takes.
const MAX_FILE_BYTES: u64 = 1 << 20;
const WRONG_FILE: &str = "this is not what `kerfstok checkpoint` prints";

pub(crate) struct CheckpointFile {
    /// Each JWS, by the name of its tree.
    signed: BTreeMap<String, String>,
    /// Whether a restore that was declared later puts it out of use. Not so for a file that somebody asks about by name.
    yields_to_restore: bool,
    /// Why a file that has just been made lacks the journal.
    pub(crate) broken_journal: Option<String>,
}

impl CheckpointFile {
    /// The latest checkpoints, with their signatures checked. `None` while nothing has been sealed.
    pub(crate) async fn of_latest(signer: &CheckpointSigner) -> Result<Option<Self>, SealError> {
        let mut signed = BTreeMap::new();
        let mut broken_journal = None;
        for log in Log::BOTH {
            if let Some(latest) = signer.latest(log).await? {
                signed.insert(log.name().to_owned(), latest.jws);
            }
        }

        // The checkpoints of the logs are worth keeping also when the journal gets none.
        match Journal::new(signer.clone()).checkpoint().await {
            Ok(jws) => signed.extend(jws.map(|jws| (Journal::NAME.to_owned(), jws))),
            Err(SealError::Tampered(problem)) => broken_journal = Some(problem),
            Err(error) => tracing::warn!("the journal is left out: {error}"),
        }

        Ok((!signed.is_empty()).then_some(Self {
            signed,
            yields_to_restore: false,
            broken_journal,
        }))
    }

    /// Checks its form, and not its signatures. An error names the path.
    pub(crate) fn read(path: &Path) -> io::Result<Self> {
        Self::read_unnamed(path).map_err(|error| at_path(path, &error))
    }

    fn read_unnamed(path: &Path) -> io::Result<Self> {
        let mut bytes = Vec::new();
        let mut start = File::open(path)?.take(MAX_FILE_BYTES);
        start.read_to_end(&mut bytes)?;

        let json = text::decode(&bytes).map_err(io::Error::other)?;
        let signed: BTreeMap<String, String> = serde_json::from_str(&json)
            .map_err(|error| io::Error::other(format!("{WRONG_FILE}: {error}")))?;

        let is_known =
            |name: &str| name == Journal::NAME || Log::BOTH.iter().any(|log| log.name() == name);
        let all_are_checkpoints = signed
            .iter()
            .all(|(name, jws)| is_known(name) && Checkpoint::claimed(jws).is_ok());
        if signed.is_empty() || !all_are_checkpoints {
            return Err(io::Error::other(WRONG_FILE));
        }

        Ok(Self {
            signed,
            yields_to_restore: false,
            broken_journal: None,
        })
    }

    pub(super) fn yielding_to_restore(mut self) -> Self {
        self.yields_to_restore = true;
        self
    }

    pub(crate) fn to_json(&self) -> String {
        format!("{:#}\n", serde_json::json!(self.signed))
    }

    /// What its checkpoints say, whoever signed them.
    pub(crate) fn claimed(&self) -> Vec<Checkpoint> {
        let all = self.signed.values();
        all.filter_map(|jws| Checkpoint::claimed(jws).ok())
            .collect()
    }

    /// Those of the journal in all these files.
    pub(crate) fn of_journal(files: &[Self]) -> Vec<KeptCheckpoint<'_>> {
        let kept = files
            .iter()
            .filter_map(|file| file.checkpoint_of(Journal::NAME));
        kept.collect()
    }

    pub(super) fn checkpoint_of(&self, tree_name: &str) -> Option<KeptCheckpoint<'_>> {
        Some(KeptCheckpoint {
            jws: self.signed.get(tree_name)?,
            yields_to_restore: self.yields_to_restore,
        })
    }
}

pub(super) fn at_path(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}
