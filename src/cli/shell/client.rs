//! An MCP session with one server of a running gateway. Payloads keep their bytes.

use std::io::{BufRead, BufReader, Read};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use http::{HeaderMap, Response, header};
use serde_json::json;
use ureq::{Body, RequestBuilder};
use url::Url;

use super::running::{BRIEF_PATIENCE, Running};
use crate::rpc::protocol::HANDSHAKE_VERSIONS;
use crate::rpc::{Json, Object, code};

pub const MAX_MESSAGE_BYTES: u64 = 256 << 20;
const MAX_PAGES: usize = 1000;
/// The gateway applies the config's `toolTimeout`. This is the longest that a hosted job runs.
const PATIENCE: Duration = Duration::from_secs(6 * 3600);
const SESSION_HEADER: &str = "mcp-session-id";
const VERSION_HEADER: &str = "mcp-protocol-version";

pub struct Session {
    url: Url,
    agent: ureq::Agent,
    headers: HeaderMap,
    last_id: u64,
}

impl Session {
    pub fn open(gateway: &Running, server: &str) -> Result<Self> {
        let servers = gateway.servers()?;
        ensure!(
            servers.iter().any(|name| name == server),
            "the gateway has no server named `{server}`\nhelp: its servers are: {}",
            servers.join(", ")
        );
        let (url, agent) = gateway.route(&format!("/mcp/{server}"), PATIENCE)?;
        let mut session = Self {
            url,
            agent,
            headers: HeaderMap::new(),
            last_id: 0,
        };
        if let Some(key) = &gateway.access.key {
            session.headers.insert(header::AUTHORIZATION, key.parse()?);
        }
        let params = json!({
            "protocolVersion": HANDSHAKE_VERSIONS[0],
            "capabilities": {},
            "clientInfo": { "name": "mcp-gateway", "version": crate::VERSION },
        });
        let greeting = session.request("initialize", Json::new(params.to_string())?)?;
        let version = text(&greeting, "protocolVersion").parse()?;
        session.headers.insert(VERSION_HEADER, version);
        session.post(r#"{"jsonrpc":"2.0","method":"notifications/initialized"}"#)?;
        Ok(session)
    }

    pub fn tools(&mut self) -> Result<Vec<Json>> {
        let (mut tools, mut params, mut bytes) = (Vec::new(), Json::EMPTY, 0);
        for _ in 0..MAX_PAGES {
            let page = self.request("tools/list", params)?;
            bytes += page.text().len() as u64;
            if bytes > MAX_MESSAGE_BYTES {
                break;
            }
            tools.extend(items(&page, "tools"));
            params = match text(&page, "nextCursor").as_str() {
                "" => return Ok(tools),
                cursor => Object::new().with("cursor", cursor).to_json(),
            };
        }
        bail!("the list of tools is longer than {MAX_PAGES} pages or {MAX_MESSAGE_BYTES} bytes")
    }

    pub fn call(&mut self, tool: &str, arguments: Json) -> Result<Json> {
        let params = Object::new().with("name", tool);
        self.request("tools/call", params.with("arguments", arguments).to_json())
    }

    fn request(&mut self, method: &str, params: Json) -> Result<Json> {
        self.last_id += 1;
        let (id, params) = (self.last_id, params.text());
        let response = self.post(&format!(
            r#"{{"jsonrpc":"2.0","id":{id},"method":"{method}","params":{params}}}"#
        ))?;
        if let Some(session) = response.headers().get(SESSION_HEADER) {
            self.headers.insert(SESSION_HEADER, session.clone());
        }
        let status = response.status();
        let answer = self.answer_in(response.into_body())?;
        if let Some(result) = answer.get("result") {
            return Ok(result);
        }
        match answer.get("error").and_then(|error| error.get("message")) {
            Some(message) => bail!("{}", message.string().unwrap_or_default()),
            None => bail!("the gateway answered {status}: {}", answer.text()),
        }
    }

    fn answer_in(&self, body: Body) -> Result<Json> {
        let is_stream = body.mime_type() == Some("text/event-stream");
        let mut reader = BufReader::new(body.into_reader());
        let mut data = String::new();
        loop {
            let mut line = String::new();
            let room = (MAX_MESSAGE_BYTES + 1).saturating_sub(data.len() as u64);
            let length = reader.by_ref().take(room).read_line(&mut line);
            let length = length.context("the gateway's answer broke off")? as u64;
            ensure!(
                length < room,
                "the answer is larger than {MAX_MESSAGE_BYTES} bytes"
            );
            if length == 0 {
                ensure!(!is_stream, "the gateway hung up without an answer");
                return Json::new(data).context("the gateway's answer is not JSON");
            } else if !is_stream {
                data += &line;
            } else if let Some(more) = line.strip_prefix("data:") {
                data += more;
            } else if line.trim().is_empty()
                && let Ok(message) = Json::new(std::mem::take(&mut data).trim())
            {
                match (message.get("method"), message.get("id")) {
                    (None, _) => return Ok(message),
                    (Some(method), Some(id)) => self.answer_server(&method, &id)?,
                    (Some(_), None) => {}
                }
            }
        }
    }

    /// A shell has no model and asks no questions, and the server must not wait for either.
    fn answer_server(&self, method: &Json, id: &Json) -> Result<()> {
        let outcome = match method.string().as_deref() {
            Some("ping") => r#""result":{}"#.into(),
            _ => format!(
                r#""error":{{"code":{},"message":"mcp-gateway's shell client answers no requests"}}"#,
                code::METHOD_NOT_FOUND
            ),
        };
        let id = id.text();
        self.post(&format!(r#"{{"jsonrpc":"2.0","id":{id},{outcome}}}"#))
            .map(drop)
    }

    fn post(&self, message: &str) -> Result<Response<Body>> {
        self.identified(self.agent.post(self.url.as_str()))
            .header(header::CONTENT_TYPE, "application/json")
            .header(header::ACCEPT, "application/json, text/event-stream")
            .send(message)
            .with_context(|| format!("cannot reach {}", self.url))
    }

    fn identified<B>(&self, request: RequestBuilder<B>) -> RequestBuilder<B> {
        let headers = self.headers.iter();
        headers.fold(request, |request, (name, value)| {
            request.header(name, value)
        })
    }
}

/// A script's loop of calls must not use up the gateway's sessions.
impl Drop for Session {
    fn drop(&mut self) {
        if self.headers.contains_key(SESSION_HEADER) {
            let request = self.identified(self.agent.delete(self.url.as_str()));
            let request = request.config().timeout_global(Some(BRIEF_PATIENCE));
            let _ = request.build().call();
        }
    }
}

/// Empty unless the member is a string.
pub fn text(object: &Json, name: &str) -> String {
    let member = object.get(name);
    member.and_then(|text| text.decode()).unwrap_or_default()
}

/// Empty unless the member is an array.
pub fn items(object: &Json, name: &str) -> Vec<Json> {
    let member = object.get(name);
    member.and_then(|list| list.items()).unwrap_or_default()
}
