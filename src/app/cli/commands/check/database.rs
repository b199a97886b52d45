//! Does the database take writes, and does its standby serve reads?

use std::path::Path;

use super::report::Report;
use super::role;
use crate::adapters::store::{Location, Store, StoreSettings};
use crate::app::config::Config;
use crate::app::node::store_settings;
use crate::support::text::with_causes;

const DATABASE: &str = "database";
const STANDBY: &str = "standby";

pub(super) async fn check(config: &Config, report: &mut Report) {
    let settings = match store_settings(config) {
        Ok(settings) => settings,
        Err(error) => {
            report.fail(DATABASE, with_causes(error.as_ref()));
            return;
        }
    };

    let location = &settings.location;
    if let Location::Sqlite(file) = location
        && !file.exists()
    {
        if file.parent().is_some_and(Path::is_dir) {
            let detail = format!("{location} will be created at the first start");
            report.ok(DATABASE, detail);
        } else {
            report.fail(DATABASE, format!("{location}: create its folder"));
        }
        return;
    }

    check_primary(config, &settings, report).await;
    check_standby(settings, report).await;
}

async fn check_primary(config: &Config, settings: &StoreSettings, report: &mut Report) {
    let location = &settings.location;
    let rights = config.retention.rights_needed();

    match Store::check(settings, rights).await {
        Ok(missing_migrations) if missing_migrations.is_empty() => {
            let detail = format!("{location} takes durable writes, and its schema is current");
            report.ok(DATABASE, detail);
            if let Err(error) = role::check(config, settings, report).await {
                report.warn(
                    DATABASE,
                    format!("the rights of its role are not known: {error}"),
                );
            }
        }
        Ok(missing_migrations) => {
            let missing = missing_migrations.join(", ");
            let detail = format!("{location} lacks {missing}; `serve` or `migrate` applies that");
            report.warn(DATABASE, detail);
        }
        Err(error) => {
            let detail = format!("{error}; check `database.url` and the server");
            report.fail(DATABASE, detail);
        }
    }
}

async fn check_standby(settings: StoreSettings, report: &mut Report) {
    let Some(standby) = settings.read_location.clone() else {
        return;
    };

    match Store::open_existing(settings).await {
        Ok(_) => report.ok(STANDBY, format!("{standby} serves reads")),
        Err(error) => report.fail(STANDBY, format!("{error}; check `database.read_url`")),
    }
}
