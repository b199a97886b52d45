//! The outermost step of a gateway.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use futures_util::TryFutureExt;
use tower::service_fn;

use super::body::ObservedBody;
use super::call::Call;
use super::observer::Observer;
use crate::adapters::net::{HttpService, call_at_once};

/// Counts each call to `next`, and keeps those that fail.
pub(crate) fn observe<S: HttpService>(observer: Observer, next: S) -> impl HttpService {
    let shared = Arc::new((Arc::new(observer), next));

    service_fn(move |mut request: Request| {
        let (observer, next) = &*shared;
        let call = Call::begin(observer.clone(), &mut request);

        let answer = call_at_once(next, request);
        answer.map_ok(move |response| follow(call, response))
    })
}

fn follow(mut call: Call, response: Response) -> Response {
    call.note_head(&response);
    if call.has_ended() {
        return response;
    }
    response.map(|body| Body::new(ObservedBody::new(body, call)))
}
