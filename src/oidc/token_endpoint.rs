//! Asking a token endpoint (RFC 6749 §3.2), for a server's credential or for a user's tokens.
//! GitHub's departs from the RFC by answering errors with 200; this reads both kinds.

use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Context, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use http::{Request, StatusCode};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::{Url, form_urlencoded};

use super::service::{MAX_REASON_CHARACTERS, Service};
use crate::net;
use crate::net::one_shot::{OneShot, Reply, json_in};
use crate::net::retry::{Failure, LONGEST_RETRY_AFTER, may_pass, retry_after};
use crate::secret::{self, REDACTED, Secret};

/// A token is renewed this long before it expires, or half its life if that is shorter.
const RENEWAL_MARGIN: Duration = Duration::from_secs(60);
const MAX_TOKEN_BYTES: usize = 16 << 10;
const FINAL_CODES: [&str; 3] = [
    "invalid_grant",
    "bad_refresh_token",
    "bad_verification_code",
];

/// By endpoint, from its `Retry-After`. Each call of an agent whose token is due would ask again.
static RENEWALS_PAUSED_UNTIL: Mutex<BTreeMap<Url, Instant>> = Mutex::new(BTreeMap::new());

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

    /// `access` expires within a minute after that.
    pub(crate) fn time_to_renewal(&self) -> Option<Duration> {
        Some(Duration::from_secs(self.renew_at?).saturating_sub(unix_time()))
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
        let service = Service::new(
            "the token endpoint",
            self.url.clone(),
            OneShot::for_sign_in(),
        );
        let is_renewal = fields.iter().any(|(name, _)| *name == "refresh_token");
        let pause = RENEWALS_PAUSED_UNTIL.lock().get(&self.url).copied();
        ensure!(
            !is_renewal || pause < Some(Instant::now()),
            "{} has asked not to be sent renewals for a while",
            net::printable(&self.url)
        );
        let reply = request_token(&service, Some(&self.client_id), &self.auth, fields).await?;
        if let Some(wait) = retry_after(reply.headers()).filter(|_| may_pass(reply.status())) {
            let until = Instant::now() + wait.min(LONGEST_RETRY_AFTER);
            RENEWALS_PAUSED_UNTIL.lock().insert(self.url.clone(), until);
        }
        let (status, reply) = (reply.status(), json_in(&reply));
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
                description: secret::excerpt(&said, MAX_REASON_CHARACTERS),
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
}

/// Posts `fields`, with what identifies the client. Any status is a reply.
pub(crate) async fn request_token(
    service: &Service,
    client_id: Option<&str>,
    auth: &ClientAuth,
    fields: &[(&str, &str)],
) -> Result<Reply, Failure> {
    let (mut fields, mut authorization) = (fields.to_vec(), None);
    match (client_id, auth) {
        (Some(id), ClientAuth::Basic(secret)) => {
            let basic = basic_credentials(id, secret.expose());
            // A refusal could quote it.
            secret::hide(&basic);
            authorization = Some(format!("Basic {basic}"));
        }
        _ => {
            fields.extend(client_id.map(|id| ("client_id", id)));
            if let ClientAuth::Form(secret) = auth {
                fields.push(("client_secret", secret.expose()));
            }
        }
    }
    let request = || {
        let request = Request::post("/").header(ACCEPT, "application/json");
        (authorization.iter()).fold(request, |request, it| request.header(AUTHORIZATION, it))
    };
    let reply = service.post_form(request(), &fields).await?;
    if reply.status() != StatusCode::UNSUPPORTED_MEDIA_TYPE {
        return Ok(reply);
    }
    // JFrog's own clients send the same fields as JSON.
    let request = request().header(CONTENT_TYPE, "application/json");
    service
        .send(request, Value::from_iter(fields).to_string())
        .await
}

/// What follows `Basic`. RFC 6749 §2.3.1: each half is form-encoded first.
fn basic_credentials(client_id: &str, secret: &str) -> String {
    let encode = |half: &str| String::from_iter(form_urlencoded::byte_serialize(half.as_bytes()));
    STANDARD.encode([client_id, secret].map(encode).join(":"))
}

/// A reply's `expires_in`, which some providers send as text.
pub(crate) fn expires_in(reply: &Value) -> Option<f64> {
    let stated = &reply["expires_in"];
    stated.as_f64().or_else(|| stated.as_str()?.parse().ok())
}

fn read(reply: &Value) -> Option<Issued> {
    let token = |name: &str| {
        let text = reply[name].as_str()?;
        let fits = (1..=MAX_TOKEN_BYTES).contains(&text.len())
            && text.bytes().all(|byte| byte.is_ascii_graphic());
        fits.then(|| text.to_owned())
    };
    let life = expires_in(reply).filter(|seconds| *seconds >= 0.0);
    let renew_at = life.map(|seconds| seconds as u64).map(|life| {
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

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use super::*;
    use crate::net::loopback::{self, Listener};

    #[tokio::test]
    async fn retry_after_holds_for_renewals_and_not_for_a_person_who_signs_in() {
        let listener = Listener::bind(0).await.unwrap();
        let endpoint = TokenEndpoint {
            url: listener.url.parse().unwrap(),
            client_id: "client".into(),
            auth: ClientAuth::None,
        };
        let asked = Arc::new(AtomicUsize::new(0));
        let counted = asked.clone();
        listener.serve(move |_| {
            counted.fetch_add(1, Relaxed);
            let mut reply = loopback::empty(StatusCode::TOO_MANY_REQUESTS);
            reply.headers_mut().insert("retry-after", 600.into());
            async { reply }
        });
        for _ in 0..3 {
            assert!(endpoint.refresh("refresh-token").await.is_err());
        }
        assert_eq!(asked.load(Relaxed), 1);
        assert!(endpoint.request(&[("code", "a-code")]).await.is_err());
        assert_eq!(asked.load(Relaxed), 2);
    }
}
