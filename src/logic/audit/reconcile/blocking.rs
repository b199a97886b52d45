//! Keeps the sorting of records off the threads that serve.

use std::io;

/// Sorting reads and writes files, so it gets a thread of its own.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let working = tokio::task::spawn_blocking(work);
    working.await.map_err(io::Error::other)?
}
