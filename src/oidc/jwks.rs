//! The keys with which an issuer signs its tokens.

use http::Request;
use jsonwebtoken::Algorithm::{self, *};
use jsonwebtoken::{AlgorithmFamily, DecodingKey};
use serde_json::Value;

use super::{Metadata, Service};
use crate::net::one_shot::OneShot;
use crate::net::retry::Failure;

/// No HMAC: the key that checks such a signature also makes one, and these keys are public.
pub const ALGORITHMS: [Algorithm; 9] = [
    RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA,
];
const MAX_KEYS: usize = 100;

pub struct Key {
    id: Option<String>,
    /// The one algorithm that it may be used with, if the issuer names one.
    algorithm: Option<Algorithm>,
    pub public: DecodingKey,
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

    /// Whether it could have signed a token whose header names `id` and `algorithm`.
    pub fn suits(&self, id: Option<&str>, algorithm: Algorithm) -> bool {
        self.public.family().algorithms().contains(&algorithm)
            && self.algorithm.is_none_or(|only| only == algorithm)
            && id.is_none_or(|id| self.id.as_deref() == Some(id))
    }
}

pub async fn keys_of(issuer: &Metadata, call: &OneShot) -> Result<Vec<Key>, Failure> {
    let service = Service::new("its key set", issuer.endpoint("jwks_uri")?, call.clone());
    let document = service.json_of(&service.get(Request::builder()).await?)?;
    match document["keys"].as_array() {
        None => Err(Failure::lasting("its key set has no `keys`")),
        Some(listed) if listed.len() > MAX_KEYS => Err(Failure::lasting(format!(
            "its key set has more than {MAX_KEYS} keys"
        ))),
        Some(listed) => Ok(listed.iter().filter_map(Key::read).collect()),
    }
}
