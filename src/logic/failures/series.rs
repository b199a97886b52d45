//! The metrics of the calls in one direction, with one Peer, to one Service.

use std::collections::HashSet;
use std::sync::LazyLock;
use std::time::Duration;

use http::StatusCode;
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;

use crate::adapters::store::Ending;
use crate::standards::fsc::Direction;
use crate::support::latency::Latency;
use crate::support::metrics::METRICS;

/// Beyond so many pairs of a Peer and a Service, further ones are counted without those labels.
const MAX_LABELLED: usize = 2000;

/// The first five are the classes of HTTP.
#[rustfmt::skip]
const CLASSES: [&str; 8] = ["1xx", "2xx", "3xx", "4xx", "5xx", "grpc_error", "broke_off", "abandoned"];
const GRPC_ERROR: usize = 5;
const BROKE_OFF: usize = 6;
const ABANDONED: usize = 7;

type Labels = [(&'static str, String); 3];

static LABELLED: LazyLock<Mutex<HashSet<Labels>>> = LazyLock::new(Mutex::default);

pub(super) struct Series {
    calls: [Counter; CLASSES.len()],
    latency: Latency,
}

impl Series {
    /// Every class starts at zero, for an alert does not see a series rise from nothing.
    pub(super) fn new(direction: Direction, peer: &str, service: &str) -> Self {
        let labels_with = |peer: &str, service: &str| {
            [
                ("direction", direction.word().to_owned()),
                ("peer", peer.to_owned()),
                ("service", service.to_owned()),
            ]
        };

        let mut labels = labels_with(peer, service);
        if !has_room_for(&labels) {
            labels = labels_with("", "");
        }

        let calls = CLASSES.map(|class| {
            let [direction, peer, service] = labels.clone();
            let labels = [direction, peer, service, ("class", class.to_owned())];
            METRICS.calls.get_or_create_owned(&labels)
        });
        let latency = METRICS.call_seconds.get_or_create_owned(&labels);
        Self { calls, latency }
    }

    pub(super) fn time_answer(&self, until_head: Duration) {
        self.latency.observe(until_head);
    }

    /// `ending` is `None` for a call that went well.
    pub(super) fn count(&self, status: Option<StatusCode>, ending: Option<Ending>) {
        let class = match (ending, status) {
            (Some(Ending::Abandoned), _) | (_, None) => ABANDONED,
            (Some(Ending::BrokeOff), _) => BROKE_OFF,
            (Some(Ending::Error), Some(status)) if status < StatusCode::BAD_REQUEST => GRPC_ERROR,
            (_, Some(status)) => usize::from(status.as_u16() / 100).min(5) - 1,
        };
        self.calls[class].inc();
    }
}

fn has_room_for(labels: &Labels) -> bool {
    let mut labelled = LABELLED.lock();
    labelled.contains(labels) || (labelled.len() < MAX_LABELLED && labelled.insert(labels.clone()))
}
