//! A folder of checkpoint files, which should be out of reach of whoever can change the database.

use std::fs::{File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::civil::Date;

use super::checkpoint_file::{CheckpointFile, at_path};

/// A network folder can hang for ever.
const MAX_WAIT: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct CheckpointFolder(PathBuf);

/// What could be read of a folder.
#[derive(Default)]
pub(crate) struct FolderContents {
    pub(crate) files: Vec<CheckpointFile>,
    /// Why the rest could not.
    pub(crate) failures: Vec<io::Error>,
}

impl CheckpointFolder {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self(path)
    }

    /// Reads the files `*.json`. Of more than `most` it takes the last by name, which for ours are the newest.
    pub(crate) async fn read(&self, most: usize) -> FolderContents {
        let contents = self.with_patience(move |folder| read_last(folder, most));
        contents.await.unwrap_or_else(|failure| FolderContents {
            files: Vec::new(),
            failures: vec![failure],
        })
    }

    pub(super) async fn file_of(&self, day: Date) -> io::Result<Option<CheckpointFile>> {
        self.with_patience(move |folder| {
            // So that a folder that is gone is not taken for an empty one.
            std::fs::metadata(folder).map_err(|error| at_path(folder, &error))?;

            match CheckpointFile::read(&folder.join(file_name(day))) {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
                read => read.map(Some),
            }
        })
        .await
    }

    /// The file appears whole or not at all. If another replica was first, its file stays.
    pub(super) async fn add(&self, day: Date, file: &CheckpointFile) -> io::Result<()> {
        let json = file.to_json();
        self.with_patience(move |folder| {
            let path = folder.join(file_name(day));
            write_once(folder, &path, &json).map_err(|error| at_path(&path, &error))
        })
        .await
    }

    async fn with_patience<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let folder = self.0.clone();
        let (sender, receiver) = tokio::sync::oneshot::channel();
        // Not one of Tokio's threads: SQLite needs those, and the process waits for them when it stops.
        std::thread::Builder::new().spawn(move || drop(sender.send(work(&folder))))?;

        match tokio::time::timeout(MAX_WAIT, receiver).await {
            Ok(outcome) => outcome.map_err(io::Error::other)?,
            Err(_) => Err(at_path(&self.0, &ErrorKind::TimedOut.into())),
        }
    }
}

fn file_name(day: Date) -> String {
    format!("checkpoint-{day}.json")
}

fn read_last(folder: &Path, most: usize) -> io::Result<FolderContents> {
    let mut paths = json_files_in(folder).map_err(|error| at_path(folder, &error))?;
    paths.sort();

    let mut contents = FolderContents::default();
    for path in &paths[paths.len().saturating_sub(most)..] {
        match CheckpointFile::read(path) {
            Ok(file) => contents.files.push(file.yielding_to_restore()),
            Err(failure) => contents.failures.push(failure),
        }
    }
    Ok(contents)
}

fn json_files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        if name.ends_with(".json") && !name.starts_with('.') {
            paths.push(entry.path());
        }
    }
    Ok(paths)
}

/// Never makes the folder: where a mount is gone, that would put the file on the very machine that it should outlive.
fn write_once(folder: &Path, path: &Path, json: &str) -> io::Result<()> {
    let mut draft = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o644))
        .tempfile_in(folder)?;
    draft.write_all(json.as_bytes())?;
    draft.as_file().sync_all()?;

    match draft.persist_noclobber(path) {
        Ok(_) => File::open(folder)?.sync_all(),
        Err(failure) if failure.error.kind() == ErrorKind::AlreadyExists => Ok(()),
        Err(failure) => Err(failure.error),
    }
}
