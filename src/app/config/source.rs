//! The file that a configuration was read from.

use std::path::PathBuf;

#[derive(Debug, Clone, Default)]
pub(crate) struct Source {
    pub(crate) path: PathBuf,
    /// What it held, with plain line ends.
    pub(crate) text: String,
    /// The names and values of the environment variables that were applied to it.
    pub(super) variables: Vec<(String, String)>,
}

pub(super) fn with_plain_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}
