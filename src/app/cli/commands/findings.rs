//! `kerfstok findings`.

use std::io::Write;

use anyhow::Context;
use clap::{Args, Subcommand};

use crate::adapters::export::{Exporter, Format};
use crate::adapters::store::{Findings as Which, Store};
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::buffered_stdout;
use crate::logic::audit::reconcile::{KeptFinding, Reason};
use crate::standards::fsc::PeerId;
use crate::support::pasted;
use crate::support::text::quoted;

/// List, export or dismiss the serious findings that reconciling has kept
#[derive(Args)]
#[command(
    after_help = "Example:\n  kerfstok findings list\n  kerfstok findings dismiss 3f9c0a7be1d24c5566a0b1c2 --reason 'They restored a backup; see ticket 4711'"
)]
pub(crate) struct Findings {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// List the findings that nobody has dismissed; exits with 1 if there is one
    #[command(after_help = "Example:\n  kerfstok findings list --all --format csv")]
    List(List),
    /// Print one finding as JSON, with what the other Peer has signed
    #[command(
        after_help = "Example:\n  kerfstok findings export 3f9c0a7be1d24c5566a0b1c2 > finding.json"
    )]
    Export(Export),
    /// Stop findings from being reported; their evidence stays
    #[command(
        after_help = "Example:\n  kerfstok findings dismiss --peer 00000009000000000002 --reason 'Their load test'"
    )]
    Dismiss(Dismiss),
}

#[derive(Args)]
struct List {
    #[command(flatten)]
    config: ConfigArgument,
    /// Also those that have been dismissed
    #[arg(long)]
    all: bool,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

#[derive(Args)]
struct Export {
    #[command(flatten)]
    config: ConfigArgument,
    /// The finding
    id: String,
}

#[derive(Args)]
struct Dismiss {
    #[command(flatten)]
    config: ConfigArgument,
    /// The findings
    #[arg(
        value_name = "ID",
        required_unless_present = "peer",
        conflicts_with = "peer"
    )]
    ids: Vec<String>,
    /// Every open finding with this Peer
    #[arg(long, value_name = "ID", value_parser = pasted::parse::<PeerId>)]
    peer: Option<PeerId>,
    /// Why; it is kept with the finding
    #[arg(long)]
    reason: Reason,
}

impl Findings {
    pub(crate) async fn run(self) -> Outcome {
        match self.action {
            Action::List(list) => list.run().await,
            Action::Export(export) => export.run().await,
            Action::Dismiss(dismiss) => dismiss.run().await,
        }
    }
}

impl List {
    async fn run(self) -> Outcome {
        let store = open::existing_store(&self.config.load()?).await?;
        let which = if self.all { Which::All } else { Which::Open };
        let findings = KeptFinding::load(&store, which).await?;

        let mut out = buffered_stdout();
        Exporter::all(&mut out, self.format, &findings)?;
        out.flush()?;

        let is_open = |finding: &KeptFinding| finding.dismissed_at.is_none();
        Ok(Verdict::finding_if(findings.iter().any(is_open)))
    }
}

impl Export {
    async fn run(self) -> Outcome {
        let store = open::existing_store(&self.config.load()?).await?;
        let json = find(&store, &self.id).await?.export(&store).await?;

        let mut out = buffered_stdout();
        writeln!(out, "{json}")?;
        out.flush()?;
        Ok(Verdict::AllIsWell)
    }
}

impl Dismiss {
    async fn run(self) -> Outcome {
        let config = self.config.load()?;
        let store = open::existing_store(&config).await?;

        let mut findings = Vec::new();
        for id in &self.ids {
            findings.push(find(&store, id).await?);
        }
        if let Some(peer) = &self.peer {
            findings = KeptFinding::load(&store, Which::Open).await?;
            findings
                .retain(|finding| finding.here == peer.as_str() || finding.there == peer.as_str());
        }

        let signer = open::checkpoint_signer(&config).await?;
        let actor = open::current_user().into();
        let ids = findings.into_iter().map(|finding| finding.id).collect();
        let count = KeptFinding::dismiss(&signer, ids, &actor, self.reason).await?;

        eprintln!("Findings dismissed: {count}.");
        Ok(Verdict::AllIsWell)
    }
}

async fn find(store: &Store, id: &str) -> anyhow::Result<KeptFinding> {
    let found = KeptFinding::with_id(store, id).await?;
    found.with_context(|| {
        format!(
            "there is no finding {}; see `kerfstok findings list --all`",
            quoted(id)
        )
    })
}
