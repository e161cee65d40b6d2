//! A small MCP client for both eras, which hides nothing of the wire.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde_json::{Value, json};

use super::server::{HANDSHAKE_VERSIONS, STATELESS_VERSION};
use super::{Era, Request, Response};

#[derive(Debug, PartialEq, serde::Deserialize)]
pub struct RpcError {
    pub code: i64,
    pub message: String,
    #[serde(default)]
    pub data: Value,
}

impl RpcError {
    /// The message and the data, to search for a reason.
    pub fn text(&self) -> String {
        format!("{} {}", self.message, self.data)
    }
}

#[derive(Clone)]
pub struct Client {
    pub url: String,
    pub key: Option<String>,
    pub era: Era,
    pub version: String,
    /// Sampling, elicitation and roots, unless changed before `connect`.
    pub capabilities: Value,
    pub session: Option<String>,
    /// The result of `initialize`.
    pub server: Value,
    next_id: Arc<AtomicU64>,
}

impl Client {
    /// Sends nothing yet.
    pub fn new(url: &str, key: Option<&str>, era: Era) -> Self {
        Self {
            url: url.into(),
            key: key.map(Into::into),
            era,
            version: if era == Era::Stateless {
                STATELESS_VERSION
            } else {
                HANDSHAKE_VERSIONS[0]
            }
            .into(),
            capabilities: json!({"sampling": {}, "elicitation": {}, "roots": {"listChanged": true}}),
            session: None,
            server: Value::Null,
            next_id: Arc::new(AtomicU64::new(1)),
        }
    }

    pub async fn connect(self) -> Self {
        self.try_connect().await.unwrap()
    }

    /// Shakes hands, if its era does.
    pub async fn try_connect(mut self) -> Result<Self, RpcError> {
        if self.era == Era::Stateless {
            return Ok(self);
        }
        let mut response = self.initialize().send().await;
        response.assert_status(200).await;
        self.session = response.header("mcp-session-id").map(Into::into);
        self.server = outcome(response.reply().await)?;
        self.version = self.server["protocolVersion"].as_str().unwrap().into();
        self.notify("notifications/initialized", json!({})).await;
        Ok(self)
    }

    /// An `initialize` request, not yet sent.
    pub fn initialize(&self) -> Request {
        let params = json!({"protocolVersion": self.version, "capabilities": self.capabilities, "clientInfo": info()});
        self.post(&self.message("initialize", params))
            .without("mcp-protocol-version")
    }

    /// A request with this client's key, session and version, not yet sent.
    pub fn http(&self, verb: &str) -> Request {
        let headers = [
            ("authorization", &self.key),
            ("mcp-session-id", &self.session),
        ];
        let request = Request::new(verb, &self.url).header("mcp-protocol-version", &self.version);
        headers
            .into_iter()
            .fold(request, |request, (name, value)| match value {
                Some(value) => request.header(name, value),
                None => request,
            })
    }

    /// A JSON-RPC request with a fresh id, and the `_meta` that its era needs.
    pub fn message(&self, method: &str, mut params: Value) -> Value {
        if self.era == Era::Stateless {
            params["_meta"]["io.modelcontextprotocol/protocolVersion"] =
                self.version.clone().into();
            params["_meta"]["io.modelcontextprotocol/clientCapabilities"] =
                self.capabilities.clone();
            params["_meta"]["io.modelcontextprotocol/clientInfo"] = info();
        }
        json!({"jsonrpc": "2.0", "id": self.next_id.fetch_add(1, Ordering::Relaxed), "method": method, "params": params})
    }

    /// A POST of `message` with the headers that its era needs, not yet sent.
    pub fn post(&self, message: &Value) -> Request {
        let mut request = self.http("POST").body(message);
        if let (Era::Stateless, Some(method)) = (self.era, message["method"].as_str()) {
            request = request.header("mcp-method", method);
            let named = match method {
                "tools/call" | "prompts/get" => message["params"]["name"].as_str(),
                "resources/read" => message["params"]["uri"].as_str(),
                _ => None,
            };
            if let Some(name) = named {
                request = request.header("mcp-name", name);
            }
        }
        request
    }

    /// Sends a request and leaves the response to be read.
    pub async fn open(&self, method: &str, params: Value) -> Response {
        self.post(&self.message(method, params)).send().await
    }

    /// Calls `hold`, and returns once its progress shows that the server is running it.
    pub async fn hold(&self, key: &str) -> Response {
        let params =
            json!({"name": "hold", "arguments": {"key": key}, "_meta": {"progressToken": key}});
        let mut response = self.open("tools/call", params).await;
        let first = response.next().await;
        assert_eq!(first["params"]["progressToken"], key, "{first}");
        response
    }

    /// Opens the handshake era's GET stream.
    pub async fn listen(&self) -> Response {
        let response = self
            .http("GET")
            .header("accept", "text/event-stream")
            .send()
            .await;
        assert!(
            response.status == 200 && response.is_stream(),
            "GET gave {}",
            response.status
        );
        response
    }

    /// Checks that the reply has the request's id, and HTTP 200 unless 2026-07-28 gives its error a status.
    pub async fn try_request(&self, method: &str, params: Value) -> Result<Value, RpcError> {
        let message = self.message(method, params);
        let mut response = self.post(&message).send().await;
        let reply = response.reply().await;
        let has_own_status = self.era == Era::Stateless && reply["error"].is_object();
        assert!(
            response.status == 200 || (has_own_status && response.status < 500),
            "{}: {reply}",
            response.status
        );
        assert_eq!(reply["id"], message["id"], "{reply}");
        outcome(reply)
    }

    pub async fn request(&self, method: &str, params: Value) -> Value {
        self.try_request(method, params)
            .await
            .unwrap_or_else(|error| panic!("{method} failed: {error:?}"))
    }

    pub async fn try_call(&self, tool: &str, arguments: Value) -> Result<Value, RpcError> {
        self.try_request("tools/call", json!({"name": tool, "arguments": arguments}))
            .await
    }

    pub async fn call(&self, tool: &str, arguments: Value) -> Value {
        self.try_call(tool, arguments)
            .await
            .unwrap_or_else(|error| panic!("{tool} failed: {error:?}"))
    }

    /// Calls a tool and returns its `structuredContent`.
    pub async fn data(&self, tool: &str, arguments: Value) -> Value {
        self.call(tool, arguments).await["structuredContent"].take()
    }

    /// The `headers` or the `env` that the server got. It spells them backwards, or the gateway would
    /// take its credentials out.
    pub async fn given(&self, tool: &str) -> Value {
        let backwards = self.data(tool, json!({"backwards": true})).await;
        let forwards = |value: &Value| String::from_iter(value.as_str().unwrap().chars().rev());
        let all = backwards.as_object().unwrap().iter();
        all.map(|(name, value)| (name, forwards(value))).collect()
    }

    /// The names of the tools on every page.
    pub async fn tool_names(&self) -> Vec<String> {
        let (mut names, mut params) = (Vec::new(), json!({}));
        loop {
            let page = self.request("tools/list", params).await;
            names.extend(
                page["tools"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|tool| tool["name"].as_str().unwrap().into()),
            );
            match page.get("nextCursor") {
                Some(cursor) => params = json!({"cursor": cursor}),
                None => return names,
            }
        }
    }

    pub async fn notify(&self, method: &str, params: Value) {
        self.deliver(json!({"jsonrpc": "2.0", "method": method, "params": params}))
            .await;
    }

    /// Answers a request that the server sent.
    pub async fn answer(&self, request: &Value, result: Value) {
        self.deliver(json!({"jsonrpc": "2.0", "id": request["id"], "result": result}))
            .await;
    }

    async fn deliver(&self, message: Value) {
        let mut response = self.post(&message).send().await;
        response.assert_status(202).await;
    }
}

fn info() -> Value {
    json!({"name": "test-client", "version": "1.0.0"})
}

fn outcome(mut reply: Value) -> Result<Value, RpcError> {
    match reply.get_mut("result") {
        Some(result) => Ok(result.take()),
        None => Err(serde_json::from_value(reply["error"].clone())
            .unwrap_or_else(|_| panic!("not a reply: {reply}"))),
    }
}
