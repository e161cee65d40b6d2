//! A stand-in for GitHub's OIDC issuer on loopback, for act and the demo.

mod claims;
mod key;

use std::sync::Arc;

use anyhow::{Context, Result};
use http::{Method, Request, StatusCode};
use serde_json::{Map, Value, json};

use url::{Url, form_urlencoded};

use super::actions::{ActionsOidc, TOKEN_VARIABLE, URL_VARIABLE};
use crate::net::loopback::{self, Listener, Reply};
use crate::secret::{self, Secret};
use key::SigningKey;

const DISCOVERY_PATH: &str = "/.well-known/openid-configuration";
const JWKS_PATH: &str = "/.well-known/jwks";
const TOKEN_PATH: &str = "/token";

/// It answers for as long as the runtime that started it lives.
pub struct LocalIssuer {
    issuer: Arc<Issuer>,
    token_url: Url,
    oidc: Arc<ActionsOidc>,
}

struct Issuer {
    url: String,
    key: SigningKey,
    request_token: Secret,
    job: Map<String, Value>,
}

impl LocalIssuer {
    /// Port 0 picks a free one. The signing key is new each time, and never leaves memory.
    pub async fn start(port: u16) -> Result<Self> {
        let listener = Listener::bind(port).await.with_context(|| {
            format!("the local OIDC issuer cannot listen on port {port}; choose another with --local-oidc=PORT")
        })?;
        let request_token = Secret::new(secret::random_hex(32));
        secret::hide(request_token.expose());
        let token_url = Url::parse(&format!("{}{TOKEN_PATH}?api-version=2.0", listener.url))?;
        let oidc = ActionsOidc::new(token_url.clone(), request_token.clone());
        let issuer = Arc::new(Issuer {
            url: listener.url.clone(),
            key: tokio::task::spawn_blocking(SigningKey::generate).await??,
            request_token,
            job: claims::of_this_job(),
        });
        let answering = issuer.clone();
        listener.serve(move |request| std::future::ready(answering.answer(&request)));
        Ok(Self {
            issuer,
            token_url,
            oidc,
        })
    }

    /// The `iss` of its tokens, with no trailing slash.
    pub fn url(&self) -> &str {
        &self.issuer.url
    }

    pub fn oidc(&self) -> Arc<ActionsOidc> {
        self.oidc.clone()
    }

    /// What a runner would set for a process that is to use this issuer. One is a secret.
    pub fn variables(&self) -> [(&'static str, &str); 2] {
        [
            (URL_VARIABLE, self.token_url.as_str()),
            (TOKEN_VARIABLE, self.issuer.request_token.expose()),
        ]
    }
}

impl Issuer {
    fn answer<Body>(&self, request: &Request<Body>) -> Reply {
        if request.method() != Method::GET {
            return loopback::empty(StatusCode::METHOD_NOT_ALLOWED);
        }
        match request.uri().path() {
            DISCOVERY_PATH => loopback::json(StatusCode::OK, &self.discovery()),
            JWKS_PATH => loopback::json(StatusCode::OK, &json!({"keys": [self.key.public_jwk()]})),
            TOKEN_PATH => self.issue(request),
            _ => loopback::empty(StatusCode::NOT_FOUND),
        }
    }

    fn discovery(&self) -> Value {
        let claims = claims::of_token(&self.job, &self.url, None);
        json!({
            "issuer": self.url,
            "jwks_uri": format!("{}{JWKS_PATH}", self.url),
            "subject_types_supported": ["public"],
            "response_types_supported": ["id_token"],
            "claims_supported": claims.keys().collect::<Vec<_>>(),
            "id_token_signing_alg_values_supported": ["RS256"],
            "scopes_supported": ["openid"],
        })
    }

    fn issue<Body>(&self, request: &Request<Body>) -> Reply {
        let offered = loopback::bearer(request).unwrap_or_default().as_bytes();
        if !crate::secret::are_equal(offered, self.request_token.expose().as_bytes()) {
            return loopback::empty(StatusCode::UNAUTHORIZED);
        }
        let query = request.uri().query().unwrap_or_default();
        let audience = form_urlencoded::parse(query.as_bytes())
            .find_map(|(name, value)| (name == "audience").then_some(value));
        let claims = claims::of_token(&self.job, &self.url, audience.as_deref());
        match self.key.sign(&claims.into()) {
            Ok(token) => loopback::json(StatusCode::OK, &json!({"value": token})),
            Err(error) => {
                let message = json!({"message": error.to_string()});
                loopback::json(StatusCode::INTERNAL_SERVER_ERROR, &message)
            }
        }
    }
}
