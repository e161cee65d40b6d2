//! The RS256 keys: one that signs, and others that still verify.

use anyhow::{Context, Result, anyhow};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::DecodingKey;
use serde_json::{Value, json};

use super::seal;
use crate::config::parse_signing_key;
use crate::secret::Secret;

pub struct SigningKeys(Vec<SigningKey>);

struct SigningKey {
    id: String,
    pair: KeyPair,
    public: DecodingKey,
    jwk: Value,
}

impl SigningKeys {
    /// With none configured, makes a temporary one.
    pub fn new(configured: &[Secret]) -> Result<Self> {
        let mut pairs = configured
            .iter()
            .map(|key| parse_signing_key(key.expose()))
            .collect::<Result<Vec<_>, _>>()
            .map_err(|reason| anyhow!("gateway.authServer.signingKey: {reason}"))?;
        if pairs.is_empty() {
            pairs.push(KeyPair::generate(KeySize::Rsa2048).context("cannot generate an RSA key")?);
        }
        let keys = pairs.into_iter().map(SigningKey::new);
        Ok(Self(keys.collect::<Result<_>>()?))
    }

    pub fn jwks(&self) -> Value {
        json!({ "keys": self.0.iter().map(|key| &key.jwk).collect::<Vec<_>>() })
    }

    pub fn public(&self, id: &str) -> Option<&DecodingKey> {
        let key = self.0.iter().find(|key| key.id == id)?;
        Some(&key.public)
    }

    pub fn sign(&self, claims: &Value) -> Result<String> {
        let key = self.0.first().context("there is no signing key")?;
        let header = json!({"typ": "JWT", "alg": "RS256", "kid": key.id});
        let signed = [&header, claims]
            .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()))
            .join(".");
        let signature = URL_SAFE_NO_PAD.encode(key.signature(&signed)?);
        Ok(format!("{signed}.{signature}"))
    }

    /// An encryption key from each. PKCS #1 v1.5 signatures are deterministic, so this is the same
    /// however the key was written; and the label is no JWT, so its signature is never given out.
    pub fn secrets(&self) -> Result<Vec<seal::Key>> {
        let secret = |key: &SigningKey| {
            let signature = key.signature("mcp-gateway encryption key")?;
            Ok(seal::mac(&signature, b"1").as_ref().try_into()?)
        };
        self.0.iter().map(secret).collect()
    }
}

impl SigningKey {
    fn new(pair: KeyPair) -> Result<Self> {
        let public = PublicKeyComponents::<Vec<u8>>::from(pair.public_key());
        let [n, e] = [public.n, public.e].map(|part| URL_SAFE_NO_PAD.encode(part));
        // RFC 7638: the key's thumbprint.
        let id = seal::digest(json!({"e": e, "kty": "RSA", "n": n}).to_string());
        Ok(Self {
            public: DecodingKey::from_rsa_components(&n, &e)?,
            jwk: json!({"kty": "RSA", "use": "sig", "alg": "RS256", "kid": id, "n": n, "e": e}),
            id,
            pair,
        })
    }

    fn signature(&self, message: &str) -> Result<Vec<u8>> {
        let mut signature = vec![0; self.pair.public_modulus_len()];
        let random = SystemRandom::new();
        self.pair
            .sign(
                &RSA_PKCS1_SHA256,
                &random,
                message.as_bytes(),
                &mut signature,
            )
            .context("cannot sign")?;
        Ok(signature)
    }
}
