//! Just enough of an MCP client to call one tool.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use http::{HeaderValue, Response, header};
use serde_json::{Value, json};
use url::Url;

use super::server::PROTOCOL_VERSION;

const TIMEOUT: Duration = Duration::from_secs(30);
const SESSION_HEADER: &str = "mcp-session-id";

#[derive(Clone)]
pub struct Client {
    url: Url,
    authorization: Option<String>,
    session: Option<HeaderValue>,
}

impl Client {
    pub fn new(url: &str, authorization: Option<String>) -> Result<Self> {
        Ok(Self {
            url: Url::parse(url)?,
            authorization,
            session: None,
        })
    }

    pub async fn connect(url: &str, authorization: Option<String>) -> Result<Self> {
        let mut client = Self::new(url, authorization)?;
        let params = json!({
            "protocolVersion": PROTOCOL_VERSION,
            "capabilities": {},
            "clientInfo": {"name": "mcp-gateway-demo", "version": crate::VERSION},
        });
        let answer = client
            .post(json!({"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": params}))
            .await?;
        result_of(&answer)?;
        client.session = answer.headers().get(SESSION_HEADER).cloned();
        client
            .post(json!({"jsonrpc": "2.0", "method": "notifications/initialized"}))
            .await?;
        Ok(client)
    }

    /// The structured result of a tool that takes no arguments.
    pub async fn call(&self, tool: &str) -> Result<Value> {
        let params = json!({"name": tool, "arguments": {}});
        let answer = self
            .post(json!({"jsonrpc": "2.0", "id": 2, "method": "tools/call", "params": params}))
            .await?;
        result_of(&answer)?
            .get("structuredContent")
            .cloned()
            .context("the tool returned nothing")
    }

    pub async fn post(&self, message: Value) -> Result<Response<String>> {
        let client = self.clone();
        tokio::task::spawn_blocking(move || client.post_blocking(&message)).await?
    }

    fn post_blocking(&self, message: &Value) -> Result<Response<String>> {
        let mut request = crate::net::fetch::agent(&self.url, TIMEOUT)
            .post(self.url.as_str())
            .header(header::CONTENT_TYPE, "application/json")
            .header(header::ACCEPT, "application/json, text/event-stream")
            .header("mcp-protocol-version", PROTOCOL_VERSION);
        if let Some(authorization) = &self.authorization {
            request = request.header(header::AUTHORIZATION, authorization);
        }
        if let Some(session) = &self.session {
            request = request.header(SESSION_HEADER, session);
        }
        let (head, mut body) = request
            .send(message.to_string())
            .with_context(|| format!("cannot reach {}", self.url))?
            .into_parts();
        Ok(Response::from_parts(head, body.read_to_string()?))
    }
}

/// The answer is one JSON document, or an event stream that ends with one.
fn result_of(answer: &Response<String>) -> Result<Value> {
    let body = answer.body();
    let last_event = body
        .lines()
        .rev()
        .find_map(|line| line.strip_prefix("data:"));
    let reply: Value = serde_json::from_str(last_event.unwrap_or(body)).unwrap_or_default();
    ensure!(
        reply["result"].is_object(),
        "the gateway answered {}: {body}",
        answer.status()
    );
    Ok(reply["result"].clone())
}
