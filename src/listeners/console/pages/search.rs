//! The search box: it tries what was entered as everything that it could be.

use askama::Template;
use axum::response::{IntoResponse, Redirect};

use super::decisions::newest;
use crate::adapters::store::{Failure, FailureQuery, Reader};
use crate::listeners::admin::Scope;
use crate::listeners::console::form::Form;
use crate::listeners::console::links::{self, link};
use crate::listeners::console::pasted::{is_same_number, trace_id_in, transaction_id_in};
use crate::listeners::console::render::{PageResult, render};
use crate::listeners::console::sections::DecisionCard;
use crate::listeners::console::visit::Visit;
use crate::standards::adl::DecisionParameters;
use crate::standards::fsc::{PeerId, Query, Record, Refusal, ServiceName, TransactionId};
use crate::support::pasted;

/// The most calls or decisions under one heading. A link leads to the rest.
const MAX_RESULTS: usize = 5;
/// The most Peers, and the most Services.
const MAX_NAMES: usize = 20;

#[derive(Template)]
#[template(path = "console/search.html")]
struct SearchPage<'a> {
    visit: &'a Visit,
    /// What is searched for.
    text: &'a str,
    peers: Vec<PeerId>,
    services: Vec<ServiceName>,
    trace: Option<FoundCalls>,
    decisions: Vec<FoundDecisions<'a>>,
}

struct FoundCalls {
    records: Vec<Record>,
    failures: Vec<Failure>,
    link_to_all: String,
}

struct FoundDecisions<'a> {
    heading: &'static str,
    cards: Vec<DecisionCard<'a>>,
    link_to_all: String,
}

/// Where in a decision the text is looked for.
#[derive(Clone, Copy)]
enum DecisionField {
    TraceId,
    Subject,
    DataSubject,
    Resource,
}

pub(crate) async fn show(visit: Visit) -> PageResult {
    // Any token will do. Its scopes decide which logs are searched.
    visit.require(&[]).await?;
    let query = Form::parse(visit.query());
    let text = pasted::trim(query.get("q").unwrap_or_default());

    if let Some(id) = transaction_id_in(text)
        && (has_records(&visit, id).await?
            || has_failures(&visit, id).await?
            || has_decisions(&visit, id).await?)
    {
        return Ok(Redirect::to(&format!("/transactions/{id}")).into_response());
    }

    let mut page = SearchPage {
        visit: &visit,
        text,
        peers: Vec::new(),
        services: Vec::new(),
        trace: None,
        decisions: Vec::new(),
    };
    if !text.is_empty() && visit.may(Scope::Records) {
        page.find_peers_and_services().await?;
        page.find_calls_in_trace().await?;
    }
    if !text.is_empty() && visit.may(Scope::Decisions) {
        page.find_decisions().await?;
    }
    render(page)
}

/// False too if the visitor may not see them.
async fn has_records(visit: &Visit, id: TransactionId) -> Result<bool, Refusal> {
    if !visit.may(Scope::Records) {
        return Ok(false);
    }
    let query = Query::of_transaction(id);
    let found = visit.admin.store.page(Reader::Operator, &query).await?;
    Ok(!found.records.is_empty())
}

/// False too if the visitor may not see them.
async fn has_failures(visit: &Visit, id: TransactionId) -> Result<bool, Refusal> {
    if !visit.may(Scope::Records) {
        return Ok(false);
    }
    let query = FailureQuery::of_transactions(vec![id]);
    Ok(!visit
        .admin
        .store
        .failures(&query)
        .await?
        .failures
        .is_empty())
}

/// False too if the visitor may not see them.
async fn has_decisions(visit: &Visit, id: TransactionId) -> Result<bool, Refusal> {
    if !visit.may(Scope::Decisions) {
        return Ok(false);
    }
    let auditor = visit.require(&[Scope::Decisions]).await?;
    let query = newest(DecisionParameters::of_transaction(id), 1);
    let found = visit.admin.decision_log.page(&auditor, &query).await?;
    Ok(!found.decisions.is_empty())
}

impl SearchPage<'_> {
    async fn find_peers_and_services(&mut self) -> Result<(), Refusal> {
        let visit = self.visit;
        let wanted = self.text.to_lowercase();
        let in_log = visit.admin.store.route_names().await?;

        let mut peers = in_log.peers;
        peers.extend(visit.contract_snapshot.peers().map(|peer| peer.id.clone()));
        self.peers = peers
            .into_iter()
            .filter(|id| {
                has_all_words(&visit.peer_as_text(id), &wanted) || is_same_number(id, &wanted)
            })
            .take(MAX_NAMES)
            .collect();

        self.services = in_log
            .services
            .into_iter()
            .filter(|name| name.as_str().to_lowercase().contains(&wanted))
            .take(MAX_NAMES)
            .collect();
        Ok(())
    }

    async fn find_calls_in_trace(&mut self) -> Result<(), Refusal> {
        let Some(trace_id) = trace_id_in(self.text) else {
            return Ok(());
        };

        let query = Query {
            trace_id: Some(trace_id),
            limit: MAX_RESULTS,
            ..Query::default()
        };
        let store = &self.visit.admin.store;
        let records = store.page(Reader::Operator, &query).await?.records;

        if !records.is_empty() {
            self.trace = Some(FoundCalls {
                failures: store.failures_near(&records).await?,
                records,
                link_to_all: links::calls_with("trace_id", &hex::encode(trace_id)),
            });
        }
        Ok(())
    }

    async fn find_decisions(&mut self) -> Result<(), Refusal> {
        let visit = self.visit;
        let auditor = visit.require(&[Scope::Decisions]).await?;

        for field in DecisionField::ALL {
            let Some(value) = field.value_in(self.text) else {
                continue;
            };
            let query = newest(field.filter_on(&value), MAX_RESULTS);
            let found = visit.admin.decision_log.page(&auditor, &query).await?;

            if !found.decisions.is_empty() {
                self.decisions.push(FoundDecisions {
                    heading: field.heading(visit),
                    cards: DecisionCard::for_each_of(visit, &found.decisions),
                    link_to_all: link("/decisions", [(field.parameter(), value.as_str())]),
                });
            }
        }
        Ok(())
    }

    fn has_no_results(&self) -> bool {
        self.peers.is_empty()
            && self.services.is_empty()
            && self.trace.is_none()
            && self.decisions.is_empty()
    }
}

/// In any order and any case. `wanted` is in lower case.
fn has_all_words(name: &str, wanted: &str) -> bool {
    let name = name.to_lowercase();
    wanted.split_whitespace().all(|word| name.contains(word))
}

impl DecisionField {
    const ALL: [Self; 4] = [
        Self::TraceId,
        Self::Subject,
        Self::DataSubject,
        Self::Resource,
    ];

    /// `None` if `text` cannot be a value of this field.
    fn value_in(self, text: &str) -> Option<String> {
        match self {
            Self::TraceId => trace_id_in(text).map(hex::encode),
            Self::Subject | Self::DataSubject | Self::Resource => Some(text.to_owned()),
        }
    }

    fn filter_on(self, value: &str) -> DecisionParameters {
        let value = Some(value.to_owned());
        let mut filters = DecisionParameters::default();
        match self {
            Self::TraceId => filters.trace_id = value,
            Self::Subject => filters.subject = value,
            Self::DataSubject => filters.data_subject_id = value,
            Self::Resource => filters.resource = value,
        }
        filters
    }

    /// The name of its filter on the list of decisions.
    fn parameter(self) -> &'static str {
        match self {
            Self::TraceId => "trace_id",
            Self::Subject => "subject",
            Self::DataSubject => "data_subject_id",
            Self::Resource => "resource",
        }
    }

    fn heading(self, visit: &Visit) -> &'static str {
        match self {
            Self::TraceId => visit.t("Decisions in this trace", "Beslissingen in deze trace"),
            Self::Subject => visit.t(
                "Decisions with this subject",
                "Beslissingen met dit subject",
            ),
            Self::DataSubject => visit.t(
                "Decisions about this person",
                "Beslissingen over deze betrokkene",
            ),
            Self::Resource => visit.t(
                "Decisions about this resource",
                "Beslissingen over deze resource",
            ),
        }
    }
}
