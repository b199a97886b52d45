//! Which of its issuer's certificates a revocation list is about.

use x509_parser::oid_registry::{
    OID_X509_EXT_DELTA_CRL_INDICATOR, OID_X509_EXT_ISSUER_DISTRIBUTION_POINT,
};
use x509_parser::prelude::{CertificateRevocationList, ParsedExtension};

use crate::pki::Certificate;
use crate::pki::certificate::point_names;

#[derive(Debug, Default)]
pub(super) struct Scope {
    /// The extension with which the list limits itself, as it is encoded. Empty if there is none.
    limits: Vec<u8>,
    /// For a delta, the number of the list to which it holds the changes, as it is encoded.
    delta_base: Option<Vec<u8>>,
    /// If there is one, the list is only about the certificates that name a distribution point by one of these names.
    partition: Option<Vec<String>>,
    /// Whether it may leave out a revoked leaf of its partition.
    is_partial: bool,
    /// Attribute certificates have serial numbers of their own.
    pub(super) is_about_attributes: bool,
}

impl Scope {
    pub(super) fn of(list: &CertificateRevocationList<'_>) -> Self {
        let mut scope = Self::default();

        for extension in list.extensions() {
            let sets_limits = extension.oid == OID_X509_EXT_ISSUER_DISTRIBUTION_POINT;
            if sets_limits {
                scope.limits = extension.value.to_vec();
            }
            if extension.oid == OID_X509_EXT_DELTA_CRL_INDICATOR {
                scope.delta_base = Some(extension.value.to_vec());
            }

            match extension.parsed_extension() {
                ParsedExtension::IssuingDistributionPoint(limits) => {
                    let point = limits.distribution_point.as_ref();
                    scope.partition = point.map(|point| point_names(point, list.issuer()));
                    scope.is_about_attributes = limits.only_contains_attribute_certs;
                    scope.is_partial |= limits.only_contains_ca_certs
                        || limits.only_contains_attribute_certs
                        || limits.only_some_reasons.is_some();
                }
                // What we cannot read may limit the list in any way.
                ParsedExtension::UnsupportedExtension { .. }
                | ParsedExtension::ParseError { .. } => {
                    scope.is_partial |= extension.critical || sets_limits;
                }
                _ => {}
            }
        }
        scope
    }

    /// Whether `leaf` would be on the list if it were revoked, so that its absence shows that it is not.
    pub(super) fn covers(&self, leaf: &Certificate) -> bool {
        let has_leaf = |names: &Vec<String>| leaf.point_names.iter().any(|own| names.contains(own));
        !self.is_partial
            && self.delta_base.is_none()
            && self.partition.as_ref().is_none_or(has_leaf)
    }

    pub(super) fn has_same_limits(&self, other: &Self) -> bool {
        self.limits == other.limits
    }

    /// Whether a list with this scope repeats all that still holds of an earlier one with the scope `other`.
    pub(super) fn includes(&self, other: &Self) -> bool {
        self.has_same_limits(other)
            && (self.delta_base.is_none() || self.delta_base == other.delta_base)
    }
}
