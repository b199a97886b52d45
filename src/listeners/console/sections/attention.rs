//! What somebody should look at.

use askama::Template;
use askama::filters::HtmlSafe;

use super::seal_status::SealStatus;
use crate::adapters::store::{Log, StoreError};
use crate::listeners::admin::Scope;
use crate::listeners::console::links;
use crate::listeners::console::visit::Visit;
use crate::logic::audit::WaitingRetention;
use crate::logic::audit::reconcile::{Run, RunState};
use crate::logic::contracts::{NOTICE_DAYS, Signers};
use crate::logic::membership::CredentialInUse;
use crate::standards::fsc::contract::Contract;
use crate::standards::fsc::{self, PeerId};

/// So that a flood of proposals hides nothing else.
const MAX_ITEMS_OF_A_KIND: usize = 5;
/// How much longer than the seal interval a row may be unsealed.
const MAX_SEAL_LAG_SECONDS: i64 = 300;
const CERTIFICATE_NOTICE_SECONDS: i64 = NOTICE_DAYS * 24 * 60 * 60;

#[derive(Template)]
#[template(path = "console/attention.html")]
pub(crate) struct Attention<'a> {
    visit: &'a Visit,
    /// The gravest first.
    items: Vec<Item<'a>>,
}

impl HtmlSafe for Attention<'_> {}

enum Item<'a> {
    CommitsLost {
        noticed_at: i64,
    },
    RetentionWaits {
        waiting: WaitingRetention,
    },
    SealBroken {
        why: String,
    },
    NotIntact {
        findings: Vec<String>,
    },
    VerifiedLongAgo,
    SealBehind {
        since: i64,
    },
    KeptFindings {
        count: u64,
    },
    Findings {
        run_id: i64,
        peer: PeerId,
        serious: u64,
        ordinary: u64,
    },
    ReconciliationFailed {
        run_id: i64,
        peer: PeerId,
    },
    SettingsRefused {
        /// `None` if the visitor may not see it, for it can quote the file.
        why: Option<String>,
    },
    RestartNeeded {
        keys: String,
    },
    CertificateExpiring {
        setting: &'a str,
        not_after: i64,
    },
    SignerRevoked {
        contract: &'a Contract,
        peer: PeerId,
    },
    ContractWaiting {
        contract: &'a Contract,
    },
    SignatureUndelivered {
        contract: &'a Contract,
        peer: PeerId,
    },
    ContractExpiring {
        contract: &'a Contract,
    },
    /// Stands for the items of the kind before it that are left out.
    More {
        count: usize,
        list_address: &'static str,
    },
}

impl<'a> Attention<'a> {
    pub(crate) async fn gather(visit: &'a Visit, seals: &[SealStatus]) -> Result<Self, StoreError> {
        let now = fsc::now();
        let mut attention = Self {
            visit,
            items: Vec::new(),
        };

        attention.add_threats_to_history().await?;
        attention.add_seals(seals, now);
        if visit.may(Scope::Records) {
            attention.add_reconciliations().await?;
        }
        attention.add_settings();
        attention.add_certificates(now);
        if visit.can_see_contracts() {
            attention.add_revoked_signers().await?;
            attention.add_waiting_contracts();
            attention.add_undelivered_signatures().await?;
            attention.add_expiring_contracts(now);
        }
        Ok(attention)
    }

    async fn add_threats_to_history(&mut self) -> Result<(), StoreError> {
        let admin = &self.visit.admin;
        for log in Log::BOTH {
            if let Some(loss) = admin.store.undeclared_losses(log).await?.pop() {
                let noticed_at = loss.noticed_at;
                self.items.push(Item::CommitsLost { noticed_at });
            }

            // The stored wait outlives a [retention] that was taken out of the configuration.
            if admin.retention.of(log).is_some()
                && let Some(waiting) = WaitingRetention::stored(&admin.store, log).await?
                && waiting.rows > 0
            {
                self.items.push(Item::RetentionWaits { waiting });
            }
        }
        Ok(())
    }

    fn add_seals(&mut self, seals: &[SealStatus], now: i64) {
        for seal in seals {
            if let Err(why) = &seal.latest {
                self.items.push(Item::SealBroken { why: why.clone() });
            }

            let findings = seal.verified.findings.iter().take(MAX_ITEMS_OF_A_KIND);
            let findings: Vec<String> = findings.cloned().collect();
            if !findings.is_empty() {
                self.items.push(Item::NotIntact { findings });
            }
        }
        if seals.iter().any(|seal| seal.verified.is_too_old()) {
            self.items.push(Item::VerifiedLongAgo);
        }

        let intact = seals.iter().filter(|seal| seal.latest.is_ok());
        let oldest_unsealed = intact.filter_map(|seal| seal.unsealed_since).min();
        let interval = self.visit.admin.seal_interval.as_secs().cast_signed();
        if let Some(since) = oldest_unsealed
            && now - since > MAX_SEAL_LAG_SECONDS + interval
        {
            self.items.push(Item::SealBehind { since });
        }
    }

    async fn add_reconciliations(&mut self) -> Result<(), StoreError> {
        let count = self.visit.admin.store.count_open_findings().await?;
        if count > 0 {
            self.items.push(Item::KeptFindings { count });
        }

        let runs = Run::latest(&self.visit.admin.store).await?;
        let items = runs.into_iter().filter_map(Item::of_run);

        let (mut serious_first, others): (Vec<_>, Vec<_>) =
            items.partition(Item::has_serious_findings);
        serious_first.extend(others);

        self.add_first_few(serious_first, "/reconciliations");
        Ok(())
    }

    fn add_settings(&mut self) {
        let settings = self.visit.admin.reloads.latest();

        if let Some(why) = settings.refused {
            let why = self.visit.may(Scope::Contracts).then_some(why);
            self.items.push(Item::SettingsRefused { why });
        }
        if !settings.awaiting_restart.is_empty() {
            let keys = settings.awaiting_restart.join(", ");
            self.items.push(Item::RestartNeeded { keys });
        }
    }

    fn add_certificates(&mut self, now: i64) {
        for CredentialInUse {
            setting,
            credential,
        } in &self.visit.admin.credentials
        {
            let not_after = credential.get().not_after();
            if not_after - now < CERTIFICATE_NOTICE_SECONDS {
                let item = Item::CertificateExpiring { setting, not_after };
                self.items.push(item);
            }
        }
    }

    async fn add_revoked_signers(&mut self) -> Result<(), StoreError> {
        let visit = self.visit;
        let snapshot = &visit.contract_snapshot;
        let signers = Signers::load(&visit.admin.store, &visit.local().trust, snapshot).await?;

        let mut items = Vec::new();
        for revoked in signers.revoked() {
            if let Some(contract) = snapshot.contract(&revoked.0.hash) {
                let peer = revoked.0.signer.clone();
                items.push(Item::SignerRevoked { contract, peer });
            }
        }
        self.add_first_few(items, "/contracts");
        Ok(())
    }

    fn add_waiting_contracts(&mut self) {
        let mut items = Vec::new();
        for contract in self.visit.contract_snapshot.contracts() {
            if self.visit.is_waiting_for_us(contract) {
                items.push(Item::ContractWaiting { contract });
            }
        }
        self.add_first_few(items, "/contracts");
    }

    async fn add_undelivered_signatures(&mut self) -> Result<(), StoreError> {
        let mut items = Vec::new();
        for delivery in self.visit.admin.store.deliveries().await? {
            let has_failed = delivery.attempts > 0;
            if has_failed
                && !self.visit.contract_snapshot.has_expired(&delivery.hash)
                && let Some(contract) = self.visit.contract_snapshot.contract(&delivery.hash)
            {
                let peer = delivery.peer_id;
                items.push(Item::SignatureUndelivered { contract, peer });
            }
        }
        self.add_first_few(items, "/contracts");
        Ok(())
    }

    fn add_expiring_contracts(&mut self, now: i64) {
        let expiring = self.visit.contract_snapshot.expiring(now);
        let items = expiring.map(|contract| Item::ContractExpiring { contract });
        self.add_first_few(items.collect(), "/contracts");
    }

    /// Adds the first items of one kind, and for the others a link to the list that has them all.
    fn add_first_few(&mut self, mut items: Vec<Item<'a>>, list_address: &'static str) {
        if items.len() > MAX_ITEMS_OF_A_KIND {
            let count = items.len() - MAX_ITEMS_OF_A_KIND;
            items.truncate(MAX_ITEMS_OF_A_KIND);
            items.push(Item::More {
                count,
                list_address,
            });
        }
        self.items.extend(items);
    }
}

impl Item<'_> {
    /// `None` if the run needs no attention.
    fn of_run(run: Run) -> Option<Self> {
        match run.state {
            RunState::Finished(summary) if summary.unkept() + summary.ordinary() > 0 => {
                Some(Self::Findings {
                    run_id: run.id,
                    peer: run.peer,
                    serious: summary.unkept(),
                    ordinary: summary.ordinary(),
                })
            }
            RunState::Failed(_) | RunState::Interrupted => Some(Self::ReconciliationFailed {
                run_id: run.id,
                peer: run.peer,
            }),
            RunState::Finished(_) | RunState::Running => None,
        }
    }

    fn has_serious_findings(&self) -> bool {
        matches!(self, Self::Findings { serious, .. } if *serious > 0)
    }
}
