//! An MCP client that checks every reply.

use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::echo::PROSE;
use crate::http::Connection;

pub const KEY: &str = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";
const VERSION: &str = "2025-11-25";

#[derive(Clone)]
pub struct Address {
    pub port: u16,
    pub path: &'static str,
    /// What the echo tool is called there.
    pub tool: &'static str,
}

pub struct Client {
    connection: Connection,
    address: Address,
    /// Without its length.
    head: String,
    request: Vec<u8>,
    last_id: u64,
}

#[derive(Deserialize)]
struct Reply<Outcome> {
    id: u64,
    result: Outcome,
}

#[derive(Deserialize)]
struct Echo<'json> {
    #[serde(borrow)]
    content: [Text<'json>; 1],
}

#[derive(Deserialize)]
struct Text<'json> {
    #[serde(borrow)]
    text: &'json RawValue,
}

/// The message in a JSON body, or the last one in an event stream.
fn message(body: &[u8]) -> &[u8] {
    if body.starts_with(b"{") {
        return body;
    }
    memchr::memmem::rfind(body, b"data:").map_or(body, |start| &body[start + 5..])
}

fn quote(body: &[u8]) -> String {
    format!(
        "a wrong reply: {}",
        String::from_utf8_lossy(&body[..body.len().min(300)])
    )
}

impl Client {
    pub async fn connect(address: &Address) -> Result<Self> {
        let connection = Connection::to(address.port).await?;
        let mut client = Self {
            connection,
            address: address.clone(),
            head: String::new(),
            request: Vec::new(),
            last_id: 0,
        };
        client.open_session().await?;
        Ok(client)
    }

    /// Leaves the last one open.
    pub async fn open_session(&mut self) -> Result<()> {
        let Address { port, path, .. } = self.address;
        self.head = format!(
            "POST {path} HTTP/1.1\r\nhost: 127.0.0.1:{port}\r\nauthorization: {KEY}\r\n\
             content-type: application/json\r\naccept: application/json, text/event-stream\r\n"
        );
        let params = json!({"protocolVersion": VERSION, "capabilities": {}, "clientInfo": {"name": "bench", "version": "1"}});
        self.post(
            &json!({"jsonrpc": "2.0", "id": 0, "method": "initialize", "params": params})
                .to_string(),
        )
        .await?;
        let reply = self.connection.receive().await?;
        serde_json::from_slice::<Reply<Value>>(message(reply.body))
            .with_context(|| quote(reply.body))?;
        self.head += &format!("mcp-protocol-version: {VERSION}\r\n");
        if let Some(session) = reply.header("mcp-session-id") {
            self.head += &format!("mcp-session-id: {session}\r\n");
        }
        self.post(r#"{"jsonrpc":"2.0","method":"notifications/initialized"}"#)
            .await?;
        self.connection.receive().await.map(drop)
    }

    async fn post(&mut self, body: &str) -> Result<()> {
        self.request.clear();
        write!(
            self.request,
            "{}content-length: {}\r\n\r\n{body}",
            self.head,
            body.len()
        )?;
        self.connection.send(&self.request).await
    }

    /// The result, and how long it took to arrive.
    pub async fn request(&mut self, method: &str, params: Value) -> Result<(Value, Duration)> {
        self.last_id += 1;
        let began = Instant::now();
        self.post(
            &json!({"jsonrpc": "2.0", "id": self.last_id, "method": method, "params": params})
                .to_string(),
        )
        .await?;
        let body = self.connection.receive().await?.body;
        let took = began.elapsed();
        let reply: Reply<Value> =
            serde_json::from_slice(message(body)).with_context(|| quote(body))?;
        ensure!(reply.id == self.last_id, quote(body));
        Ok((reply.result, took))
    }

    /// Calls the echo tool for about `bytes` bytes. The time ends before the reply is checked.
    pub async fn echo(&mut self, bytes: usize) -> Result<Duration> {
        self.last_id += 1;
        let (id, tool, lines) = (self.last_id, self.address.tool, bytes / PROSE.len());
        // No two clients send the same text, so a reply that went astray is noticed.
        let text = format!("{:p}-{id}", &*self);
        let call = format!(
            r#"{{"jsonrpc":"2.0","id":{id},"method":"tools/call","params":{{"name":"{tool}","arguments":{{"text":"{text}","lines":{lines}}}}}}}"#
        );
        let began = Instant::now();
        self.post(&call).await?;
        let body = self.connection.receive().await?.body;
        let took = began.elapsed();
        let reply: Reply<Echo<'_>> =
            serde_json::from_slice(message(body)).with_context(|| quote(body))?;
        let said = reply.result.content[0].text.get();
        let rest = said
            .strip_prefix('"')
            .and_then(|said| said.strip_prefix(&text)?.strip_suffix('"'));
        let is_prose = |rest: &str| {
            rest.len() == lines * PROSE.len()
                && rest
                    .as_bytes()
                    .chunks(PROSE.len())
                    .all(|line| line == PROSE.as_bytes())
        };
        ensure!(reply.id == id && rest.is_some_and(is_prose), quote(body));
        Ok(took)
    }
}
