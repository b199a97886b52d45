//! The size of a message's head, without the separators in it.

use http::{HeaderMap, Request};

/// Its target and headers.
pub(crate) fn head_bytes<B>(request: &Request<B>) -> usize {
    let target = request.uri().path_and_query();
    target.map_or(0, |target| target.as_str().len()) + bytes_of_fields(request.headers())
}

pub(crate) fn bytes_of_fields(fields: &HeaderMap) -> usize {
    let sizes = fields
        .iter()
        .map(|(name, value)| name.as_str().len() + value.len());
    sizes.sum()
}
