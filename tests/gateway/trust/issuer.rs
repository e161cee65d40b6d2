//! A stand-in for the OIDC issuer of a GitHub Enterprise Server, which signs whatever it is asked.

use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, PublicKeyComponents};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use http::StatusCode;
use mcp_gateway::net::loopback::{self, Listener};
use parking_lot::Mutex;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::pki_types::pem::PemObject;

use crate::support::token_endpoint::now;
use crate::support::*;

pub const AUDIENCE: &str = "https://gateway.example.com";

pub fn encoded(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub fn jwt(header: &Value, claims: &Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let signed = [header, claims].map(|part| encoded(part.to_string()));
    let signed = signed.join(".");
    format!("{signed}.{}", encoded(sign(signed.as_bytes())))
}

/// `base` with the members of `changes`, of which `null` removes one.
pub fn changed(mut base: Value, changes: Value) -> Value {
    let members = base.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    base
}

pub struct Key {
    pub pair: KeyPair,
    id: &'static str,
}

impl Key {
    pub fn new(id: &'static str) -> Self {
        let der = PrivatePkcs8KeyDer::from_pem_slice(rsa_key().as_bytes()).unwrap();
        let pair = KeyPair::from_pkcs8(der.secret_pkcs8_der()).unwrap();
        Self { pair, id }
    }

    pub fn jwk(&self) -> Value {
        let PublicKeyComponents::<Vec<u8>> { n, e } = self.pair.public_key().into();
        json!({"kty": "RSA", "alg": "RS256", "use": "sig", "kid": self.id, "n": encoded(n), "e": encoded(e)})
    }

    pub fn sign(&self, header: Value, claims: &Value) -> String {
        let header = changed(json!({"alg": "RS256", "kid": self.id}), header);
        jwt(&header, claims, |message| {
            let (mut signature, random) = (vec![0; 256], SystemRandom::new());
            let signing = self
                .pair
                .sign(&RSA_PKCS1_SHA256, &random, message, &mut signature);
            signing.map(|()| signature).unwrap()
        })
    }
}

pub struct Published {
    pub status: StatusCode,
    pub discovery: Value,
    pub keys: Vec<Value>,
    fetches: usize,
}

pub struct Issuer {
    pub url: String,
    pub key: Key,
    published: Arc<Mutex<Published>>,
}

impl Issuer {
    pub async fn start() -> Self {
        Self::at("/_services/token").await
    }

    /// At any other path, it is not taken for GitHub's.
    pub async fn at(path: &str) -> Self {
        let (listener, key) = (Listener::bind(0).await.unwrap(), Key::new("first"));
        let url = format!("{}{path}", listener.url);
        let published = Arc::new(Mutex::new(Published {
            status: StatusCode::OK,
            discovery: json!({"issuer": url, "jwks_uri": format!("{}/jwks", listener.url)}),
            keys: vec![key.jwk()],
            fetches: 0,
        }));
        let discovery = format!(
            "{}/.well-known/openid-configuration",
            path.trim_end_matches('/')
        );
        let served = published.clone();
        listener.serve(move |request| {
            let mut served = served.lock();
            std::future::ready(match request.uri().path() {
                "/jwks" => loopback::json(served.status, &json!({"keys": served.keys})),
                path if path == discovery => {
                    served.fetches += 1;
                    loopback::json(served.status, &served.discovery)
                }
                _ => loopback::empty(StatusCode::NOT_FOUND),
            })
        });
        Self {
            url,
            key,
            published,
        }
    }

    pub fn publish(&self, edit: impl FnOnce(&mut Published)) {
        edit(&mut self.published.lock());
    }

    pub fn fetches(&self) -> usize {
        self.published.lock().fetches
    }

    pub fn rule(&self, changes: Value) -> Value {
        let claims = json!({"repository": "acme/*"});
        changed(
            json!({"issuer": self.url, "audience": AUDIENCE, "claims": claims}),
            changes,
        )
    }

    pub fn claims(&self, changes: Value) -> Value {
        let now = now() as u64;
        let usual = json!({
            "iss": self.url, "aud": AUDIENCE, "iat": now, "nbf": now - 5, "exp": now + 300,
            "sub": "repo:acme/tools:ref:refs/heads/main", "ref": "refs/heads/main",
            "repository": "acme/tools", "repository_id": "74", "run_id": "1", "run_attempt": "1",
        });
        changed(usual, changes)
    }

    pub fn token(&self, changes: Value) -> String {
        self.key.sign(json!({}), &self.claims(changes))
    }
}
