//! The certificates with which contracts were signed. They are hints: whoever relies on one verifies its chain first.

use std::collections::HashMap;

use diesel::prelude::{ExpressionMethods, QueryDsl};
use diesel::upsert::excluded;
use rustls::pki_types::CertificateDer;

use super::certificates::unpack_chain;
use super::error::StoreError;
use super::handle::Store;
use super::raw_column::LossyText;
use super::schema::{certificates, signer_certificates};
use crate::pki::Certificate;

/// A signer chooses what comes with its certificate. No real chain is this long, and the rest is left off.
const MAX_CHAIN_BYTES: usize = 64 * 1024;

impl Store {
    /// Stores the chain of a signature that has been verified, leaf first.
    pub(crate) async fn remember_signer(
        &self,
        chain: &[CertificateDer<'static>],
    ) -> Result<(), StoreError> {
        let mut links = chain
            .iter()
            .filter_map(|der| Certificate::from_der(der).ok());
        let Some(leaf) = links.next() else {
            return Ok(());
        };
        let mut bytes = leaf.der.to_vec();
        for issuer in links {
            if bytes.len() + issuer.der.len() <= MAX_CHAIN_BYTES {
                bytes.extend_from_slice(&issuer.der);
            }
        }

        let row = signer_certificates::table.find(leaf.thumbprint.clone());
        let query = row.select(signer_certificates::chain);
        let stored: Option<Vec<u8>> = self.read().await?.first(query).await?;
        if stored.as_ref() == Some(&bytes) {
            return Ok(());
        }

        let upsert = diesel::insert_into(signer_certificates::table)
            .values((
                signer_certificates::thumbprint.eq(leaf.thumbprint.clone()),
                signer_certificates::chain.eq(bytes),
            ))
            .on_conflict(signer_certificates::thumbprint)
            .do_update()
            .set(signer_certificates::chain.eq(excluded(signer_certificates::chain)));

        let mut transaction = self.write().await?;
        transaction.execute(upsert).await?;
        transaction.commit().await
    }

    /// Each chain that can be read. A damaged one counts as missing, and so is fetched again.
    pub(crate) async fn signer_chains(&self) -> Result<Vec<Vec<Certificate>>, StoreError> {
        let query = signer_certificates::table.select(signer_certificates::chain);
        let rows: Vec<Vec<u8>> = self.read().await?.load(query).await?;
        Ok(rows.iter().filter_map(|row| unpack_chain(row)).collect())
    }

    /// The Unix second at which this Peer first ran with each of its own certificates, by thumbprint.
    pub(crate) async fn first_uses(&self) -> Result<HashMap<String, i64>, StoreError> {
        let columns = (certificates::thumbprint, certificates::first_used);
        let query = certificates::table.select(columns);
        let rows: Vec<(LossyText, i64)> = self.read().await?.load(query).await?;
        Ok(rows
            .into_iter()
            .map(|(name, time)| (name.0, time))
            .collect())
    }
}
