//! `[group]`: the Group that this Peer belongs to, and whom it trusts.

use serde::Deserialize;

use crate::app::config::rules::require;
use crate::app::config::values::RelativePath;
use crate::pki::{RevocationPolicy, SubjectField, TlsVersion};
use crate::standards::fsc::{GroupId, TransactionIdFormat};
use crate::support::config_values;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GroupSection {
    pub(crate) id: GroupId,
    #[serde(deserialize_with = "config_values::list")]
    pub(crate) trust_anchors: Vec<RelativePath>,
    #[serde(default, deserialize_with = "config_values::list")]
    pub(crate) crls: Vec<RelativePath>,
    #[serde(default)]
    pub(crate) revocation: RevocationPolicy,
    #[serde(default)]
    pub(crate) min_tls_version: TlsVersion,
    #[serde(default)]
    pub(crate) transaction_id: TransactionIdFormat,
    pub(crate) peer_id_field: Option<SubjectField>,
    pub(crate) peer_name_field: Option<SubjectField>,
}

impl GroupSection {
    pub(crate) fn validate(&self) -> Result<(), String> {
        require(
            !self.trust_anchors.is_empty(),
            "`group.trust_anchors` must name at least one file",
        )
    }
}
