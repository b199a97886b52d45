//! The values that a filter on records can find.

use std::collections::BTreeSet;

use diesel::prelude::QueryDsl;

use super::error::StoreError;
use super::handle::Store;
use super::raw_column::RawColumn;
use super::schema::routes;

/// The grants, Services and applications that occur in the log.
#[derive(Default)]
pub(crate) struct FilterValues {
    pub(crate) grant_hashes: BTreeSet<String>,
    pub(crate) service_names: BTreeSet<String>,
    pub(crate) applications: BTreeSet<String>,
}

impl Store {
    pub(crate) async fn filter_values(&self) -> Result<FilterValues, StoreError> {
        let query = routes::table.select((routes::grant_hash, routes::service_name));
        let rows: Vec<(RawColumn, RawColumn)> =
            self.read_pages().await?.load(query.distinct()).await?;

        // The records of a damaged route are not served, so no filter can find them.
        let readable = rows.iter().filter_map(|(grant_hash, service_name)| {
            let grant_hash = grant_hash.text().ok()?;
            let service_name = service_name.text().ok()?;
            Some((grant_hash.to_owned(), service_name.to_owned()))
        });
        let (grant_hashes, service_names) = readable.unzip();
        Ok(FilterValues {
            grant_hashes,
            service_names,
            applications: self.applications_in_log().await?,
        })
    }

    pub(crate) async fn applications_in_log(&self) -> Result<BTreeSet<String>, StoreError> {
        let query = routes::table.select(routes::application).distinct();
        let names: Vec<Option<RawColumn>> = self.read_pages().await?.load(query).await?;

        let readable = names.iter().flatten().filter_map(|name| name.text().ok());
        Ok(readable.map(str::to_owned).collect())
    }
}
