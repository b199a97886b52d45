//! Routes as rows. A route is what repeats on every call of a grant, so it is stored once and records refer to it.

use std::collections::{BTreeSet, HashMap};
use std::str::FromStr;

use diesel::prelude::{ExpressionMethods, Insertable, QueryDsl, Queryable};
use serde_json::json;

use super::connection::Connection;
use super::error::StoreError;
use super::handle::Store;
use super::pool::Transaction;
use super::raw_column::RawColumn;
use super::schema::routes;
use crate::standards::fsc::{
    ApplicationName, Destination, Direction, InvalidValue, PeerId, Record, Route, ServiceName,
    Source, properties, sha256,
};

/// A route that has been stored anew more often than this no longer passes for one that fits its digest.
const MAX_SUCCESSORS: usize = 16;

/// Each route, or why it cannot be read.
pub(super) type RoutesById = HashMap<i64, Result<RouteKey, String>>;

/// All that tells one row from another. Each application that uses a grant has a row of its own.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct RouteKey {
    pub(crate) direction: Direction,
    pub(crate) route: Route,
    pub(crate) application: Option<ApplicationName>,
}

impl RouteKey {
    pub(super) fn of(record: &Record) -> Self {
        Self {
            direction: record.direction,
            route: record.route.clone(),
            application: record.application.clone(),
        }
    }

    /// Without an application it is the route's own, as release 0.1.0 stored it.
    pub(super) fn digest(&self) -> [u8; 32] {
        let of_route = self.route.digest();
        match &self.application {
            Some(name) => sha256(&[of_route, name.as_str().as_bytes()].concat()),
            None => *of_route,
        }
    }
}

/// The names that occur in the log.
#[derive(Default)]
pub(crate) struct RouteNames {
    pub(crate) peers: BTreeSet<PeerId>,
    /// The Peers at the other end of a call, without their delegators.
    pub(crate) counterparts: BTreeSet<PeerId>,
    pub(crate) services: BTreeSet<ServiceName>,
}

#[derive(Queryable)]
struct NamesRow {
    incoming: bool,
    service_name: RawColumn,
    outway_peer_id: RawColumn,
    service_peer_id: RawColumn,
    source_delegator_peer_id: Option<RawColumn>,
    destination_delegator_peer_id: Option<RawColumn>,
}

impl Store {
    pub(crate) async fn route_names(&self) -> Result<RouteNames, StoreError> {
        let query = routes::table.select((
            routes::incoming,
            routes::service_name,
            routes::outway_peer_id,
            routes::service_peer_id,
            routes::source_delegator_peer_id,
            routes::destination_delegator_peer_id,
        ));
        let rows: Vec<NamesRow> = self.read_pages().await?.load(query.distinct()).await?;

        let mut names = RouteNames::default();
        for row in rows {
            names.add(row);
        }
        Ok(names)
    }
}

impl RouteNames {
    /// A name that is not valid is left out.
    fn add(&mut self, row: NamesRow) {
        if let Ok(service) = parse(&row.service_name) {
            self.services.insert(service);
        }

        let counterpart = if row.incoming {
            &row.outway_peer_id
        } else {
            &row.service_peer_id
        };
        if let Ok(counterpart) = parse(counterpart) {
            self.counterparts.insert(counterpart);
        }

        let peers = [
            Some(row.outway_peer_id),
            Some(row.service_peer_id),
            row.source_delegator_peer_id,
            row.destination_delegator_peer_id,
        ];
        for peer in peers.into_iter().flatten() {
            if let Ok(peer) = parse(&peer) {
                self.peers.insert(peer);
            }
        }
    }
}

/// The ID of a route, which is stored if it is new. A purge may delete it until a record refers to it.
pub(super) async fn find_or_add(
    connection: &mut Connection,
    key: &RouteKey,
) -> Result<i64, StoreError> {
    let mut digest = key.digest();

    // If the insert does nothing, another replica was first, and the next round finds its row.
    loop {
        let find = routes::table
            .filter(routes::digest.eq(digest.to_vec()))
            .filter(routes::incoming.eq(key.direction == Direction::Incoming));
        let mut found: Vec<StoredRoute> = connection.load(find).await?;

        if let Some(row) = found.pop() {
            if row.to_whole_key().as_ref() == Some(key) {
                return Ok(row.id);
            }
            // New records must not share the fate of a damaged row. It keeps its digest, so its successor gets another.
            digest = sha256(&digest);
            continue;
        }

        let id = random_id();
        let insert = diesel::insert_into(routes::table)
            .values(NewRoute::new(id, digest, key))
            .on_conflict_do_nothing();
        if connection.execute(insert).await? == 1 {
            return Ok(id);
        }
    }
}

/// The digests under which [`find_or_add`] stores a route: its own, and then those for a successor of a damaged row.
pub(super) fn digests_from(own: [u8; 32]) -> impl Iterator<Item = [u8; 32]> {
    std::iter::successors(Some(own), |digest| Some(sha256(digest))).take(MAX_SUCCESSORS)
}

/// The 62 random bits in the second half of a UUID, so never negative.
fn random_id() -> i64 {
    let (_, second_half) = uuid::Uuid::new_v4().as_u64_pair();
    (second_half & (u64::MAX >> 2)).cast_signed()
}

/// SQLite takes each ID as a parameter, and at most 32,766 of those. The largest page has 10,000 records.
pub(super) async fn load(
    snapshot: &mut Transaction,
    mut ids: Vec<i64>,
) -> Result<RoutesById, StoreError> {
    ids.sort_unstable();
    ids.dedup();
    let query = routes::table.filter(routes::id.eq_any(ids));
    let rows: Vec<StoredRoute> = snapshot.load(query).await?;

    let mut routes = RoutesById::new();
    for row in rows {
        routes.insert(row.id, row.to_key());
    }
    Ok(routes)
}

#[derive(Insertable)]
#[diesel(table_name = routes, treat_none_as_default_value = false)]
struct NewRoute {
    id: i64,
    digest: Vec<u8>,
    incoming: bool,
    grant_hash: String,
    service_name: String,
    outway_peer_id: String,
    source_delegator_peer_id: Option<String>,
    service_peer_id: String,
    destination_delegator_peer_id: Option<String>,
    additional_data: Option<String>,
    application: Option<String>,
}

#[derive(Queryable)]
pub(super) struct StoredRoute {
    pub(super) id: i64,
    digest: Vec<u8>,
    pub(super) incoming: bool,
    grant_hash: RawColumn,
    service_name: RawColumn,
    outway_peer_id: RawColumn,
    source_delegator_peer_id: Option<RawColumn>,
    service_peer_id: RawColumn,
    destination_delegator_peer_id: Option<RawColumn>,
    additional_data: Option<RawColumn>,
    application: Option<RawColumn>,
}

impl NewRoute {
    fn new(id: i64, digest: [u8; 32], key: &RouteKey) -> Self {
        let route = &key.route;
        let source = route.source();
        let source_delegator = source.delegator_peer_id.as_ref();
        let destination = route.destination();
        let destination_delegator = destination.delegator_peer_id.as_ref();

        Self {
            id,
            digest: digest.to_vec(),
            incoming: key.direction == Direction::Incoming,
            grant_hash: route.grant_hash().to_string(),
            service_name: route.service_name().to_string(),
            outway_peer_id: source.outway_peer_id.to_string(),
            source_delegator_peer_id: source_delegator.map(PeerId::to_string),
            service_peer_id: destination.service_peer_id.to_string(),
            destination_delegator_peer_id: destination_delegator.map(PeerId::to_string),
            additional_data: route.additional_data().map(properties::to_stored),
            application: key.application.as_ref().map(ApplicationName::to_string),
        }
    }
}

impl StoredRoute {
    fn direction(&self) -> Direction {
        if self.incoming {
            Direction::Incoming
        } else {
            Direction::Outgoing
        }
    }

    pub(super) fn fits_its_digest(&self) -> bool {
        let leads_to_it = |first| digests_from(first).any(|digest| self.digest == digest);

        self.to_whole_key()
            .is_some_and(|key| leads_to_it(key.digest()))
            || (self.application.is_none() && self.digest_of_text().is_some_and(leads_to_it))
    }

    /// A damaged name is left out, for it must not keep the records from the Peers, who are never shown it.
    fn to_key(&self) -> Result<RouteKey, String> {
        Ok(RouteKey {
            direction: self.direction(),
            route: self.to_route()?,
            application: self.application.as_ref().and_then(|name| parse(name).ok()),
        })
    }

    /// `None` if any column cannot be read.
    pub(super) fn to_whole_key(&self) -> Option<RouteKey> {
        let key = self.to_key().ok()?;
        (key.application.is_some() == self.application.is_some()).then_some(key)
    }

    /// The digest over the properties as they are written. Release 0.1.0 stored some that read back as other ones.
    fn digest_of_text(&self) -> Option<[u8; 32]> {
        let text = |column: &RawColumn| String::from_utf8_lossy(&column.0).into_owned();
        let source_delegator = self.source_delegator_peer_id.as_ref().map(text);
        let destination_delegator = self.destination_delegator_peer_id.as_ref().map(text);

        let grant = json!([text(&self.grant_hash), text(&self.service_name)]);
        let source = json!([text(&self.outway_peer_id), source_delegator]);
        let destination = json!([text(&self.service_peer_id), destination_delegator]);
        let properties = self.additional_data.as_ref()?.text().ok()?;

        let everything = format!("[{grant},{source},{destination},{properties}]");
        Some(sha256(everything.as_bytes()))
    }

    fn to_route(&self) -> Result<Route, String> {
        let source_delegator = self.source_delegator_peer_id.as_ref().map(parse);
        let source = Source::new(parse(&self.outway_peer_id)?, source_delegator.transpose()?);

        let destination_delegator = self.destination_delegator_peer_id.as_ref().map(parse);
        let destination = Destination::new(
            parse(&self.service_peer_id)?,
            destination_delegator.transpose()?,
        );

        let additional_data = match &self.additional_data {
            Some(json) => Some(properties::from_stored(json.text()?)?),
            None => None,
        };

        Ok(Route::new(
            parse(&self.grant_hash)?,
            parse(&self.service_name)?,
            source,
            destination,
            additional_data,
        ))
    }
}

fn parse<T: FromStr<Err = InvalidValue>>(column: &RawColumn) -> Result<T, String> {
    T::from_str(column.text()?).map_err(|error| error.to_string())
}
