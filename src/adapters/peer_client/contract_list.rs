//! Reads another Manager's list of the contracts that name us, and its clock.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::header::DATE;
use http::{HeaderMap, Method};
use jiff::fmt::rfc2822::DateTimeParser;
use serde::Deserialize;

use super::bounds::Bounds;
use super::error::ManagerError;
use super::manager::ManagerClient;
use crate::standards::fsc::contract::{Content, SignatureType, Signatures};
use crate::support::free_json::{Examined, Unparsed};
use crate::support::other_clocks;

/// So many contracts of the largest size fit in a page.
const CONTRACTS_PER_PAGE: &str = "100";

pub(crate) struct ContractPage {
    /// `None` for an entry that is no contract to us, such as one of another version of FSC.
    pub(crate) contracts: Vec<Option<ListedContract>>,
    pub(crate) next_cursor: Option<String>,
    /// The Manager's clock, in Unix seconds.
    pub(crate) time: Option<i64>,
}

/// A contract whose signatures have not been verified.
pub(crate) struct ListedContract {
    pub(crate) content: Content,
    pub(crate) signatures: Signatures,
}

#[derive(Deserialize)]
struct PageJson<'a> {
    /// Each is read by itself, so that an odd one does not hide the rest. Go writes an empty list as null.
    #[serde(borrow, deserialize_with = "Option::deserialize")]
    contracts: Option<Vec<Unparsed<'a>>>,
    pagination: Option<PaginationJson>,
}

#[derive(Deserialize)]
struct PaginationJson {
    next_cursor: Option<String>,
}

#[derive(Deserialize)]
struct ContractJson {
    content: Option<Examined>,
    contract_content: Option<Examined>,
    signatures: SignaturesJson,
}

#[derive(Deserialize)]
struct SignaturesJson {
    accept: Option<BTreeMap<String, String>>,
    reject: Option<BTreeMap<String, String>>,
    revoke: Option<BTreeMap<String, String>>,
}

impl ManagerClient {
    /// An empty `cursor` asks for the first page.
    pub(crate) async fn contracts(&self, cursor: &str) -> Result<ContractPage, ManagerError> {
        let request = self.request(Method::GET, &page_target(cursor));
        let response = self
            .exchange(request, Bytes::new(), Bounds::CONTRACTS)
            .await?;
        let page: PageJson =
            serde_json::from_slice(response.body()).map_err(|error| self.unusable(error))?;

        let entries = page.contracts.unwrap_or_default();
        let next_cursor = page
            .pagination
            .and_then(|pagination| pagination.next_cursor)
            .filter(|next| !next.is_empty() && next != cursor && !entries.is_empty());

        Ok(ContractPage {
            contracts: entries.into_iter().map(read_entry).collect(),
            next_cursor,
            time: time_in(response.headers()),
        })
    }

    /// The Manager's clock, in Unix seconds. `None` if it does not answer soon, or does not say.
    pub(crate) async fn time(&self) -> Option<i64> {
        let request = self.request(Method::GET, "/peer");
        let response = self.exchange(request, Bytes::new(), Bounds::LOOK_UP).await;
        time_in(response.ok()?.headers())
    }
}

fn page_target(cursor: &str) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    query.append_pair("limit", CONTRACTS_PER_PAGE);

    if !cursor.is_empty() {
        query.append_pair("cursor", cursor);
    }
    format!("/contracts?{}", query.finish())
}

fn read_entry(Unparsed(entry): Unparsed<'_>) -> Option<ListedContract> {
    let listed: ContractJson = serde_json::from_str(entry).ok()?;
    let content = Content::from_members(listed.content, listed.contract_content).ok()?;

    let by_kind = [
        (SignatureType::Accept, listed.signatures.accept),
        (SignatureType::Reject, listed.signatures.reject),
        (SignatureType::Revoke, listed.signatures.revoke),
    ];
    let mut signatures = Signatures::default();
    for (kind, by_signer) in by_kind {
        for (signer, jws) in by_signer.unwrap_or_default() {
            if let Ok(signer) = signer.parse() {
                signatures.insert(kind, signer, jws);
            }
        }
    }

    Some(ListedContract {
        content,
        signatures,
    })
}

/// Each answer of a Manager is also a check on our own clock.
fn time_in(headers: &HeaderMap) -> Option<i64> {
    let date = headers.get(DATE)?.to_str().ok()?;
    let time = DateTimeParser::new().parse_timestamp(date).ok()?;

    other_clocks::note(time.as_second());
    Some(time.as_second())
}
