//! A user's OAuth tokens, and the endpoint that issues them. GitHub's departs from RFC 6749 by
//! answering errors with 200; this reads both kinds.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, ensure};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::{Url, form_urlencoded};

use crate::net::{self, one_shot};
use crate::secret::{REDACTED, Secret, redact};

/// A token is renewed this long before it expires, or half its life if that is shorter.
const RENEWAL_MARGIN: Duration = Duration::from_secs(60);
const MAX_TOKEN_BYTES: usize = 16 << 10;
const MAX_REASON_CHARS: usize = 600;
const FINAL_CODES: [&str; 3] = [
    "invalid_grant",
    "bad_refresh_token",
    "bad_verification_code",
];

/// It has no `Debug`, and its `Serialize` is for encrypted or private storage.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Tokens {
    pub access: String,
    pub refresh: Option<String>,
    /// In seconds since the epoch.
    pub renew_at: Option<u64>,
}

impl Tokens {
    pub fn are_due(&self) -> bool {
        self.renew_at.is_some_and(|at| at <= unix_time().as_secs())
    }
}

pub fn unix_time() -> Duration {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
}

pub struct Issued {
    pub tokens: Tokens,
    pub id_token: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    /// `interval` comes with the device flow's `slow_down`.
    #[error("the token endpoint answered `{code}`")]
    Refused { code: String, interval: Option<u64> },
    #[error("{0:#}")]
    Unavailable(#[from] anyhow::Error),
}

impl TokenError {
    /// Whether the code or refresh token is at fault, so that trying it again is useless.
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Refused { code, .. } if FINAL_CODES.contains(&code.as_str()))
    }
}

/// An error of RFC 6749 §5.2, with all that the endpoint said.
#[derive(Debug, thiserror::Error)]
#[error("the token endpoint answered `{code}` ({status}): {description:?}")]
pub(crate) struct Declined {
    pub status: StatusCode,
    pub code: String,
    pub description: String,
    interval: Option<u64>,
}

impl Declined {
    /// As [`TokenError::is_final`].
    pub fn is_final(&self) -> bool {
        FINAL_CODES.contains(&self.code.as_str())
    }
}

impl From<Declined> for TokenError {
    fn from(Declined { code, interval, .. }: Declined) -> Self {
        Self::Refused { code, interval }
    }
}

pub enum ClientAuth {
    None,
    Form(Secret),
    Basic(Secret),
}

pub struct TokenEndpoint {
    pub url: Url,
    pub client_id: String,
    pub auth: ClientAuth,
}

impl TokenEndpoint {
    pub async fn request(&self, fields: &[(&str, &str)]) -> Result<Issued, TokenError> {
        Ok(self.ask(fields).await??)
    }

    pub async fn refresh(&self, refresh_token: &str) -> Result<Tokens, TokenError> {
        Ok(self.ask_again(refresh_token).await??.tokens)
    }

    /// The outer error is for an endpoint that gave no proper answer.
    pub(crate) async fn ask(
        &self,
        fields: &[(&str, &str)],
    ) -> anyhow::Result<Result<Issued, Declined>> {
        let (status, reply) = one_shot::json(self.post(fields)?).await?;
        if let Some(code) = reply["error"].as_str() {
            let is_plain = |c: &char| c.is_ascii_alphanumeric() || *c == '_';
            let secrets = fields
                .iter()
                .filter(|(name, _)| ["code", "refresh_token"].contains(name));
            let said = reply["error_description"].as_str().unwrap_or_default();
            let said = secrets.fold(said.to_owned(), |said, (_, secret)| {
                said.replace(secret, REDACTED)
            });
            return Ok(Err(Declined {
                status,
                code: code.chars().filter(is_plain).take(64).collect(),
                description: redact(&said).chars().take(MAX_REASON_CHARS).collect(),
                interval: reply["interval"].as_u64(),
            }));
        }
        let origin = net::printable(&self.url);
        ensure!(status.is_success(), "{origin} answered {status}");
        read(&reply)
            .map(Ok)
            .with_context(|| format!("{origin} sent no usable token"))
    }

    pub(crate) async fn ask_again(
        &self,
        refresh_token: &str,
    ) -> anyhow::Result<Result<Issued, Declined>> {
        let fields = [
            ("grant_type", "refresh_token"),
            ("refresh_token", refresh_token),
        ];
        Ok(self.ask(&fields).await?.map(|mut issued| {
            // RFC 6749 §6: the old one stays valid unless a new one is issued.
            issued
                .tokens
                .refresh
                .get_or_insert_with(|| refresh_token.into());
            issued
        }))
    }

    fn post(&self, fields: &[(&str, &str)]) -> anyhow::Result<http::Request<String>> {
        let mut request = http::Request::post(self.url.as_str())
            .header("accept", "application/json")
            .header("content-type", "application/x-www-form-urlencoded");
        let mut form = form_urlencoded::Serializer::new(String::new());
        form.extend_pairs(fields);
        match &self.auth {
            ClientAuth::None => {
                form.append_pair("client_id", &self.client_id);
            }
            ClientAuth::Form(secret) => {
                form.append_pair("client_id", &self.client_id);
                form.append_pair("client_secret", secret.expose());
            }
            ClientAuth::Basic(secret) => {
                let basic = net::basic_credentials(&self.client_id, secret.expose());
                request = request.header("authorization", format!("Basic {basic}"));
            }
        }
        Ok(request.body(form.finish())?)
    }
}

fn read(reply: &Value) -> Option<Issued> {
    let token = |name: &str| {
        let text = reply[name].as_str()?;
        let fits = (1..=MAX_TOKEN_BYTES).contains(&text.len())
            && text.bytes().all(|byte| byte.is_ascii_graphic());
        fits.then(|| text.to_owned())
    };
    let life = &reply["expires_in"];
    let life = life.as_u64().or_else(|| life.as_str()?.parse().ok());
    let renew_at = life.map(|life| {
        let margin = RENEWAL_MARGIN.as_secs().min(life / 2);
        unix_time().as_secs().saturating_add(life - margin)
    });
    Some(Issued {
        tokens: Tokens {
            access: token("access_token")?,
            refresh: token("refresh_token"),
            renew_at,
        },
        id_token: token("id_token"),
    })
}
