//! `kerfstok reconcile`.

use std::time::Duration;

use anyhow::ensure;
use clap::Args;

use crate::adapters::export::Format;
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::Store;
use crate::app::cli::arguments::{ConfigArgument, PeriodArguments};
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::progress_counter;
use crate::app::cli::{open, reconciliation_output};
use crate::app::node::{PeerFiles, store_settings};
use crate::logic::audit::reconcile::Reconciliation;
use crate::logic::txlog::RecordStream;
use crate::standards::fsc::{Address, PeerId, Query};
use crate::support::config_values::parse_duration;
use crate::support::pasted;

/// Compare our records with another Peer's, and verify its checkpoint
///
/// With a period, it compares the calls in that period and all that either side has added since the last run. Without
/// one it reads everything.
///
/// Exits with 1 on a finding, also on a serious one of an earlier run: see `kerfstok findings`. A delegator gives --peer twice, to compare the two Peers that acted for it.
#[derive(Args)]
#[command(
    after_help = "Example:\n  kerfstok reconcile --peer 00000009000000000002 --manager https://manager.example:8443 --after 7d"
)]
pub(crate) struct Reconcile {
    #[command(flatten)]
    config: ConfigArgument,
    /// The other Peer
    #[arg(long = "peer", value_name = "ID", required = true, value_parser = pasted::parse::<PeerId>)]
    peers: Vec<PeerId>,
    /// The address of that Peer's Manager [default: the one that we know]
    #[arg(long = "manager", value_name = "URL", value_parser = Address::of_peer)]
    managers: Vec<Address>,
    #[command(flatten)]
    period: PeriodArguments,
    /// How long a call may be in flight before its missing half is a finding
    #[arg(long, default_value = "1m", value_parser = parse_duration)]
    grace: Duration,
    /// Forget the checkpoint that the Peer gave before, after you have looked into a broken history
    #[arg(long)]
    accept_history: bool,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

/// The Managers of the two logs that are compared.
struct Sides {
    /// `None` for our own log.
    here: Option<ManagerClient>,
    there: ManagerClient,
}

impl Reconcile {
    pub(crate) async fn run(self) -> Outcome {
        ensure!(
            self.peers.len() <= 2,
            "give --peer once, or twice as a delegator"
        );
        ensure!(
            self.managers.is_empty() || self.managers.len() == self.peers.len(),
            "give --manager for each --peer, or for none"
        );

        let config = self.config.load()?;
        let period = self.period.read()?;
        let seconds = period.not_empty_in_seconds()?;
        let files = PeerFiles::load(&config)?;
        let store = Store::open(store_settings(&config)?).await?;
        let sides = self.sides(&files).await?;

        let holds_anything = async |period| {
            let query = Query::default().within(period);
            Ok(!RecordStream::remote(sides.there.clone(), query)
                .next()
                .await?
                .is_empty())
        };
        self.period.check_zone(holds_anything).await?;

        let counter = progress_counter("records");
        let reconciliation = Reconciliation {
            local: files.client.local(),
            actor: &open::current_user().into(),
            store: &store,
            here: sides.here,
            there: sides.there,
            after: seconds.after,
            before: seconds.before,
            grace: self.grace,
            expectations: config.reconcile.expectations(),
            accept_history: self.accept_history,
            is_watched: true,
            progress: &|records| counter.inc(records),
        };
        let mut report = reconciliation.run().await?;
        counter.finish_and_clear();

        reconciliation_output::print(&mut report, self.format)?;
        if report.matched == 0 && !report.has_findings() && !period.is_open() {
            eprintln!("No call was compared {period}. Is that the period that you meant?");
        }
        Ok(Verdict::finding_if(report.has_findings()))
    }

    /// The last --peer is "there". One before it takes the place of our own log.
    async fn sides(&self, files: &PeerFiles<'_>) -> anyhow::Result<Sides> {
        let mut managers = Vec::new();
        for (index, peer) in self.peers.iter().enumerate() {
            let given_address = self.managers.get(index);
            managers.push(open::manager_of(files, peer, given_address).await?);
        }
        let there = managers.pop().expect("--peer is required");
        let here = managers.pop();

        let peer_here = match &here {
            Some(manager) => manager.peer(),
            None => &files.client.local().id,
        };
        ensure!(
            peer_here != there.peer(),
            "a log cannot be compared with itself"
        );
        Ok(Sides { here, there })
    }
}
