//! The gateway's access tokens: short-lived JWTs that work only while their grant exists.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use futures_util::future::BoxFuture;
use jsonwebtoken::{Algorithm, Validation};
use serde::Deserialize;
use serde_json::json;

use super::AuthServer;
use super::error::Result;
use super::providers::Link;
use super::resource::Resource;
use crate::config::{AgentPolicy, AllowList};
use crate::github::unix_time;
use crate::inbound::{AuthorizationServer, Caller, Rejection, TokenVerifier};
use crate::secret::random_hex;

pub const LIFETIME_SECONDS: u64 = 15 * 60;
/// For replicas whose clocks differ.
const LEEWAY_SECONDS: u64 = 5;
pub const SCOPE: &str = "mcp:invoke";

#[derive(Deserialize)]
pub struct Claims {
    aud: String,
    exp: u64,
    /// The grant's ID.
    pub sid: String,
}

impl AuthServer {
    /// What the gateway's challenges and resource metadata point at.
    pub fn advertised(&self) -> AuthorizationServer {
        AuthorizationServer {
            issuer: self.issuer.clone(),
            scopes: vec![SCOPE.into()],
        }
    }

    pub(super) fn access_token(
        &self,
        grant: &str,
        resource: &Resource,
        links: &[Link],
    ) -> Result<String> {
        let now = unix_time().as_secs();
        let profiles = || links.iter().map(|link| &link.profile);
        let mut claims = json!({
            "iss": self.issuer,
            "aud": self.resources.url(resource),
            "sub": profiles().next().map(|first| &first.subject),
            "scope": SCOPE,
            "iat": now,
            "nbf": now,
            "exp": now + LIFETIME_SECONDS,
            "jti": random_hex(16),
            "sid": grant,
        });
        if let Some(login) = profiles().find_map(|each| each.github_login.as_deref()) {
            claims["gh_login"] = login.into();
        }
        if let Some(org) = profiles().find_map(|each| each.org.as_deref()) {
            claims["org"] = org.into();
        }
        Ok(self.keys.sign(&claims)?)
    }

    /// The claims of a token that we signed and that has not expired.
    pub(super) fn claims(&self, token: &str) -> Option<Claims> {
        let header = jsonwebtoken::decode_header(token).ok()?;
        let key = self.keys.public(&header.kid?)?;
        let mut rules = Validation::new(Algorithm::RS256);
        rules.set_issuer(&[&self.issuer]);
        rules.set_required_spec_claims(&["iss", "exp", "nbf"]);
        rules.leeway = LEEWAY_SECONDS;
        rules.validate_nbf = true;
        // It depends on the endpoint, and is checked there.
        rules.validate_aud = false;
        Some(jsonwebtoken::decode(token, key, &rules).ok()?.claims)
    }

    async fn admit(&self, token: &str, server: Option<&str>) -> Result<Arc<Caller>, Rejection> {
        let invalid = |reason: &'static str| Rejection::InvalidToken(reason.into());
        let claims = self.claims(token);
        let claims = claims.ok_or(invalid("The token has expired, or is not this gateway's"))?;
        let endpoint = Resource(server.map(String::from));
        let audience = self.resources.parse(&claims.aud).ok();
        let audience = audience
            .filter(|audience| audience.covers(&endpoint))
            .ok_or(invalid("The token is for another endpoint"))?;
        let terms = self.grants.terms(&claims.sid).await;
        let terms = terms.map_err(|refusal| Rejection::Unavailable(refusal.advice.into()))?;
        let servers = match audience.0 {
            Some(server) => AllowList::Only([server].into()),
            None => AllowList::All,
        };
        Ok(Arc::new(Caller {
            identity: terms.ok_or(invalid("The token is revoked"))?.user.into(),
            expires: Some(UNIX_EPOCH + Duration::from_secs(claims.exp + LEEWAY_SECONDS)),
            policy: AgentPolicy {
                servers,
                ..AgentPolicy::default()
            },
        }))
    }
}

impl TokenVerifier for AuthServer {
    fn issuer(&self) -> &str {
        &self.issuer
    }

    fn verify<'a>(
        &'a self,
        token: &'a str,
        server: Option<&'a str>,
    ) -> BoxFuture<'a, Result<Arc<Caller>, Rejection>> {
        Box::pin(self.admit(token, server))
    }
}
