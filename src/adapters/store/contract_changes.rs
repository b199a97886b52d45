//! Reads the contracts and Peers that have changed, and notices when the database has gone back in time.
//!
//! A row that cannot be read is left out and named. It never fails the read.

use std::collections::HashMap;

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};

use super::contracts::{current_version, read_content};
use super::error::StoreError;
use super::handle::Store;
use super::pool::Transaction;
use super::raw_column::LossyText;
use super::schema::{contract_signatures, contracts, peers};
use crate::standards::fsc::contract::{Contract, KnownPeer, SignatureType, Signatures};
use crate::standards::fsc::{Address, PeerId};
use crate::support::text::{printable, quoted};

/// The changes from this version on are all that there is.
const BEFORE_ALL: i64 = i64::MIN;

/// How far a reader has come. The default is a reader that has seen nothing.
pub(crate) struct ContractVersion {
    number: i64,
    /// The version that last changed each row. A number alone cannot show that it has gone back, and forward again.
    stamps: HashMap<RowKey, i64>,
}

impl Default for ContractVersion {
    /// Not 0, or a head that somebody has set to 0 would hide every contract from a process that starts.
    fn default() -> Self {
        Self {
            number: BEFORE_ALL,
            stamps: HashMap::new(),
        }
    }
}

#[derive(PartialEq, Eq, Hash)]
enum RowKey {
    Contract(String),
    Peer(String),
}

pub(crate) struct ContractChanges {
    pub(crate) version: ContractVersion,
    /// The database lacks something that the reader has seen. These changes then replace all that it knows.
    pub(crate) went_back: bool,
    pub(crate) contracts: Vec<StoredContract>,
    pub(crate) peers: Vec<StoredPeer>,
}

/// A row of `contracts` with its signatures, as far as they can be read.
pub(crate) struct StoredContract {
    pub(crate) hash: String,
    pub(crate) body: StoredBody,
    /// The Peer that first brought it.
    pub(crate) sender: Option<PeerId>,
    /// What cannot be read, for the operator.
    pub(crate) problems: Vec<String>,
}

pub(crate) enum StoredBody {
    Whole(Box<Contract>),
    /// The content cannot be read.
    OnlySignatures(Signatures),
}

pub(crate) struct StoredPeer {
    pub(crate) id: String,
    /// Or why it cannot be read.
    pub(crate) peer: Result<KnownPeer, String>,
}

#[derive(Queryable)]
struct ContractRow {
    hash: LossyText,
    content: LossyText,
    sender: LossyText,
}

#[derive(Queryable)]
struct SignatureRow {
    hash: LossyText,
    kind: LossyText,
    signer: LossyText,
    jws: LossyText,
}

#[derive(Queryable)]
struct PeerRow {
    id: LossyText,
    name: LossyText,
    manager_address: LossyText,
}

impl Store {
    /// `None` if nothing has changed.
    pub(crate) async fn contract_changes(
        &self,
        known: &ContractVersion,
    ) -> Result<Option<ContractChanges>, StoreError> {
        let mut snapshot = self.read_for_cache().await?;

        let number = current_version(&mut snapshot).await?;
        if number == known.number {
            return Ok(None);
        }

        let stamps = stamps(&mut snapshot).await?;
        let version = ContractVersion { number, stamps };
        let went_back = !version.follows(known);
        let since = if went_back {
            BEFORE_ALL
        } else {
            known.number + 1
        };

        Ok(Some(ContractChanges {
            version,
            went_back,
            contracts: changed_contracts(&mut snapshot, since).await?,
            peers: changed_peers(&mut snapshot, since).await?,
        }))
    }
}

impl ContractVersion {
    /// Whether changes alone can have led here from `earlier`.
    fn follows(&self, earlier: &Self) -> bool {
        let has_every_row = earlier
            .stamps
            .keys()
            .all(|row| self.stamps.contains_key(row));
        let mut old_rows = self
            .stamps
            .iter()
            .filter(|(_, stamp)| **stamp <= earlier.number);

        self.number > earlier.number
            && has_every_row
            && old_rows.all(|(row, stamp)| earlier.stamps.get(row) == Some(stamp))
    }
}

async fn stamps(snapshot: &mut Transaction) -> Result<HashMap<RowKey, i64>, StoreError> {
    let mut stamps = HashMap::new();

    let query = contracts::table.select((contracts::hash, contracts::changed));
    let rows: Vec<(LossyText, i64)> = snapshot.load(query).await?;
    for (LossyText(hash), stamp) in rows {
        stamps.insert(RowKey::Contract(hash), stamp);
    }

    let query = peers::table.select((peers::id, peers::changed));
    let rows: Vec<(LossyText, i64)> = snapshot.load(query).await?;
    for (LossyText(id), stamp) in rows {
        stamps.insert(RowKey::Peer(id), stamp);
    }
    Ok(stamps)
}

async fn changed_contracts(
    snapshot: &mut Transaction,
    since: i64,
) -> Result<Vec<StoredContract>, StoreError> {
    let query = contract_signatures::table
        .inner_join(contracts::table)
        .filter(contracts::changed.ge(since))
        .select(contract_signatures::all_columns);
    let signatures: Vec<SignatureRow> = snapshot.load(query).await?;

    let mut signatures_by_hash = HashMap::<String, Vec<SignatureRow>>::new();
    for row in signatures {
        let hash = row.hash.0.clone();
        signatures_by_hash.entry(hash).or_default().push(row);
    }

    let columns = (contracts::hash, contracts::content, contracts::sender);
    let query = contracts::table.filter(contracts::changed.ge(since));
    let rows: Vec<ContractRow> = snapshot.load(query.select(columns)).await?;

    let mut changed = Vec::new();
    for row in rows {
        let signatures = signatures_by_hash.remove(&row.hash.0).unwrap_or_default();
        changed.push(read_contract(row, signatures));
    }
    Ok(changed)
}

fn read_contract(row: ContractRow, signature_rows: Vec<SignatureRow>) -> StoredContract {
    let LossyText(hash) = row.hash;
    let name = format!("contract {}", printable(&hash));
    let mut problems = Vec::new();

    let mut signatures = Signatures::default();
    for signature in signature_rows {
        if let Err(problem) = add_signature(&mut signatures, signature) {
            problems.push(format!("a signature on {name} cannot be read, {problem}"));
        }
    }

    let sender = row.sender.0.parse::<PeerId>();
    if let Err(error) = &sender {
        problems.push(format!("the sender of {name} cannot be read: {error}"));
    }

    let body = match read_content(&row.content.0, &hash) {
        Ok(content) => StoredBody::Whole(Box::new(Contract {
            content,
            signatures,
        })),
        Err(reason) => {
            problems.push(format!(
                "{name} cannot be read, so it is not used: {reason}"
            ));
            StoredBody::OnlySignatures(signatures)
        }
    };

    StoredContract {
        hash,
        body,
        sender: sender.ok(),
        problems,
    }
}

/// A row that cannot be read ends the contract, unless it is plainly an acceptance.
fn add_signature(signatures: &mut Signatures, row: SignatureRow) -> Result<(), String> {
    let kind = row.kind.0.parse::<SignatureType>();
    let signer = row.signer.0.parse::<PeerId>();

    match (kind, signer) {
        (Ok(kind), Ok(signer)) => {
            signatures.insert(kind, signer, row.jws.0);
            Ok(())
        }
        (Ok(SignatureType::Accept), Err(error)) => Err(format!("so it does not count: {error}")),
        (Err(error), _) | (_, Err(error)) => {
            signatures.presume_revoked();
            Err(format!("so the contract counts as revoked: {error}"))
        }
    }
}

async fn changed_peers(
    snapshot: &mut Transaction,
    since: i64,
) -> Result<Vec<StoredPeer>, StoreError> {
    let columns = (peers::id, peers::name, peers::manager_address);
    let query = peers::table.filter(peers::changed.ge(since));
    let rows: Vec<PeerRow> = snapshot.load(query.select(columns)).await?;

    let mut changed = Vec::new();
    for row in rows {
        let id = row.id.0.clone();
        let peer = read_peer(row)
            .map_err(|error| format!("the row of Peer {} cannot be read: {error}", quoted(&id)));
        changed.push(StoredPeer { id, peer });
    }
    Ok(changed)
}

fn read_peer(row: PeerRow) -> Result<KnownPeer, StoreError> {
    Ok(KnownPeer {
        id: row.id.0.parse()?,
        name: row.name.0,
        manager_address: Address::of_peer(&row.manager_address.0)?,
    })
}
