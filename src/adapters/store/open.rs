//! Opening a database, and preparing or checking one beforehand.

use std::time::Duration;

use super::catalogue::{MIGRATIONS_TABLE, Tables};
use super::claimant::Claimant;
use super::connection::Connection;
use super::error::{StoreError, within};
use super::handle::Store;
use super::location::Location;
use super::purpose::Purpose;
use super::rights::{self, Rights};
use super::settings::StoreSettings;
use super::{identity, migrate};
use crate::standards::fsc::PeerId;

/// How long opening waits for the one of two databases that it can do without.
const WAIT_FOR_OTHER_DATABASE: Duration = Duration::from_secs(2);

impl Store {
    /// Opens the database to write to it: checks that its commits are durable, and applies missing migrations.
    pub(crate) async fn open(settings: StoreSettings) -> Result<Self, StoreError> {
        let store = Self::new(settings);
        store.check_other_database(Purpose::Pages).await?;

        migrate_and_claim(store.settings()).await?;
        Ok(store)
    }

    /// Opens a database that [`Store::open`] has prepared. A command that only looks must not create or migrate one.
    pub(crate) async fn open_existing(settings: StoreSettings) -> Result<Self, StoreError> {
        let mut connection = identity::connect_and_admit(&settings, Purpose::Pages).await?;

        let missing = within(settings.read_timeout, migrate::missing(&mut connection)).await?;
        if !missing.is_empty() {
            return Err(StoreError::Setup(format!(
                "{} lacks the schema of this version; run `kerfstok migrate` first",
                settings.location_of_pages()
            )));
        }

        let store = Self::new(settings);
        store.check_other_database(Purpose::Primary).await?;
        Ok(store)
    }

    /// Opens a database to read its records, also if it lacks a migration. `None` if there is no log yet.
    pub(crate) async fn open_if_present(
        settings: StoreSettings,
    ) -> Result<Option<Self>, StoreError> {
        if settings.location.is_missing_file() {
            return Ok(None);
        }
        let mut connection = identity::connect_and_admit(&settings, Purpose::Primary).await?;

        let tables = within(settings.read_timeout, async {
            // For its refusal of a newer version's database.
            migrate::missing(&mut connection).await?;
            Tables::of(&mut connection).await
        })
        .await?;
        Ok(tables.has(MIGRATIONS_TABLE).then(|| Self::new(settings)))
    }

    /// Applies missing migrations and names them.
    pub(crate) async fn migrate(settings: &StoreSettings) -> Result<Vec<&'static str>, StoreError> {
        let store = Self::new(settings.clone());
        store.check_other_database(Purpose::Pages).await?;

        migrate_and_claim(settings).await
    }

    /// Refuses the database if it is another's, and makes it the claimant's if it is nobody's yet.
    pub(crate) async fn claim(&self, claimant: &Claimant) -> Result<(), StoreError> {
        let location = &self.settings().location;

        within(self.settings().read_timeout, async {
            let mut connection = self.connect_writer().await?;
            identity::admit(&mut connection, location, Some(claimant)).await?;
            identity::claim(&mut connection, location, claimant).await
        })
        .await
    }

    /// The Peer that the database belongs to, if it is anybody's.
    pub(crate) async fn owner(&self, claimant: &Claimant) -> Result<Option<PeerId>, StoreError> {
        within(self.settings().read_timeout, async {
            let mut connection = self.connect_writer().await?;
            let tables = Tables::of(&mut connection).await?;

            let owner = identity::owner(&mut connection, &tables, claimant).await?;
            Ok(owner.and_then(|owner| owner.peer.parse().ok()))
        })
        .await
    }

    /// Migrates the database of the Peer `former`, in whichever Group, and gives it to the claimant of `settings`.
    pub(crate) async fn take_over(
        settings: &StoreSettings,
        former: &PeerId,
    ) -> Result<(), StoreError> {
        let location = &settings.location;
        let Some(
            claimant @ Claimant {
                peer: Some(peer), ..
            },
        ) = &settings.claimant
        else {
            let problem = "`peer.certificate` cannot be read, so the new owner is not known";
            return Err(StoreError::Setup(problem.to_owned()));
        };

        let mut connection = location
            .connect(Purpose::Primary, settings.write_timeout)
            .await?;
        identity::admit(&mut connection, location, None).await?;

        let tables = Tables::of(&mut connection).await?;
        if let Some(owner) = identity::owner(&mut connection, &tables, claimant).await?
            && owner.peer != former.as_str()
        {
            return Err(StoreError::Setup(format!(
                "{location} belongs to {owner}, and not to Peer {former}"
            )));
        }

        migrate::apply_missing(&mut connection).await?;
        identity::replace_owner(&mut connection, peer, claimant).await
    }

    /// Gives a PostgreSQL role what a running Peer needs, which does not include altering the schema.
    pub(crate) async fn grant_to(
        settings: &StoreSettings,
        role: &str,
        rights: Rights,
    ) -> Result<(), StoreError> {
        let mut connection = connect_and_check(settings).await?;
        rights::grant(&mut connection, role, rights).await
    }

    /// Whether our role does not own the tables.
    pub(crate) async fn is_restricted(&self) -> Result<bool, StoreError> {
        let mut connection = connect_and_check(self.settings()).await?;
        rights::is_restricted(&mut connection).await
    }

    /// What our role may change without needing to. `None` if it owns the tables.
    pub(crate) async fn surplus_rights(
        settings: &StoreSettings,
        rights: Rights,
    ) -> Result<Option<Vec<String>>, StoreError> {
        let mut connection = connect_and_check(settings).await?;
        rights::surplus(&mut connection, rights).await
    }

    /// Checks all that [`Store::open`] does, changes nothing, and names the migrations that are missing.
    pub(crate) async fn check(
        settings: &StoreSettings,
        rights: Rights,
    ) -> Result<Vec<&'static str>, StoreError> {
        let mut connection = connect_and_check(settings).await?;

        let missing = migrate::missing(&mut connection).await?;
        if missing.is_empty() {
            rights::check(&mut connection, rights).await?;
        }
        Ok(missing)
    }

    /// With a standby there are two databases, and either may be another's. One that is down is asked before its use.
    async fn check_other_database(&self, purpose: Purpose) -> Result<(), StoreError> {
        let Some(standby) = &self.settings().read_location else {
            return Ok(());
        };

        self.doubt(purpose);
        if purpose == Purpose::Pages && standby.is_missing_file() {
            return Ok(());
        }
        match within(WAIT_FOR_OTHER_DATABASE, self.settle_doubt(purpose)).await {
            Err(error) if error.is_transient() => Ok(()),
            outcome => outcome,
        }
    }
}

async fn migrate_and_claim(settings: &StoreSettings) -> Result<Vec<&'static str>, StoreError> {
    let location = &settings.location;
    location.create(settings.read_timeout).await?;

    let mut connection = connect_and_check(settings).await?;
    let applied = migrate::apply_missing(&mut connection).await?;

    if let Some(claimant) = &settings.claimant {
        let claiming = identity::claim(&mut connection, location, claimant);
        within(settings.read_timeout, claiming).await?;
    }
    Ok(applied)
}

/// Connects to the primary, checks any connection pooler that is in between, and refuses another's database.
async fn connect_and_check(settings: &StoreSettings) -> Result<Connection, StoreError> {
    let location = &settings.location;
    let lock_wait = settings.write_timeout;

    within(settings.read_timeout, async {
        let mut connection = location.connect(Purpose::Primary, lock_wait).await?;
        if let Location::Postgres(servers) = location
            && let Connection::Postgres(postgres) = &mut connection
        {
            servers.check_pooler(postgres).await?;
        }

        identity::admit(&mut connection, location, settings.claimant.as_ref()).await?;
        Ok(connection)
    })
    .await
}
