//! The PDP as a step in a gateway's request path.

use std::sync::Arc;

use axum::extract::Request;

use super::client::{Pdp, pdp_unavailable};
use super::question::Question;
use super::readings;
use crate::adapters::net::{Caller, Step};
use crate::logic::txlog::DatabaseWait;
use crate::standards::fsc::{Domain, Refusal};

/// Refuses the calls that the PDP does not allow. It comes after the step that settles the Transaction ID.
#[derive(Clone)]
pub(crate) struct Enforce {
    pub(crate) pdp: Arc<Pdp>,
    pub(crate) domain: Domain,
}

impl Step for Enforce {
    fn domain(&self) -> Domain {
        self.domain
    }

    async fn apply(&self, request: &mut Request) -> Result<(), Refusal> {
        let Self { pdp, domain } = self.clone();

        let mut readings = readings::settle(request)?;
        if !pdp.judges_every_reading {
            readings.truncate(1);
        }
        let questions: Vec<_> = readings
            .iter()
            .map(|reading| Question::about(request, reading, &pdp.credential_headers))
            .collect();
        let mut wait = DatabaseWait::of(request.extensions());
        let caller = request.extensions().get::<Caller>().cloned();

        // In a task of its own: a decision that has been taken is logged, also when the client hangs up.
        let task = tokio::spawn(async move {
            for question in questions {
                pdp.decide(question, domain, caller.as_ref(), &mut wait)
                    .await?;
            }
            Ok::<_, Refusal>(wait)
        });
        let wait = match task.await {
            Ok(verdict) => verdict?,
            Err(error) => return Err(pdp_unavailable(error.to_string())),
        };

        request.extensions_mut().insert(wait);
        Ok(())
    }
}
