//! The Authorization Decision Log: taking decisions in, and reading them, which is itself a logged decision.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use crate::adapters::store::{Actor, Failure, FailureQuery, Reader, Store, StoreError, Writer};
use crate::standards::adl::{
    Decision, DecisionPage, DecisionParameters, DecisionQuery, Evaluation, Filter, Json, Redaction,
    StoredDecision,
};
use crate::standards::fsc::{OwnRecord, Query, Record, Trace, TransactionId};

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct DecisionLog {
    store: Store,
    writer: Writer<Decision>,
    redaction: Arc<Redaction>,
}

/// Somebody who reads decisions, or tries to.
#[derive(Debug, Clone)]
pub(crate) struct Auditor {
    pub(crate) through: WayIn,
    /// The name of an admin token or of a user of this machine.
    pub(crate) name: String,
}

/// How an [`Auditor`] reaches the decisions.
#[derive(Debug, Clone, Copy)]
pub(crate) enum WayIn {
    AdminApi,
    Console,
    CommandLine,
}

/// Everything that this Peer holds about one transaction.
#[derive(Serialize, ToSchema)]
pub(crate) struct Transaction {
    #[serde(serialize_with = "OwnRecord::serialize_all")]
    #[schema(value_type = Vec<OwnRecord>)]
    pub(crate) records: Vec<Record>,
    /// In the shape of the Authorization Decision Log 1.0.0.
    #[schema(value_type = Vec<Object>)]
    pub(crate) decisions: Vec<StoredDecision>,
    /// The first thousand. It is left out if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub(crate) failures: Vec<Failure>,
}

impl From<Auditor> for Actor {
    fn from(Auditor { through, name }: Auditor) -> Self {
        match through {
            WayIn::AdminApi => Self::AdminApi(name),
            WayIn::Console => Self::Console(name),
            WayIn::CommandLine => Self::CommandLine(name),
        }
    }
}

impl DecisionLog {
    pub(crate) fn new(store: Store, redaction: Arc<Redaction>) -> Self {
        Self {
            writer: store.decision_writer(),
            store,
            redaction,
        }
    }

    pub(crate) fn redaction(&self) -> &Redaction {
        &self.redaction
    }

    /// Commits one part of a submission, and returns when that is durable.
    pub(crate) async fn append(&self, part: Vec<Decision>) -> Result<(), StoreError> {
        self.writer.write(part).await
    }

    /// Gives a page once the reading of it is on record.
    pub(crate) async fn page(
        &self,
        auditor: &Auditor,
        query: &DecisionQuery,
    ) -> Result<DecisionPage, StoreError> {
        let filters = query.store_filters(&self.redaction);
        let page = self.store.decisions(query, &filters).await?;

        let asked = query.described(&self.redaction);
        let allowed = Json::object([("decision", Json::Bool(true))]);
        self.log_reading(auditor, asked, allowed).await?;
        Ok(page)
    }

    /// Every page, as one reading.
    pub(crate) async fn read(
        &self,
        auditor: &Auditor,
        query: DecisionQuery,
    ) -> Result<Reading, StoreError> {
        let first_page = self.page(auditor, &query).await?;

        Ok(Reading {
            store: self.store.clone(),
            filters: query.store_filters(&self.redaction),
            query,
            first_page: Some(first_page),
        })
    }

    /// The two logs are joined only here, so it makes no difference which got its part first.
    pub(crate) async fn transaction(
        &self,
        auditor: &Auditor,
        id: TransactionId,
    ) -> Result<Transaction, StoreError> {
        let query = DecisionQuery::all(DecisionParameters::of_transaction(id));
        let reading = self.read(auditor, query).await?;
        let decisions = reading.collect().await?;

        let records = self.records_of(id).await?;
        let failed = FailureQuery::of_transactions(vec![id]);
        let failures = self.store.failures(&failed).await?.failures;
        Ok(Transaction {
            records,
            decisions,
            failures,
        })
    }

    async fn records_of(&self, id: TransactionId) -> Result<Vec<Record>, StoreError> {
        let mut query = Query::of_transaction(id);

        let mut records = Vec::new();
        loop {
            let page = self.store.plain_page(Reader::Operator, &query).await?;
            records.extend(page.records);

            query.cursor = page.next;
            if query.cursor.is_none() {
                return Ok(records);
            }
        }
    }

    /// Logs that somebody with a valid token was not allowed to read decisions.
    pub(crate) async fn log_refusal(
        &self,
        auditor: &Auditor,
        reason: &str,
    ) -> Result<(), StoreError> {
        let denied = Json::object([
            ("decision", Json::Bool(false)),
            ("context", Json::object([("reason", reason.into())])),
        ]);
        self.log_reading(auditor, Json::object([]), denied).await
    }

    /// Logs an attempt to read as a decision of our own, with our `response` in AuthZEN's form.
    async fn log_reading(
        &self,
        auditor: &Auditor,
        filters: Json,
        response: Json,
    ) -> Result<(), StoreError> {
        let request = Json::object([
            ("subject", auditor.as_subject()),
            ("action", Json::object([("name", "read_decisions".into())])),
            ("resource", entity("log", "decisions")),
            ("context", Json::object([("filters", filters)])),
        ]);
        let evaluation = Evaluation {
            component: auditor.through.component(),
            span: Trace::random(),
            parent_span_id: None,
            transaction_id: None,
            request,
            left_out: Vec::new(),
            response: Ok(response),
        };

        let decision = evaluation
            .into_decision(&self.redaction)
            .map_err(StoreError::InvalidData)?;
        self.writer.write(vec![decision]).await
    }
}

impl Auditor {
    fn as_subject(&self) -> Json {
        match self.through {
            WayIn::CommandLine => entity("user", &self.name),
            WayIn::AdminApi | WayIn::Console => entity("token", &self.name),
        }
    }
}

impl WayIn {
    /// The name under which a reading is logged.
    fn component(self) -> &'static str {
        match self {
            Self::AdminApi => "admin",
            Self::Console => "console",
            Self::CommandLine => "cli",
        }
    }
}

/// A subject or resource in AuthZEN's form.
fn entity(kind: &str, id: &str) -> Json {
    Json::object([("type", kind.into()), ("id", id.into())])
}

/// The pages of a reading that is on record.
pub(crate) struct Reading {
    store: Store,
    /// Its cursor moves on with each page.
    query: DecisionQuery,
    filters: Vec<Filter>,
    /// Read when the reading was logged, and held until it is asked for.
    first_page: Option<DecisionPage>,
}

impl Reading {
    /// The next decisions, or none at the end.
    pub(crate) async fn next(&mut self) -> Result<Vec<StoredDecision>, StoreError> {
        loop {
            let page = match self.first_page.take() {
                Some(page) => page,
                None if self.query.cursor.is_none() => return Ok(Vec::new()),
                None => self.store.decisions(&self.query, &self.filters).await?,
            };
            self.query.cursor = page.next;

            // A page is also empty if none of its decisions can be read.
            if !page.decisions.is_empty() {
                return Ok(page.decisions);
            }
        }
    }

    /// All that is left. For queries that are small by nature.
    async fn collect(mut self) -> Result<Vec<StoredDecision>, StoreError> {
        let mut all = self.next().await?;
        while self.query.cursor.is_some() {
            all.extend(self.next().await?);
        }
        Ok(all)
    }
}
