//! Does our PostgreSQL role have more rights than it needs, and does the floor on purging fit the retention?

use super::report::Report;
use crate::adapters::store::{Log, Store, StoreError, StoreSettings};
use crate::app::config::Config;
use crate::logic::audit::Period;
use crate::standards::fsc;

const ROLE: &str = "database role";
const CURE: &str = "run `kerfstok migrate --grant-to ROLE` as the owner, with this configuration";

/// Says nothing of SQLite, or of a role that owns the tables.
pub(super) async fn check(
    config: &Config,
    settings: &StoreSettings,
    report: &mut Report,
) -> Result<(), StoreError> {
    let rights = config.retention.rights_needed();
    let Some(surplus) = Store::surplus_rights(settings, rights).await? else {
        return Ok(());
    };

    if surplus.is_empty() {
        report.ok(ROLE, "it has the rights that it needs, and no others");
    } else {
        report.warn(
            ROLE,
            format!("it does not need {}; {CURE}", surplus.join(", ")),
        );
    }

    let store = Store::open_existing(settings.clone()).await?;
    let may_purge = Log::BOTH
        .iter()
        .any(|log| config.retention.of(*log).is_some());
    let now = fsc::now();

    for log in Log::BOTH {
        let name = log.name();
        let floor = store.purge_floor(log).await?;
        // No period is zero, so that of a role from an earlier release does not parse.
        let horizon_of = |floor: &String| {
            floor
                .parse()
                .map_or(now, |floor: Period| floor.horizon(now))
        };
        let allowed = floor.as_ref().map(horizon_of);
        let wanted = config.retention.of(log).map(|period| period.horizon(now));

        if wanted > allowed {
            let floor = floor.as_deref().unwrap_or("for ever");
            report.fail(
                ROLE,
                format!("the owner's floor ({floor}) stops `retention.{name}`; {CURE}"),
            );
        } else if wanted < allowed && may_purge {
            report.warn(
                ROLE,
                format!("it may purge {name} that [retention] keeps; {CURE}"),
            );
        }
    }
    Ok(())
}
