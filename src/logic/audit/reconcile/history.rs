//! What one other Peer has signed about our records: its *current* checkpoint, and the one that we have *kept*.

use rustls::pki_types::CertificateDer;

use super::error::ReconcileError;
use super::evidence::Signed;
use super::objection::{Kind, Objection};
use super::report::Report;
use super::signers::Chain;
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::{Author, KeptCheckpoint, Store};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::tree;
use crate::pki::jws::Jws;
use crate::pki::{Certificate, Jwks, LocalPeer};
use crate::standards::fsc::rfc3339;

pub(super) struct History<'a> {
    local: &'a LocalPeer,
    store: &'a Store,
    pub(super) manager: &'a ManagerClient,
    /// Fetched when it is needed, and again when it lacks a certificate.
    jwks: Option<Jwks>,
    /// As it was stored when the run began, whether or not it holds.
    kept_jws: Option<String>,
    pub(super) kept: Option<Verified>,
    /// `None` if the Peer serves none that is valid.
    pub(super) current: Option<Verified>,
}

/// A checkpoint whose signature holds.
#[derive(Clone)]
pub(super) struct Verified {
    pub(super) checkpoint: Checkpoint,
    jws: String,
    certificates: Chain,
}

impl<'a> History<'a> {
    pub(super) fn new(local: &'a LocalPeer, store: &'a Store, manager: &'a ManagerClient) -> Self {
        Self {
            local,
            store,
            manager,
            jwks: None,
            kept_jws: None,
            kept: None,
            current: None,
        }
    }

    /// This comes before the current one is fetched, which another replica's could otherwise be ahead of.
    pub(super) async fn load_kept(&mut self, report: &mut Report) -> Result<(), ReconcileError> {
        let peer = self.manager.peer();
        let Some(stored) = self.store.kept_checkpoint(peer).await? else {
            return Ok(());
        };
        self.kept_jws = Some(stored.jws.clone());

        // Release 0.1.0 kept no certificates.
        let certificates = match &stored.certificates {
            Some(json) => serde_json::from_str(json).ok(),
            None => self
                .chain_of(&stored.jws)
                .await?
                .map(|ders| Chain::of(&ders)),
        };
        let verified = certificates
            .ok_or_else(|| "its certificate is not known".to_owned())
            .and_then(|certificates| {
                self.verified(stored.jws, certificates, |certificates, signed_at| {
                    certificates.signer(self.local, peer, signed_at)
                })
            });

        match verified {
            Ok(kept) => self.kept = Some(kept),
            Err(why) => report.warn(format!(
                "the checkpoint of Peer {peer} that our database has kept does not count: {why}"
            )),
        }
        Ok(())
    }

    /// Without a checkpoint to hold the records against, the report says why.
    pub(super) async fn fetch_current(
        &mut self,
        report: &mut Report,
    ) -> Result<(), ReconcileError> {
        let peer = self.manager.peer();

        match (self.fetch().await?, &self.kept) {
            (Some(Ok(current)), _) => self.current = Some(current),
            (Some(Err(why)), _) => {
                let text = format!("the checkpoint of Peer {peer} is not valid: {why}");
                let occasion = self.kept.as_ref().map(Verified::root).unwrap_or_default() + &why;
                report.object(Objection::new(
                    peer,
                    Kind::InvalidCheckpoint,
                    occasion,
                    text,
                ));
            }
            (None, Some(kept)) => {
                let date = rfc3339(kept.checkpoint.iat);
                let text = format!("Peer {peer} gave a checkpoint on {date}, and gives none now");
                report.object(kept.objection(Kind::CheckpointGone, text));
            }
            (None, None) => report.notes.push(format!(
                "Peer {peer} serves no checkpoints, so a rewritten history would not show"
            )),
        }
        Ok(())
    }

    /// The checkpoint that the Peer serves at this moment, if that is valid.
    pub(super) async fn latest(&mut self) -> Result<Option<Checkpoint>, ReconcileError> {
        let latest = self.fetch().await?.and_then(Result::ok);
        Ok(latest.map(|latest| latest.checkpoint))
    }

    /// The next run is held against the current checkpoint, unless another run has kept one meanwhile.
    pub(super) async fn keep_current(&self, author: Author<'_>) -> Result<(), ReconcileError> {
        let new = match &self.current {
            Some(current) => Some(KeptCheckpoint {
                jws: current.jws.clone(),
                certificates: Some(serde_json::to_string(&current.certificates)?),
            }),
            None => None,
        };

        let peer = self.manager.peer();
        let old = self.kept_jws.clone();
        Ok(self
            .store
            .replace_checkpoint(peer, old, new, author)
            .await?)
    }

    /// Checks a checkpoint that the Peer has just served.
    pub(super) async fn verify(
        &mut self,
        jws: String,
    ) -> Result<Result<Verified, String>, ReconcileError> {
        let ders = self.chain_of(&jws).await?.unwrap_or_default();

        Ok(self.verified(jws, Chain::of(&ders), |_, _| {
            if ders.is_empty() {
                return Err("its certificate is not in the JWKS".into());
            }
            match self.local.trust.verify_signer(&ders, self.manager.peer()) {
                Ok(signer) => Ok(signer.certificate().clone()),
                Err(why) => Err(why.to_string()),
            }
        }))
    }

    async fn fetch(&mut self) -> Result<Option<Result<Verified, String>>, ReconcileError> {
        match self.manager.checkpoint().await? {
            Some(jws) => Ok(Some(self.verify(jws).await?)),
            None => Ok(None),
        }
    }

    fn verified(
        &self,
        jws: String,
        certificates: Chain,
        trusted_signer: impl FnOnce(&Chain, i64) -> Result<Certificate, String>,
    ) -> Result<Verified, String> {
        let our_tree = Checkpoint::tree_name_for(&self.local.id);
        let checkpoint = Checkpoint::verified(&jws, |_, claimed| {
            claimed.require_subject(self.manager.peer(), &self.local.group, &our_tree)?;
            trusted_signer(&certificates, claimed.iat)
        })?;

        Ok(Verified {
            checkpoint,
            jws,
            certificates,
        })
    }

    /// The chain in the Peer's JWKS that this JWS names.
    async fn chain_of(
        &mut self,
        jws: &str,
    ) -> Result<Option<Vec<CertificateDer<'static>>>, ReconcileError> {
        let Ok(thumbprint) = Jws::parse(jws).map(|jws| jws.thumbprint().to_owned()) else {
            return Ok(None);
        };
        let find = |jwks: &Jwks| {
            jwks.chains()
                .find(|chain| Certificate::thumbprint_of(&chain[0]) == thumbprint)
        };

        if let Some(chain) = self.jwks.as_ref().and_then(find) {
            return Ok(Some(chain));
        }
        Ok(find(self.jwks.insert(self.manager.jwks().await?)))
    }
}

impl Verified {
    pub(super) fn to_signed(&self) -> Signed {
        Signed {
            peer_id: self.checkpoint.iss.clone(),
            checkpoint: self.jws.clone(),
            certificates: self.certificates.clone(),
            records: Vec::new(),
        }
    }

    /// One of which this checkpoint is the occasion and the evidence.
    pub(super) fn objection(&self, kind: Kind, text: String) -> Objection {
        Objection {
            signed: vec![self.to_signed()],
            ..Objection::new(&self.checkpoint.iss, kind, self.root(), text)
        }
    }

    fn root(&self) -> String {
        tree::encode(&self.checkpoint.tree.root())
    }
}
