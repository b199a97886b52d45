//! The last step of both gateways: a request goes on, and once more if that is safe.

use axum::extract::Request;
use axum::response::Response;

use super::base_path::under_base_path;
use super::error::SendError;
use super::forward::Undelivered;
use super::upstream::Upstream;
use crate::standards::fsc::{ErrorCode, Refusal};

/// What a gateway decides when a delivery does not succeed at once.
pub(crate) trait DeliveryPolicy: Sync {
    /// Runs before a request is sent again, and can forbid that. The server may have seen the first attempt.
    fn before_repeat(&self) -> impl Future<Output = Result<(), Refusal>> + Send {
        std::future::ready(Ok(()))
    }

    /// Whether the path `/` stands for the server's URL as it is written, without an added slash.
    fn has_exact_url(&self) -> bool {
        false
    }

    /// What the client is told when the server fails.
    fn refusal_for(&self, error: &SendError) -> Refusal;
}

impl Upstream {
    /// Passes a client's request on, under this server's base path.
    pub(crate) async fn deliver(
        &self,
        request: &mut Request,
        policy: &impl DeliveryPolicy,
    ) -> Result<Response, Refusal> {
        under_base_path(self.address(), policy.has_exact_url(), request)?;

        loop {
            match self.forward(request).await {
                Ok(response) => return Ok(response),
                Err(Undelivered::Failed(error)) => return Err(refusal_for(&error, policy)),
                Err(Undelivered::TryAgain) => {}
            }
            policy.before_repeat().await?;
        }
    }
}

fn refusal_for(error: &SendError, policy: &impl DeliveryPolicy) -> Refusal {
    match error {
        // This is the client's fault, whichever server it was for.
        SendError::RequestBody(_) => Refusal::new(ErrorCode::InvalidBody, error.to_string()),
        _ => policy.refusal_for(error),
    }
}
