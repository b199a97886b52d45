//! One call, from its head to the end of its answer.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::Request;
use axum::response::Response;
use http::{Method, StatusCode};
use http_body::Body as _;

use super::diagnosis::Diagnosis;
use super::observer::{Observer, transaction_id_in};
use super::series::Series;
use crate::adapters::net::Caller;
use crate::adapters::store::FailureKind;
use crate::logic::txlog::CallNotes;
use crate::standards::fsc::{ApplicationName, Direction, Refused, TransactionId, header};

/// It is counted once: when it ends, or else as abandoned when it is dropped.
pub(super) struct Call {
    observer: Arc<Observer>,
    notes: Arc<CallNotes>,
    began: Instant,
    /// Only at an Inway: an Outway's callers are no Peers.
    caller: Option<Caller>,
    application: Option<ApplicationName>,
    /// For a call that fails before its ID is settled.
    given_id: Option<TransactionId>,
    is_head: bool,
    /// Once the answer has begun.
    answer: Option<(StatusCode, Arc<Series>)>,
    has_ended: bool,
}

impl Call {
    pub(super) fn begin(observer: Arc<Observer>, request: &mut Request) -> Self {
        let notes = Arc::<CallNotes>::default();
        request.extensions_mut().insert(notes.clone());

        let extensions = request.extensions();
        let (caller, application) = match observer.names.direction() {
            Direction::Incoming => (extensions.get().cloned(), None),
            Direction::Outgoing => (None, extensions.get().cloned()),
        };
        let given_id = request.headers().get(header::TRANSACTION_ID);

        Self {
            observer,
            notes,
            began: Instant::now(),
            caller,
            application,
            given_id: given_id.and_then(transaction_id_in),
            is_head: request.method() == Method::HEAD,
            answer: None,
            has_ended: false,
        }
    }

    /// Ends the call, unless all is well and a body follows.
    pub(super) fn note_head(&mut self, response: &Response) {
        let status = response.status();
        let diagnosis = Diagnosis::of_head(self.direction(), response);
        if diagnosis.is_some()
            && let Some(Refused(refusal)) = response.extensions().get()
            && let Some(route) = refusal.route()
        {
            self.notes.route.get_or_init(|| route.clone());
        }

        let series = self.observer.series_of(&self.notes);
        series.time_answer(self.began.elapsed());
        self.answer = Some((status, series));

        // A server drops such a body unread.
        let has_no_body = self.is_head
            || status.is_informational()
            || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        if diagnosis.is_some() || has_no_body || response.body().is_end_stream() {
            self.end(diagnosis);
        }
    }

    /// `None` if all went well. Only the first end counts.
    pub(super) fn end(&mut self, diagnosis: Option<Diagnosis>) {
        if std::mem::replace(&mut self.has_ended, true) {
            return;
        }

        let (status, series) = self.answer.take().unzip();
        let series = series.unwrap_or_else(|| self.observer.series_of(&self.notes));
        series.count(status, diagnosis.map(|diagnosis| diagnosis.ending));

        if let Some(diagnosis) = diagnosis {
            self.keep(status, diagnosis);
        }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.has_ended
    }

    pub(super) fn direction(&self) -> Direction {
        self.observer.names.direction()
    }

    pub(super) fn idle_timeout(&self) -> Duration {
        self.observer.idle_timeout
    }

    fn keep(&mut self, status: Option<StatusCode>, diagnosis: Diagnosis) {
        let (peer, service) = self.observer.labels_of(&self.notes);
        let in_certificate = self.caller.as_ref().and_then(|c| c.peer_id().ok());
        let in_token = self.notes.route.get().map(|route| route.service_name());

        let kind = FailureKind {
            direction: self.direction(),
            peer_id: peer.or(in_certificate).cloned(),
            service_name: in_token.cloned().or(service),
            application: self.application.take(),
            status: status.map(|status| status.as_u16()),
            error_code: diagnosis.error_code.map(str::to_owned),
            ending: diagnosis.ending,
            hop: diagnosis.hop,
        };
        let id = self.notes.transaction_id.get().copied().or(self.given_id);
        self.observer.log.add(kind, id, self.began.elapsed());
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.end(Some(Diagnosis::ABANDONED));
    }
}
