//! Puts a question to the PDP, and logs the answer.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderName, StatusCode};

use super::question::Question;
use crate::adapters::net::Caller;
use crate::adapters::proxy::Upstream;
use crate::adapters::store::Writer;
use crate::logic::txlog::DatabaseWait;
use crate::standards::adl::{Decision, Facets, Json, Redaction};
use crate::standards::fsc::{Domain, ErrorCode, Refusal};
use crate::support::text::printable;

const MAX_ANSWER_BYTES: usize = 256 << 10;
/// Well within the limit on a decision record, of which the answer becomes a part.
const MAX_ANSWER_DEPTH: usize = 31;
const MAX_REASON_CHARS: usize = 1000;

pub(crate) struct Pdp {
    pub(crate) upstream: Upstream,
    pub(crate) timeout: Duration,
    /// The headers with credentials that the PDP gets to see.
    pub(crate) credential_headers: Vec<HeaderName>,
    /// A writer of its own, so that no flood from emitters queues ahead of a call.
    pub(crate) writer: Writer<Decision>,
    pub(crate) write_timeout: Duration,
    /// False when the PDP logs its decisions here itself. Then only its failures are logged.
    pub(crate) logs_decisions: bool,
    /// False when it is asked only about the call as it goes on, and not about what a lenient server makes of that.
    pub(crate) judges_every_reading: bool,
    pub(crate) redaction: Arc<Redaction>,
}

impl Pdp {
    /// Succeeds if the PDP allows the call, and its decision is on record.
    ///
    /// The `caller` gets only its share of the connections to the PDP, and of the queue of decisions.
    pub(super) async fn decide(
        &self,
        question: Question,
        domain: Domain,
        caller: Option<&Caller>,
        wait: &mut DatabaseWait,
    ) -> Result<(), Refusal> {
        let response = self.ask(&question, caller).await;
        let verdict = match &response {
            Ok(answer) if answer["decision"] == Json::Bool(true) => Ok(()),
            Ok(answer) => Err(denial(answer)),
            Err(why) => Err(pdp_unavailable(why.clone())),
        };

        if self.logs_decisions || response.is_err() {
            let decision = question
                .into_evaluation(domain, response)
                .into_decision(&self.redaction)
                .map_err(|why| pdp_unavailable(format!("its answer cannot be logged: {why}")))?;

            let peer = caller.and_then(|caller| caller.peer_id().ok());
            let write = self.writer.write_for(peer, vec![decision]);
            if let Err(error) = wait.wait_for(self.write_timeout, write).await {
                return Err(error.refusal(ErrorCode::TransactionLogWriteError));
            }
        }
        verdict
    }

    /// The PDP's answer, or why there is no usable one.
    async fn ask(&self, question: &Question, caller: Option<&Caller>) -> Result<Json, String> {
        let mut request = http::Request::post(self.upstream.address().path())
            .body(Bytes::from(question.body.clone()))
            .map_err(|error| error.to_string())?;
        *request.headers_mut() = question.headers.clone();
        if let Some(caller) = caller {
            request.extensions_mut().insert(caller.clone());
        }

        let response = self
            .upstream
            .fetch(request, MAX_ANSWER_BYTES, self.timeout)
            .await
            .map_err(|error| error.to_string())?;
        if response.status() != StatusCode::OK {
            return Err(format!("it answered {}", response.status()));
        }

        parse_answer(response.body())
    }
}

fn parse_answer(body: &[u8]) -> Result<Json, String> {
    let text = String::from_utf8_lossy(body);
    let answer = Json::parse(&text).map_err(|error| format!("its answer: {error}"))?;

    if !matches!(answer["decision"], Json::Bool(_)) {
        return Err("its answer has no decision of true or false".into());
    }
    if answer.depth() > MAX_ANSWER_DEPTH {
        return Err("its answer is nested too deeply".into());
    }
    Ok(answer)
}

fn denial(answer: &Json) -> Refusal {
    let mut message = String::from("the policy denies this request");
    if let Some(reason) = Facets::reason_for_user(answer) {
        message.push_str(": ");
        message.extend(printable(&reason).chars().take(MAX_REASON_CHARS));
    }
    Refusal::new(ErrorCode::Unauthorized, message)
}

pub(super) fn pdp_unavailable(why: String) -> Refusal {
    let message =
        "the request is denied, because the PDP gave no usable answer within `pdp.timeout`";
    Refusal::new(ErrorCode::PdpUnavailable, message).because(why)
}
