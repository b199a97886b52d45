//! The digest by which a writer finds a route, held against the route's other columns.

use diesel::prelude::{ExpressionMethods, QueryDsl};
use diesel::sql_types::BigInt;

use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::routes::{StoredRoute, digests_from};
use crate::adapters::store::schema::routes;
use crate::adapters::store::sql::{bind, sql};

/// Few, because one route can have a mebibyte of properties.
const ROUTES_AT_ONCE: i64 = 200;

pub(crate) struct WrongRoute {
    pub(crate) id: i64,
    incoming: bool,
    /// What its columns call for. `None` if they cannot be read.
    digest: Option<[u8; 32]>,
}

pub(crate) struct RoutePage {
    pub(crate) wrong: Vec<WrongRoute>,
    /// The ID from which to go on.
    pub(crate) next: Option<i64>,
}

impl Store {
    /// Looks at some routes, from the ID `first` on, whether or not a record uses them.
    pub(crate) async fn wrong_routes(&self, first: i64) -> Result<RoutePage, StoreError> {
        let query = routes::table
            .filter(routes::id.ge(first))
            .order(routes::id)
            .limit(ROUTES_AT_ONCE);

        let mut snapshot = self.read().await?;
        let rows: Vec<StoredRoute> = snapshot.load(query).await?;
        let last = rows.last().map_or(first, |row| row.id);

        // `sql!` because no typed query can say this. In SQLite a filter and a reader can differ on any other number.
        let odd_directions = sql! {
            "SELECT id FROM routes WHERE id BETWEEN ", bind(first), " AND ", bind(last),
            " AND incoming NOT IN (true, false)",
        };
        let odd_directions: Vec<i64> = snapshot.load(odd_directions.returning::<BigInt>()).await?;

        let wrong = rows
            .iter()
            .filter(|row| !row.fits_its_digest() || odd_directions.contains(&row.id))
            .map(|row| WrongRoute {
                id: row.id,
                incoming: row.incoming,
                digest: row.to_whole_key().map(|key| key.digest()),
            });
        Ok(RoutePage {
            wrong: wrong.collect(),
            next: rows.last().and_then(|row| row.id.checked_add(1)),
        })
    }

    /// Deletes a route that no record uses, and mends one that a record within `verified` uses. False for any other:
    /// nothing shows whether its digest or its content was changed.
    pub(crate) async fn repair_route(
        &self,
        route: &WrongRoute,
        verified: std::ops::RangeInclusive<i64>,
    ) -> Result<bool, StoreError> {
        if self.first_use(route.id, i64::MIN).await?.is_none() {
            self.delete_routes(&route.id.to_string()).await?;
            return Ok(self.first_use(route.id, i64::MIN).await?.is_none());
        }

        let first_use = self.first_use(route.id, *verified.start()).await?;
        match (route.digest, first_use) {
            (Some(digest), Some(position)) if verified.contains(&position) => {
                self.set_digest(route, digest).await
            }
            _ => Ok(false),
        }
    }

    /// `sql!` for the plan: with a range in place of `=`, only the index on the route gives this order.
    async fn first_use(&self, id: i64, from: i64) -> Result<Option<i64>, StoreError> {
        let query = sql! {
            "SELECT position FROM records WHERE route_id BETWEEN ", bind(id), " AND ", bind(id),
            " AND position >= ", bind(from), " ORDER BY route_id, position LIMIT 1",
        };
        self.read().await?.first(query.returning::<BigInt>()).await
    }

    /// A writer that missed the route may have stored it again, so this takes the first digest that is free.
    async fn set_digest(&self, route: &WrongRoute, first: [u8; 32]) -> Result<bool, StoreError> {
        let mut repair = self.unguarded("routes").await?;

        for digest in digests_from(first) {
            let query = routes::table
                .filter(routes::digest.eq(digest.to_vec()))
                .filter(routes::incoming.eq(route.incoming))
                .select(routes::id);
            let holder: Option<i64> = repair.transaction.first(query).await?;
            if holder.is_some_and(|holder| holder != route.id) {
                continue;
            }

            let update = diesel::update(routes::table.find(route.id)).set((
                routes::digest.eq(digest.to_vec()),
                routes::incoming.eq(route.incoming),
            ));
            repair.transaction.execute(update).await?;
            repair.commit().await?;
            return Ok(true);
        }
        Ok(false)
    }
}
