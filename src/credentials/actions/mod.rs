//! GitHub Actions OIDC tokens.

mod cache;
mod endpoint;
mod token;
mod unavailable;

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use url::Url;

use super::Credential;
use crate::secret::{self, Secret};
use cache::AudienceCache;
use endpoint::TokenEndpoint;
pub use unavailable::OidcUnavailable;

pub(super) const URL_VARIABLE: &str = "ACTIONS_ID_TOKEN_REQUEST_URL";
pub(super) const TOKEN_VARIABLE: &str = "ACTIONS_ID_TOKEN_REQUEST_TOKEN";

/// The job's token endpoint, and the token last fetched for each audience.
pub struct ActionsOidc {
    endpoint: Arc<TokenEndpoint>,
    audiences: Mutex<HashMap<String, Arc<AudienceCache>>>,
}

impl ActionsOidc {
    /// Reads the two variables that the runner sets. Nothing is fetched yet.
    pub fn from_env() -> Result<Arc<Self>, OidcUnavailable> {
        let (url, request_token) = match (variable(URL_VARIABLE), variable(TOKEN_VARIABLE)) {
            (Some(url), Some(token)) => (url, token),
            (None, Some(token)) => {
                secret::hide(&token);
                return Err(OidcUnavailable::only_one_missing(URL_VARIABLE));
            }
            (Some(_), None) => return Err(OidcUnavailable::only_one_missing(TOKEN_VARIABLE)),
            (None, None) => return Err(OidcUnavailable::both_missing()),
        };
        secret::hide(&request_token);
        if !request_token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(OidcUnavailable::unusable(
                TOKEN_VARIABLE,
                "is not a bearer token",
            ));
        }
        let url = Url::parse(&url)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or_else(|| OidcUnavailable::unusable(URL_VARIABLE, "is not an HTTP URL"))?;
        if !crate::net::is_confidential(&url) {
            let problem = "would send tokens to another machine over plain HTTP";
            return Err(OidcUnavailable::unusable(URL_VARIABLE, problem));
        }
        Ok(Self::new(url, Secret::new(request_token)))
    }

    pub(super) fn new(url: Url, request_token: Secret) -> Arc<Self> {
        Arc::new(Self {
            endpoint: Arc::new(TokenEndpoint::new(url, request_token)),
            audiences: Mutex::default(),
        })
    }

    /// Servers with the same audience share one token.
    pub fn credential(self: &Arc<Self>, audience: &str) -> Arc<dyn Credential> {
        self.audiences
            .lock()
            .entry(audience.to_owned())
            .or_insert_with(|| AudienceCache::new(self.endpoint.clone(), audience))
            .clone()
    }
}

/// An empty variable counts as unset: that is what `${{ env.MISSING }}` forwards.
pub(super) fn variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?;
    Some(value.trim().to_owned()).filter(|value| !value.is_empty())
}
