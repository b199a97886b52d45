//! How a certificate's subject names a Peer. Each Group chooses the fields for that.

use std::fmt;
use std::str::FromStr;

use x509_parser::der_parser::Oid;

use crate::standards::fsc::{InvalidValue, PeerId, serde_as_text};
use crate::support::text;

const MAX_PEER_NAME_CHARS: usize = 255;
pub(super) const COMMON_NAME: &str = "2.5.4.3";

/// Who holds a certificate.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Peer {
    pub(crate) id: PeerId,
    pub(crate) name: String,
}

/// The subject fields that a Group has chosen for the Peer ID and the Peer name.
#[derive(Debug, Clone)]
pub(crate) struct Naming {
    pub(crate) id: SubjectField,
    pub(crate) name: SubjectField,
}

/// A field of a certificate's subject, by name or by dotted OID.
#[derive(Debug, Clone)]
pub(crate) struct SubjectField {
    /// As the operator wrote it, for messages.
    name: String,
    oid: String,
}

/// One value in a certificate's subject, such as its organisation.
#[derive(Debug)]
pub(super) struct SubjectAttribute {
    pub(super) oid: String,
    pub(super) value: String,
}

impl Naming {
    /// The Peer with this subject. A missing name is no reason to refuse: the ID then stands in for it.
    pub(super) fn peer_in(&self, subject: &[SubjectAttribute]) -> Result<Peer, String> {
        let id = self.peer_id_in(subject)?;
        let name = match self.name.values_in(subject).first() {
            Some(name) => text::printable(name),
            None => id.to_string(),
        };

        Ok(Peer {
            id,
            name: name.chars().take(MAX_PEER_NAME_CHARS).collect(),
        })
    }

    fn peer_id_in(&self, subject: &[SubjectAttribute]) -> Result<PeerId, String> {
        let field = &self.id;
        match field.values_in(subject)[..] {
            [id] => id
                .parse()
                .map_err(|error| format!("in the certificate's {field}, {error}")),
            [] => Err(format!(
                "the certificate has no Peer ID: its subject lacks {field}"
            )),
            _ => Err(format!(
                "the certificate has no single Peer ID: its subject repeats {field}"
            )),
        }
    }
}

impl Default for Naming {
    fn default() -> Self {
        Self {
            id: "serialNumber".parse().expect("a listed name"),
            name: "organization".parse().expect("a listed name"),
        }
    }
}

impl SubjectField {
    #[cfg(feature = "cli")]
    pub(crate) fn is_usual_for_id(&self) -> bool {
        self.oid == Naming::default().id.oid
    }

    fn values_in<'a>(&self, subject: &'a [SubjectAttribute]) -> Vec<&'a str> {
        subject
            .iter()
            .filter(|attribute| attribute.oid == self.oid)
            .map(|attribute| attribute.value.as_str())
            .collect()
    }
}

impl FromStr for SubjectField {
    type Err = InvalidValue;

    fn from_str(name: &str) -> Result<Self, InvalidValue> {
        let oid = match name.to_ascii_lowercase().as_str() {
            "commonname" | "cn" => COMMON_NAME,
            "serialnumber" => "2.5.4.5",
            "organization" | "o" => "2.5.4.10",
            "organizationalunit" | "ou" => "2.5.4.11",
            "organizationidentifier" => "2.5.4.97",
            _ if Oid::from_str(name).is_ok() => name,
            _ => {
                let advice = "use serialNumber, organization, organizationalUnit, organizationIdentifier, commonName \
                    or a dotted OID";
                return Err(InvalidValue::new("subject field", name, advice));
            }
        };

        Ok(Self {
            name: name.to_owned(),
            oid: oid.to_owned(),
        })
    }
}

impl fmt::Display for SubjectField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

serde_as_text!(SubjectField);
