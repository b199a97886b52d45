//! All that is known under one Transaction ID: the calls, the decisions, the seal and the other Peer's half.

use std::collections::BTreeSet;

use askama::Template;
use http::StatusCode;

use crate::adapters::store::{Failure, FailurePage, FailureQuery, Reader, StoreError};
use crate::listeners::admin::{Admin, Scope};
use crate::listeners::console::form::Form;
use crate::listeners::console::links::{self, link};
use crate::listeners::console::pasted::transaction_id_in;
use crate::listeners::console::render::{PageResult, render_with_status};
use crate::listeners::console::sections::{
    Call, Comparison, DecisionCard, other_end, properties_of,
};
use crate::listeners::console::visit::Visit;
use crate::logic::audit::evidence::{RowSeal, check_decisions, check_records};
use crate::logic::decision_log::WayIn;
use crate::standards::adl::{DecisionPage, DecisionParameters, DecisionQuery};
use crate::standards::fsc::contract::Contract;
use crate::standards::fsc::{
    Page, Parameters, PeerId, Query, Record, Refusal, Route, TransactionId,
};

/// The most calls, and the most decisions. A client may use one ID without end.
const MAX_SHOWN: usize = 20;

#[derive(Template)]
#[template(path = "console/transaction.html")]
struct TransactionPage<'a> {
    visit: &'a Visit,
    id: TransactionId,
    calls: Vec<Call<'a>>,
    has_more_calls: bool,
    failures: Vec<Failure>,
    has_more_failures: bool,
    /// Also the counts that may include these calls.
    failures_near: Vec<Failure>,
    decisions: Vec<DecisionCard<'a>>,
    has_more_decisions: bool,
    unreadable_decisions: usize,
    /// `None` if the logs that the visitor may see hold nothing under this ID.
    seal: Option<RowSeal>,
    /// `None` until the visitor asks for another Peer's half.
    comparison: Option<Comparison<'a>>,
}

pub(crate) async fn show(visit: Visit) -> PageResult {
    // The calls and the decisions each have their own scope, and either will do for the page.
    if !visit.may(Scope::Decisions) {
        visit.require(&[Scope::Records]).await?;
    }
    let id = id_in_path(&visit)?;

    let records = read_records(&visit, id).await?;
    let failed = read_failures(&visit, id).await?;
    let decisions = read_decisions(&visit, id).await?;

    let mut comparison = None;
    if let Some(peer) = Form::parse(visit.query()).parsed("with")? {
        visit.require(&[Scope::Records]).await?;
        comparison = Some(Comparison::fetch(&visit, id, peer, &records.records).await);
    }

    let mut calls = Call::group(&records.records);
    let has_more_calls = calls.len() > MAX_SHOWN || records.next.is_some();
    calls.truncate(MAX_SHOWN);

    let page = TransactionPage {
        visit: &visit,
        id,
        calls,
        has_more_calls,
        failures: failed.failures,
        has_more_failures: failed.next.is_some(),
        failures_near: visit.admin.store.failures_near(&records.records).await?,
        decisions: DecisionCard::for_each_of(&visit, &decisions.decisions),
        has_more_decisions: decisions.next.is_some(),
        unreadable_decisions: decisions.unreadable,
        seal: check_seals(&visit.admin, &records, &decisions).await?,
        comparison,
    };
    render_with_status(page.status(), page)
}

pub(crate) async fn download_evidence(visit: Visit) -> PageResult {
    visit.require(&[]).await?;
    let id = id_in_path(&visit)?;

    let admin = &visit.admin;
    admin
        .download_evidence(visit.token.as_ref(), WayIn::Console, id, visit.query())
        .await
}

fn id_in_path(visit: &Visit) -> Result<TransactionId, Refusal> {
    transaction_id_in(visit.id_in_path())
        .ok_or_else(|| Parameters::invalid("id", "it must be a UUID"))
}

/// Empty if the visitor may not see records.
async fn read_records(visit: &Visit, id: TransactionId) -> Result<Page, Refusal> {
    if !visit.may(Scope::Records) {
        return Ok(Page::default());
    }
    let query = Query::of_transaction(id);
    Ok(visit
        .admin
        .store
        .plain_page(Reader::Operator, &query)
        .await?)
}

/// Empty if the visitor may not see records.
async fn read_failures(visit: &Visit, id: TransactionId) -> Result<FailurePage, Refusal> {
    if !visit.may(Scope::Records) {
        return Ok(FailurePage::default());
    }
    let query = FailureQuery {
        limit: MAX_SHOWN,
        ..FailureQuery::of_transactions(vec![id])
    };
    Ok(visit.admin.store.failures(&query).await?)
}

/// Empty if the visitor may not see decisions.
async fn read_decisions(visit: &Visit, id: TransactionId) -> Result<DecisionPage, Refusal> {
    if !visit.may(Scope::Decisions) {
        return Ok(DecisionPage::default());
    }
    let auditor = visit.require(&[Scope::Decisions]).await?;
    let query = DecisionQuery {
        limit: MAX_SHOWN,
        ..DecisionQuery::all(DecisionParameters::of_transaction(id))
    };
    Ok(visit.admin.decision_log.page(&auditor, &query).await?)
}

impl TransactionPage<'_> {
    fn status(&self) -> StatusCode {
        if self.seal.is_none() && self.failures.is_empty() && self.comparison.is_none() {
            StatusCode::NOT_FOUND
        } else {
            StatusCode::OK
        }
    }

    /// `None` too if the visitor may not see it.
    fn contract_of(&self, route: &Route) -> Option<&Contract> {
        if !self.visit.can_see_contracts() {
            return None;
        }
        let snapshot = &self.visit.contract_snapshot;
        let (contract, _) = snapshot.connection(route.grant_hash().as_str())?;
        Some(contract)
    }

    /// The other Peers that hold a half of these calls, without the one whose half is on the page already.
    fn peers_to_compare_with(&self) -> BTreeSet<&PeerId> {
        let mut peers = BTreeSet::new();
        for call in &self.calls {
            peers.insert(other_end(call.record));
        }

        peers.remove(&self.visit.local().id);
        if let Some(comparison) = &self.comparison {
            peers.remove(&comparison.peer);
        }
        peers
    }

    /// `None` unless the record is our own half, and sealed.
    fn link_to_evidence(&self, record: &Record, with_decisions: bool) -> Option<String> {
        let is_sealed = matches!(self.seal, Some(RowSeal::Proved { .. } | RowSeal::Unchecked));
        if !is_sealed || *record.writer() != self.visit.local().id {
            return None;
        }

        let mut parameters = vec![
            ("peer", other_end(record).as_str()),
            ("grant", record.route.grant_hash().as_str()),
        ];
        parameters.extend(with_decisions.then_some(("decisions", "true")));
        Some(link(
            &format!("/transactions/{}/evidence.json", self.id),
            parameters,
        ))
    }

    fn link_to_compare_with(&self, peer: &PeerId) -> String {
        link(self.visit.path(), [("with", peer.as_str())])
    }
}

/// The verdict on all rows of the page, whose proofs are checked now. `None` if there are none.
async fn check_seals(
    admin: &Admin,
    records: &Page,
    decisions: &DecisionPage,
) -> Result<Option<RowSeal>, StoreError> {
    let signer = &admin.checkpoint_signer;

    let mut verdict = None;
    if let Some(last_position) = records.end.and_then(|end| end.plain_position()) {
        verdict = Some(check_records(signer, &records.records, last_position).await?);
    }
    if !decisions.decisions.is_empty() {
        verdict = verdict.max(Some(check_decisions(signer, decisions).await?));
    }
    Ok(verdict)
}
