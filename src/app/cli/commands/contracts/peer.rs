//! `kerfstok peer`.

use anyhow::anyhow;
use clap::{Args, Subcommand};

use super::arguments::CommonArguments;
use super::output::print_list;
use crate::adapters::export::Format;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::logic::audit::reconcile::Reason;
use crate::logic::brakes::ListedSuspension;
use crate::standards::fsc::{PeerId, Refusal, ServiceName};
use crate::support::pasted;

/// List the Peers of the Group, or suspend and resume one
#[derive(Args)]
#[command(
    after_help = "Example:\n  kerfstok peer list\n  kerfstok peer suspend 00000009000000000002 --reason 'Runaway job; ticket 4711'"
)]
pub(crate) struct Peer {
    #[command(flatten)]
    common: CommonArguments,
    #[command(subcommand)]
    action: PeerAction,
}

#[derive(Subcommand)]
enum PeerAction {
    /// List the Peers that we or our Directories know
    #[command(after_help = "Example:\n  kerfstok peer list")]
    List,
    /// Refuse a Peer's calls, and those on its behalf, until it is resumed
    #[command(
        after_help = "Example:\n  kerfstok peer suspend 00000009000000000002 --service parking --reason 'Runaway job'"
    )]
    Suspend(Suspend),
    /// Serve a suspended Peer again
    #[command(after_help = "Example:\n  kerfstok peer resume 00000009000000000002")]
    Resume(Resume),
    /// List the Peers that are suspended
    #[command(after_help = "Example:\n  kerfstok peer suspensions")]
    Suspensions,
}

#[derive(Args)]
struct Suspend {
    /// Its Peer ID
    #[arg(value_parser = pasted::parse::<PeerId>)]
    peer: PeerId,
    /// Only for this Service [default: all]
    #[arg(long, value_name = "NAME")]
    service: Option<ServiceName>,
    /// Why; it goes in the journal, and the Peer does not see it
    #[arg(long, value_name = "TEXT")]
    reason: Reason,
}

#[derive(Args)]
struct Resume {
    /// Its Peer ID
    #[arg(value_parser = pasted::parse::<PeerId>)]
    peer: PeerId,
    /// End only the suspension for this Service [default: all that the Peer has]
    #[arg(long, value_name = "NAME")]
    service: Option<ServiceName>,
    /// Why; it goes in the journal
    #[arg(long, value_name = "TEXT")]
    reason: Option<Reason>,
}

impl Peer {
    pub(crate) async fn run(self) -> Outcome {
        let common = &self.common;

        match self.action {
            PeerAction::List => {
                let negotiator = common.open_negotiator().await?;
                print_list(&negotiator.all_peers().await?, common.format)?;
            }
            PeerAction::Suspend(suspend) => suspend.run(common).await?,
            PeerAction::Resume(resume) => resume.run(common).await?,
            PeerAction::Suspensions => {
                let suspender = common.open_suspender().await?;
                print_suspensions(&suspender.list().await?, common.format)?;
            }
        }
        Ok(Verdict::AllIsWell)
    }
}

impl Suspend {
    async fn run(self, common: &CommonArguments) -> anyhow::Result<()> {
        let suspender = common.open_suspender().await?;
        let user = open::current_user().into();

        let suspended = suspender.suspend(&self.peer, self.service.as_ref(), &self.reason, &user);
        print_suspensions(&suspended.await.map_err(with_detail)?, common.format)
    }
}

impl Resume {
    async fn run(self, common: &CommonArguments) -> anyhow::Result<()> {
        let suspender = common.open_suspender().await?;
        let user = open::current_user().into();
        let peer = &self.peer;

        let resumed = suspender.resume(peer, self.service.as_ref(), self.reason.as_ref(), &user);
        let remaining = resumed.await.map_err(with_detail)?;

        if remaining.is_empty() {
            eprintln!("Peer {peer} is resumed.");
        } else {
            eprintln!("That suspension has ended, but Peer {peer} still has these.");
        }
        if remaining.is_empty() && common.format == Format::Table {
            return Ok(());
        }
        print_suspensions(&remaining, common.format)
    }
}

fn print_suspensions(suspensions: &[ListedSuspension], format: Format) -> anyhow::Result<()> {
    print_list(suspensions, format)?;
    for warning in suspensions.iter().flat_map(|listed| &listed.warnings) {
        eprintln!("warning: {warning}");
    }
    Ok(())
}

/// The operator may read the database's own words.
fn with_detail(refusal: Refusal) -> anyhow::Error {
    match refusal.detail() {
        Some(detail) => anyhow!("{detail}"),
        None => refusal.into(),
    }
}
