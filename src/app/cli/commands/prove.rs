//! `kerfstok prove`.

use std::io::Write;
use std::time::Duration;

use anyhow::ensure;
use clap::Args;

use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::{Store, StoreError};
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::buffered_stdout;
use crate::app::node::{PeerFiles, redaction};
use crate::logic::audit::CheckpointSigner;
use crate::logic::audit::evidence::{Checker, Choice, CollectError, Collector, Evidence, Sources};
use crate::logic::audit::proofs::{Pace, ProofError, index_all_trees};
use crate::logic::contracts::ContractCache;
use crate::logic::decision_log::DecisionLog;
use crate::standards::fsc::contract::Contract;
use crate::standards::fsc::{Address, GrantHash, PeerId, TransactionId};
use crate::support::config_values::parse_duration;
use crate::support::pasted;
use crate::support::text::printable;

/// Print the evidence of one call, which anybody can check with `verify-evidence`
///
/// It has our record and the other Peer's, each with a proof under its own Peer's signature, and the contract. It shows
/// nothing of any other call. What could not be had is named in it, and on standard error.
///
/// Exits with 1 when there is no such call.
#[derive(Args)]
#[command(after_help = "Examples:
  kerfstok prove 019b3a52-7c10-7e4a-8f21-5d0c9e7b6a01 > evidence.json
  kerfstok prove 019b3a52-7c10-7e4a-8f21-5d0c9e7b6a01 --decisions --manager https://manager.example:8443")]
pub(crate) struct Prove {
    /// The value of Fsc-Transaction-Id
    #[arg(value_parser = pasted::parse::<TransactionId>)]
    transaction_id: TransactionId,
    #[command(flatten)]
    config: ConfigArgument,
    /// The address of the other Peer's Manager, or one for each --peer [default: the one that we know]
    #[arg(long = "manager", value_name = "URL", value_parser = Address::of_peer)]
    managers: Vec<Address>,
    /// A Peer in the call, if several calls have this ID or our own log does not have it, as for a delegator
    #[arg(long = "peer", value_name = "ID", value_parser = pasted::parse::<PeerId>)]
    peers: Vec<PeerId>,
    /// The hash of the call's grant, or its start, if several calls have this ID
    #[arg(long, value_name = "HASH")]
    grant: Option<String>,
    /// Add our decisions about the call, which may name people and our applications. The reading is logged
    #[arg(long)]
    decisions: bool,
    /// Leave out the contract, which shows its other grants too
    #[arg(long)]
    no_contract: bool,
    /// How long to wait for a call that is not sealed yet
    #[arg(long, default_value = "15s", value_parser = parse_duration)]
    wait: Duration,
}

struct Surroundings<'a> {
    command: &'a Prove,
    files: &'a PeerFiles<'a>,
    store: Store,
}

impl Prove {
    pub(crate) async fn run(self) -> Outcome {
        ensure!(
            self.managers.is_empty() || self.managers.len() == self.peers.len().max(1),
            "give --manager once, or once for each --peer"
        );

        let config = self.config.load()?;
        let store = open::existing_store(&config).await?;
        let files = PeerFiles::load(&config)?;
        let local = files.client.local();

        let mut decision_log = None;
        if self.decisions {
            decision_log = Some(DecisionLog::new(store.clone(), redaction(&config)?));
        }
        let user = open::current_user();
        let collector = Collector {
            local,
            signer: &CheckpointSigner::new(store.clone(), local.clone()),
            sources: &Surroundings {
                command: &self,
                files: &files,
                store,
            },
            id: self.transaction_id,
            choice: Choice {
                peers: self.peers.clone(),
                grant: self
                    .grant
                    .as_deref()
                    .map(|hash| pasted::trim(hash).to_owned()),
            },
            with_contract: !self.no_contract,
            decisions: decision_log.as_ref().map(|log| (log, &user)),
            patience: self.wait,
        };

        let evidence = match self.collect(collector).await {
            Err(error @ CollectError::NotFound(_)) => {
                eprintln!("There is no evidence: {error}");
                return Ok(Verdict::Finding);
            }
            outcome => outcome?,
        };

        let mut out = buffered_stdout();
        out.write_all(evidence.to_text().as_bytes())?;
        out.flush()?;

        let checker = Checker {
            group: local.trust.clone(),
            authorities: None,
        };
        for remark in evidence
            .missing
            .iter()
            .chain(&checker.check(&evidence).broken)
        {
            eprintln!("{}", printable(remark));
        }
        Ok(Verdict::AllIsWell)
    }

    async fn collect(
        &self,
        mut collector: Collector<'_, Surroundings<'_>>,
    ) -> Result<Evidence, CollectError> {
        let mut outcome = collector.collect().await;

        // The Manager that was given may tell which call is meant.
        if let Err(CollectError::Ambiguous(calls)) = &outcome
            && let ([address], []) = (&self.managers[..], &self.peers[..])
        {
            let mut peers: Vec<_> = calls.iter().flat_map(|call| call.ends()).collect();
            peers.retain(|peer| **peer != collector.local.id);
            peers.sort();
            peers.dedup();

            if let Some(peer) = collector.sources.peer_at(address, peers).await {
                collector.choice.peers.push(peer);
                outcome = collector.collect().await;
            }
        }

        if let Err(CollectError::Proof(ProofError::NotIndexed)) = outcome {
            eprintln!("Preparing the older part of the log for proofs. This is needed once.");
            let damaged = index_all_trees(collector.signer, Pace::Full).await?;
            outcome = match collector.collect().await {
                // To wait for `serve` would not help.
                Err(CollectError::Proof(ProofError::NotIndexed)) if !damaged.is_empty() => {
                    Err(ProofError::Mismatch.into())
                }
                outcome => outcome,
            };
        }
        outcome
    }
}

impl Surroundings<'_> {
    /// The one of these Peers whose certificate the Manager at `address` shows.
    async fn peer_at(&self, address: &Address, peers: Vec<&PeerId>) -> Option<PeerId> {
        for peer in peers {
            if self
                .files
                .client
                .manager(peer, address)
                .jwks()
                .await
                .is_ok()
            {
                return Some(peer.clone());
            }
        }
        None
    }
}

impl Sources for Surroundings<'_> {
    async fn manager_of(&self, peer: &PeerId) -> Result<ManagerClient, String> {
        let Prove {
            peers, managers, ..
        } = self.command;
        let given = match peers.iter().position(|named| named == peer) {
            Some(index) => managers.get(index),
            None => managers.first().filter(|_| peers.is_empty()),
        };

        let found = open::manager_of(self.files, peer, given).await;
        found.map_err(|error| error.to_string())
    }

    async fn contract_of(&self, grant: &GrantHash) -> Result<Option<Contract>, StoreError> {
        let contracts = ContractCache::open(self.store.clone()).await?;
        Ok(contracts.recent().contract_with(grant))
    }
}
