//! The certificates that this Peer has run with. They are hints: whoever relies on one verifies its chain first.

use std::collections::HashSet;

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};

use super::error::StoreError;
use super::handle::Store;
use super::schema::certificates;
use super::unreadable::report_unreadable;
use crate::pki::Certificate;
use crate::standards::fsc;

/// Follows the thumbprint, once or more, in the name of each further row of one certificate.
const COPY_MARK: char = '+';
/// Seals rest on a certificate long after its file is gone, so one damaged row must not lose it.
const COPIES: usize = 2;

#[derive(Clone, Queryable)]
struct CertificateRow {
    name: String,
    bytes: Vec<u8>,
    first_used: i64,
}

impl Store {
    /// Stores this chain, and replaces any lost copy of an earlier one.
    pub(crate) async fn remember_certificate(
        &self,
        chain: &[Certificate],
    ) -> Result<(), StoreError> {
        let copies = missing_copies(chain, &self.certificate_rows().await?);
        if copies.is_empty() {
            return Ok(());
        }

        let mut transaction = self.write().await?;
        for copy in copies {
            let insert = diesel::insert_into(certificates::table).values((
                certificates::thumbprint.eq(copy.name),
                certificates::chain.eq(copy.bytes),
                certificates::first_used.eq(copy.first_used),
            ));
            transaction.execute(insert.on_conflict_do_nothing()).await?;
        }
        transaction.commit().await
    }

    /// Each chain that can be read, the newest first.
    pub(crate) async fn certificates(&self) -> Result<Vec<Vec<Certificate>>, StoreError> {
        let rows = self.certificate_rows().await?;

        let mut seen = HashSet::new();
        let chains = rows.iter().filter_map(CertificateRow::chain);
        let once_each = chains.filter(|chain| seen.insert(chain[0].thumbprint.clone()));
        Ok(once_each.collect())
    }

    /// The names of the rows that [`Store::certificates`] leaves out.
    pub(crate) async fn unreadable_certificates(&self) -> Result<Vec<String>, StoreError> {
        let mut rows = self.certificate_rows().await?;

        rows.retain(|row| row.chain().is_none());
        Ok(rows.into_iter().map(|row| row.name).collect())
    }

    async fn certificate_rows(&self) -> Result<Vec<CertificateRow>, StoreError> {
        let query = certificates::table
            .order(certificates::first_used.desc())
            .select((
                certificates::thumbprint,
                certificates::chain,
                certificates::first_used,
            ));
        self.read().await?.load(query).await
    }
}

impl CertificateRow {
    fn thumbprint(&self) -> &str {
        self.name.trim_end_matches(COPY_MARK)
    }

    /// The chain in this row, which is reported if it has none.
    fn chain(&self) -> Option<Vec<Certificate>> {
        let chain =
            unpack_chain(&self.bytes).filter(|chain| chain[0].thumbprint == self.thumbprint());

        if chain.is_none() {
            let row = format_args!("the stored certificate {}", self.name);
            report_unreadable("certificates", row, "it does not hold that certificate");
        }
        chain
    }
}

/// The rows to add to those that are `stored`, so that each certificate has all its copies.
fn missing_copies(current: &[Certificate], stored: &[CertificateRow]) -> Vec<CertificateRow> {
    let current = CertificateRow {
        name: current[0].thumbprint.clone(),
        bytes: pack_chain(current),
        first_used: fsc::now(),
    };
    let readable: Vec<_> = stored.iter().filter(|row| row.chain().is_some()).collect();

    let mut missing: Vec<CertificateRow> = Vec::new();
    for original in readable.iter().copied().chain([&current]) {
        let thumbprint = original.thumbprint();
        let good_rows = readable.iter().copied().chain(&missing);
        let copies = good_rows
            .filter(|row| row.thumbprint() == thumbprint)
            .count();

        for _ in copies..COPIES {
            // A row cannot be changed, so a damaged one keeps its name.
            let mut name = thumbprint.to_owned();
            while stored.iter().chain(&missing).any(|row| row.name == name) {
                name.push(COPY_MARK);
            }
            missing.push(CertificateRow {
                name,
                ..original.clone()
            });
        }
    }
    missing
}

/// The certificates in DER, one after the other.
fn pack_chain(chain: &[Certificate]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for certificate in chain {
        bytes.extend_from_slice(&certificate.der);
    }
    bytes
}

/// `None` unless there is at least one certificate, and nothing else.
pub(super) fn unpack_chain(mut bytes: &[u8]) -> Option<Vec<Certificate>> {
    let mut chain = Vec::new();
    while chain.is_empty() || !bytes.is_empty() {
        let certificate = Certificate::from_der(bytes).ok()?;
        bytes = &bytes[certificate.der.len()..];
        chain.push(certificate);
    }
    Some(chain)
}
