//! The one way by which signatures reach the store, and the quota on new contracts.

use super::checks::invalid_contract;
use super::negotiator::Negotiator;
use super::snapshot::ContractSnapshot;
use crate::adapters::store::{Act, Actor, NewSignatures, Signature, SignatureOutcome};
use crate::standards::fsc::contract::Content;
use crate::standards::fsc::{self, ErrorCode, PeerId, Refusal};

/// The most contracts from one Peer that we have neither accepted nor rejected.
const MAX_UNANSWERED: usize = 100;
/// The most contracts from one Peer, not counting those that expired over a year ago.
const MAX_RECENT: usize = 1000;
const YEAR_SECONDS: i64 = 365 * 24 * 60 * 60;

impl Negotiator {
    /// Limits how many contracts one Peer can send us, for all of them are kept in memory.
    ///
    /// Gives how many there may be from `sender` in all, if each that `snapshot` lacks counts against both limits.
    pub(super) fn check_quota(
        &self,
        snapshot: &ContractSnapshot,
        sender: &PeerId,
    ) -> Result<usize, Refusal> {
        let a_year_ago = fsc::now() - YEAR_SECONDS;
        let from_sender = snapshot
            .contracts()
            .filter(|contract| snapshot.sender(contract) == Some(sender));

        let mut total = 0;
        let mut unanswered = 0;
        let mut recent = 0;
        for contract in from_sender {
            total += 1;
            if !contract.signatures.has_any_of(self.own_id()) {
                unanswered += 1;
            }
            if contract.content.not_after > a_year_ago {
                recent += 1;
            }
        }

        let limit = if unanswered >= MAX_UNANSWERED {
            format!("{MAX_UNANSWERED} contracts that wait for our answer")
        } else if recent >= MAX_RECENT {
            format!("{MAX_RECENT} contracts")
        } else {
            let room = (MAX_UNANSWERED - unanswered).min(MAX_RECENT - recent);
            return Ok(total + room);
        };
        Err(too_many(sender, &limit))
    }

    /// The store counts again under its lock, so the quota holds however many replicas admit contracts at once.
    pub(super) async fn store_within_quota(
        &self,
        content: &Content,
        signatures: &[Signature],
        sender: &PeerId,
        act: Act,
    ) -> Result<(), Refusal> {
        let snapshot = self.cache.current().await?;
        let ceiling = match snapshot.contract(&content.hash) {
            Some(_) => None,
            None => Some(self.check_quota(&snapshot, sender)?),
        };

        let actor = Actor::Peer(sender.to_string());
        let new = NewSignatures {
            content,
            signatures,
            sender,
            ceiling,
            act,
            author: self.author(&actor),
        };
        // Each Peer delivers its own signatures, so these have no recipients, and no time at which they are due.
        self.store_signatures(&new, &[], 0).await
    }

    /// Stores them, and queues them for `recipients` from `due` on.
    pub(super) async fn store_signatures(
        &self,
        new: &NewSignatures<'_>,
        recipients: &[PeerId],
        due: i64,
    ) -> Result<(), Refusal> {
        match self.store.add_signatures(new, recipients, due).await? {
            SignatureOutcome::Stored => Ok(()),
            SignatureOutcome::IvTaken => Err(invalid_contract(format!(
                "content.iv: another contract has {}",
                new.content.iv
            ))),
            SignatureOutcome::AboveCeiling => {
                let limit = format!(
                    "{MAX_UNANSWERED} contracts that wait for our answer, or {MAX_RECENT} in all"
                );
                Err(too_many(new.sender, &limit))
            }
            SignatureOutcome::Unreadable(reason) => Err(invalid_contract(format!(
                "content: it could not be read back after storing: {reason}"
            ))),
        }
    }
}

fn too_many(sender: &PeerId, limit: &str) -> Refusal {
    let message = format!("Peer {sender} has reached the limit of {limit}");
    Refusal::new(ErrorCode::TooManyContracts, message)
}
