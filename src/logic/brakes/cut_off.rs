//! Ends a long upload or download when its Peer is suspended.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};

use super::suspension_cache::SuspensionCache;
use crate::standards::fsc::Route;

/// A body that is known to be no larger may finish. So an ordinary call pays nothing for this.
const MAX_SHORT_BYTES: u64 = 1 << 20;

struct CutOff {
    body: Body,
    suspensions: SuspensionCache,
    route: Route,
}

/// From the suspension on, a long body gives an error in place of its next frame.
pub(super) fn when_suspended(body: &mut Body, suspensions: &SuspensionCache, route: &Route) {
    let most_bytes = body.size_hint().upper();
    if body.is_end_stream() || most_bytes.is_some_and(|bytes| bytes <= MAX_SHORT_BYTES) {
        return;
    }

    *body = Body::new(CutOff {
        body: std::mem::take(body),
        suspensions: suspensions.clone(),
        route: route.clone(),
    });
}

impl HttpBody for CutOff {
    type Data = Bytes;
    type Error = axum::BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let next = ready!(Pin::new(&mut self.body).poll_frame(context));

        Poll::Ready(next.map(|frame| {
            self.suspensions.check(&self.route)?;
            frame.map_err(axum::Error::into_inner)
        }))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
