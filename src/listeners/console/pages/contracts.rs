//! Contracts in plain words, and our signature on them.

use std::cmp::Reverse;

use askama::Template;
use axum::body::Body;
use axum::response::{IntoResponse, Redirect, Response};

use crate::adapters::store::JournalQuery;
use crate::listeners::admin::Scope;
use crate::listeners::console::badge::{Badge, Tone};
use crate::listeners::console::form::Form;
use crate::listeners::console::labels::Fact;
use crate::listeners::console::render::{PageResult, ROWS_PER_PAGE, render};
use crate::listeners::console::visit::Visit;
use crate::listeners::console::{csrf, links};
use crate::logic::audit::journal::{Journal, JournalLine};
use crate::logic::contracts::{Negotiator, RenewalRequest, Summary};
use crate::standards::fsc::contract::{
    Contract, ContractState, Grant, Identification, SignatureType,
};
use crate::standards::fsc::{self, ErrorCode, Order, PeerId, Refusal};
use crate::support::text::printable;

#[derive(Template)]
#[template(path = "console/contracts.html")]
struct ContractsPage<'a> {
    visit: &'a Visit,
    contracts: &'a [&'a Contract],
    is_first_page: bool,
    next_page: Option<String>,
}

#[derive(Template)]
#[template(path = "console/contract.html")]
struct ContractPage<'a> {
    visit: &'a Visit,
    summary: &'a Summary,
    /// The signature that the visitor is asked to confirm.
    to_confirm: Option<SignatureType>,
    offers_renewal: bool,
    /// Its latest entries in the journal.
    lines: &'a [JournalLine],
}

/// The list shows contracts in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    WaitingForUs,
    NotEnded,
    Ended,
}

pub(crate) async fn list(mut visit: Visit) -> PageResult {
    // This list must show what was signed a moment ago, so a recent snapshot will not do.
    let negotiator = require_negotiator(&visit).await?;
    visit.contract_snapshot = negotiator.contract_cache().current().await?;

    let now = fsc::now();
    let mut contracts: Vec<_> = visit.contract_snapshot.contracts().collect();
    contracts.sort_by_cached_key(|contract| {
        let newest_first = Reverse(contract.content.created_at);
        (Urgency::of(&visit, contract, now), newest_first)
    });

    // The cursor is the number of contracts to skip.
    let cursor = Form::parse(visit.query()).parsed::<usize>("cursor")?;
    let start = cursor.unwrap_or(0).min(contracts.len());
    let end = (start + ROWS_PER_PAGE).min(contracts.len());
    let has_more = end < contracts.len();

    render(ContractsPage {
        visit: &visit,
        contracts: &contracts[start..end],
        is_first_page: start == 0,
        next_page: has_more.then(|| format!("/contracts?cursor={end}")),
    })
}

pub(crate) async fn show(visit: Visit) -> PageResult {
    let negotiator = require_negotiator(&visit).await?;
    let summary = negotiator.summary(visit.id_in_path()).await?;

    let query = JournalQuery {
        subject: Some(summary.contract.content.hash.clone()),
        order: Order::Descending,
        limit: ROWS_PER_PAGE,
        ..JournalQuery::default()
    };
    let journal = Journal::new(visit.admin.checkpoint_signer.clone());
    let entries = journal.page(&query).await?;
    let has_been_in_force = matches!(summary.state, ContractState::Valid | ContractState::Expired);

    render(ContractPage {
        visit: &visit,
        summary: &summary,
        to_confirm: None,
        offers_renewal: has_been_in_force && negotiator.may_renew(&summary.contract),
        lines: &entries.lines,
    })
}

/// Shows the contract once more, and asks whether the visitor is sure.
pub(crate) async fn confirm(visit: Visit) -> PageResult {
    let negotiator = require_negotiator(&visit).await?;
    let summary = negotiator.summary(visit.id_in_path()).await?;
    let kind = signature_in_path(&visit)?;

    let page = ContractPage {
        visit: &visit,
        summary: &summary,
        to_confirm: Some(kind),
        offers_renewal: false,
        lines: &[],
    };
    if !page.possible_signatures().contains(&kind) {
        return Ok(redirect_to(&summary.contract));
    }
    render(page)
}

pub(crate) async fn sign(visit: Visit, body: Body) -> PageResult {
    let negotiator = require_negotiator(&visit).await?;
    csrf::read_form(&visit, body).await?;
    let kind = signature_in_path(&visit)?;

    let summary = negotiator.sign(visit.id_in_path(), kind).await?;
    tracing::info!(
        token = visit.token.as_ref().map(|token| &token.name),
        contract = summary.hash,
        "placed our {kind}"
    );
    Ok(redirect_to(&summary.contract))
}

/// It asks no confirmation: the successor allows nothing new, and can be revoked.
pub(crate) async fn renew(visit: Visit, body: Body) -> PageResult {
    let negotiator = require_negotiator(&visit).await?;
    csrf::read_form(&visit, body).await?;

    let request = RenewalRequest::default();
    let successor = negotiator.renew(visit.id_in_path(), request).await?;
    Ok(redirect_to(&successor.contract))
}

/// Refuses a visitor without the scope `contracts`, and then a Peer without a Manager.
async fn require_negotiator(visit: &Visit) -> Result<Negotiator, Refusal> {
    let operator = visit.require(&[Scope::Contracts]).await?;
    Ok(visit.admin.require_negotiator()?.by(operator.into()))
}

fn signature_in_path(visit: &Visit) -> Result<SignatureType, Refusal> {
    let parsed = visit.action_in_path().parse::<SignatureType>();
    parsed.map_err(|error| Refusal::new(ErrorCode::NotFound, error.to_string()))
}

fn redirect_to(contract: &Contract) -> Response {
    Redirect::to(&links::contract_page(contract)).into_response()
}

impl Urgency {
    fn of(visit: &Visit, contract: &Contract, now: i64) -> Self {
        if visit.is_waiting_for_us(contract) {
            Self::WaitingForUs
        } else if contract.state(now).has_ended() {
            Self::Ended
        } else {
            Self::NotEnded
        }
    }
}

impl ContractPage<'_> {
    /// What we can still do about the contract.
    fn possible_signatures(&self) -> &'static [SignatureType] {
        let contract = &self.summary.contract;
        if contract.state(fsc::now()).has_ended() {
            &[]
        } else if self.visit.is_waiting_for_us(contract) {
            &[SignatureType::Accept, SignatureType::Reject]
        } else {
            &[SignatureType::Revoke]
        }
    }

    fn verb(&self, kind: &SignatureType) -> &'static str {
        match kind {
            SignatureType::Accept => self.visit.t("Accept", "Accepteren"),
            SignatureType::Reject => self.visit.t("Reject", "Afwijzen"),
            SignatureType::Revoke => self.visit.t("Revoke", "Intrekken"),
        }
    }

    /// The last that a Peer has signed.
    fn signature_badge(&self, peer: &PeerId) -> Badge {
        let visit = self.visit;
        let signatures = &self.summary.contract.signatures;
        let has_signed = |kind| signatures.get(kind, peer).is_some();

        if has_signed(SignatureType::Revoke) {
            Badge::new(Tone::Bad, visit.t("Revoked", "Ingetrokken"))
        } else if has_signed(SignatureType::Reject) {
            Badge::new(Tone::Bad, visit.t("Rejected", "Afgewezen"))
        } else if has_signed(SignatureType::Accept) {
            Badge::new(Tone::Good, visit.t("Accepted", "Geaccepteerd"))
        } else {
            Badge::new(Tone::Plain, visit.t("Not signed", "Niet getekend"))
        }
    }

    /// What a grant says besides who may do what. Never shortened: whoever signs must be able to read all of it.
    fn grant_facts(&self, grant: &Grant) -> Vec<Fact> {
        let mut facts = vec![printable_fact("Grant", grant.hash().as_str())];

        if let Grant::Connection(connection) = grant {
            facts.push(self.outway_fact(&connection.outway));
        }

        if let Some(properties) = grant.properties()
            && let Ok(json) = serde_json::to_string(properties)
        {
            let label = self.visit.t("Properties", "Eigenschappen");
            facts.push(printable_fact(label, &json));
        }
        facts
    }

    fn outway_fact(&self, outway: &Identification) -> Fact {
        match outway {
            Identification::Key {
                public_key_thumbprint,
            } => {
                let label = self.visit.t("Key of the Outway", "Sleutel van de Outway");
                printable_fact(label, public_key_thumbprint)
            }
            Identification::Domain { domain_name } => {
                let label = self.visit.t("Name of the Outway", "Naam van de Outway");
                printable_fact(label, domain_name)
            }
        }
    }
}

fn printable_fact(label: &'static str, text: &str) -> Fact {
    let text = printable(text);
    Fact { label, text }
}
