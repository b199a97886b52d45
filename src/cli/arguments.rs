//! The arguments that commands share.

use std::io::{BufWriter, Stdout};
use std::path::PathBuf;

use anyhow::ensure;
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::config::Config;
use crate::node::store_settings;
use crate::store::Store;

#[derive(Args)]
pub(super) struct ConfigArgument {
    /// The Peer's configuration file
    #[arg(long, short, value_name = "FILE", default_value = "kerfstok.toml", env = "KERFSTOK_CONFIG", global = true)]
    pub(super) config: PathBuf,
}

/// A period. Both ends are exclusive, as in the API.
#[derive(Args, Clone, Copy)]
pub(super) struct Period {
    /// Only what is later: a date, an RFC 3339 time, Unix seconds, or how long ago, as in 7d
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub(super) after: Option<Timestamp>,
    /// Only what is earlier
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub(super) before: Option<Timestamp>,
}

impl ConfigArgument {
    pub(super) fn load(&self) -> anyhow::Result<Config> {
        Ok(Config::load(&self.config)?)
    }
}

impl Period {
    /// `after` and `before` in Unix seconds.
    pub(super) fn seconds(self) -> anyhow::Result<(Option<i64>, Option<i64>)> {
        ensure!(
            self.after.zip(self.before).is_none_or(|(after, before)| after <= before),
            "--after is later than --before"
        );
        Ok((self.after.map(Timestamp::as_second), self.before.map(Timestamp::as_second)))
    }
}

/// The database as `serve` has left it.
pub(super) async fn existing_store(config: &Config) -> anyhow::Result<Store> {
    Ok(Store::open_existing(store_settings(config)?).await?)
}

pub(super) fn stdout() -> BufWriter<Stdout> {
    BufWriter::with_capacity(64 * 1024, std::io::stdout())
}

/// Counts on standard error, if that is a terminal.
pub(super) fn progress(unit: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{spinner} {human_pos} {msg}, {elapsed}").expect("the template is valid");
    ProgressBar::new_spinner().with_style(style).with_message(unit).with_finish(indicatif::ProgressFinish::AndClear)
}

fn parse_time(text: &str) -> Result<Timestamp, String> {
    crate::moment::parse(text, &TimeZone::system(), Timestamp::now())
}
