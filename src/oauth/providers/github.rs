//! GitHub as a provider: who a token's owner is, and which organisations and teams they belong to.

use std::sync::Arc;

use anyhow::{Context, anyhow};
use futures_util::{StreamExt, TryStreamExt, stream};
use http::StatusCode;
use serde_json::Value;

use super::{Endpoints, Profile};
use crate::config::ProviderConfig;
use crate::github::Host;
use crate::net::{self, one_shot};
use crate::oauth::error::{Refusal, Result};
use crate::oidc::{ClientAuth, TokenEndpoint, unix_time};

/// The scopes that include `read:org`.
const ORG_SCOPES: [&str; 3] = ["read:org", "write:org", "admin:org"];
const TEAMS_AT_ONCE: usize = 8;

pub struct GitHub {
    pub(super) endpoints: Arc<Endpoints>,
    host: Host,
    /// Empty admits every account.
    orgs: Vec<String>,
    teams: Vec<String>,
}

/// Why GitHub did not vouch for a user.
enum Unvouched {
    /// The user's own quota, which their other tools share, has run out.
    RateLimited,
    Refused(Refusal),
}

impl<Cause: Into<Refusal>> From<Cause> for Unvouched {
    fn from(cause: Cause) -> Self {
        Self::Refused(cause.into())
    }
}

impl GitHub {
    pub fn new(
        settings: &ProviderConfig,
        host: Option<&str>,
        orgs: &[String],
        teams: Vec<String>,
    ) -> anyhow::Result<Self> {
        let host = Host::parse(host.unwrap_or(Host::DEFAULT))?;
        let admits_everyone = orgs.iter().any(|org| org == "*");
        let orgs = if admits_everyone { &[] } else { orgs };
        let mut scopes = settings.scopes.clone().unwrap_or_default();
        let reads_orgs = !orgs.is_empty() || !teams.is_empty();
        if reads_orgs && !scopes.iter().any(|scope| ORG_SCOPES.contains(&&**scope)) {
            scopes.push("read:org".into());
        }
        let secret = settings.client_secret.clone();
        let endpoints = Endpoints {
            authorize: host.login("oauth/authorize"),
            token: TokenEndpoint {
                url: host.login("oauth/access_token"),
                client_id: settings.client_id.clone(),
                auth: secret.map_or(ClientAuth::None, ClientAuth::Form),
            },
            scopes,
            parameters: Vec::new(),
        };
        Ok(Self {
            endpoints: Arc::new(endpoints),
            host,
            orgs: orgs.to_vec(),
            teams,
        })
    }

    pub fn origin(&self) -> String {
        net::printable(&self.host.web)
    }

    /// Gives the `earlier` profile if the user's quota has run out.
    pub async fn profile(&self, token: &str, earlier: Option<&Profile>) -> Result<Profile> {
        match (self.ask_about(token).await, earlier) {
            (Ok(profile), _) => Ok(profile),
            (Err(Unvouched::Refused(refusal)), _) => Err(refusal),
            (Err(Unvouched::RateLimited), Some(earlier)) => {
                log::warn!("sign-in: {:?} has reached GitHub's rate limit, so GitHub's last answer stands", earlier.subject);
                Ok(earlier.clone())
            }
            (Err(Unvouched::RateLimited), None) => Err(Refusal {
                advice: "Your account has reached GitHub's rate limit. Try again shortly; it is reset within an hour.".into(),
                ..anyhow!("a user has reached GitHub's rate limit, and there is no recent answer to go by").into()
            }),
        }
    }

    async fn ask_about(&self, token: &str) -> Result<Profile, Unvouched> {
        let (status, user) = self.get("user", token).await?;
        let (Some(id), Some(login)) = (user["id"].as_u64(), user["login"].as_str()) else {
            return Err(anyhow!("GitHub answered {status} to GET /user").into());
        };
        Ok(Profile {
            id: id.to_string(),
            subject: login.into(),
            github_login: Some(login.into()),
            org: self.membership(login, token).await?,
            teams: self.teams_of(login, token).await?,
            confirmed_at: unix_time().as_secs(),
            ..Profile::default()
        })
    }

    async fn teams_of(&self, login: &str, token: &str) -> Result<Vec<String>, Unvouched> {
        let ask = |team: String| async move {
            let path = format!("orgs/{}/memberships/{login}", team.replace('/', "/teams/"));
            let (status, reply) = self.get(&path, token).await?;
            match status.as_u16() {
                200 => Ok((reply["state"] == "active").then_some(team)),
                // The organisation hides it from this user, or from the gateway's app.
                403 | 404 => Ok(None),
                _ => Err(Unvouched::from(anyhow!(
                    "GitHub answered {status} to GET /{path}"
                ))),
            }
        };
        let answers = stream::iter(self.teams.clone())
            .map(ask)
            .buffered(TEAMS_AT_ONCE);
        Ok(answers
            .try_collect::<Vec<_>>()
            .await?
            .into_iter()
            .flatten()
            .collect())
    }

    async fn membership(&self, login: &str, token: &str) -> Result<Option<String>, Unvouched> {
        let mut failure = None;
        let mut hint = "Ask an owner to add you, or sign in to GitHub with another account.";
        for org in &self.orgs {
            let path = format!("user/memberships/orgs/{org}");
            let (status, reply) = self.get(&path, token).await?;
            match status.as_u16() {
                200 if reply["state"] == "active" => return Ok(Some(org.clone())),
                200 => hint = "Accept your invitation on GitHub, then sign in again.",
                404 => {}
                403 => {
                    hint = "If it is one, the organisation must approve this gateway's app, \
                            or you must authorize the app for its single sign-on.";
                }
                _ => failure = Some(anyhow!("GitHub answered {status} to GET /{path}")),
            }
        }
        match failure {
            Some(failure) => Err(failure.into()),
            None if self.orgs.is_empty() => Ok(None),
            None => Err(Refusal::denied(format!(
                "GitHub does not show the account {login} as a member of {}. {hint}",
                self.orgs.join(" or ")
            ))
            .into()),
        }
    }

    async fn get(&self, path: &str, token: &str) -> Result<(StatusCode, Value), Unvouched> {
        let base = self.host.api.as_str().trim_end_matches('/');
        let request = http::Request::get(format!("{base}/{path}"))
            .header("accept", "application/vnd.github+json")
            .header("authorization", format!("Bearer {token}"))
            .body(String::new())
            .context("cannot ask GitHub")?;
        match one_shot::json(request).await? {
            (StatusCode::UNAUTHORIZED, _) => {
                Err(Refusal::denied("GitHub no longer accepts this sign-in. Sign in again.").into())
            }
            (StatusCode::TOO_MANY_REQUESTS, _) => Err(Unvouched::RateLimited),
            (StatusCode::FORBIDDEN, reply)
                if reply["message"]
                    .to_string()
                    .to_lowercase()
                    .contains("rate limit") =>
            {
                Err(Unvouched::RateLimited)
            }
            answer => Ok(answer),
        }
    }
}
