//! Requests to the REST and GraphQL APIs, with the job's token.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use serde_json::{Value, json};

use super::Host;
use super::host::variable;
use crate::net::{self, fetch};
use crate::secret::{self, Secret};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: u64 = 8 << 20;

#[derive(Clone)]
pub struct Api {
    pub host: Host,
    token: Secret,
    agent: ureq::Agent,
}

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
        let Some(token) = Self::TOKEN_VARIABLES.into_iter().find_map(variable) else {
            return Ok(None);
        };
        secret::hide(&token);
        let host = Host::from_environment()?;
        ensure!(
            net::is_confidential(&host.api),
            "GitHub's API at {} would get the token in the clear; set GITHUB_API_URL to an https:// URL",
            net::printable(&host.api)
        );
        Ok(Some(Self {
            agent: fetch::agent(&host.api, TIMEOUT),
            token: Secret::new(token),
            host,
        }))
    }

    /// `path` has no leading slash, and holds only names that have been checked.
    pub async fn get(&self, path: &str) -> Result<Value> {
        let base = self.host.api.as_str().trim_end_matches('/');
        self.send(format!("{base}/{path}"), None).await
    }

    /// Gives the reply's `data`.
    pub async fn graphql(&self, query: &str, variables: Value) -> Result<Value> {
        let body = json!({ "query": query, "variables": variables }).to_string();
        let mut reply = self.send(self.host.graphql().into(), Some(body)).await?;
        match reply.get_mut("data") {
            Some(data) => Ok(data.take()),
            None => bail!("GitHub refused the query"),
        }
    }

    async fn send(&self, url: String, body: Option<String>) -> Result<Value> {
        let request = http::Request::builder()
            .uri(url)
            .header("accept", "application/vnd.github+json")
            .header("authorization", format!("Bearer {}", self.token.expose()));
        let agent = self.agent.clone();
        let sending = tokio::task::spawn_blocking(move || {
            let mut response = match body {
                None => agent.run(request.body(())?)?,
                Some(body) => {
                    let post = request.method("POST");
                    agent.run(post.header("content-type", "application/json").body(body)?)?
                }
            };
            let status = response.status();
            ensure!(status.is_success(), "GitHub answered {}", status.as_u16());
            let body = response.body_mut().with_config().limit(MAX_REPLY_BYTES);
            Ok(serde_json::from_slice(&body.read_to_vec()?)?)
        });
        sending.await?
    }
}
