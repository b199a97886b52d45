//! `kerfstok import`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;

use crate::adapters::store::{Act, Author, Deed, Log, Reader, Store, StoreSettings};
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::progress_counter;
use crate::app::config::Config;
use crate::app::node::{PeerFiles, store_settings};
use crate::logic::audit::Checkpoint;
use crate::logic::txlog::import::{self, Plan};
use crate::logic::txlog::{Home, TransactionLog};
use crate::standards::fsc::{self, Query, rfc3339};

/// Longer than that of a gateway, because no call waits for these commits.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);

/// Records that are purged no more than this many seconds late are not worth a warning.
const NEGLIGIBLE_WAIT: i64 = 60;

/// Load records from a json or jsonl export, or from saved pages of GET /v1/logs
///
/// It can be run again: what the log has already is skipped. An import cannot be undone, so try --dry-run first.
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok import history.jsonl pages/*.json")]
pub(crate) struct Import {
    /// The files, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    config: ConfigArgument,
    /// Check the files and say what would be imported, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also take records that another Peer's gateway wrote, or that are of another Group
    #[arg(long)]
    foreign: bool,
    /// Also take records that are past their retention, from a time that this log has purged
    #[arg(long)]
    expired: bool,
}

impl Import {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;
        let settings = StoreSettings {
            write_timeout: WRITE_TIMEOUT,
            // A standby might not show yet what an earlier run imported.
            read_location: None,
            ..store_settings(&config)?
        };

        let existing = Store::open_if_present(settings.clone()).await?;
        let import = self.read_files(home(&settings, existing.as_ref()).await?)?;

        if self.dry_run {
            let plan = self.plan(import, existing.as_ref(), &config).await?;
            eprintln!(
                "Would import {} records. {} are there already. Nothing was changed.",
                plan.missing, plan.already_there
            );
            return Ok(Verdict::AllIsWell);
        }

        let store = Store::open(settings).await?;
        let _lock = store.lock_for_import().await?;
        let plan = self.plan(import, Some(&store), &config).await?;
        let summary = format!(
            "Imported {} records. {} were there already.",
            plan.missing, plan.already_there
        );

        self.enter_in_journal(&plan, &store, &config).await?;

        let counter = progress_counter("records imported");
        let log = TransactionLog::new(store.clone());
        plan.append_to(&log, |records| counter.inc(records)).await?;
        counter.finish_and_clear();

        eprintln!("{summary}");
        // `stats` is right without this, and only slower.
        if let Err(error) = store.count_new_records().await {
            eprintln!("warning: the records are left for `serve` to count: {error}");
        }
        Ok(Verdict::AllIsWell)
    }

    /// Before the first record, so that an import that is interrupted shows too.
    async fn enter_in_journal(
        &self,
        plan: &Plan,
        store: &Store,
        config: &Config,
    ) -> anyhow::Result<()> {
        let Some(oldest) = plan.oldest else {
            return Ok(());
        };
        let files = match PeerFiles::load(config) {
            Ok(files) => files,
            Err(error) => {
                eprintln!(
                    "warning: the journal will not show this import, for nothing can be signed: {error}"
                );
                return Ok(());
            }
        };

        let mut detail = format!(
            "{} records, the oldest of {}",
            plan.missing,
            rfc3339(oldest)
        );
        for (flag, is_given) in [("--foreign", self.foreign), ("--expired", self.expired)] {
            if is_given {
                detail += &format!(", with {flag}");
            }
        }

        let author = Author {
            local: files.client.local(),
            actor: &open::current_user().into(),
        };
        let deed = Deed::new(Act::Import, Log::Records.name(), detail);
        Ok(store.note(author, deed).await?)
    }

    fn read_files(&self, home: Home) -> anyhow::Result<import::Import> {
        if home.peer.is_none() {
            eprintln!(
                "warning: `peer.certificate` cannot be read, so another Peer's records are not noticed"
            );
        }

        let mut import = import::Import::new(home);
        for path in &self.files {
            import.read(path)?;
        }

        if let Some(foreign) = import.foreign() {
            let problem = format!(
                "{} of the records cannot be this Peer's half of a call: {}",
                foreign.count, foreign.first
            );
            ensure!(
                self.foreign,
                "{problem}. Nothing was imported. To compare the two halves, use `kerfstok reconcile`. If you do \
                 mean to put them in this log for good, give --foreign"
            );
            eprintln!("warning: {problem}");
        }
        Ok(import)
    }

    async fn plan(
        &self,
        import: import::Import,
        store: Option<&Store>,
        config: &Config,
    ) -> anyhow::Result<Plan> {
        let counter = progress_counter("records compared");
        let plan = import.plan(store, |records| counter.inc(records)).await?;
        counter.finish_and_clear();

        if let Some(store) = store
            && let Some(oldest) = plan.oldest
        {
            self.check_against_purges(oldest, store, config).await?;
            warn_if_retention_waits(oldest, store, config).await?;
        }
        Ok(plan)
    }

    /// The log does not know which records it has purged, only how old the youngest of them was.
    async fn check_against_purges(
        &self,
        oldest: i64,
        store: &Store,
        config: &Config,
    ) -> anyhow::Result<()> {
        let latest = store.latest_seal(Log::Records).await?.latest;
        let checkpoint = latest.and_then(|jws| Checkpoint::claimed(&jws).ok());
        let cut = checkpoint.and_then(|checkpoint| checkpoint.cut);
        let Some(cut) = cut.filter(|cut| oldest <= cut.newest) else {
            return Ok(());
        };

        let problem = format!(
            "this log has purged records up to {}, and the files go back to {}, so they may bring purged records back",
            rfc3339(cut.newest),
            rfc3339(oldest)
        );
        // With a longer retention than that of the purge, bringing them back is the point.
        let retention = config.retention.of(Log::Records);
        let has_expired = retention.is_some_and(|period| oldest < period.horizon(fsc::now()));
        ensure!(
            self.expired || !has_expired,
            "{problem} that are past `retention.records`. Nothing was imported. Leave those out, or give --expired"
        );

        eprintln!("warning: {problem}");
        Ok(())
    }
}

/// The certificate tells, and otherwise the database.
async fn home(settings: &StoreSettings, existing: Option<&Store>) -> anyhow::Result<Home> {
    let claimant = settings
        .claimant
        .as_ref()
        .context("the Group is not known")?;

    let peer = match (&claimant.peer, existing) {
        (None, Some(store)) => store.owner(claimant).await?,
        (peer, _) => peer.clone(),
    };
    Ok(Home {
        peer,
        group: claimant.group.clone(),
    })
}

/// A purge goes in log order, and stops at the first record that has not expired.
async fn warn_if_retention_waits(
    oldest: i64,
    store: &Store,
    config: &Config,
) -> anyhow::Result<()> {
    let Some(period) = config.retention.of(Log::Records) else {
        return Ok(());
    };

    let query = Query {
        after: Some(period.horizon(fsc::now()).max(oldest + NEGLIGIBLE_WAIT)),
        limit: 1,
        ..Query::default()
    };
    if let Some(younger) = store
        .plain_page(Reader::Operator, &query)
        .await?
        .records
        .first()
    {
        eprintln!(
            "warning: retention will wait behind younger rows. The files go back to {}, and the log already has a \
             record of {}. What is imported now is purged only after that record has expired",
            rfc3339(oldest),
            rfc3339(younger.created_at)
        );
    }
    Ok(())
}
