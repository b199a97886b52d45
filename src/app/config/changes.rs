//! What a running `serve` can take from a file that has changed, and what has to wait for a restart.

use std::collections::BTreeSet;

use toml::{Table, Value};

use super::error::ConfigError;
use super::root::Config;
use super::source::{Source, with_plain_line_ends};
use crate::support::text;

/// The keys that apply without a restart, each with all that is under it. docs/configuration.md lists them too.
const RELOADABLE: [(&str, &[&str]); 5] = [
    ("admin", &["managers", "tokens"]),
    ("inway", &["services"]),
    (
        "limits",
        &[
            "connect_timeout",
            "handshake_timeout",
            "header_timeout",
            "idle_timeout",
            "max_connection_age",
            "max_connections",
            "max_header_bytes",
            "ping_interval",
            "response_timeout",
            "shutdown_timeout",
        ],
    ),
    (
        "manager",
        &["accept_publications", "directories", "services"],
    ),
    (
        "outway",
        &[
            "aliases",
            "client_transaction_id",
            "clients",
            "grants",
            "protocol",
        ],
    ),
];

/// How a file differs from the running configuration. Comments and layout do not count.
pub(crate) struct Changes {
    /// The keys and tables that can be applied, such as `inway.services.parking`.
    pub(crate) applicable: Vec<String>,
    pub(crate) awaiting_restart: Vec<String>,
    before: Table,
    /// `before`, with what is applicable.
    after: Table,
}

impl Source {
    /// What the file holds now. This blocks.
    pub(crate) fn read_again(&self) -> Result<String, String> {
        // A pipe, as in `--config <(…)`, can be read only once.
        if self.path.exists() && !self.path.is_file() {
            return Ok(self.text.clone());
        }

        match std::fs::read(&self.path) {
            Ok(bytes) => Ok(with_plain_line_ends(&text::decode_leniently(&bytes))),
            Err(error) => Err(format!("{}: {error}", self.path.display())),
        }
    }

    /// The configuration that the file would give if it held `text`.
    pub(crate) fn parse(&self, text: &str) -> Result<Config, ConfigError> {
        Config::parse(text, &self.path, self.variables.clone())
    }
}

impl Changes {
    pub(crate) fn between(running: &Config, written: &Config) -> Result<Self, toml::de::Error> {
        let mut before: Table = running.source.text.parse()?;
        let mut wanted: Table = written.source.text.parse()?;
        let mut after = before.clone();

        for (section, keys) in RELOADABLE {
            // A listener comes or goes only by a restart, and its keys with it.
            if !has_section(running, section) || !has_section(written, section) {
                continue;
            }

            section_of(&mut before, section);
            let from = section_of(&mut wanted, section);
            let to = section_of(&mut after, section);
            for &key in keys {
                to.remove(key);
                to.extend(from.get(key).map(|value| (key.to_owned(), value.clone())));
            }
        }

        Ok(Self {
            applicable: differences(&before, &after),
            awaiting_restart: differences(&after, &wanted),
            before,
            after,
        })
    }

    /// The running configuration with all that is applicable.
    pub(crate) fn applied_to(&self, running: &Config) -> Result<Config, ConfigError> {
        running.source.parse(&self.after.to_string())
    }

    /// Whether the setting at `path`, such as `["inway", "services", "parking"]`, stays as it is.
    pub(crate) fn leaves(&self, path: &[&str]) -> bool {
        value_at(&self.before, path) == value_at(&self.after, path)
    }
}

fn has_section(config: &Config, section: &str) -> bool {
    let listeners = config.listeners();
    section == "limits" || listeners.iter().any(|listener| listener.section == section)
}

/// It is added if it is not there, for a section may come from its defaults or the environment alone.
fn section_of<'a>(file: &'a mut Table, name: &str) -> &'a mut Table {
    if !file.get(name).is_some_and(Value::is_table) {
        file.insert(name.to_owned(), Table::new().into());
    }
    let section = file.get_mut(name).and_then(Value::as_table_mut);
    section.expect("it has just been made a table")
}

fn value_at<'a>(file: &'a Table, path: &[&str]) -> Option<&'a Value> {
    let (section, keys) = path.split_first()?;
    keys.iter()
        .try_fold(file.get(*section)?, |value, key| value.get(*key))
}

fn differences(before: &Table, now: &Table) -> Vec<String> {
    let keys: BTreeSet<&String> = before.keys().chain(now.keys()).collect();

    let mut found = Vec::new();
    for key in keys {
        match (before.get(key), now.get(key)) {
            (Some(Value::Table(before)), Some(Value::Table(now))) => {
                let within = differences(before, now);
                found.extend(within.iter().map(|inner| format!("{key}.{inner}")));
            }
            (before, now) if before != now => found.push(key.clone()),
            _ => {}
        }
    }
    found
}
