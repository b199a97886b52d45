//! Revocation lists of any shape, and certificates that say where theirs is.

use std::sync::Arc;

use rcgen::SigningKey;
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::support::pki::{Identity, in_seconds};
use crate::support::prelude::*;

pub(super) const KEY_COMPROMISE: u8 = 1;
pub(super) const HOLD: u8 = 6;
pub(super) const REMOVE_FROM_CRL: u8 = 8;

const SEQUENCE: u8 = 0x30;
const INTEGER: u8 = 0x02;
const OID: u8 = 0x06;
const ECDSA_WITH_SHA256: &[u8] = &[0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, 2];

/// A current list. One with a higher number is also of a later minute.
pub(super) struct List<'a> {
    ca: &'a Identity,
    number: u8,
    seconds_old: i64,
    entries: Vec<u8>,
    extensions: Vec<u8>,
}

impl<'a> List<'a> {
    pub(super) fn new(ca: &'a Identity, number: u8) -> Self {
        Self {
            ca,
            number,
            seconds_old: 60 * (100 - i64::from(number)),
            entries: Vec::new(),
            extensions: Vec::new(),
        }
    }

    pub(super) fn seconds_old(mut self, seconds: i64) -> Self {
        self.seconds_old = seconds;
        self
    }

    pub(super) fn revoking(self, holder: &Identity) -> Self {
        self.naming(holder, KEY_COMPROMISE)
    }

    pub(super) fn naming(self, holder: &Identity, reason: u8) -> Self {
        self.entry(
            parsed(holder).raw_serial(),
            &extension(21, &der(0x0a, &[reason])),
        )
    }

    /// An entry with the serial number of `holder`, for a certificate of `issuer`.
    pub(super) fn revoking_for(self, issuer: &Identity, holder: &Identity) -> Self {
        let names = der(SEQUENCE, &der(0xa4, parsed(issuer).subject().as_raw()));
        self.entry(parsed(holder).raw_serial(), &extension(29, &names))
    }

    /// Makes it over half a megabyte.
    pub(super) fn large(mut self) -> Self {
        for serial in 0x0100_0000_u32..0x0100_4000 {
            self = self.entry(&serial.to_be_bytes(), &extension(21, &der(0x0a, &[4])));
        }
        self
    }

    pub(super) fn delta_of(mut self, base: u8) -> Self {
        self.extensions
            .extend(extension(27, &der(INTEGER, &[base])));
        self
    }

    pub(super) fn indirect(self) -> Self {
        self.limited(&der(0x84, &[0xff]))
    }

    pub(super) fn for_partition(self, url: &str) -> Self {
        self.limited(&der(0xa0, &der(0xa0, &der(0x86, url.as_bytes()))))
    }

    pub(super) fn signed(self) -> Vec<u8> {
        let algorithm = der(SEQUENCE, &der(OID, ECDSA_WITH_SHA256));
        let number = extension(20, &der(INTEGER, &[self.number]));

        let mut fields = vec![
            der(INTEGER, &[1]),
            algorithm.clone(),
            parsed(self.ca).subject().as_raw().to_vec(),
            time(-self.seconds_old),
            time(3600),
        ];
        if !self.entries.is_empty() {
            fields.push(der(SEQUENCE, &self.entries));
        }
        fields.push(der(
            0xa0,
            &der(SEQUENCE, &[number, self.extensions].concat()),
        ));
        let content = der(SEQUENCE, &fields.concat());

        let bits = [vec![0], self.ca.key.sign(&content).unwrap()].concat();
        der(SEQUENCE, &[content, algorithm, der(0x03, &bits)].concat())
    }

    fn entry(mut self, serial: &[u8], extensions: &[u8]) -> Self {
        let fields = [
            der(INTEGER, serial),
            time(-86_400),
            der(SEQUENCE, extensions),
        ];
        self.entries.extend(der(SEQUENCE, &fields.concat()));
        self
    }

    fn limited(mut self, limits: &[u8]) -> Self {
        self.extensions
            .extend(extension(28, &der(SEQUENCE, limits)));
        self
    }
}

/// A certificate whose distribution point is `url`.
pub(super) fn issue_at(url: &str, ca: &Arc<Identity>, name: &str, id: &str) -> Arc<Identity> {
    let uris = vec![url.to_owned()];
    ca.issue_with(name, id, new_key(), |params| {
        params.crl_distribution_points = vec![rcgen::CrlDistributionPoint { uris }];
    })
}

fn parsed(identity: &Identity) -> X509Certificate<'_> {
    X509Certificate::from_der(identity.certificate.der())
        .unwrap()
        .1
}

/// The one with the OID 2.5.29.`last`.
fn extension(last: u8, value: &[u8]) -> Vec<u8> {
    der(
        SEQUENCE,
        &[der(OID, &[0x55, 0x1d, last]), der(0x04, value)].concat(),
    )
}

fn time(seconds_from_now: i64) -> Vec<u8> {
    let time = jiff::Timestamp::from_second(in_seconds(seconds_from_now).unix_timestamp());
    let text = time.unwrap().strftime("%y%m%d%H%M%SZ").to_string();
    der(0x17, text.as_bytes())
}

fn der(tag: u8, content: &[u8]) -> Vec<u8> {
    let mut length = content.len().to_be_bytes().to_vec();
    while length.len() > 1 && length[0] == 0 {
        length.remove(0);
    }
    if content.len() >= 0x80 {
        length.insert(0, 0x80 + length.len() as u8);
    }
    [&[tag], length.as_slice(), content].concat()
}
