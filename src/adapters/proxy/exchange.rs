//! One attempt at a request: on one connection, until the head of the answer has come.

use std::pin::{Pin, pin};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use tokio::time::{Instant, timeout_at};

use super::download::download;
use super::error::{Failure, SendError};
use super::origin::Origin;
use super::pool::{Connection, Http1Lease};
use super::sharing::asks_for_next_step;
use super::upload::Upload;
use crate::adapters::net::{Limits, bytes_of_fields};

/// What is sent. The request stays whole, for another attempt.
pub(super) struct Outgoing<'a> {
    /// Its body has moved to `upload`.
    pub(super) request: &'a mut Request,
    pub(super) upload: Option<Upload>,
    pub(super) origin: &'a Origin,
    pub(super) limits: &'a Limits,
}

impl Outgoing<'_> {
    /// `None` if the start of the body is no longer to be had.
    pub(super) fn body(&mut self) -> Option<Body> {
        match &self.upload {
            Some(upload) => upload.start_over(),
            None => Some(Body::empty()),
        }
    }

    pub(super) async fn attempt(
        &mut self,
        connection: Connection,
        body: Body,
    ) -> Result<Response, Failure> {
        let upload = self.upload.as_ref();
        let limits = self.limits;

        let response = match connection {
            Connection::Http1(mut lease) => {
                upload.inspect(|upload| upload.keep_no_more());
                let response = {
                    let answer = lease
                        .connection()
                        .send(copy_of(self.request, body), self.origin);
                    in_time(pin!(answer), upload, limits.response_timeout).await??
                };
                with_lease(response, lease, limits)
            }
            Connection::Http2(lease) => {
                let answer = lease.send(copy_of(self.request, body), self.origin, limits);
                in_time(pin!(answer), upload, limits.response_timeout).await??
            }
        };

        if bytes_of_fields(response.headers()) > limits.head_buffer() as usize {
            return Err(SendError::HeadTooLarge.into());
        }
        Ok(response)
    }
}

/// Without its extensions, which are of the hop that it came by.
fn copy_of(request: &Request, body: Body) -> Request {
    let mut copy = Request::new(body);
    *copy.method_mut() = request.method().clone();
    *copy.uri_mut() = request.uri().clone();
    *copy.headers_mut() = request.headers().clone();
    copy
}

fn with_lease(
    response: http::Response<hyper::body::Incoming>,
    mut lease: Http1Lease,
    limits: &Limits,
) -> Response {
    if asks_for_next_step(&response) {
        lease.keep_for_next_step();
    }
    response.map(|body| download(body, lease, limits.head_buffer() as usize))
}

/// Gives up when no answer has come for `response_timeout`, counted from when the request's body last moved.
async fn in_time<T>(
    mut answer: Pin<&mut impl Future<Output = T>>,
    upload: Option<&Upload>,
    response_timeout: Duration,
) -> Result<T, SendError> {
    let mut deadline = Instant::now() + response_timeout;

    loop {
        if let Ok(outcome) = timeout_at(deadline, &mut answer).await {
            return Ok(outcome);
        }
        let Some(upload) = upload else {
            return Err(SendError::ResponseTimeout(response_timeout));
        };

        let extended = upload.last_moved() + response_timeout;
        if extended > deadline {
            deadline = extended;
        } else if upload.awaits_client() {
            return Err(SendError::RequestBody(format!(
                "none of it came for {response_timeout:?} (`limits.response_timeout`)"
            )));
        } else {
            return Err(SendError::ResponseTimeout(response_timeout));
        }
    }
}
