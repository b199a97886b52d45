//! Stores contracts, their signatures, and the Peers that we know.
//!
//! Each change takes a higher *version* from a head, and stamps its row with that. So a replica keeps its copy current
//! by reading only what is newer than the version that it has.

use diesel::prelude::{ExpressionMethods, QueryDsl};
use diesel::upsert::excluded;

use super::deliveries;
use super::error::StoreError;
use super::handle::Store;
use super::journal::{Act, Author, Deed, Holding, SignedRows};
use super::pool::Transaction;
use super::raw_column::LossyText;
use super::schema::{contract_signatures, contracts, heads, peers};
use crate::standards::fsc::contract::{Content, KnownPeer, SignatureType};
use crate::standards::fsc::{Address, PeerId};

/// The row of `heads` that holds the version.
const HEAD: &str = "contracts";
/// A version rises by a random step of at most this, so that a restored database does not repeat the lost ones.
const LARGEST_STEP: u128 = 1 << 24;

/// Verified signatures on one contract, which are stored together or not at all.
pub(crate) struct NewSignatures<'a> {
    pub(crate) content: &'a Content,
    pub(crate) signatures: &'a [Signature],
    /// Who brings the contract, in case it is new.
    pub(crate) sender: &'a PeerId,
    /// How many contracts from `sender` there may be, with this one. It counts only if the contract is new.
    pub(crate) ceiling: Option<usize>,
    /// How they came about, for the journal.
    pub(crate) act: Act,
    pub(crate) author: Author<'a>,
}

pub(crate) struct Signature {
    pub(crate) kind: SignatureType,
    pub(crate) signer: PeerId,
    pub(crate) jws: String,
}

/// In all cases but the first, nothing is stored.
#[derive(PartialEq, Eq)]
pub(crate) enum SignatureOutcome {
    Stored,
    /// Another contract has the same `iv`.
    IvTaken,
    AboveCeiling,
    /// The content would not read back as it is, for this reason.
    Unreadable(String),
}

impl Store {
    /// Stores them, and queues them for `recipients` from `due` on.
    pub(crate) async fn add_signatures(
        &self,
        new: &NewSignatures<'_>,
        recipients: &[PeerId],
        due: i64,
    ) -> Result<SignatureOutcome, StoreError> {
        let hash = &new.content.hash;
        if let Err(reason) = read_content(new.content.as_json(), hash) {
            return Ok(SignatureOutcome::Unreadable(reason));
        }

        let mut writer = self.write_as(new.author).await?;
        let transaction = &mut writer.transaction;
        let version = next_version(transaction).await?;

        let mut deed = Deed::new(new.act, hash, new.in_words());
        let outcome = save_contract(transaction, new, version, &mut deed).await?;
        if outcome != SignatureOutcome::Stored {
            return Ok(outcome);
        }

        // What merely comes again gets no entry, unless it is our own decision.
        let may_be_repeat = matches!(new.act, Act::Receive | Act::Learn | Act::Renew);
        for signature in new.signatures {
            let Signature { kind, signer, jws } = signature;
            let stored = stored_signature(transaction, hash, *kind, signer).await?;
            if !may_be_repeat || stored.as_ref() != Some(jws) {
                save_signature(transaction, hash, signature).await?;
                deed.set(Holding::signature(
                    hash,
                    &kind.to_string(),
                    signer.as_str(),
                    jws,
                ));
            }

            for recipient in recipients {
                deliveries::queue(transaction, hash, *kind, recipient, due).await?;
            }
        }

        writer.note_change(deed).await?;
        writer.transaction.commit().await?;
        Ok(SignatureOutcome::Stored)
    }

    pub(crate) async fn signature(
        &self,
        hash: &str,
        kind: SignatureType,
        signer: &PeerId,
    ) -> Result<Option<String>, StoreError> {
        stored_signature(&mut self.read().await?, hash, kind, signer).await
    }

    pub(crate) async fn remember_peer(
        &self,
        peer: &KnownPeer,
        author: Author<'_>,
    ) -> Result<(), StoreError> {
        // What would not read back is not stored.
        let manager_address = peer.manager_address.to_string();
        Address::of_peer(&manager_address)?;

        let mut writer = self.write_as(author).await?;
        let before = writer
            .before_changing(SignedRows::Listing(peer.id.to_string()))
            .await?;
        let version = next_version(&mut writer.transaction).await?;

        let upsert = diesel::insert_into(peers::table)
            .values((
                peers::id.eq(peer.id.to_string()),
                peers::name.eq(peer.name.clone()),
                peers::manager_address.eq(manager_address),
                peers::changed.eq(version),
            ))
            .on_conflict(peers::id)
            .do_update()
            .set((
                peers::name.eq(excluded(peers::name)),
                peers::manager_address.eq(excluded(peers::manager_address)),
                peers::changed.eq(excluded(peers::changed)),
            ));
        writer.transaction.execute(upsert).await?;

        writer.sign_rows(before).await?;
        writer.transaction.commit().await
    }
}

impl NewSignatures<'_> {
    fn in_words(&self) -> String {
        let in_words =
            |Signature { kind, signer, .. }: &Signature| format!("the {kind} of Peer {signer}");
        let signatures: Vec<_> = self.signatures.iter().map(in_words).collect();
        signatures.join("; ")
    }
}

async fn stored_signature(
    transaction: &mut Transaction,
    hash: &str,
    kind: SignatureType,
    signer: &PeerId,
) -> Result<Option<String>, StoreError> {
    let row =
        contract_signatures::table.find((hash.to_owned(), kind.to_string(), signer.to_string()));
    let stored: Option<LossyText> = transaction
        .first(row.select(contract_signatures::jws))
        .await?;
    Ok(stored.map(|jws| jws.0))
}

/// The content in a row, which must be what was signed under `hash`.
pub(super) fn read_content(json: &str, hash: &str) -> Result<Content, String> {
    let content = Content::from_stored(json).map_err(|refusal| refusal.to_string())?;

    if content.hash != hash {
        return Err("its content does not have that hash".to_owned());
    }
    Ok(content)
}

pub(super) async fn current_version(transaction: &mut Transaction) -> Result<i64, StoreError> {
    let query = heads::table.find(HEAD).select(heads::position);
    Ok(transaction.first(query).await?.unwrap_or(0))
}

/// The head stays locked until the commit. So versions become visible in order, and no other change runs meanwhile.
async fn next_version(transaction: &mut Transaction) -> Result<i64, StoreError> {
    let step = 1 + (uuid::Uuid::new_v4().as_u128() % LARGEST_STEP) as i64;

    let raise =
        diesel::update(heads::table.find(HEAD)).set(heads::position.eq(heads::position + step));
    if transaction.execute(raise).await? == 0 {
        return Err(StoreError::invalid("the head of the contracts is missing"));
    }
    current_version(transaction).await
}

/// Stores the contract if it is new, mends its content if that is damaged, and stamps it with `version`.
async fn save_contract(
    transaction: &mut Transaction,
    new: &NewSignatures<'_>,
    version: i64,
    deed: &mut Deed,
) -> Result<SignatureOutcome, StoreError> {
    let content = new.content;
    let row = || contracts::table.find(content.hash.clone());

    let stored = transaction.first(row().select(contracts::content)).await?;
    let Some(LossyText(stored)) = stored else {
        deed.set(Holding::content(&content.hash, content.as_json()));
        deed.set(Holding::origin(
            &content.hash,
            &content.iv.to_string(),
            new.sender.as_str(),
        ));
        return insert_contract(transaction, new, version).await;
    };

    if read_content(&stored, &content.hash).is_err() {
        let mend = diesel::update(row()).set(contracts::content.eq(content.as_json().to_owned()));
        transaction.execute(mend).await?;
        deed.set(Holding::content(&content.hash, content.as_json()));
    }

    let stamp = diesel::update(row()).set(contracts::changed.eq(version));
    transaction.execute(stamp).await?;
    Ok(SignatureOutcome::Stored)
}

async fn insert_contract(
    transaction: &mut Transaction,
    new: &NewSignatures<'_>,
    version: i64,
) -> Result<SignatureOutcome, StoreError> {
    let content = new.content;

    if let Some(ceiling) = new.ceiling {
        let from_sender = contracts::table.filter(contracts::sender.eq(new.sender.to_string()));
        let count: Option<i64> = transaction.first(from_sender.count()).await?;
        if count.unwrap_or(0) >= ceiling as i64 {
            return Ok(SignatureOutcome::AboveCeiling);
        }
    }

    let insert = diesel::insert_into(contracts::table).values((
        contracts::hash.eq(content.hash.clone()),
        contracts::iv.eq(content.iv.to_string()),
        contracts::content.eq(content.as_json().to_owned()),
        contracts::sender.eq(new.sender.to_string()),
        contracts::changed.eq(version),
    ));
    match transaction.execute(insert.on_conflict_do_nothing()).await? {
        0 => Ok(SignatureOutcome::IvTaken),
        _ => Ok(SignatureOutcome::Stored),
    }
}

/// It replaces an earlier one, because a Peer signs again after renewing its certificate.
async fn save_signature(
    transaction: &mut Transaction,
    hash: &str,
    signature: &Signature,
) -> Result<(), StoreError> {
    let upsert = diesel::insert_into(contract_signatures::table)
        .values((
            contract_signatures::hash.eq(hash.to_owned()),
            contract_signatures::kind.eq(signature.kind.to_string()),
            contract_signatures::peer_id.eq(signature.signer.to_string()),
            contract_signatures::jws.eq(signature.jws.clone()),
        ))
        .on_conflict((
            contract_signatures::hash,
            contract_signatures::kind,
            contract_signatures::peer_id,
        ))
        .do_update()
        .set(contract_signatures::jws.eq(excluded(contract_signatures::jws)));
    transaction.execute(upsert).await?;
    Ok(())
}
