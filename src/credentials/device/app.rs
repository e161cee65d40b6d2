//! The device flow (RFC 8628), as GitHub speaks it.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use http::StatusCode;
use serde_json::Value;
use tokio::time::{Instant, sleep, timeout_at};
use url::{Url, form_urlencoded};

use crate::config::LoginConfig;
use crate::github::is_login;
use crate::net::one_shot;
use crate::net::retry::Backoff;
use crate::oidc::{ClientAuth, TokenEndpoint, TokenError, Tokens};
use crate::secret::{self, Secret, Secrets};

const GRANT_TYPE: &str = "urn:ietf:params:oauth:grant-type:device_code";
/// RFC 8628 §3.2 and §3.5.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(5);
const SLOW_DOWN_STEP: Duration = Duration::from_secs(5);
const MIN_INTERVAL: Duration = Duration::from_secs(1);
/// The clocks of WSL and of VMs run fast, and GitHub answers every early poll with `slow_down`.
const INTERVAL_MARGIN: f64 = 1.25;
const MAX_BACKOFF: Duration = Duration::from_secs(60);
const MAX_CODE_LIFE: Duration = Duration::from_secs(30 * 60);
const MAX_USER_CODE_BYTES: usize = 32;
const MAX_USER_TRIES: u32 = 3;
const EXPIRED: &str = "the code expired before it was entered";

/// An OAuth app or a GitHub App, on one GitHub.
pub struct App {
    pub config: LoginConfig,
    endpoint: TokenEndpoint,
    /// Every caller's tokens.
    pub(super) secrets: Secrets,
}

/// What a person needs to log in.
#[derive(Clone)]
pub struct Prompt {
    pub url: Url,
    pub code: String,
    pub expires: Instant,
}

pub(super) struct Code {
    pub prompt: Prompt,
    device: Secret,
    interval: Duration,
}

#[derive(Clone)]
pub(super) struct Grant {
    pub user: String,
    pub tokens: Tokens,
}

impl App {
    pub fn new(config: LoginConfig) -> Self {
        let endpoint = TokenEndpoint {
            url: config.host.login("oauth/access_token"),
            client_id: config.client_id.clone(),
            auth: ClientAuth::None,
        };
        Self {
            config,
            endpoint,
            secrets: Secrets::default(),
        }
    }

    pub(super) async fn request_code(&self) -> Result<Code> {
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("client_id", &self.config.client_id)
            .append_pair("scope", &self.config.scopes.join(" "))
            .finish();
        let request = http::Request::post(self.config.host.login("device/code").as_str())
            .header("accept", "application/json")
            .header("content-type", "application/x-www-form-urlencoded");
        let (status, reply) = one_shot::json(request.body(form)?).await?;
        match (status, reply["error"].as_str()) {
            (StatusCode::NOT_FOUND, _) => bail!(self.explain("incorrect_client_credentials")),
            (_, Some(error)) => bail!(self.explain(error)),
            _ => ensure!(status.is_success(), "GitHub answered {status}"),
        }
        self.read_code(&reply).context("GitHub sent no usable code")
    }

    fn read_code(&self, reply: &Value) -> Option<Code> {
        let is_plain = |code: &&str| {
            (1..=MAX_USER_CODE_BYTES).contains(&code.len())
                && (code.bytes()).all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        };
        let host = &self.config.host;
        let url = Url::parse(reply["verification_uri"].as_str()?).ok();
        // A person is sent nowhere but to the configured GitHub.
        let url = url.filter(|url| url.origin() == host.web.origin());
        Some(Code {
            prompt: Prompt {
                url: url.unwrap_or_else(|| host.login("device")),
                code: reply["user_code"].as_str().filter(is_plain)?.into(),
                expires: Instant::now() + seconds(reply["expires_in"].as_u64()?),
            },
            device: Secret::new(reply["device_code"].as_str()?),
            interval: reply["interval"].as_u64().map_or(DEFAULT_INTERVAL, seconds),
        })
    }

    pub(super) async fn await_grant(&self, code: Code) -> Result<Grant, String> {
        let granting = async {
            let tokens = self.await_tokens(code).await?;
            let user = self.identify(&tokens.access).await?;
            Ok(Grant { user, tokens })
        };
        (granting.await).inspect_err(|reason| log::warn!("a login to GitHub failed: {reason}"))
    }

    /// Polls until the person has answered or the code has expired.
    async fn await_tokens(&self, code: Code) -> Result<Tokens, String> {
        let fields = [
            ("grant_type", GRANT_TYPE),
            ("device_code", code.device.expose()),
        ];
        let (mut interval, mut faults, mut last_fault) = (code.interval, 0, None);
        loop {
            let pausing = sleep(pause(interval, faults));
            if timeout_at(code.prompt.expires, pausing).await.is_err() {
                return Err(last_fault.map_or(EXPIRED.into(), |fault| {
                    format!("the code expired while GitHub could not be asked: {fault:#}")
                }));
            }
            (faults, last_fault) = match self.endpoint.request(&fields).await {
                Ok(issued) => return Ok(self.hidden(issued.tokens)),
                Err(TokenError::Unavailable(fault)) => {
                    log::warn!("a poll for a login to GitHub failed: {fault:#}");
                    (faults + 1, Some(fault))
                }
                Err(TokenError::Refused {
                    code,
                    interval: asked,
                }) => {
                    match code.as_str() {
                        "authorization_pending" => {}
                        "slow_down" => interval = slowed(interval, asked),
                        other => return Err(self.explain(other)),
                    }
                    (0, None)
                }
            };
        }
    }

    /// Whose a new token is. A passing fault is worth another try, since a code gives its token once.
    async fn identify(&self, token: &str) -> Result<String, String> {
        let mut tries = 0;
        loop {
            let (what, is_final) = match self.ask_user(token).await {
                Ok((_, Some(user))) => return Ok(user),
                Ok((status, None)) => (
                    format!("answered {status} and named no user"),
                    status.is_client_error(),
                ),
                Err(fault) => (format!("could not be asked: {fault:#}"), false),
            };
            let reason = format!("GitHub issued a token, but its /user {what}");
            tries += 1;
            if is_final || tries == MAX_USER_TRIES {
                return Err(reason);
            }
            log::warn!("{reason}; trying again");
            sleep(pause(MIN_INTERVAL, tries - 1)).await;
        }
    }

    pub(super) async fn refresh(&self, refresh_token: &str) -> Result<Tokens, TokenError> {
        Ok(self.hidden(self.endpoint.refresh(refresh_token).await?))
    }

    fn hidden(&self, tokens: Tokens) -> Tokens {
        self.secrets
            .add_token(&tokens.access, tokens.time_to_renewal());
        // Older Enterprise Servers issue tokens with no prefix, which logs cannot find by shape.
        for token in tokens.refresh.iter().chain([&tokens.access]) {
            secret::hide_token(token, None);
        }
        tokens
    }

    /// `None` if GitHub no longer takes the token.
    pub(super) async fn owner_of(&self, token: &str) -> Result<Option<String>> {
        match self.ask_user(token).await? {
            (StatusCode::UNAUTHORIZED, _) => Ok(None),
            (status, None) => bail!("GitHub answered {status} and named no user"),
            (_, user) => Ok(user),
        }
    }

    async fn ask_user(&self, token: &str) -> Result<(StatusCode, Option<String>)> {
        let api = self.config.host.api.as_str().trim_end_matches('/');
        let request = http::Request::get(format!("{api}/user"))
            .header("accept", "application/vnd.github+json")
            .header("authorization", format!("Bearer {token}"));
        let (status, reply) = one_shot::json(request.body(String::new())?).await?;
        let user = reply["login"].as_str().filter(|user| is_login(user));
        Ok((status, user.filter(|_| status.is_success()).map(Into::into)))
    }

    fn explain(&self, error: &str) -> String {
        let host = &self.config.host;
        match error {
            // GitHub's documentation has both spellings.
            "expired_token" | "token_expired" => EXPIRED.into(),
            "access_denied" => "the user denied the authorization on GitHub".into(),
            "device_flow_disabled" => format!(
                "the app that `login.clientId` names has the device flow off; open it under {}settings/developers and tick \"Enable Device Flow\"",
                host.web
            ),
            "incorrect_client_credentials" | "invalid_client" | "unauthorized_client" => format!(
                "GitHub knows no app with this `login.clientId`; {}",
                LoginConfig::app_setup(host)
            ),
            "invalid_scope" => "GitHub does not know one of `login.scopes`".into(),
            other => format!("GitHub answered `{:.64}`", other.escape_debug().to_string()),
        }
    }
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count).clamp(MIN_INTERVAL, MAX_CODE_LIFE)
}

fn slowed(interval: Duration, asked: Option<u64>) -> Duration {
    (interval + SLOW_DOWN_STEP).max(seconds(asked.unwrap_or(0)))
}

/// RFC 8628 §3.5: each network fault in a row doubles the wait.
fn pause(interval: Duration, faults: u32) -> Duration {
    let first = interval.mul_f64(INTERVAL_MARGIN);
    let longest = MAX_BACKOFF.max(first);
    Backoff { first, longest }.after(faults)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_has_a_margin_and_doubles_with_each_fault_up_to_a_minute() {
        let pauses = [0, 1, 2, 3, 4, 99].map(|faults| pause(seconds(4), faults).as_secs());
        assert_eq!(pauses, [5, 10, 20, 40, 60, 60]);
        assert_eq!(pause(seconds(80), 1).as_secs(), 100);
    }

    #[test]
    fn slow_down_adds_five_seconds_or_what_github_asks() {
        let slower = [None, Some(0), Some(30)].map(|asked| slowed(seconds(5), asked).as_secs());
        assert_eq!(slower, [10, 10, 30]);
    }
}
