//! The filters on who called whom, which `logs` and `stats` share.

use clap::Args;

use crate::adapters::store::{FilterValues, Store};
use crate::logic::txlog::{parse_typed_direction, parse_typed_service};
use crate::standards::fsc::{ApplicationName, Direction, GrantHash, PeerId, Query, ServiceName};
use crate::support::pasted;
use crate::support::text::{nearest, quoted};

#[derive(Args)]
pub(crate) struct RecordFilters {
    /// Only these grants, or the Services of --service-name. The start of a hash will do
    #[arg(long, value_name = "HASH", value_delimiter = ',', alias = "grant", value_parser = pasted::parse::<GrantHash>)]
    grant_hash: Vec<GrantHash>,
    /// Only these Services, or the grants of --grant-hash
    #[arg(long, value_name = "NAME", value_delimiter = ',', alias = "service", value_parser = parse_typed_service)]
    service_name: Vec<ServiceName>,
    /// Only the calls in our own log with these Peers at the other end
    #[arg(long, value_name = "ID", value_delimiter = ',', value_parser = pasted::parse::<PeerId>)]
    other_peer: Vec<PeerId>,
    /// Only the incoming, or the outgoing, calls in our own log
    #[arg(long, value_name = "incoming|outgoing", value_parser = parse_typed_direction)]
    direction: Option<Direction>,
    /// Only the calls of these applications of ours
    #[arg(long, value_name = "NAME", value_delimiter = ',', alias = "client", value_parser = pasted::parse::<ApplicationName>)]
    application: Vec<ApplicationName>,
}

impl RecordFilters {
    /// With the names as they were typed.
    pub(crate) fn query(&self) -> Query {
        Query {
            grant_hashes: self.grant_hash.clone(),
            service_names: self.service_name.clone(),
            other_peers: self.other_peer.clone(),
            direction: self.direction,
            applications: self.application.clone(),
            ..Query::default()
        }
    }
}

/// Makes the names in `query` those that our own log has.
pub(crate) async fn resolve_in_own_log(query: &mut Query, store: &Store) -> anyhow::Result<()> {
    let known = store.filter_values().await?;
    query.resolve_names(&known)?;
    warn_of_unknown_services(query, &known);
    warn_of_unknown_applications(query, &known);
    Ok(())
}

fn warn_of_unknown_services(query: &Query, known: &FilterValues) {
    for name in &query.service_names {
        let names = known.service_names.iter().map(String::as_str);
        if !known.service_names.contains(name.as_str())
            && let Some((nearest, _)) = nearest(name.as_str(), names)
        {
            let name = quoted(name.as_str());
            tracing::warn!(
                "the log has no Service {name}; the nearest is {}",
                quoted(nearest)
            );
        }
    }
}

fn warn_of_unknown_applications(query: &Query, known: &FilterValues) {
    for name in &query.applications {
        let names = || known.applications.iter().map(String::as_str);
        if !names().any(|known| pasted::stands_for(name.as_str(), known))
            && let Some((nearest, _)) = nearest(name.as_str(), names())
        {
            let nearest = quoted(nearest);
            tracing::warn!("the log has no application \"{name}\"; the nearest is {nearest}");
        }
    }
}
