//! `kerfstok stats`.

use anyhow::anyhow;
use clap::Args;
use jiff::tz::TimeZone;

use crate::adapters::export::{Exporter, Format};
use crate::app::cli::arguments::{
    ConfigArgument, PeriodArguments, RecordFilters, resolve_in_own_log,
};
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::buffered_stdout;
use crate::logic::txlog::{Breakdown, Dimension, RecordStream, StatsRow};
use crate::support::period::Period;

/// Count the calls in our own log: by Peer, by Service, by day and more
#[derive(Args)]
#[command(
    mut_arg("other_peer", |filter| filter.visible_alias("peer")),
    after_help = "Examples:
  kerfstok stats --from 2026-03-01 --until 2026-04-01 --direction incoming
  kerfstok stats --by peer,service,day --from 30d --format csv > calls.csv"
)]
pub(crate) struct Stats {
    #[command(flatten)]
    config: ConfigArgument,
    /// The columns, in this order: any of peer, service, direction, grant, application, hour, day, month and year. Days are in this
    /// machine's time zone, or in that of TZ
    #[arg(
        long,
        value_name = "WHAT",
        value_delimiter = ',',
        default_value = "peer"
    )]
    by: Vec<Dimension>,
    #[command(flatten)]
    period: PeriodArguments,
    #[command(flatten)]
    filters: RecordFilters,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

impl Stats {
    pub(crate) async fn run(self) -> Outcome {
        let breakdown = Breakdown::new(&self.by).map_err(|problem| anyhow!("--by: {problem}"))?;
        let config = self.config.load()?;
        let period = self.period.read()?;
        period.not_empty_in_seconds()?;

        let store = open::existing_store(&config).await?;
        let mut query = self.filters.query();
        if query.filters_on_names() {
            resolve_in_own_log(&mut query, &store).await?;
        }

        let holds_anything = async |period| {
            let mut records =
                RecordStream::local(store.clone(), None, query.clone().within(period));
            Ok(!records.next().await?.is_empty())
        };
        self.period.check_zone(holds_anything).await?;

        let zone = TimeZone::system();
        let rows = breakdown
            .count(&store, &query.within(period), &zone)
            .await?;

        let mut exporter =
            Exporter::start_with_columns(buffered_stdout(), self.format, breakdown.columns())?;
        exporter.write(&rows)?;
        exporter.finish()?;

        if self.format == Format::Table {
            print_total(&rows, period, breakdown.unit().and(zone.iana_name()));
        }
        Ok(Verdict::AllIsWell)
    }
}

/// It names the period and the zone, so that the reader sees how those were understood.
fn print_total(rows: &[StatsRow], period: Period, zone: Option<&str>) {
    let total: i64 = rows.iter().map(|row| row.calls).sum();

    if period.is_open() {
        eprintln!("Calls in all: {total}.");
    } else {
        eprintln!("Calls {period}: {total}.");
    }
    if let Some(zone) = zone {
        eprintln!("The time zone is {zone}.");
    }
}
