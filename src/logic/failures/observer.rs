//! What the calls at one gateway share, to be counted and kept.

use std::sync::Arc;
use std::time::Duration;

use http::HeaderValue;
use quick_cache::sync::Cache;

use super::diagnosis::Diagnosis;
use super::failure_log::FailureLog;
use super::names::Names;
use super::series::Series;
use crate::adapters::net::{EarlyRefusal, OnEarlyRefusal};
use crate::adapters::store::FailureKind;
use crate::logic::txlog::CallNotes;
use crate::standards::fsc::{Direction, PeerId, ServiceName, TransactionId, header};

/// The most routes whose series are at hand. Another only has to be looked up again.
const MAX_ROUTES: usize = 10_000;

pub(crate) struct Observer {
    pub(super) log: FailureLog,
    pub(super) names: Names,
    /// After this silence a connection is closed.
    pub(super) idle_timeout: Duration,
    series_by_route: Cache<[u8; 32], Arc<Series>>,
    /// For calls that have shown no right to a name.
    unlabelled: Arc<Series>,
}

impl Observer {
    pub(crate) fn new(log: FailureLog, names: Names, idle_timeout: Duration) -> Self {
        Self {
            log,
            idle_timeout,
            series_by_route: Cache::new(MAX_ROUTES),
            unlabelled: Arc::new(Series::new(names.direction(), "", "")),
            names,
        }
    }

    /// For the listener of the gateway in this direction.
    pub(crate) fn of_early_refusals(log: FailureLog, direction: Direction) -> OnEarlyRefusal {
        let series = Series::new(direction, "", "");

        Arc::new(move |refusal: EarlyRefusal<'_>| {
            let diagnosis = Diagnosis::of_own_refusal(direction, refusal.code);
            series.count(Some(refusal.status), Some(diagnosis.ending));

            let caller = refusal.caller.filter(|_| direction == Direction::Incoming);
            let kind = FailureKind {
                direction,
                peer_id: caller.and_then(|caller| caller.peer_id().ok().cloned()),
                service_name: None,
                application: None,
                status: Some(refusal.status.as_u16()),
                error_code: diagnosis.error_code.map(str::to_owned),
                ending: diagnosis.ending,
                hop: diagnosis.hop,
            };
            let given_id = refusal.headers.and_then(|h| h.get(header::TRANSACTION_ID));
            log.add(kind, given_id.and_then(transaction_id_in), Duration::ZERO);
        })
    }

    pub(super) fn series_of(&self, notes: &CallNotes) -> Arc<Series> {
        let route = notes.route.get();
        if let Some(series) = route.and_then(|route| self.series_by_route.get(route.digest())) {
            return series;
        }

        let (Some(peer), service) = self.labels_of(notes) else {
            return self.unlabelled.clone();
        };
        let service = service.as_ref().map_or("", ServiceName::as_str);
        let series = Arc::new(Series::new(self.names.direction(), peer.as_str(), service));

        if let Some(route) = route {
            self.series_by_route.insert(*route.digest(), series.clone());
        }
        series
    }

    /// The other Peer and the Service, as far as a grant of ours or a token of our own Manager vouches for them.
    pub(super) fn labels_of<'a>(
        &self,
        notes: &'a CallNotes,
    ) -> (Option<&'a PeerId>, Option<ServiceName>) {
        match (notes.route.get(), notes.grant.get()) {
            (Some(route), _) => {
                let peer = route.other_peer(self.names.direction());
                (Some(peer), self.names.service_of_route(route))
            }
            (None, Some((hash, provider))) => (Some(provider), self.names.service_of_grant(hash)),
            (None, None) => (None, None),
        }
    }
}

pub(super) fn transaction_id_in(value: &HeaderValue) -> Option<TransactionId> {
    value.to_str().ok()?.parse().ok()
}
