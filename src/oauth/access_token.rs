//! The gateway's access tokens: short-lived JWTs that work only while their grant exists.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use futures_util::future::BoxFuture;
use http::HeaderMap;
use jsonwebtoken::{Algorithm, Validation};
use serde::Deserialize;
use serde_json::json;

use super::AuthServer;
use super::error::{Refusal, Result};
use super::grants::Grant;
use super::providers::Link;
use super::resource::Resource;
use crate::config::{AgentPolicy, AllowList};
use crate::inbound::{AuthorizationServer, Caller, Rejection, TokenVerifier, bearer_token};
use crate::oidc::unix_time;
use crate::secret::random_hex;

/// How often an open stream asks the store, where any replica may have revoked its grant.
const GRANT_POLL: Duration = Duration::from_secs(2);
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
            "exp": now + self.token_lifetime.as_secs(),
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
        self.signed_claims(token, true)
    }

    fn signed_claims(&self, token: &str, must_be_current: bool) -> Option<Claims> {
        let header = jsonwebtoken::decode_header(token).ok()?;
        let key = self.keys.public(&header.kid?)?;
        let mut rules = Validation::new(Algorithm::RS256);
        rules.set_issuer(&[&self.issuer]);
        rules.set_required_spec_claims(&["iss", "exp", "nbf"]);
        rules.leeway = LEEWAY_SECONDS;
        rules.validate_nbf = true;
        rules.validate_exp = must_be_current;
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
        let standing = self.standing(&claims.sid).await;
        let standing =
            standing.map_err(|error| Rejection::Unavailable(Refusal::from(error).advice.into()))?;
        let (user, opened) = standing.ok_or(invalid("The token is revoked"))?;
        // Whether or not there is such a server.
        if let Some(server) = server.filter(|server| !opened.allows(server)) {
            log::info!("sign-in: no `access` rule opens `{server:.64}` to {user}");
            let reason = "You are signed in, but no `access` rule opens this server to you; ask the gateway's operator";
            return Err(Rejection::Forbidden(reason.into()));
        }
        let servers = audience
            .0
            .map_or(opened, |server| AllowList::Only([server].into()));
        Ok(Arc::new(Caller {
            identity: user.into(),
            expires: Some(UNIX_EPOCH + Duration::from_secs(claims.exp + LEEWAY_SECONDS)),
            policy: AgentPolicy {
                servers,
                ..AgentPolicy::default()
            },
        }))
    }

    /// A grant's user and the servers that they may use now, unless it has ended.
    async fn standing(&self, grant: &str) -> anyhow::Result<Option<(String, AllowList)>> {
        let Some(Grant { terms, .. }) = self.records.get(grant).await? else {
            return Ok(None);
        };
        let servers = match self.access.has_rules() {
            true => self
                .accounts
                .find_links(&terms.user)
                .await?
                .map(|links| self.access.servers_of(&links)),
            false => Some(AllowList::All),
        };
        Ok(servers.map(|servers| (terms.user, servers)))
    }

    /// For a request with one of our tokens: the wait until its grant ends, or its user loses one of `servers`.
    pub(crate) fn revocation(
        self: &Arc<Self>,
        headers: &HeaderMap,
        servers: Vec<String>,
    ) -> Option<BoxFuture<'static, ()>> {
        // A stream may begin long after its request was admitted.
        let grant = self.signed_claims(bearer_token(headers).ok()?, false)?.sid;
        let this = self.clone();
        Some(Box::pin(async move {
            loop {
                tokio::time::sleep(GRANT_POLL).await;
                match this.standing(&grant).await {
                    Ok(Some((_, opened))) if servers.iter().all(|server| opened.allows(server)) => {
                    }
                    // A short outage of the store must not cut every call in progress.
                    Err(_) => {}
                    Ok(_) => return,
                }
            }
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
