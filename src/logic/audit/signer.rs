//! Signs this Peer's checkpoints, and tells them from anything else that the database may hold.
//!
//! To *open* a stored checkpoint is to read it and to check that this Peer signed it. A key counts because its
//! certificate chained to a trust anchor and holds our Peer ID, and never because the database has it.

use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::OnceCell;

use super::checkpoint::{Checkpoint, JWS_TYPE};
use super::error::SealError;
use super::tree::Tree;
use super::vanished_seals;
use crate::adapters::store::{Actor, Author, Claimant, Log, NewSeals, Store, StoreError, TreeSeal};
use crate::pki::jws::{Jws, SigningFailed};
use crate::pki::{Certificate, LocalPeer, Usage};
use crate::standards::fsc::{self, PeerId};

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct CheckpointSigner {
    store: Store,
    local: Arc<LocalPeer>,
    /// The certificate chains that the store says were ours. Read again when a checkpoint names an unknown one.
    stored_chains: Arc<Mutex<Vec<Vec<Certificate>>>>,
    /// Set once the database is known to be ours.
    claimed: Arc<OnceCell<()>>,
}

/// A stored checkpoint that this Peer has signed.
pub(crate) struct OpenedCheckpoint {
    /// As it is stored.
    pub(crate) jws: String,
    pub(crate) checkpoint: Checkpoint,
}

impl CheckpointSigner {
    pub(crate) fn new(store: Store, local: LocalPeer) -> Self {
        Self {
            store,
            local: Arc::new(local),
            stored_chains: Arc::default(),
            claimed: Arc::default(),
        }
    }

    pub(super) fn store(&self) -> &Store {
        &self.store
    }

    /// Refuses the database of another Peer or Group. The library opens its log without saying for whom.
    pub(super) async fn claim_database(&self) -> Result<(), SealError> {
        if self.store.settings().claimant.is_none() {
            let claimant = Claimant::from(&*self.local);
            let claim = || self.store.claim(&claimant);
            self.claimed.get_or_try_init(claim).await?;
        }
        Ok(())
    }

    /// The checkpoint over what `peer` may see, as a JWS that is signed with our current certificate.
    pub(crate) async fn checkpoint_for(&self, peer: &PeerId) -> Result<String, SealError> {
        self.claim_database().await?;

        let peer_tree = Checkpoint::tree_name_for(peer);
        let whole_tree = Log::Records.name();

        let names = vec![peer_tree.clone(), whole_tree.to_owned()];
        let stored = self.store.served_seals_of(names).await?;
        let stored = TreeSeal::by_tree(stored);

        let mut checkpoint = match stored.get(&peer_tree) {
            Some(jws) if self.names_current_certificate(jws) && !is_dated_ahead(jws) => {
                return Ok(jws.clone());
            }
            // Our certificate has been renewed since, or our clock set right, so the same content is signed again.
            Some(jws) => self.open(jws, &peer_tree).await?,
            None => {
                // A restore may have taken this Peer's whole tree, and then it must still hear of the restore.
                let mut empty = self.empty_checkpoint(&peer_tree);
                if let Some(jws) = stored.get(whole_tree) {
                    empty.restored = self.open(jws, whole_tree).await?.restored;
                }
                empty
            }
        };

        if self.store.is_served_seal_displaced(&peer_tree).await? {
            return Err(SealError::Tampered(vanished_seals::describe(&peer_tree)));
        }
        checkpoint.iat = fsc::now();
        self.sign(&checkpoint)
    }

    /// The latest checkpoint over a whole log.
    pub(crate) async fn latest(&self, log: Log) -> Result<Option<OpenedCheckpoint>, SealError> {
        let Some(jws) = self.store.latest_seal(log).await?.latest else {
            return Ok(None);
        };
        let checkpoint = self.open(&jws, log.name()).await?;
        Ok(Some(OpenedCheckpoint { jws, checkpoint }))
    }

    /// An unsigned checkpoint of a tree without leaves.
    pub(super) fn empty_checkpoint(&self, tree_name: &str) -> Checkpoint {
        Checkpoint {
            iss: self.local.id.clone(),
            gid: self.local.group.clone(),
            iat: fsc::now(),
            name: tree_name.to_owned(),
            tree: Tree::default(),
            position: 0,
            positions: None,
            journal: None,
            cut: None,
            restored: None,
        }
    }

    /// Signs the checkpoint over the `whole` log and those `of_peers`, as of now, and makes them ready to be saved.
    ///
    /// The store will save them only if `replaces` is then still its latest checkpoint over the whole log.
    pub(super) async fn sign_seals(
        &self,
        log: Log,
        replaces: Option<String>,
        whole: Checkpoint,
        of_peers: Vec<Checkpoint>,
    ) -> Result<NewSeals, SealError> {
        // Whoever opens these later must be able to find the certificate. A renewal meanwhile must not replace it.
        let credential = self.local.credential.get();
        self.store.remember_certificate(credential.chain()).await?;

        // There may be many, so they are signed on a thread that serves nothing else.
        let iat = fsc::now();
        let signing = tokio::task::spawn_blocking(move || {
            let mut signed_of_peers = Vec::new();
            for mut checkpoint in of_peers {
                checkpoint.iat = iat;
                let jws = credential.sign(JWS_TYPE, &checkpoint)?;
                signed_of_peers.push(TreeSeal {
                    tree: checkpoint.name,
                    jws,
                });
            }

            Ok(NewSeals {
                log,
                replaces,
                latest: credential.sign(JWS_TYPE, &Checkpoint { iat, ..whole })?,
                of_peers: signed_of_peers,
                blocks: Vec::new(),
                remembered_as: None,
                cut: None,
                forgets_through: 0,
            })
        });
        signing.await.map_err(|_| SigningFailed::Key)?
    }

    /// Fails while our certificate has expired.
    pub(super) fn require_valid_certificate(&self) -> Result<(), SealError> {
        Ok(self.local.credential.get().require_valid()?)
    }

    pub(super) fn sign(&self, checkpoint: &Checkpoint) -> Result<String, SealError> {
        self.sign_as(JWS_TYPE, checkpoint)
    }

    /// Signs with our current certificate. `kind` is the `typ`, which keeps one kind of statement from passing for another.
    pub(super) fn sign_as(
        &self,
        kind: &str,
        payload: &impl Serialize,
    ) -> Result<String, SealError> {
        Ok(self.local.credential.get().sign(kind, payload)?)
    }

    /// The same, for what is stored: whoever opens it after a renewal must be able to find the certificate.
    #[cfg(feature = "cli")]
    pub(super) async fn sign_to_store(
        &self,
        kind: &str,
        payload: &(impl Serialize + Sync),
    ) -> Result<String, SealError> {
        let credential = self.local.credential.get();
        let jws = credential.sign(kind, payload)?;
        self.store.remember_certificate(credential.chain()).await?;
        Ok(jws)
    }

    /// The payload of a JWS of this `kind` that this Peer has signed, or else why it does not count.
    #[cfg(feature = "cli")]
    pub(super) async fn open_as(
        &self,
        kind: &str,
        jws: &str,
    ) -> Result<Result<Vec<u8>, String>, StoreError> {
        #[derive(Deserialize)]
        struct Dated {
            iat: i64,
        }

        self.learn_certificate_of(jws).await?;
        let open = || {
            let jws = Jws::parse(jws).map_err(|error| error.to_string())?;
            let dated = serde_json::from_slice::<Dated>(jws.unverified_payload());
            let (true, Ok(Dated { iat })) = (jws.kind() == Some(kind), dated) else {
                return Err("it is something else".to_owned());
            };

            let certificate = self.own_certificate(jws.thumbprint(), iat)?;
            let payload = jws
                .verify(&certificate)
                .map_err(|error| error.to_string())?;
            Ok(payload.to_vec())
        };
        Ok(open())
    }

    /// Reads a checkpoint, which must be of the tree `tree_name` and signed by this Peer.
    pub(super) async fn open(&self, jws: &str, tree_name: &str) -> Result<Checkpoint, SealError> {
        self.learn_certificate_of(jws).await?;

        let opened = Checkpoint::verified(jws, |thumbprint, claimed| {
            claimed.require_subject(&self.local.id, &self.local.group, tree_name)?;
            if is_rounded(jws) {
                return Err("it was made to be served, and not to be stored".into());
            }
            self.own_certificate(thumbprint, claimed.iat)
        });
        opened.map_err(|why| {
            let problem = format!("a checkpoint of the tree {tree_name} is not this Peer's: {why}");
            SealError::Tampered(problem)
        })
    }

    /// Another replica may have signed with a certificate that this process has not seen.
    pub(super) async fn learn_certificate_of(&self, jws: &str) -> Result<(), StoreError> {
        if self.names_unknown_certificate(jws) {
            let chains = self.store.certificates().await?;
            *self.stored_chains.lock() = chains;
        }
        Ok(())
    }

    /// For what is not a checkpoint.
    pub(super) fn require_own_signature(&self, jws: &str, signed_at: i64) -> Result<(), String> {
        let jws = Jws::parse(jws).map_err(|error| error.to_string())?;
        let certificate = self.own_certificate(jws.thumbprint(), signed_at)?;
        jws.verify(&certificate)
            .map_err(|error| error.to_string())?;
        Ok(())
    }

    /// Signs in the journal for what `actor` does.
    pub(super) fn author<'a>(&'a self, actor: &'a Actor) -> Author<'a> {
        Author {
            local: &self.local,
            actor,
        }
    }

    pub(super) fn local(&self) -> &LocalPeer {
        &self.local
    }

    /// The certificate with this thumbprint, if it is our current one or was ours when it signed.
    fn own_certificate(&self, thumbprint: &str, signed_at: i64) -> Result<Certificate, String> {
        let Some(chain) = self.chain_with(thumbprint) else {
            return Err("its certificate is not known".into());
        };
        let certificate = chain[0].clone();
        if certificate == *self.local.credential.get().certificate() {
            return Ok(certificate);
        }

        // Release 0.1.0 went on sealing with a certificate that had expired, so a time outside its validity counts as the
        // nearest one inside. That lets no forger in: whoever has the key can write any time in a checkpoint.
        let valid = Certificate::validity_of(&chain);
        let signed_at = signed_at.max(*valid.start()).min(*valid.end());

        let trust = &self.local.trust;
        trust
            .verify_at(&Certificate::ders(&chain), Usage::Any, signed_at)
            .and_then(|verified| verified.require_peer(&self.local.id))
            .map_err(|why| why.to_string())?;
        Ok(certificate)
    }

    /// Our current chain or a stored one, by the thumbprint of its first certificate.
    fn chain_with(&self, thumbprint: &str) -> Option<Vec<Certificate>> {
        let credential = self.local.credential.get();
        if credential.certificate().thumbprint == thumbprint {
            return Some(credential.chain().to_vec());
        }

        let stored = self.stored_chains.lock();
        let found = stored
            .iter()
            .find(|chain| chain[0].thumbprint == thumbprint);
        found.cloned()
    }

    fn names_unknown_certificate(&self, jws: &str) -> bool {
        Jws::parse(jws).is_ok_and(|jws| self.chain_with(jws.thumbprint()).is_none())
    }

    fn names_current_certificate(&self, jws: &str) -> bool {
        let credential = self.local.credential.get();
        Jws::parse(jws).is_ok_and(|jws| jws.thumbprint() == credential.certificate().thumbprint)
    }
}

/// Whether it has the mark that `served_checkpoint.rs` puts on a checkpoint whose positions are not exact.
fn is_rounded(jws: &str) -> bool {
    #[derive(Deserialize)]
    struct Marked {
        rounded: bool,
    }

    Jws::parse(jws).is_ok_and(|jws| {
        serde_json::from_slice::<Marked>(jws.unverified_payload())
            .is_ok_and(|marked| marked.rounded)
    })
}

fn is_dated_ahead(jws: &str) -> bool {
    Checkpoint::claimed(jws).is_ok_and(|checkpoint| checkpoint.is_dated_ahead())
}
