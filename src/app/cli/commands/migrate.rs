//! `kerfstok migrate`.

use clap::Args;

use crate::adapters::store::{Log, NO_FLOOR, Rights, Store, StoreSettings};
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::node::store_settings;
use crate::logic::audit::Retention;
use crate::standards::fsc::PeerId;

/// Create or upgrade the database's tables
///
/// `serve` does this too, if its role may alter the schema.
#[derive(Args)]
#[command(
    after_help = "Example:\n  KERFSTOK_DATABASE__URL=postgres://kerfstok_owner@db/kerfstok kerfstok migrate --grant-to kerfstok"
)]
pub(crate) struct Migrate {
    #[command(flatten)]
    config: ConfigArgument,
    /// Give this PostgreSQL role the rights that `serve` needs, and no others
    #[arg(long, value_name = "ROLE")]
    grant_to: Option<String>,
    /// Give the database of this Peer to the Peer and Group of the configuration. Stop every process first
    #[arg(long, value_name = "PEER_ID")]
    take_over_from: Option<PeerId>,
}

impl Migrate {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;
        let settings = store_settings(&config)?;

        if let Some(former) = &self.take_over_from {
            Store::take_over(&settings, former).await?;
            eprintln!(
                "The database is now this configuration's. If it was sealed under another Peer ID or Group ID, \
                 sealing goes on only after `kerfstok declare-restore`."
            );
        }

        let applied = Store::migrate(&settings).await?;
        for migration in &applied {
            eprintln!("applied {migration}");
        }
        eprintln!("{} is up to date", settings.location);

        if let Some(role) = &self.grant_to {
            let rights = config.retention.rights_needed();
            Store::grant_to(&settings, role, rights).await?;
            eprintln!("the role {role} can now run `kerfstok serve`");
        }
        // Without either, this may be a role that cannot set them.
        if self.grant_to.is_some() || !applied.is_empty() {
            self.set_purge_floors(settings, &config.retention).await?;
        }
        Ok(Verdict::AllIsWell)
    }

    /// A grant sets the floors to the retention. An upgrade does so only for the roles that had none.
    async fn set_purge_floors(
        &self,
        settings: StoreSettings,
        retention: &Retention,
    ) -> anyhow::Result<()> {
        // Another role, with another configuration, may be the one that purges.
        if retention.rights_needed() == Rights::Append {
            return Ok(());
        }

        let primary = StoreSettings {
            read_location: None,
            ..settings
        };
        let store = Store::open_existing(primary).await?;
        for log in Log::BOTH {
            if self.grant_to.is_none() && store.purge_floor(log).await?.as_deref() != Some(NO_FLOOR)
            {
                continue;
            }

            let floor = retention.of(log).map(ToString::to_string);
            match &floor {
                Some(floor) => eprintln!(
                    "only the owner can purge {} younger than {floor}",
                    log.name()
                ),
                None => eprintln!("only the owner can purge {}", log.name()),
            }
            store.set_purge_floor(log, floor).await?;
        }
        Ok(())
    }
}
