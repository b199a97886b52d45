//! How far two logs have been compared, so that the next run reads only what came after.
//!
//! A place decides what is *not* read, so we sign it. One that does not hold costs a run that reads everything.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::error::ReconcileError;
use super::sides::Sides;
use super::signers::Chain;
use crate::adapters::store::Store;
use crate::logic::audit::checkpoint::Restore;
use crate::logic::audit::tree::{self, Tree};
use crate::pki::jws::Jws;
use crate::pki::{Certificate, LocalPeer};
use crate::standards::fsc::{self, PeerId, TransactionId, sha256};

const JWS_TYPE: &str = "kerfstok-place+jwt";

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Place {
    /// `None` for a delegator, which has no log.
    pub(super) own: Option<OwnMark>,
    /// For each other Peer that serves checkpoints.
    pub(super) marks: BTreeMap<PeerId, Mark>,
    /// The calls that were too recent to judge. Their records may lie before the marks.
    pub(super) in_flight: Vec<TransactionId>,
}

/// The place in our own log.
#[derive(Serialize, Deserialize)]
pub(super) struct OwnMark {
    pub(super) position: i64,
    /// Our last declared restore. After another one, the position says nothing.
    pub(super) restored: Option<Restore>,
}

/// The place in another Peer's log.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Mark {
    /// Its tree over the records that are not new any more.
    pub(super) seen: Tree,
    /// At the end of those, or a little before.
    pub(super) bookmark: Option<Bookmark>,
    /// None of those is dated later. `None` if that is not known.
    pub(super) newest: Option<i64>,
    pub(super) unsealed: Option<Unsealed>,
}

/// A cursor of the other Manager, and its tree over the records before that cursor.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Bookmark {
    pub(super) cursor: String,
    pub(super) tree: Tree,
}

/// Since when, by our clock, a Peer has served more records than its checkpoint covers.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Unsealed {
    /// The size at which its tree will cover them.
    pub(super) size: u64,
    pub(super) since: i64,
}

pub(super) enum Loaded {
    Nothing,
    Damaged { why: String },
    Good(Place),
}

#[derive(Serialize, Deserialize)]
struct SignedPlace {
    json: String,
    jws: String,
    certificates: Chain,
}

#[derive(Serialize, Deserialize)]
struct Claims {
    iat: i64,
    digest: String,
}

impl Mark {
    pub(super) fn at(seen: &Tree) -> Self {
        Self {
            seen: seen.clone(),
            bookmark: None,
            newest: None,
            unsealed: None,
        }
    }
}

impl Place {
    pub(super) async fn load(
        store: &Store,
        local: &LocalPeer,
        peers: &Sides<PeerId>,
    ) -> Result<Loaded, ReconcileError> {
        let Some(stored) = store.place(&peers.here, &peers.there).await? else {
            return Ok(Loaded::Nothing);
        };
        Ok(match Self::open(&stored, local, peers) {
            Ok(place) => Loaded::Good(place),
            Err(why) => Loaded::Damaged {
                why: why.to_string(),
            },
        })
    }

    /// Of two runs at the same time the last wins. Either place is right, for a run first keeps its findings.
    pub(super) async fn save(
        &self,
        store: &Store,
        local: &LocalPeer,
        peers: &Sides<PeerId>,
    ) -> Result<(), ReconcileError> {
        let json = serde_json::to_string(self)?;
        let claims = Claims {
            iat: fsc::now(),
            digest: digest(&json, peers),
        };

        let credential = local.credential.get();
        let signed = SignedPlace {
            json,
            jws: credential.sign(JWS_TYPE, &claims)?,
            certificates: Chain::of(&Certificate::ders(credential.chain())),
        };

        let stored = serde_json::to_string(&signed)?;
        Ok(store.keep_place(&peers.here, &peers.there, stored).await?)
    }

    fn open(
        stored: &str,
        local: &LocalPeer,
        peers: &Sides<PeerId>,
    ) -> Result<Self, Box<dyn std::error::Error>> {
        let signed: SignedPlace = serde_json::from_str(stored)?;
        let jws = Jws::parse(&signed.jws).map_err(|error| error.to_string())?;
        let claims: Claims = serde_json::from_slice(jws.unverified_payload())?;

        let signer = signed.certificates.signer(local, &local.id, claims.iat)?;
        jws.verify(&signer).map_err(|error| error.to_string())?;
        if jws.kind() != Some(JWS_TYPE) || claims.digest != digest(&signed.json, peers) {
            return Err("it is not what we have signed".into());
        }
        Ok(serde_json::from_str(&signed.json)?)
    }
}

/// It covers the two Peers, so that the place of one pair cannot pass for that of another.
fn digest(json: &str, peers: &Sides<PeerId>) -> String {
    let covered = serde_json::json!([peers.here, peers.there, json]);
    tree::encode(&sha256(covered.to_string().as_bytes()))
}
