//! JSON-RPC messages, in and out.

use std::collections::HashMap;

use serde_json::value::RawValue;
use serde_json::{Value, json};

pub const PROTOCOL_VERSION: &str = "io.modelcontextprotocol/protocolVersion";
pub const CLIENT_CAPABILITIES: &str = "io.modelcontextprotocol/clientCapabilities";
pub const LOG_LEVEL: &str = "io.modelcontextprotocol/logLevel";
pub const SERVER_INFO: &str = "io.modelcontextprotocol/serverInfo";
pub const SUBSCRIPTION_ID: &str = "io.modelcontextprotocol/subscriptionId";

pub const PARSE_ERROR: i64 = -32700;
pub const INVALID_REQUEST: i64 = -32600;
pub const METHOD_NOT_FOUND: i64 = -32601;
pub const INVALID_PARAMS: i64 = -32602;
pub const INTERNAL_ERROR: i64 = -32603;
pub const HEADER_MISMATCH: i64 = -32020;
pub const MISSING_CAPABILITY: i64 = -32021;
pub const UNSUPPORTED_VERSION: i64 = -32022;

type Members = HashMap<String, Box<RawValue>>;

pub struct Message {
    pub id: Option<Value>,
    /// Empty in a response.
    pub method: String,
    /// A member that `Value` cannot hold, such as `1e999`, is null here and whole in `raw_param`.
    pub params: Value,
    members: Members,
    raw_params: Members,
}

impl Message {
    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let members: Members =
            serde_json::from_slice(bytes).map_err(|error| Fault::new(PARSE_ERROR, error))?;
        let member = |name: &str| members.get(name).map(|raw| lenient(raw));
        if member("jsonrpc") != Some(json!("2.0")) {
            return Err(Fault::new(INVALID_REQUEST, "not JSON-RPC 2.0"));
        }
        let raw_params: Members = members
            .get("params")
            .and_then(|raw| serde_json::from_str(raw.get()).ok())
            .unwrap_or_default();
        Ok(Self {
            id: member("id"),
            method: text(&member("method").unwrap_or_default()).to_owned(),
            params: raw_params
                .iter()
                .map(|(name, raw)| (name.clone(), lenient(raw)))
                .collect(),
            members,
            raw_params,
        })
    }

    pub fn is_request(&self) -> bool {
        self.id.is_some() && !self.method.is_empty()
    }

    pub fn raw(&self, member: &str) -> Option<&str> {
        self.members.get(member).map(|raw| raw.get())
    }

    pub fn raw_param(&self, name: &str) -> Option<&str> {
        self.raw_params.get(name).map(|raw| raw.get())
    }

    pub fn meta(&self, key: &str) -> &Value {
        &self.params["_meta"][key]
    }

    pub fn respond(&self, member: &str, body: impl std::fmt::Display) -> String {
        format!(
            r#"{{"jsonrpc":"2.0","id":{},"{member}":{body}}}"#,
            self.raw("id").unwrap_or("null")
        )
    }
}

fn lenient(raw: &RawValue) -> Value {
    serde_json::from_str(raw.get()).unwrap_or_default()
}

/// The string in `value`, or an empty one.
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub fn notification(method: &str, params: &Value) -> String {
    let mut message = json!({"jsonrpc": "2.0", "method": method});
    if !params.is_null() {
        message["params"] = params.clone();
    }
    message.to_string()
}

/// A JSON-RPC error object.
pub struct Fault(pub Value);

impl Fault {
    pub fn new(code: i64, message: impl ToString) -> Self {
        Self(json!({"code": code, "message": message.to_string()}))
    }

    pub fn with_data(mut self, data: Value) -> Self {
        self.0["data"] = data;
        self
    }

    pub fn without_id(&self) -> String {
        json!({"jsonrpc": "2.0", "id": null, "error": self.0}).to_string()
    }
}

/// Every way for a request to end other than with an ordinary result.
pub enum Early {
    Fault(Fault),
    InputRequired(Value),
    /// A result to send byte for byte.
    Verbatim(String),
}

impl From<Fault> for Early {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

pub type Outcome = Result<Value, Early>;
