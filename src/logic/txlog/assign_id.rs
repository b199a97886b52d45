//! Gives a request its Transaction ID, and puts that in the response too.

use std::task::{Context, Poll};

use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use http::{HeaderMap, HeaderValue, Request};
use serde::Deserialize;
use tower::Service;

use super::call_notes::CallNotes;
use super::refuse::refuse;
use crate::standards::fsc::{
    Direction, ErrorCode, Refusal, TransactionId, TransactionIdFormat, header,
};

/// What an Outway does with an `Fsc-Transaction-Id` from its client.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ClientTransactionId {
    /// Keep it, or generate one when there is none.
    #[default]
    Propagate,
    /// Keep it, and refuse a request without one.
    Require,
    /// Always generate one.
    Ignore,
}

/// The outer service of both layers: settles the Transaction ID.
#[derive(Debug, Clone)]
pub struct AssignTransactionId<S> {
    rule: IdRule,
    inner: S,
}

/// How one gateway comes by the Transaction ID of a request.
#[derive(Debug, Clone, Copy)]
pub(super) struct IdRule {
    pub(super) direction: Direction,
    pub(super) format: TransactionIdFormat,
    /// What is done with an ID that the request brings.
    pub(super) given: ClientTransactionId,
}

impl<S> AssignTransactionId<S> {
    pub(super) fn new(rule: IdRule, inner: S) -> Self {
        Self { rule, inner }
    }
}

impl<S, B> Service<Request<B>> for AssignTransactionId<S>
where
    S: Service<Request<B>, Response: IntoResponse, Error: Send + 'static, Future: Send + 'static>,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        let id = match self.rule.id_for(request.headers()) {
            Ok(id) => id,
            Err(refusal) => return ready(Ok(refuse(refusal, self.rule.direction))).boxed(),
        };

        let id_header = id.header_value();
        let headers = request.headers_mut();
        headers.insert(header::TRANSACTION_ID, id_header.clone());
        request.extensions_mut().insert(id);
        CallNotes::note_transaction_id(request.extensions(), id);

        let answer = self.inner.call(request);
        answer
            .map(|outcome| Ok(with_id(outcome?, id_header)))
            .boxed()
    }
}

impl IdRule {
    pub(super) fn new(direction: Direction, given: ClientTransactionId) -> Self {
        Self {
            direction,
            format: TransactionIdFormat::default(),
            given,
        }
    }

    fn id_for(self, headers: &HeaderMap) -> Result<TransactionId, Refusal> {
        if self.given == ClientTransactionId::Ignore {
            return Ok(TransactionId::generate());
        }

        match self.id_in(headers)? {
            Some(id) => Ok(id),
            None if self.given == ClientTransactionId::Propagate => Ok(TransactionId::generate()),
            None => {
                let message = "the header Fsc-Transaction-Id is missing";
                Err(Refusal::new(ErrorCode::MissingLogRecordId, message))
            }
        }
    }

    /// The ID that a request brings. An empty header counts as none.
    fn id_in(self, headers: &HeaderMap) -> Result<Option<TransactionId>, Refusal> {
        let values = headers.get_all(header::TRANSACTION_ID);
        let mut values = values.iter().filter(|value| !value.is_empty());

        let Some(value) = values.next() else {
            return Ok(None);
        };
        if values.next().is_some() {
            return Err(invalid_id("it is given more than once"));
        }

        let text = String::from_utf8_lossy(value.as_bytes());
        let id = self.format.parse(&text).map_err(invalid_id)?;
        Ok(Some(id))
    }
}

fn with_id(response: impl IntoResponse, id: HeaderValue) -> Response {
    let mut response = response.into_response();
    response.headers_mut().insert(header::TRANSACTION_ID, id);
    response
}

fn invalid_id(reason: impl std::fmt::Display) -> Refusal {
    let message = format!("Fsc-Transaction-Id: {reason}");
    Refusal::new(ErrorCode::InvalidLogRecordId, message)
}
