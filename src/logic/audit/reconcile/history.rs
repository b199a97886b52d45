//! Holds another Peer's records against its checkpoint, and against the one that it gave us last time.
//!
//! 1. Fetch its *current* checkpoint and check the signature. Load the one that we *kept* from the last run.
//! 2. Grow its tree from the current checkpoint's cut, over the records that it serves.
//! 3. The tree must reach the current checkpoint. Otherwise records are withheld or were changed.
//! 4. On its way the tree must pass the kept checkpoint. Otherwise history was rewritten since the last run.
//! 5. Keep the current checkpoint for the next run, unless the old one is now evidence.

use super::error::ReconcileError;
use super::report::Report;
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::Store;
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::leaf_hasher::LeafHasher;
use crate::logic::audit::tree::Tree;
use crate::pki::{Certificate, Jwks, LocalPeer};
use crate::standards::fsc::{Record, rfc3339};
use crate::support::text::quoted;

/// What one other Peer has signed about our records, now and before.
pub(super) struct History<'a> {
    local: &'a LocalPeer,
    store: &'a Store,
    manager: &'a ManagerClient,
}

/// The other Peer's tree, as it grows from the records that it serves.
pub(super) struct Replay {
    current: Checkpoint,
    current_jws: String,
    kept: Option<Checkpoint>,
    tree: Tree,
    hasher: LeafHasher,
    /// Whether the tree has at some moment been exactly that of the checkpoint.
    reached_current: bool,
    reached_kept: bool,
    /// Whether a record that the checkpoint covers could not be read, and so not be hashed.
    has_gap: bool,
}

/// What a Manager gives when it is asked for its checkpoint.
enum Served {
    Nothing,
    Invalid {
        why: String,
    },
    Valid {
        jws: String,
        checkpoint: Box<Checkpoint>,
    },
}

/// Which checkpoint the next run is held against.
#[derive(PartialEq)]
enum Keep {
    Current,
    /// It stays as evidence, and the finding repeats until the operator accepts the new history.
    Old,
}

impl<'a> History<'a> {
    pub(super) fn new(local: &'a LocalPeer, store: &'a Store, manager: &'a ManagerClient) -> Self {
        Self {
            local,
            store,
            manager,
        }
    }

    pub(super) async fn forget_kept_checkpoint(&self) -> Result<(), ReconcileError> {
        Ok(self
            .store
            .keep_checkpoint(self.manager.peer(), None)
            .await?)
    }

    /// `None` if there is no checkpoint to hold the records against. The report then says why.
    pub(super) async fn start_replay(
        &self,
        report: &mut Report,
    ) -> Result<Option<Replay>, ReconcileError> {
        let peer = self.manager.peer();
        let kept_jws = self.store.kept_checkpoint(peer).await?;
        let kept = kept_jws.and_then(|jws| Checkpoint::claimed(&jws).ok());

        match self.fetch_checkpoint().await? {
            Served::Valid { jws, checkpoint } => {
                return Ok(Some(Replay::new(*checkpoint, jws, kept)));
            }
            Served::Invalid { why } => {
                let finding = format!("the checkpoint of Peer {peer} is not valid: {why}");
                report.history.push(finding);
            }
            Served::Nothing => match kept {
                Some(kept) => report.history.push(format!(
                    "Peer {peer} gave a checkpoint on {}, and gives none now",
                    rfc3339(kept.iat)
                )),
                None => report.notes.push(format!(
                    "Peer {peer} serves no checkpoints, so a rewritten history would not show"
                )),
            },
        }
        Ok(None)
    }

    /// Reports what the replay has shown, once all records have been pushed.
    pub(super) async fn finish_replay(
        &self,
        replay: Replay,
        report: &mut Report,
    ) -> Result<(), ReconcileError> {
        if replay.judge(report) == Keep::Current {
            let jws = Some(replay.current_jws);
            self.store.keep_checkpoint(self.manager.peer(), jws).await?;
        }
        Ok(())
    }

    /// The checkpoint that the Peer serves at this moment, if that is valid.
    pub(super) async fn valid_checkpoint(&self) -> Result<Option<Checkpoint>, ReconcileError> {
        match self.fetch_checkpoint().await? {
            Served::Valid { checkpoint, .. } => Ok(Some(*checkpoint)),
            Served::Invalid { .. } | Served::Nothing => Ok(None),
        }
    }

    async fn fetch_checkpoint(&self) -> Result<Served, ReconcileError> {
        let Some(jws) = self.manager.checkpoint().await? else {
            return Ok(Served::Nothing);
        };
        let jwks = self.manager.jwks().await?;

        let our_tree = Checkpoint::tree_name_for(&self.local.id);
        let verified = Checkpoint::verified(&jws, |thumbprint, claimed| {
            claimed.require_subject(self.manager.peer(), &self.local.group, &our_tree)?;
            self.certificate_of_peer(&jwks, thumbprint)
        });

        Ok(match verified {
            Ok(checkpoint) => Served::Valid {
                jws,
                checkpoint: Box::new(checkpoint),
            },
            Err(why) => Served::Invalid { why },
        })
    }

    /// The certificate with this thumbprint in the Peer's JWKS, if the Group trusts it and it is that Peer's.
    fn certificate_of_peer(&self, jwks: &Jwks, thumbprint: &str) -> Result<Certificate, String> {
        let chain = jwks
            .chains()
            .find(|chain| Certificate::thumbprint_of(&chain[0]) == thumbprint)
            .ok_or("its certificate is not in the JWKS")?;

        match self.local.trust.verify_signer(&chain, self.manager.peer()) {
            Ok(signer) => Ok(signer.certificate().clone()),
            Err(why) => Err(why.to_string()),
        }
    }
}

impl Replay {
    fn new(current: Checkpoint, current_jws: String, kept: Option<Checkpoint>) -> Self {
        let mut replay = Self {
            tree: current.tree_at_cut(),
            current,
            current_jws,
            kept,
            hasher: LeafHasher::default(),
            reached_current: false,
            reached_kept: false,
            has_gap: false,
        };

        // A checkpoint may end at the cut, before the first record.
        replay.note_checkpoints_reached();
        replay
    }

    /// Takes the next record. Those beyond the current checkpoint are not sealed yet, and are ignored.
    pub(super) fn push(&mut self, record: &Record) {
        if self.tree.size() < self.current.tree.size() {
            self.tree.push(self.hasher.hash_record(record));
            self.note_checkpoints_reached();
        }
    }

    /// Takes note of a record that cannot be read. True if the checkpoint may cover it.
    pub(super) fn skip_unreadable(&mut self) -> bool {
        let is_covered = self.tree.size() < self.current.tree.size();
        self.has_gap |= is_covered;
        is_covered
    }

    /// A mismatch proves nothing if the first records went while they were being read.
    pub(super) fn was_overtaken(&self, afterwards: Option<&Checkpoint>) -> bool {
        let Some(afterwards) = afterwards else {
            return false;
        };
        !self.reached_current && afterwards.purged_leaves() > self.current.purged_leaves()
    }

    fn note_checkpoints_reached(&mut self) {
        if self.tree == self.current.tree {
            self.reached_current = true;
        }
        if let Some(kept) = &self.kept
            && self.tree == kept.tree
        {
            self.reached_kept = true;
        }
    }

    fn judge(&self, report: &mut Report) -> Keep {
        self.note_cut(report);

        // That record is a finding itself.
        if !self.reached_current && self.has_gap {
            report.notes.push(format!(
                "the checkpoint of Peer {} is not verified, because a record under it cannot be read",
                self.current.iss
            ));
            return Keep::Old;
        }
        if !self.reached_current {
            report.history.push(self.describe_mismatch());
            return Keep::Old;
        }
        report.notes.push(format!(
            "the checkpoint of Peer {} over {} records, of {}, is verified",
            self.current.iss,
            self.current.tree.size(),
            rfc3339(self.current.iat)
        ));

        match &self.kept {
            Some(kept) if !self.reached_kept => self.judge_missed_checkpoint(kept, report),
            _ => Keep::Current,
        }
    }

    fn note_cut(&self, report: &mut Report) {
        if let Some(cut) = &self.current.cut {
            report.notes.push(format!(
                "Peer {} has purged {} records, up to {}, under a retention of {}",
                self.current.iss,
                cut.tree.size(),
                rfc3339(cut.newest),
                quoted(&cut.retention)
            ));
        }
    }

    /// How the served records differ from the current checkpoint.
    fn describe_mismatch(&self) -> String {
        let peer = &self.current.iss;
        let date = rfc3339(self.current.iat);
        let signed = self.current.tree.size();

        match signed.saturating_sub(self.tree.size()) {
            0 => format!(
                "the records of Peer {peer} do not match its checkpoint of {date}: history was changed"
            ),
            missing => format!(
                "Peer {peer} signed for {signed} records on {date}, and withholds or removed {missing}"
            ),
        }
    }

    /// The tree never passed the `kept` checkpoint. A declared restore or a purge can explain that.
    fn judge_missed_checkpoint(&self, kept: &Checkpoint, report: &mut Report) -> Keep {
        let peer = &self.current.iss;
        let kept_date = rfc3339(kept.iat);
        let size_then = kept.tree.size();
        let size_now = self.current.tree.size();

        let is_shortened = size_now < size_then;
        let finding = if is_shortened {
            format!(
                "the history of Peer {peer} is shortened: it signed for {size_then} records on {kept_date}, and for {size_now} now"
            )
        } else {
            format!(
                "the history of Peer {peer} is rewritten: it does not extend its checkpoint of {kept_date}"
            )
        };

        // A restore is a finding once, and later runs go on from the new history.
        if let Some(restore) = self.current.restored_since(kept) {
            report.history.push(format!(
                "{finding}. It declared a restore on {}: {}",
                rfc3339(restore.at),
                quoted(&restore.reason)
            ));
            return Keep::Current;
        }

        // The replay started beyond the kept checkpoint, so it could not pass it.
        if !is_shortened && self.current.purged_leaves() > size_then {
            report.notes.push(format!(
                "its checkpoint of {kept_date} covers only purged records, so it proves nothing now"
            ));
            return Keep::Current;
        }

        report.history.push(finding);
        Keep::Old
    }
}
