//! One access token, as an Outway gets it from the provider's Manager.

use std::sync::Arc;
use std::time::{Duration, Instant};

use http::HeaderValue;

use crate::adapters::peer_client::{ManagerError, PeerClient};
use crate::adapters::proxy::{Protocol, Upstream};
use crate::pki::Credential;
use crate::standards::fsc::{AccessToken, Address, ErrorCode, GrantHash, PeerId, Refusal, rfc3339};
use crate::support::clock;

/// A token is dropped this long before it expires, for it must outlast the commit and the way to the Inway.
const EXPIRY_MARGIN: Duration = Duration::from_secs(5);
/// No token is kept longer, whatever it claims.
const MAX_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

/// A grant, and where its tokens come from.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct GrantSettings {
    pub(crate) hash: GrantHash,
    pub(crate) provider: PeerId,
    pub(crate) manager: Address,
    /// What the Outway speaks to the provider's Inway.
    pub(crate) protocol: Protocol,
}

/// A token, with everything that follows from it.
pub(super) struct Ticket {
    pub(super) token: AccessToken,
    /// The value of `Fsc-Authorization`.
    pub(super) authorization: HeaderValue,
    /// Connects with the certificate that the token is bound to, also after that has been renewed.
    pub(super) inway: Upstream,
    /// That certificate.
    pub(super) holder: Arc<Credential>,
    pub(super) renew_at: Instant,
    pub(super) good_until: Instant,
}

impl Ticket {
    pub(super) async fn fetch(grant: &GrantSettings, client: &PeerClient) -> Result<Self, Refusal> {
        // A renewal in the meantime must not pair this token with another certificate.
        let client = client.pinned();
        let manager = client.manager(&grant.provider, &grant.manager);

        let jwt = manager.token(&grant.hash).await.map_err(no_token)?;
        Self::read(&jwt, grant, &client).map_err(|problem| no_token(manager.unusable(problem)))
    }

    fn read(jwt: &str, grant: &GrantSettings, client: &PeerClient) -> Result<Self, String> {
        let local = client.local();
        let token = AccessToken::received(jwt, &local.id).map_err(|refusal| refusal.to_string())?;

        if *token.group_id() != local.group {
            return Err(format!(
                "the token is for Group {}, and this is Group {}",
                token.group_id(),
                local.group
            ));
        }
        let route = token.route();
        let issuer = &route.destination().service_peer_id;
        if *route.grant_hash() != grant.hash || *issuer != grant.provider {
            return Err("the token names another grant or issuer than was asked for".into());
        }

        let inway = token
            .audience()
            .iter()
            .find_map(|address| Address::of_peer(address).ok())
            .ok_or("the token's aud holds no https address of an Inway")?;
        let lifetime = remaining_lifetime(&token)?;
        // Not marked as sensitive: HTTP/2 would then send it in full with every call.
        let authorization = HeaderValue::try_from(format!("Bearer {jwt}"))
            .map_err(|_| "the token does not fit in a header")?;

        let now = Instant::now();
        Ok(Self {
            token,
            authorization,
            inway: client.upstream(&grant.provider, &inway, grant.protocol),
            holder: local.credential.get(),
            renew_at: now + lifetime * 2 / 3,
            // A token that lives for only seconds gets a smaller margin, or it would never be used.
            good_until: now + lifetime - EXPIRY_MARGIN.min(lifetime / 6),
        })
    }
}

fn remaining_lifetime(token: &AccessToken) -> Result<Duration, String> {
    let expires_at = token.expires_at().saturating_mul(1000);
    let now = clock::now().as_millisecond();

    match u64::try_from(expires_at.saturating_sub(now)) {
        Ok(milliseconds) => Ok(Duration::from_millis(milliseconds).min(MAX_LIFETIME)),
        Err(_) => Err(format!(
            "the token expired at {}; check both clocks",
            rfc3339(token.expires_at())
        )),
    }
}

fn no_token(error: ManagerError) -> Refusal {
    let code = match error {
        _ if error.is_transient() => ErrorCode::ManagerUnreachable,
        ManagerError::Refused {
            ref explanation, ..
        } if explanation.contains(ErrorCode::PeerSuspended.as_str()) => ErrorCode::PeerSuspended,
        ManagerError::Refused { .. } => ErrorCode::AccessTokenRefused,
        _ => ErrorCode::AccessTokenUnusable,
    };
    Refusal::new(code, format!("there is no access token: {error}"))
}
