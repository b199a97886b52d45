//! Negotiating with another Manager, and asking a Directory.

use bytes::Bytes;
use http::Method;
use http::header::CONTENT_TYPE;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::bounds::Bounds;
use super::error::ManagerError;
use super::manager::ManagerClient;
use super::older_managers::{after_both_names, may_want_older_name, names_the_member, with_advice};
use crate::standards::fsc::contract::{Content, KnownPeer, ServiceListing, SignatureType};
use crate::standards::fsc::{Address, MAX_PAGE, PeerId, header};
use crate::support::free_json::Lenient;

/// The most pages that are read of one list.
const MAX_PAGES: usize = 100;

/// The content goes out as it is stored, without being parsed again.
#[derive(Serialize)]
struct SignedContent<'a> {
    #[serde(flatten)]
    content: NamedContent<'a>,
    signature: &'a str,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum NamedContent<'a> {
    Content(&'a Content),
    /// The name before Core 2.0.0, which some Managers of 2.0.0 have kept.
    ContractContent(&'a Content),
}

impl ManagerClient {
    /// Tells it where our own Manager is.
    pub(crate) async fn announce(&self, our_address: &Address) -> Result<(), ManagerError> {
        let request = self
            .request(Method::PUT, "/announce")
            .header(header::MANAGER_ADDRESS, our_address.to_string());

        self.send(request, Bytes::new(), Bounds::ORDINARY).await?;
        Ok(())
    }

    /// Submits a contract, with our acceptance.
    pub(crate) async fn submit(
        &self,
        our_address: &Address,
        content: &Content,
        jws: &str,
    ) -> Result<(), ManagerError> {
        self.send_signature(Method::POST, "/contracts", our_address, content, jws)
            .await
    }

    /// Places a signature on a contract.
    pub(crate) async fn sign(
        &self,
        our_address: &Address,
        content: &Content,
        kind: SignatureType,
        jws: &str,
    ) -> Result<(), ManagerError> {
        let target = format!("/contracts/{}/{kind}", content.hash);
        self.send_signature(Method::PUT, &target, our_address, content, jws)
            .await
    }

    async fn send_signature(
        &self,
        method: Method,
        target: &str,
        our_address: &Address,
        content: &Content,
        signature: &str,
    ) -> Result<(), ManagerError> {
        let send = |content| {
            let request = self
                .request(method.clone(), target)
                .header(header::MANAGER_ADDRESS, our_address.to_string());
            self.send_signed(request, SignedContent { content, signature })
        };

        let Err(first) = send(NamedContent::Content(content)).await else {
            return Ok(());
        };
        if !may_want_older_name(&first) {
            return Err(with_advice(first, false));
        }

        let knows_older_name_only = names_the_member(&first);
        let outcome = send(NamedContent::ContractContent(content)).await;
        outcome
            .map_err(|second| with_advice(after_both_names(first, second), knows_older_name_only))
    }

    async fn send_signed(
        &self,
        request: http::request::Builder,
        signed: SignedContent<'_>,
    ) -> Result<(), ManagerError> {
        let request = request.header(CONTENT_TYPE, "application/json");
        let body = serde_json::to_vec(&signed).map_err(|error| self.unusable(error))?;

        self.send(request, body.into(), Bounds::ORDINARY).await?;
        Ok(())
    }

    /// All the Peers that it knows, or only one.
    pub(crate) async fn peers(
        &self,
        only: Option<&PeerId>,
    ) -> Result<Vec<KnownPeer>, ManagerError> {
        let bounds = match only {
            Some(_) => Bounds::LOOK_UP,
            None => Bounds::PAGE,
        };
        self.list("peers", only, bounds).await
    }

    /// All the Services that it lists, or those of one Peer.
    pub(crate) async fn services(
        &self,
        only: Option<&PeerId>,
    ) -> Result<Vec<ServiceListing>, ManagerError> {
        self.list("services", only, Bounds::PAGE).await
    }

    /// Reads all pages of a list. `name` is both its path and the member of a page that has the entries.
    async fn list<T: DeserializeOwned>(
        &self,
        name: &str,
        only: Option<&PeerId>,
        bounds: Bounds,
    ) -> Result<Vec<T>, ManagerError> {
        let mut all = Vec::new();
        let mut cursor = String::new();

        for _ in 0..MAX_PAGES {
            let target = format!("/{name}?{}", list_query(only, &cursor));
            let Lenient(page) = self.get(&target, bounds).await?;

            let entries = page[name].as_array().map(Vec::as_slice).unwrap_or_default();
            for entry in entries {
                match T::deserialize(entry) {
                    Ok(entry) => all.push(entry),
                    // One Peer's odd entry must not hide the rest of the Group.
                    Err(error) => tracing::warn!("skipped an entry: {}", self.unusable(error)),
                }
            }

            let next = page["pagination"]["next_cursor"]
                .as_str()
                .unwrap_or_default();
            if next.is_empty() || next == cursor || entries.is_empty() {
                return Ok(all);
            }
            cursor = next.to_owned();
        }

        let problem = format!("its list of {name} has more than {MAX_PAGES} pages");
        Err(self.unusable(problem))
    }
}

/// An empty `cursor` asks for the first page.
fn list_query(only: Option<&PeerId>, cursor: &str) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    query.append_pair("limit", &MAX_PAGE.to_string());

    if let Some(peer) = only {
        query.append_pair("peer_id", peer.as_str());
    }
    if !cursor.is_empty() {
        query.append_pair("cursor", cursor);
    }
    query.finish()
}
