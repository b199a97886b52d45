//! The configuration: one TOML file, with overrides from the environment.
//!
//! A new key goes into its file in `sections/`, with its default and its rules. A new section is also named in
//! `root.rs`, and in `validate.rs` if it has rules. A key that `serve` can apply while it runs is listed in `changes.rs`.

mod changes;
mod environment;
mod error;
mod explain;
mod load;
mod near_misses;
mod root;
mod rules;
mod sections;
mod source;
mod validate;
mod values;

pub(crate) use changes::Changes;
pub(crate) use root::{Config, ConfiguredListener, PublicAddress};
pub(crate) use sections::{LogFormat, LogLevel, LogSection, OutwaySection, ServiceSection};
pub(crate) use values::{Https, Listen, RelativePath};
