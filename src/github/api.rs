//! Requests to the REST and GraphQL APIs, with the job's token.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use http::{Response, StatusCode};
use serde_json::{Value, json};
use url::Url;

use super::Host;
use super::quota::{self, Quota};
use crate::environment::trimmed_variable;
use crate::net::one_shot::{Kept, OneShot, json_in};
use crate::net::retry::Outlook;
use crate::secret::{self, Secret};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: u64 = 8 << 20;
const MAX_REDIRECTS: u32 = 3;

#[derive(Clone)]
pub struct Api {
    pub host: Host,
    token: Secret,
    call: OneShot,
    quotas: Arc<Quotas>,
}

#[derive(Default)]
struct Quotas {
    rest: Quota,
    graphql: Quota,
    /// The limit on bursts, which both share.
    secondary: Quota,
}

/// An error status that is not a rate limit.
#[derive(Debug, thiserror::Error)]
#[error("GitHub answered {}", .0.as_u16())]
struct Unsuccessful(StatusCode);

impl Api {
    /// In order of preference.
    pub const TOKEN_VARIABLES: [&str; 4] = [
        "GITHUB_MCP_SERVER_TOKEN",
        "GITHUB_TOKEN",
        "GITHUB_PERSONAL_ACCESS_TOKEN",
        "GH_TOKEN",
    ];

    /// `None` without a token.
    pub fn from_environment() -> Result<Option<Self>> {
        let api =
            Self::token_in_environment().map(|token| Self::new(Host::from_environment()?, &token));
        api.transpose()
    }

    pub(crate) fn token_in_environment() -> Option<String> {
        let token = Self::TOKEN_VARIABLES.into_iter().find_map(trimmed_variable);
        token.inspect(|token| secret::hide(token))
    }

    pub(crate) fn new(host: Host, token: &str) -> Result<Self> {
        host.require_confidential()?;
        Ok(Self {
            call: OneShot {
                // The old name of a repository leads to its id.
                max_redirects: MAX_REDIRECTS,
                kept: Some(Kept::default()),
                ..OneShot::new(TIMEOUT, MAX_REPLY_BYTES)
            },
            token: Secret::new(token),
            host,
            quotas: Arc::default(),
        })
    }

    /// The same connections and rate limits, with another token.
    pub(crate) fn with_token(&self, token: &str) -> Self {
        Self {
            token: Secret::new(token),
            ..self.clone()
        }
    }

    /// `path` has no leading slash, and holds only names that have been checked.
    pub async fn get(&self, path: &str) -> Result<Value> {
        let base = self.host.api.as_str().trim_end_matches('/');
        body_of(
            self.send(&Url::parse(&format!("{base}/{path}"))?, None)
                .await?,
        )
    }

    /// Gives the reply's `data`, in which a field that failed is null.
    pub async fn graphql(&self, query: &str, variables: Value) -> Result<Value> {
        let body = json!({ "query": query, "variables": variables }).to_string();
        let mut reply = body_of(self.send(&self.host.graphql(), Some(body)).await?)?;
        let data = reply.get_mut("data").filter(|data| data.is_object());
        data.map(Value::take).context("GitHub refused the query")
    }

    /// The status with which GitHub declined a request, if that is what `error` says.
    pub(crate) fn status_in(error: &anyhow::Error) -> Option<StatusCode> {
        error.downcast_ref().map(|Unsuccessful(status)| *status)
    }

    /// When the last of the rate limits that are in force ends.
    pub(crate) fn resets_at(&self) -> Option<SystemTime> {
        let all = [
            &self.quotas.rest,
            &self.quotas.graphql,
            &self.quotas.secondary,
        ];
        all.into_iter().filter_map(Quota::resets_at).max()
    }

    /// A request with a `query` is one of GraphQL.
    async fn send(&self, url: &Url, query: Option<String>) -> Result<Response<Value>> {
        const LIMITED: &str = "GitHub's rate limit is reached";
        let (primary, name) = match query {
            Some(_) => (&self.quotas.graphql, "GitHub's GraphQL API"),
            None => (&self.quotas.rest, "GitHub's REST API"),
        };
        let resets_at = primary.resets_at().or(self.quotas.secondary.resets_at());
        ensure!(resets_at.is_none(), LIMITED);
        let reply = self.exchange(url, query).await?;
        let (is_limited, pause) = (
            is_rate_limited(&reply),
            quota::stated_pause(reply.headers()),
        );
        if quota::is_used_up(reply.headers()) || (is_limited && reply.status().is_success()) {
            primary.run_out(name, pause);
        } else if is_limited {
            self.quotas.secondary.run_out("GitHub's API", pause);
        }
        ensure!(!is_limited, LIMITED);
        Ok(reply)
    }

    /// A body that is not JSON reads as null.
    async fn exchange(&self, url: &Url, body: Option<String>) -> Result<Response<Value>> {
        let send = || {
            let mut request = http::Request::get(url.as_str())
                .header("accept", "application/vnd.github+json")
                .header("authorization", format!("Bearer {}", self.token.expose()));
            if body.is_some() {
                request = (request.method("POST")).header("content-type", "application/json");
            }
            self.call
                .send(request.body(body.clone().unwrap_or_default()))
        };
        let reply = match send().await {
            // GitHub may have closed a kept connection just then, and a look-up has no effect.
            Err(failure) if failure.outlook == Outlook::Down => send().await,
            reply => reply,
        };
        let reply = reply.map_err(|failure| failure.by("GitHub"))?;
        let body = json_in(&reply);
        Ok(reply.map(|_| body))
    }
}

fn is_rate_limited(reply: &Response<Value>) -> bool {
    let says = |text: &Value, words: &str| {
        (text.as_str()).is_some_and(|text| text.to_lowercase().contains(words))
    };
    let (headers, body) = (reply.headers(), reply.body());
    match reply.status() {
        StatusCode::TOO_MANY_REQUESTS => true,
        StatusCode::FORBIDDEN => {
            quota::stated_pause(headers).is_some() || says(&body["message"], "rate limit")
        }
        // GraphQL reports its own limit with a 200.
        _ => says(&body["errors"][0]["type"], "rate_limit"),
    }
}

fn body_of(reply: Response<Value>) -> Result<Value> {
    ensure!(reply.status().is_success(), Unsuccessful(reply.status()));
    ensure!(!reply.body().is_null(), "GitHub's answer is not JSON");
    Ok(reply.into_body())
}
