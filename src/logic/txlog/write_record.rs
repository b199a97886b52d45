//! Commits the record of a request, and only then lets the request go on.

use std::task::{Context, Poll};

use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use http::Request;
use tower::Service;

use super::database_wait::DatabaseWait;
use super::receipt::Receipt;
use super::refuse::refuse;
use super::transaction_log::TransactionLog;
use crate::standards::fsc::{Direction, ErrorCode, Record, Refusal, Route, Trace, TransactionId};

/// The inner service of both layers: commits the record.
#[derive(Debug, Clone)]
pub struct WriteRecord<S> {
    log: TransactionLog,
    direction: Direction,
    inner: S,
}

impl<S> WriteRecord<S> {
    pub(super) fn new(log: TransactionLog, direction: Direction, inner: S) -> Self {
        Self {
            log,
            direction,
            inner,
        }
    }
}

impl<S, B: Send + 'static> Service<Request<B>> for WriteRecord<S>
where
    S: Service<Request<B>, Response: IntoResponse, Future: Send> + Clone + Send + 'static,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        // The service that was polled ready is the one that must be called, so it is the clone that stays behind.
        let Self {
            log,
            direction,
            mut inner,
        } = std::mem::replace(self, self.clone());

        Box::pin(async move {
            let record = match record_of(&request, direction) {
                Ok(record) => record,
                Err(refusal) => return Ok(refuse(refusal, direction)),
            };
            let mut wait = DatabaseWait::of(request.extensions());
            if let Err(refusal) = log.commit(record.clone(), &mut wait).await {
                return Ok(refuse(refusal, direction));
            }

            request.extensions_mut().insert(wait);
            request.extensions_mut().insert(Receipt::new(log, record));
            let response = inner.call(request).await?;
            Ok(response.into_response())
        })
    }
}

fn record_of<B>(request: &Request<B>, direction: Direction) -> Result<Record, Refusal> {
    let id = request.extensions().get::<TransactionId>();
    let route = request.extensions().get::<Route>();
    let (Some(id), Some(route)) = (id, route) else {
        let message = "the transaction log could not be written: no layer put a Route in the request's extensions";
        return Err(Refusal::new(ErrorCode::TransactionLogWriteError, message));
    };

    let mut record = Record::new(*id, direction, route.clone());
    record.trace = Trace::from_headers(request.headers()).map(|parent| parent.trace);
    record.application = request.extensions().get().cloned();
    Ok(record)
}
