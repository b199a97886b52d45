//! What is kept with a finding, to show to somebody else. docs/reconcile.md describes the format.

use serde::{Deserialize, Serialize};

use super::finding::Finding;
use super::signers::Chain;
use crate::logic::audit::proofs::ProvedRecord;
use crate::standards::fsc::PeerId;

const MAX_EVIDENCE_BYTES: usize = 64 << 10;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Evidence {
    /// Both halves as they were served, if the finding is about a call.
    pub(super) call: Option<Finding>,
    pub(super) signed: Vec<Signed>,
    /// Whether something was left out for its size.
    pub(super) is_shortened: bool,
}

/// A checkpoint of another Peer, with records that are proved to be under it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Signed {
    pub(super) peer_id: PeerId,
    pub(super) checkpoint: String,
    pub(super) certificates: Chain,
    pub(super) records: Vec<ProvedRecord>,
}

impl Evidence {
    /// Takes the place of what this Peer has signed before, unless that proves more.
    pub(super) fn add(&mut self, signed: Signed) {
        let mut all = self.signed.iter_mut();
        match all.find(|known| known.peer_id == signed.peer_id) {
            Some(known) if known.records.len() >= signed.records.len() => {}
            Some(known) => *known = signed,
            None => self.signed.push(signed),
        }
    }

    /// What is signed goes last when it does not fit.
    pub(super) fn into_bounded_json(mut self) -> serde_json::Result<String> {
        loop {
            let json = serde_json::to_string(&self)?;
            if json.len() <= MAX_EVIDENCE_BYTES {
                return Ok(json);
            }

            self.is_shortened = true;
            let has_shrunk = self.call.take().is_some()
                || (self.signed.iter_mut()).any(|signed| signed.records.pop().is_some());
            if !has_shrunk {
                self.signed.pop();
            }
        }
    }
}
