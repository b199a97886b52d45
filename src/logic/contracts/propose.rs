//! The contracts that this Peer's operator proposes: to call a Service, or to publish one.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::checks::{JWS_OVERHEAD_BYTES, MAX_SIGNED_BYTES, invalid_contract};
use super::negotiator::Negotiator;
use super::summary::Summary;
use crate::adapters::store::Act;
use crate::standards::fsc::contract::{
    Content, GrantType, Identification, ListedService, SignatureType, check_external_references,
};
use crate::standards::fsc::{self, Address, PeerId, Refusal, ServiceName};
use crate::support::free_json;
use crate::support::text::quoted;
use crate::support::time_input;

const DEFAULT_PERIOD: &str = "1y";

/// Leave for this Peer's Outway to call a Service.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ConnectionRequest {
    /// The providing Peer.
    #[schema(value_type = String)]
    pub(crate) peer_id: PeerId,
    #[schema(value_type = String)]
    pub(crate) service: ServiceName,
    #[schema(value_type = Option<String>)]
    pub(crate) on_behalf_of: Option<PeerId>,
    /// The provider's Manager, if no Directory knows it.
    #[schema(value_type = Option<String>)]
    pub(crate) manager: Option<Address>,
    /// Identifies the Outway by this name in its certificate, and not by its key.
    pub(crate) domain_name: Option<String>,
    /// Such as `90d` or `3y`. A year by default.
    pub(crate) valid_for: Option<String>,
    #[serde(default, deserialize_with = "free_json::exact_object")]
    #[schema(value_type = Option<Object>)]
    pub(crate) properties: Option<Map<String, Value>>,
}

/// A Service of this Peer to list in its Directories.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct PublicationRequest {
    #[schema(value_type = String)]
    pub(crate) name: ServiceName,
    #[schema(value_type = Option<String>)]
    pub(crate) on_behalf_of: Option<PeerId>,
    /// Such as `90d` or `3y`. A year by default.
    pub(crate) valid_for: Option<String>,
    #[serde(default, deserialize_with = "free_json::exact_object")]
    #[schema(value_type = Option<Object>)]
    pub(crate) properties: Option<Map<String, Value>>,
}

impl Negotiator {
    pub(crate) async fn request_connection(
        &self,
        request: ConnectionRequest,
    ) -> Result<Summary, Refusal> {
        let not_after = end_of_period(request.valid_for.as_deref())?;
        let identification = self.outway_identification(request.domain_name)?;

        let provider = &request.peer_id;
        let service_delegator = self
            .locate_service(provider, &request.service, request.manager.as_ref())
            .await?;
        let delegator = request.on_behalf_of.as_ref();
        self.check_delegator(delegator).await?;

        let mut service = json!({
            "type": ListedService::type_of(service_delegator.is_some()),
            "peer_id": provider,
            "name": request.service,
        });
        add_delegator(&mut service, service_delegator.as_ref());

        let grant_type = match delegator {
            Some(_) => GrantType::DelegatedConnection,
            None => GrantType::Connection,
        };
        let mut grant = json!({
            "type": grant_type,
            "outway": { "peer_id": self.own_id(), "identification": identification },
            "service": service,
        });
        add_delegator(&mut grant, delegator);
        add_properties(&mut grant, request.properties);

        self.propose(self.draft(grant, not_after)?).await
    }

    /// One contract for each Directory, so that none has to wait for another.
    pub(crate) async fn publish(
        &self,
        request: PublicationRequest,
    ) -> Result<Vec<Summary>, Refusal> {
        let not_after = end_of_period(request.valid_for.as_deref())?;

        let name = &request.name;
        let Some(offer) = self.offer(name) else {
            return Err(invalid_contract(format!(
                "there is no Service {name} in `inway.services` or `manager.services`"
            )));
        };
        let delegator = request.on_behalf_of.as_ref();
        self.check_delegator(delegator).await?;

        let grant_type = match delegator {
            Some(_) => GrantType::DelegatedPublication,
            None => GrantType::Publication,
        };

        let mut summaries = Vec::new();
        for directory in self.directories_to_publish_in()? {
            let mut grant = json!({
                "type": grant_type,
                "directory": { "peer_id": directory },
                "service": { "peer_id": self.own_id(), "name": name, "protocol": offer.protocol },
            });
            add_delegator(&mut grant, delegator);
            add_properties(&mut grant, request.properties.clone());

            summaries.push(self.propose(self.draft(grant, not_after)?).await?);
        }
        Ok(summaries)
    }

    /// By the domain name if one is given, and otherwise by the key of our certificate.
    fn outway_identification(
        &self,
        domain_name: Option<String>,
    ) -> Result<Identification, Refusal> {
        let credential = self.client.local().credential.get();
        let certificate = credential.certificate();

        let identification = match domain_name {
            Some(domain_name) => Identification::Domain { domain_name },
            None => Identification::Key {
                public_key_thumbprint: certificate.public_key_thumbprint.clone(),
            },
        };
        if !certificate.is_identified_by(&identification) {
            let message = "this Peer's certificate is not for that domain name";
            return Err(invalid_contract(message.into()));
        }
        Ok(identification)
    }

    /// A delegator must sign too, so it must be another Peer, whose Manager we can find.
    async fn check_delegator(&self, delegator: Option<&PeerId>) -> Result<(), Refusal> {
        let Some(delegator) = delegator else {
            return Ok(());
        };
        if delegator == self.own_id() {
            let message = format!("{delegator} is this Peer, which needs no delegation");
            return Err(invalid_contract(message));
        }

        self.manager_of(delegator).await?;
        Ok(())
    }

    fn directories_to_publish_in(&self) -> Result<Vec<PeerId>, Refusal> {
        let mut directories: Vec<_> = self
            .other_directories()
            .map(|directory| directory.peer().clone())
            .collect();
        if self.role().is_directory {
            directories.push(self.own_id().clone());
        }

        if directories.is_empty() {
            let message = "there is no Directory to publish in; set `manager.directories`";
            return Err(invalid_contract(message.into()));
        }
        Ok(directories)
    }

    fn draft(&self, grant: Value, not_after: i64) -> Result<Content, Refusal> {
        Content::draft(&self.client.local().group, grant, fsc::now(), not_after)
    }

    /// Accepts a new contract, and submits it to the other Peers in it.
    pub(super) async fn propose(&self, content: Content) -> Result<Summary, Refusal> {
        let snapshot = self.cache.current().await?;
        self.check_terms(&snapshot, &content, None)?;
        check_own_proposal(&content)?;

        self.sign_and_claim(&content, SignatureType::Accept, Act::Propose)
            .await?;
        self.deliver_now(&content, SignatureType::Accept).await
    }
}

/// Catches what the other Peers would refuse, before it is signed.
fn check_own_proposal(content: &Content) -> Result<(), Refusal> {
    if content.as_json().len() + 2 * JWS_OVERHEAD_BYTES > MAX_SIGNED_BYTES {
        return Err(invalid_contract(format!(
            "the properties are too large: a contract and its signature may take {MAX_SIGNED_BYTES} bytes"
        )));
    }

    for properties in content.grants.iter().filter_map(|grant| grant.properties()) {
        check_external_references(properties).map_err(invalid_contract)?;
    }
    Ok(())
}

fn add_delegator(object: &mut Value, delegator: Option<&PeerId>) {
    if let Some(delegator) = delegator {
        object["delegator"] = json!({ "peer_id": delegator });
    }
}

fn add_properties(grant: &mut Value, properties: Option<Map<String, Value>>) {
    if let Some(properties) = properties {
        grant["properties"] = properties.into();
    }
}

/// When a period that starts now ends, in Unix seconds.
pub(super) fn end_of_period(period: Option<&str>) -> Result<i64, Refusal> {
    let period = period.unwrap_or(DEFAULT_PERIOD);
    let unusable =
        |reason: &str| invalid_contract(format!("the period {}: {reason}", quoted(period)));

    let span = time_input::parse_span(period).map_err(unusable)?;
    let now = Timestamp::from_second(fsc::now()).map_err(|_| unusable("the clock is wrong"))?;
    let now = now.to_zoned_datetime(TimeZone::UTC);
    match now.checked_add(span) {
        Ok(end) => Ok(end.timestamp().as_second()),
        Err(_) => Err(unusable("it is too long")),
    }
}
