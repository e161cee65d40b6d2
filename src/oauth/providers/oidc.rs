//! Any OpenID Connect provider: its discovery document, and its ID tokens.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use parking_lot::Mutex;
use serde_json::Value;
use url::Url;

use super::{Endpoints, Profile};
use crate::config::ProviderConfig;
use crate::github::{ClientAuth, TokenEndpoint};
use crate::net::{self, fetch};

pub const OFFLINE: &str = "offline_access";
const DISCOVERY_LIFETIME: Duration = Duration::from_secs(3600);
const ALGORITHMS: [Algorithm; 9] = {
    use Algorithm::*;
    [
        RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA,
    ]
};

pub struct Oidc {
    settings: ProviderConfig,
    issuer: String,
    /// Fetched on first use, so that the gateway starts while the provider is down.
    discovered: Mutex<Option<Discovered>>,
}

#[derive(Clone)]
pub(super) struct Discovered {
    pub endpoints: Arc<Endpoints>,
    jwks: Url,
    at: Instant,
}

async fn get(url: &str) -> Result<Value> {
    let (status, document) = fetch::json(http::Request::get(url).body(String::new())?).await?;
    ensure!(status.is_success(), "{url} answered {status}");
    Ok(document)
}

impl Oidc {
    pub fn new(settings: &ProviderConfig, issuer: &str) -> Self {
        Self {
            settings: settings.clone(),
            issuer: issuer.to_owned(),
            discovered: Mutex::default(),
        }
    }

    pub(super) async fn discover(&self) -> Result<Discovered> {
        let known = self.discovered.lock().clone();
        if let Some(known) = known.filter(|known| known.at.elapsed() < DISCOVERY_LIFETIME) {
            return Ok(known);
        }
        let base = self.issuer.trim_end_matches('/');
        let document = get(&format!("{base}/.well-known/openid-configuration")).await?;
        let discovered = self.read(&document)?;
        *self.discovered.lock() = Some(discovered.clone());
        Ok(discovered)
    }

    fn read(&self, document: &Value) -> Result<Discovered> {
        ensure!(
            document["issuer"] == self.issuer,
            "it calls itself {}; set `issuer` to exactly that",
            document["issuer"]
        );
        let url = |name: &str| {
            let url = document[name].as_str().and_then(|url| Url::parse(url).ok());
            url.filter(|url| url.scheme() == "https" || net::is_loopback(url))
                .with_context(|| format!("its discovery document has no https `{name}`"))
        };
        let lists = |name: &str, item: &str| {
            let list = document[name].as_array();
            list.is_some_and(|list| list.iter().any(|each| each == item))
        };
        let offers = |method| lists("token_endpoint_auth_methods_supported", method);
        let auth = match self.settings.client_secret.clone() {
            None => ClientAuth::None,
            Some(secret) if offers("client_secret_post") && !offers("client_secret_basic") => {
                ClientAuth::Form(secret)
            }
            Some(secret) => ClientAuth::Basic(secret),
        };
        let usual = || Vec::from_iter(lists("scopes_supported", OFFLINE).then(|| OFFLINE.into()));
        let mut scopes = self.settings.scopes.clone().unwrap_or_else(usual);
        if !scopes.iter().any(|scope| scope == "openid") {
            scopes.insert(0, "openid".into());
        }
        let endpoints = Endpoints {
            authorize: url("authorization_endpoint")?,
            token: TokenEndpoint {
                url: url("token_endpoint")?,
                client_id: self.settings.client_id.clone(),
                auth,
            },
            scopes,
        };
        Ok(Discovered {
            endpoints: Arc::new(endpoints),
            jwks: url("jwks_uri")?,
            at: Instant::now(),
        })
    }

    /// OpenID Connect Core §3.1.3.7. Sign-ins are rare, so the keys are fetched for each.
    pub async fn profile(&self, id_token: Option<&str>, nonce: &str) -> Result<Profile> {
        let token = id_token.context("it sent no ID token")?;
        let jwks = get(self.discover().await?.jwks.as_str()).await?;
        let claims = self.verify(token, &jwks).context("its ID token")?;
        ensure!(claims["nonce"] == nonce, "its ID token has another nonce");
        ensure!(
            claims["azp"].is_null() || claims["azp"] == self.settings.client_id,
            "its ID token is for another client"
        );
        let subject = claims["sub"].as_str().filter(|sub| !sub.is_empty());
        let subject = subject.context("its ID token has no subject")?;
        Ok(Profile {
            id: subject.into(),
            subject: subject.into(),
            github_login: None,
            org: None,
        })
    }

    fn verify(&self, token: &str, jwks: &Value) -> Result<Value> {
        let header = jsonwebtoken::decode_header(token)?;
        ensure!(
            ALGORITHMS.contains(&header.alg),
            "{:?} is not accepted",
            header.alg
        );
        let mut rules = Validation::new(header.alg);
        rules.set_issuer(&[&self.issuer]);
        rules.set_audience(&[&self.settings.client_id]);
        rules.set_required_spec_claims(&["iss", "aud", "exp"]);
        let published = jwks["keys"].as_array().into_iter().flatten();
        let outcomes = published
            .filter(|jwk| header.kid.as_ref().is_none_or(|id| jwk["kid"] == *id))
            .filter_map(|jwk| serde_json::from_value::<Jwk>(jwk.clone()).ok())
            .filter_map(|jwk| DecodingKey::from_jwk(&jwk).ok())
            .map(|key| jsonwebtoken::decode(token, &key, &rules));
        let best = outcomes.reduce(Result::or);
        Ok(best.context("no published key signed it")??.claims)
    }
}
