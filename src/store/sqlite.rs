//! Opening SQLite so that a commit is durable.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use diesel::connection::SimpleConnection;
use diesel::{Connection as _, SqliteConnection};
use diesel_async::sync_connection_wrapper::SyncConnectionWrapper;

use super::{Connection, StoreError};

pub(super) type Sqlite = SyncConnectionWrapper<SqliteConnection>;

/// `secure_delete` overwrites purged rows. The size limit shrinks the write-ahead log again after a burst.
const PRAGMAS: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; \
    PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON; PRAGMA journal_size_limit = 16777216";

/// Makes the file, closed to other users. SQLite gives its side files the same permissions.
pub(super) fn create(path: &Path) -> Result<(), StoreError> {
    let mut options = std::fs::File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o640);
    // Only ever a new file: closing a descriptor of one that is in use would drop this process's locks on it.
    match options.write(true).create_new(true).open(path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => {
            Err(StoreError::Setup(format!("cannot create {}: {error}", path.display())))
        }
        _ => Ok(()),
    }
}

pub(super) async fn connect(path: PathBuf, lock_wait: Duration) -> Result<Connection, StoreError> {
    let opened = tokio::task::spawn_blocking(move || {
        if !path.exists() {
            return Err(StoreError::Setup(format!(
                "there is no log at {} yet; `kerfstok serve` makes it",
                path.display()
            )));
        }
        let failed = |error: &dyn std::fmt::Display| StoreError::Failed(format!("{}: {error}", path.display()));
        let mut connection = SqliteConnection::establish(&path.to_string_lossy()).map_err(|error| failed(&error))?;
        let (setup, started) = (format!("PRAGMA busy_timeout = {}; {PRAGMAS}", lock_wait.as_millis()), Instant::now());
        // The switch to WAL does not wait for locks, so processes that start together on a new file must.
        while let Err(error) = connection.batch_execute(&setup) {
            if !error.to_string().contains("locked") || started.elapsed() > lock_wait {
                return Err(failed(&error));
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(connection)
    });
    let connection = opened.await.map_err(|error| StoreError::Failed(error.to_string()))??;
    Ok(Connection::Sqlite(Sqlite::new(connection)))
}
