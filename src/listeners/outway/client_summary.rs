//! A named application as the command, the admin API and the console list it.

use serde::Serialize;
use utoipa::ToSchema;

use super::permissions::{AllowEntry, Permission};
use crate::adapters::export::{Cell, Column, Listed};
use crate::standards::fsc::{ApplicationName, GrantHash, PeerId, ServiceName};

/// One of our own applications, and what it may call through the Outway.
#[derive(Clone, Serialize, ToSchema)]
#[schema(as = Client)]
pub(crate) struct ClientSummary {
    #[schema(value_type = String)]
    pub(crate) name: ApplicationName,
    /// The name in its certificate. Absent if it sends a token.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub(crate) certificate_name: Option<String>,
    /// Empty if it may call nothing.
    pub(crate) allow: Vec<Allowed>,
}

/// One entry of `allow`, and what it stands for: a Service, one grant, or with `*` everything.
#[derive(Clone, Default, Serialize, ToSchema)]
pub(crate) struct Allowed {
    /// As it is written in the configuration.
    pub(crate) entry: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = String, required = false)]
    pub(crate) peer_id: Option<PeerId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = String, required = false)]
    pub(crate) service_name: Option<ServiceName>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = String, required = false)]
    pub(crate) on_behalf_of: Option<PeerId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = String, required = false)]
    pub(crate) grant_hash: Option<GrantHash>,
}

impl Allowed {
    pub(crate) fn new(entry: &AllowEntry, permission: Permission) -> Self {
        let mut allowed = Self {
            entry: entry.to_string(),
            ..Self::default()
        };

        match permission {
            Permission::Everything => {}
            Permission::Grant(hash) => allowed.grant_hash = Some(hash),
            Permission::Service(target) => {
                allowed.peer_id = Some(target.peer_id);
                allowed.service_name = Some(target.service);
                allowed.on_behalf_of = target.on_behalf_of;
            }
        }
        allowed
    }
}

impl Listed for ClientSummary {
    const NAME: &str = "clients";
    const COLUMNS: &[Column] = &[
        Column::new("name", "APPLICATION"),
        Column::new("known_by", "KNOWN BY"),
        Column::new("certificate_name", "CERTIFICATE NAME"),
        Column::new("allow", "MAY CALL"),
    ];

    fn cells(&self) -> Vec<Cell> {
        let known_by = match self.certificate_name {
            Some(_) => "certificate",
            None => "token",
        };
        let entries: Vec<_> = self.allow.iter().map(|one| one.entry.as_str()).collect();

        vec![
            Cell::text(&self.name),
            Cell::text(known_by),
            Cell::optional(self.certificate_name.as_ref()),
            Cell::text(entries.join(", ")),
        ]
    }
}
