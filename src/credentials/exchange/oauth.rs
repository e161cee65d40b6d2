//! Any OAuth authorization server: the job's token under one of three grants, or a client's secret.

use futures_util::future::BoxFuture;
use indexmap::IndexMap;
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::time::Instant;

use super::discovery::{Authority, discover};
use super::{ACCESS_TOKEN_TYPE, JWT_ASSERTION, JWT_TOKEN_TYPE, TOKEN_EXCHANGE};
use super::{Exchange, Failure, Outlook, Provider, Token, access_token};
use crate::oidc::ClientAuth;
use crate::secret::Secret;

const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct OAuth {
    #[serde(default)]
    grant: Grant,
    issuer: Option<String>,
    client_id: Option<String>,
    client_secret: Option<Secret>,
    scope: Option<String>,
    resource: Option<String>,
    #[serde(default)]
    parameters: IndexMap<String, Secret>,
    #[serde(skip)]
    /// Where tokens were last asked for.
    authority: Mutex<Option<Authority>>,
}

#[derive(Deserialize, Default, Clone, Copy)]
#[serde(rename_all = "kebab-case")]
enum Grant {
    /// RFC 7523 §2.1, as MCP's workload identity extension has it.
    #[default]
    JwtBearer,
    /// RFC 8693.
    TokenExchange,
    /// RFC 7523 §2.2.
    ClientAssertion,
}

impl Grant {
    fn fields(self, job_token: &str) -> Vec<(&'static str, &str)> {
        match self {
            Self::JwtBearer => vec![("grant_type", JWT_BEARER), ("assertion", job_token)],
            Self::TokenExchange => vec![
                ("grant_type", TOKEN_EXCHANGE),
                ("subject_token", job_token),
                ("subject_token_type", JWT_TOKEN_TYPE),
                ("requested_token_type", ACCESS_TOKEN_TYPE),
            ],
            Self::ClientAssertion => vec![
                ("grant_type", "client_credentials"),
                ("client_assertion_type", JWT_ASSERTION),
                ("client_assertion", job_token),
            ],
        }
    }
}

impl OAuth {
    async fn authority(&self, exchange: &Exchange) -> Result<Authority, Failure> {
        let (issuer, config) = (self.issuer.as_deref(), &exchange.config);
        match &config.token_url {
            Some(token_url) => Ok(Authority::named(token_url, issuer, &exchange.server.url)),
            // A token for another audience may be good elsewhere, so the server may not choose who gets it.
            None => discover(exchange, issuer.or(config.audience.as_deref())).await,
        }
    }

    /// While the metadata cannot be read for a reason that may pass, what it last said is used.
    async fn current_authority(&self, exchange: &Exchange) -> Result<Authority, Failure> {
        let known = self.authority.lock().clone();
        if let Some(fresh) = known.clone().filter(|it| Instant::now() < it.stale_at) {
            return Ok(fresh);
        }
        match self.authority(exchange).await {
            Ok(found) => Ok(self.authority.lock().insert(found).clone()),
            Err(failure) => known
                .filter(|_| failure.outlook != Outlook::Lasting)
                .ok_or(failure),
        }
    }

    async fn request_token(&self, exchange: &Exchange) -> Result<Token, Failure> {
        let authority = self.current_authority(exchange).await?;
        let job_token = match exchange.config.uses_job_token() {
            true => Some(exchange.job_token(&authority.audience).await?),
            false => None,
        };
        let mut fields = IndexMap::<_, _>::from_iter(match &job_token {
            Some(token) => self.grant.fields(token.expose()),
            None => vec![("grant_type", "client_credentials")],
        });
        // Entra's takes the resource from the scope, and refuses any other (AADSTS9010010).
        let takes_resource = !authority.token_url.path().ends_with("/oauth2/v2.0/token");
        let usual_resource = takes_resource.then_some(&authority.resource);
        let resource = self.resource.as_ref().or(usual_resource);
        fields.extend(resource.map(|it| ("resource", it.as_str())));
        let scope = self.scope.as_ref().or(authority.scope.as_ref());
        fields.extend(scope.map(|it| ("scope", it.as_str())));
        fields.extend((self.parameters.iter()).map(|(name, value)| (&**name, value.expose())));
        let fields = Vec::from_iter(fields.into_iter().filter(|(_, value)| !value.is_empty()));
        let auth = match self.client_secret.clone() {
            None => ClientAuth::None,
            Some(secret) if authority.takes_basic => ClientAuth::Basic(secret),
            Some(secret) => ClientAuth::Form(secret),
        };
        let client_id = self.client_id.as_deref().filter(|id| !id.is_empty());
        let service = exchange.service("the authorization server", authority.token_url.clone());
        let token = access_token(&service, client_id, &auth, &fields).await;
        // The endpoint may have moved.
        token.inspect_err(|_| self.doubt_metadata())
    }
}

impl Provider for OAuth {
    fn obtain<'call>(
        &'call self,
        exchange: &'call Exchange,
    ) -> BoxFuture<'call, Result<Token, Failure>> {
        Box::pin(self.request_token(exchange))
    }

    fn doubt_metadata(&self) {
        if let Some(known) = &mut *self.authority.lock() {
            known.stale_at = Instant::now();
        }
    }

    fn advice(&self) -> &'static str {
        "`auth.scope` and `auth.resource`, and that the server trusts this authorization server"
    }
}
