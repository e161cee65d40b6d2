//! GitHub Actions OIDC tokens.

mod endpoint;
mod unavailable;

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::HeaderValue;
use parking_lot::Mutex;
use url::Url;

use super::attempts::Unobtained;
use super::cache::{Cache, Source};
use super::token::{Token, text_in};
use super::{Claims, Credential, jwt};
use crate::environment::trimmed_variable;
use crate::net::retry::Failure;
use crate::secret::{self, Secret};
use endpoint::TokenEndpoint;
pub use unavailable::OidcUnavailable;

pub(super) const URL_VARIABLE: &str = "ACTIONS_ID_TOKEN_REQUEST_URL";
pub(super) const TOKEN_VARIABLE: &str = "ACTIONS_ID_TOKEN_REQUEST_TOKEN";

/// The job's token endpoint, and the token last fetched for each audience.
pub struct ActionsOidc {
    endpoint: Arc<TokenEndpoint>,
    audiences: Mutex<HashMap<String, Arc<Cache>>>,
    /// By server, of the token that was last offered in exchange for its credential.
    offered: Mutex<HashMap<String, Claims>>,
}

impl ActionsOidc {
    /// Reads the two variables that the runner sets. Nothing is fetched yet.
    pub fn from_env() -> Result<Arc<Self>, OidcUnavailable> {
        let (url, request_token) = match (
            trimmed_variable(URL_VARIABLE),
            trimmed_variable(TOKEN_VARIABLE),
        ) {
            (Some(url), Some(token)) => (url, token),
            (None, Some(token)) => {
                secret::hide(&token);
                return Err(OidcUnavailable::only_one_missing(URL_VARIABLE));
            }
            (Some(_), None) => return Err(OidcUnavailable::only_one_missing(TOKEN_VARIABLE)),
            (None, None) => return Err(OidcUnavailable::both_missing()),
        };
        Self::from_variables(&url, request_token)
    }

    fn from_variables(url: &str, request_token: String) -> Result<Arc<Self>, OidcUnavailable> {
        secret::hide(&request_token);
        if !request_token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(OidcUnavailable::unusable(
                TOKEN_VARIABLE,
                "is not a bearer token",
            ));
        }
        let url = Url::parse(url)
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
            offered: Mutex::default(),
        })
    }

    /// For each audience that has a token now.
    pub fn claims(&self) -> HashMap<String, Claims> {
        let audiences = self.audiences.lock();
        let claims = |cache: &Cache| Some(jwt::shown_claims(text_in(&cache.latest()?.header)));
        audiences
            .iter()
            .filter_map(|(audience, cache)| Some((audience.clone(), claims(cache)?)))
            .collect()
    }

    /// For each server for which a token has been offered in an exchange.
    pub(crate) fn offered_claims(&self) -> HashMap<String, Claims> {
        self.offered.lock().clone()
    }

    /// A token to exchange for `server`'s credential. Each is new, since a provider may take one only once.
    pub(super) async fn offer(&self, server: &str, audience: &str) -> Result<Secret, Failure> {
        let token = self.endpoint.attempt(audience).await;
        let token =
            token.map_err(|it| it.by(&format!("cannot get {}:", endpoint::wanted(audience))))?;
        let text = text_in(&token.header);
        self.offered
            .lock()
            .insert(server.into(), jwt::shown_claims(text));
        Ok(Secret::new(text))
    }

    /// Servers with the same audience share one token.
    pub fn credential(self: &Arc<Self>, audience: &str) -> Arc<dyn Credential> {
        self.audiences
            .lock()
            .entry(audience.to_owned())
            .or_insert_with(|| {
                Cache::new(Audience {
                    endpoint: self.endpoint.clone(),
                    name: audience.into(),
                })
            })
            .clone()
    }
}

/// The job's own tokens, for the servers that verify them.
struct Audience {
    endpoint: Arc<TokenEndpoint>,
    name: String,
}

impl Source for Audience {
    fn fetch(&self) -> BoxFuture<'_, Result<Token, Unobtained>> {
        Box::pin(self.endpoint.fetch(&self.name))
    }

    fn explain(&self, used: &HeaderValue) -> String {
        let claims = jwt::shown_claims(text_in(used));
        let mut explanation = format!(
            "{}; check that the server trusts this issuer and subject, \
             and that `auth.audience` is what it expects",
            jwt::describe(&claims)
        );
        if jwt::is_from_this_machine(&claims) {
            explanation += "\nnote: the local issuer has a new signing key on each run. A server that \
                cached an earlier run's key refuses the token until it fetches the keys again, often \
                30 s later; restart the server, or wait";
        }
        explanation
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(url: &str, token: &str) -> Option<String> {
        let unavailable = ActionsOidc::from_variables(url, token.into()).err()?;
        Some(unavailable.explain("docs"))
    }

    #[test]
    fn the_request_token_goes_only_over_tls_or_to_this_machine() {
        let token = "a-request-token";
        for url in [
            "https://tokens.test/?v=1",
            "http://127.0.0.1:1/",
            "http://host.docker.internal/",
        ] {
            assert_eq!(refusal(url, token), None);
        }
        assert!(
            refusal("http://tokens.test/", token)
                .unwrap()
                .contains("plain HTTP")
        );
        assert!(
            refusal("tokens.test", token)
                .unwrap()
                .contains("is not an HTTP URL")
        );
    }

    #[test]
    fn a_malformed_request_token_is_refused_without_being_shown() {
        let refusal = refusal("https://tokens.test/", "first-half\nsecond-half").unwrap();
        assert!(refusal.contains("ACTIONS_ID_TOKEN_REQUEST_TOKEN is not a bearer token"));
        assert!(!refusal.contains("-half"));
    }
}
