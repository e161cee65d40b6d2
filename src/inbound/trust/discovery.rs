//! Finding an issuer's keys by OpenID Connect Discovery. These calls block.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey};
use serde_json::Value;
use tokio::time::Instant;
use url::Url;

use crate::net::{self, one_shot::OneShot};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_DOCUMENT_BYTES: u64 = 512 << 10;
const MAX_KEYS: usize = 100;

pub struct KeySet {
    pub fetched: Instant,
    pub keys: Vec<Key>,
}

pub struct Key {
    id: Option<String>,
    /// The one algorithm that it may be used with, if the issuer names one.
    algorithm: Option<Algorithm>,
    pub public: DecodingKey,
}

impl KeySet {
    /// OpenID Connect Core §10.1: a token may leave out `kid` only when there is no choice of keys.
    pub fn find(&self, id: Option<&str>, algorithm: Algorithm) -> Option<&Key> {
        let mut suitable = self.keys.iter().filter(|key| {
            key.public.family().algorithms().contains(&algorithm)
                && key.algorithm.is_none_or(|only| only == algorithm)
        });
        match id {
            Some(_) => suitable.find(|key| key.id.as_deref() == id),
            None => suitable.next().filter(|_| suitable.next().is_none()),
        }
    }
}

impl Key {
    /// `None` for what is not a public key for signatures. It does not spoil the rest of the set.
    fn read(jwk: &Value) -> Option<Self> {
        if jwk.get("use").is_some_and(|purpose| purpose != "sig") {
            return None;
        }
        let public = DecodingKey::from_jwk(&serde_json::from_value(jwk.clone()).ok()?).ok()?;
        Some(Self {
            id: jwk["kid"].as_str().map(String::from),
            algorithm: jwk["alg"].as_str().map(str::parse).transpose().ok()?,
            public: Some(public).filter(|key| key.family() != AlgorithmFamily::Hmac)?,
        })
    }
}

pub fn fetch_keys(issuer: &str) -> Result<Vec<Key>> {
    let base = issuer.trim_end_matches('/');
    let location = Url::parse(&format!("{base}/.well-known/openid-configuration"))?;
    let metadata = get(&location).context("its discovery document")?;
    // OpenID Connect Discovery §4.3.
    ensure!(
        metadata["issuer"] == issuer,
        "its discovery document names the issuer {:.200}, and `issuer` must be exactly that",
        metadata["issuer"].to_string()
    );
    let keys_url = metadata["jwks_uri"]
        .as_str()
        .and_then(|url| Url::parse(url).ok())
        .filter(|url| may_hold_keys(url, &location))
        .context("its discovery document has no `jwks_uri` that is a remote https:// URL")?;
    let document = get(&keys_url).context("its key set")?;
    let listed = document["keys"]
        .as_array()
        .context("its key set has no `keys`")?;
    ensure!(
        listed.len() <= MAX_KEYS,
        "its key set has more than {MAX_KEYS} keys"
    );
    Ok(listed.iter().filter_map(Key::read).collect())
}

/// Only an issuer on this machine may send the gateway to this machine.
fn may_hold_keys(url: &Url, issuer: &Url) -> bool {
    match net::is_this_machine(url) {
        true => net::is_this_machine(issuer),
        false => url.scheme() == "https",
    }
}

fn get(url: &Url) -> Result<Value> {
    let request = http::Request::get(url.as_str()).header("accept", "application/json");
    let reply =
        OneShot::new(TIMEOUT, MAX_DOCUMENT_BYTES).send_blocking(request.body(String::new()));
    let reply = reply.map_err(|failure| failure.by("it"))?;
    ensure!(reply.status() == 200, "it answered HTTP {}", reply.status());
    serde_json::from_slice(reply.body()).context("it is not JSON")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_come_over_https_unless_they_and_their_issuer_are_on_this_machine() -> Result<()> {
        let (remote, local) = ("https://id.example.com", "http://127.0.0.1:1");
        for (issuer, keys, expected) in [
            (remote, "https://keys.example.com/jwks", true),
            (remote, "http://id.example.com/jwks", false),
            (remote, "http://127.0.0.1:1/jwks", false),
            (remote, "https://localhost/jwks", false),
            (local, "http://127.0.0.1:1/jwks", true),
            (local, "http://keys.example.com/jwks", false),
        ] {
            let allowed = may_hold_keys(&keys.parse()?, &issuer.parse()?);
            assert_eq!(allowed, expected, "{issuer} {keys}");
        }
        Ok(())
    }
}
