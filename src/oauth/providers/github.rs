//! GitHub as a provider: who a token's owner is, and whether they belong to an allowed organisation.

use std::sync::Arc;

use anyhow::{Context, anyhow};
use http::StatusCode;
use serde_json::Value;

use super::{Endpoints, Profile};
use crate::config::ProviderConfig;
use crate::github::{ClientAuth, Host, TokenEndpoint};
use crate::net::{self, fetch};
use crate::oauth::error::{Refusal, Result};

/// The scopes that include `read:org`.
const ORG_SCOPES: [&str; 3] = ["read:org", "write:org", "admin:org"];

pub struct GitHub {
    pub(super) endpoints: Arc<Endpoints>,
    host: Host,
    /// Empty admits every account.
    orgs: Vec<String>,
}

impl GitHub {
    pub fn new(
        settings: &ProviderConfig,
        host: Option<&str>,
        orgs: &[String],
    ) -> anyhow::Result<Self> {
        let host = Host::parse(host.unwrap_or(Host::DEFAULT))?;
        let admits_everyone = orgs.iter().any(|org| org == "*");
        let orgs = if admits_everyone { &[] } else { orgs };
        let mut scopes = settings.scopes.clone().unwrap_or_default();
        if !orgs.is_empty() && !scopes.iter().any(|scope| ORG_SCOPES.contains(&&**scope)) {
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
        };
        Ok(Self {
            endpoints: Arc::new(endpoints),
            host,
            orgs: orgs.to_vec(),
        })
    }

    pub fn origin(&self) -> String {
        net::printable(&self.host.web)
    }

    pub async fn profile(&self, token: &str) -> Result<Profile> {
        let (status, user) = self.get("user", token).await?;
        let (Some(id), Some(login)) = (user["id"].as_u64(), user["login"].as_str()) else {
            return Err(anyhow!("GitHub answered {status} to GET /user").into());
        };
        Ok(Profile {
            id: id.to_string(),
            subject: login.into(),
            github_login: Some(login.into()),
            org: self.membership(login, token).await?,
        })
    }

    async fn membership(&self, login: &str, token: &str) -> Result<Option<String>> {
        let mut failure = None;
        let mut hint = "Ask an owner to add you, or sign in to GitHub with another account.";
        for org in &self.orgs {
            let path = format!("user/memberships/orgs/{org}");
            let (status, reply) = self.get(&path, token).await?;
            let message = reply["message"].as_str().unwrap_or_default();
            match status.as_u16() {
                200 if reply["state"] == "active" => return Ok(Some(org.clone())),
                200 => hint = "Accept your invitation on GitHub, then sign in again.",
                404 => {}
                // A rate limit is a 403 too, and says nothing about the user.
                403 if !message.to_ascii_lowercase().contains("rate limit") => {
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
            ))),
        }
    }

    async fn get(&self, path: &str, token: &str) -> Result<(StatusCode, Value)> {
        let base = self.host.api.as_str().trim_end_matches('/');
        let request = http::Request::get(format!("{base}/{path}"))
            .header("accept", "application/vnd.github+json")
            .header("authorization", format!("Bearer {token}"))
            .body(String::new())
            .context("cannot ask GitHub")?;
        match fetch::json(request).await? {
            (StatusCode::UNAUTHORIZED, _) => Err(Refusal::denied(
                "GitHub no longer accepts this sign-in. Sign in again.",
            )),
            answer => Ok(answer),
        }
    }
}
