//! A JWT's signature, and the claims that every token must have.

use std::borrow::Cow;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Header, Validation};
use serde_json::{Map, Value};

use super::key_cache::KeySet;
use crate::inbound::Rejection;
use crate::oidc::{ALGORITHMS, Key};

/// How far the issuer's clock may be ahead. `exp` gets no such allowance.
const NOT_BEFORE_LEEWAY: Duration = Duration::from_secs(60);
const MAX_SUBJECT_BYTES: usize = 1024;
const MAX_QUOTED_CHARS: usize = 200;
const EXPIRED: &str = "The token has expired; get a new one";

pub struct Unverified<'token> {
    token: &'token str,
    header: Header,
}

pub struct Verified {
    pub subject: String,
    pub expires: SystemTime,
    pub claims: Map<String, Value>,
}

pub fn invalid(reason: impl Into<Cow<'static, str>>) -> Rejection {
    Rejection::InvalidToken(reason.into())
}

pub fn lacks(claim: &str) -> Rejection {
    invalid(format!("The token has no usable `{claim}`"))
}

impl<'token> Unverified<'token> {
    pub fn read(token: &'token str) -> Result<Self, Rejection> {
        let header = jsonwebtoken::decode_header(token)
            .ok()
            .filter(|header| ALGORITHMS.contains(&header.alg))
            .ok_or_else(|| {
                invalid(format!(
                    "The token must be signed with one of {ALGORITHMS:?}"
                ))
            })?;
        // RFC 7515 §4.1.11: an extension that is not understood makes the token invalid.
        if header.crit.is_some() {
            return Err(invalid("The token's header has `crit` extensions"));
        }
        Ok(Self { token, header })
    }

    /// Only ever a key that the issuer publishes: the header's `jwk`, `jku` and `x5u` are not read.
    pub fn key_in<'keys>(&self, keys: &'keys KeySet) -> Option<&'keys Key> {
        let id = self.header.kid.as_deref();
        let mut suitable = (keys.keys.iter()).filter(|key| key.suits(id, self.header.alg));
        // OpenID Connect Core §10.1: a token may leave out `kid` only when there is no choice of keys.
        (suitable.next()).filter(|_| id.is_some() || suitable.next().is_none())
    }

    pub fn verify(&self, keys: &KeySet, issuer: &str) -> Result<Verified, Rejection> {
        let key = self.key_in(keys).ok_or(invalid(
            "The token's issuer publishes no key for its `kid` and `alg`",
        ))?;
        let mut validation = Validation::new(self.header.alg);
        validation.set_required_spec_claims(&["iss", "sub", "aud", "exp"]);
        validation.set_issuer(&[issuer]);
        validation.leeway = NOT_BEFORE_LEEWAY.as_secs();
        validation.validate_nbf = true;
        // Each rule has an audience of its own.
        validation.validate_aud = false;
        let claims: Map<String, Value> = jsonwebtoken::decode(self.token, &key.public, &validation)
            .map_err(|error| explain(error.kind()))?
            .claims;
        let expires = claims
            .get("exp")
            .and_then(Value::as_f64)
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
            .and_then(|since| UNIX_EPOCH.checked_add(since))
            .ok_or_else(|| lacks("exp"))?;
        if expires <= SystemTime::now() {
            return Err(invalid(EXPIRED));
        }
        let subject = claims
            .get("sub")
            .and_then(Value::as_str)
            .filter(|subject| (1..=MAX_SUBJECT_BYTES).contains(&subject.len()))
            .ok_or_else(|| lacks("sub"))?;
        Ok(Verified {
            subject: subject.into(),
            expires,
            claims,
        })
    }
}

fn explain(error: &ErrorKind) -> Rejection {
    match error {
        ErrorKind::ExpiredSignature => invalid(EXPIRED),
        ErrorKind::ImmatureSignature => invalid("The token is not valid yet; check the clocks"),
        ErrorKind::InvalidSignature => invalid("The token's signature is not its issuer's"),
        ErrorKind::MissingRequiredClaim(name) | ErrorKind::InvalidClaimFormat(name) => lacks(name),
        _ => invalid("The token is not a well-formed JWT"),
    }
}

impl Verified {
    pub fn is_for(&self, audience: &str) -> bool {
        match self.claims.get("aud") {
            Some(Value::Array(several)) => several.iter().any(|one| one == audience),
            one => one.is_some_and(|one| one == audience),
        }
    }

    /// A claim as one short line of JSON, for the log.
    pub fn quoted(&self, name: &str) -> String {
        let json = crate::config::claim(&self.claims, name)
            .unwrap_or(&Value::Null)
            .to_string();
        json.chars().take(MAX_QUOTED_CHARS).collect()
    }
}
