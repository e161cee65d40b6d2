//! The three kinds of message, read from and written to bytes.

use std::borrow::Cow;

use bytes::Bytes;
use bytestring::ByteString;

use super::envelope::{Envelope, Params};
use super::{Fault, Frame, Json, Object, code};

#[derive(Clone, Debug)]
pub enum Message {
    Request(Request),
    Notification(Notification),
    Response(Response),
}

#[derive(Clone, Debug)]
pub struct Request {
    pub id: Json,
    pub method: Method,
    pub params: Object,
    unknown: Object,
}

#[derive(Clone, Debug)]
pub struct Notification {
    pub method: Method,
    pub params: Object,
    unknown: Object,
}

#[derive(Clone, Debug)]
pub struct Response {
    pub id: Json,
    /// The `result` or the `error`.
    pub body: Result<Json, Json>,
    unknown: Object,
}

/// Decoded, so that `tools\/call` is judged as the `tools/call` that a server takes it for.
pub type Method = Cow<'static, str>;

/// Bytes that are not a message, and the id to answer under if one could be read.
#[derive(Debug)]
pub struct Malformed {
    pub id: Json,
    pub fault: Fault,
}

impl Malformed {
    fn unparsable(reason: impl std::fmt::Display) -> Self {
        let fault = Fault::protocol(code::PARSE_ERROR, format!("Parse error: {reason}"));
        Self {
            id: Json::NULL,
            fault,
        }
    }

    pub fn invalid(id: Option<Json>, reason: &str) -> Self {
        let fault = Fault::protocol(code::INVALID_REQUEST, format!("Invalid request: {reason}"));
        Self {
            id: id.filter(is_id).unwrap_or(Json::NULL),
            fault,
        }
    }
}

/// Further messages in one batch from a server are dropped.
const MAX_SERVER_BATCH: usize = 10_000;

fn is_id(id: &Json) -> bool {
    id.text()
        .starts_with(|first: char| first == '"' || first == '-' || first.is_ascii_digit())
}

impl Message {
    pub fn parse(bytes: Bytes) -> Result<Self, Malformed> {
        let text = ByteString::try_from(bytes).map_err(Malformed::unparsable)?;
        match Envelope::read(&text) {
            Some(envelope) => Self::from_envelope(envelope),
            None => match Json::new(text) {
                Ok(value) if value.is_object() => {
                    Err(Malformed::invalid(None, "it has too many members"))
                }
                Ok(_) => Err(Malformed::invalid(None, "a message is a JSON object")),
                Err(error) => Err(Malformed::unparsable(error)),
            },
        }
    }

    /// The messages of a batch, which revision 2025-03-26 allows. `None` if `bytes` is no array.
    pub fn parse_batch(bytes: &Bytes, at_most: usize) -> Option<Vec<Result<Self, Malformed>>> {
        bytes.trim_ascii_start().starts_with(b"[").then_some(())?;
        let items = Json::new(ByteString::try_from(bytes.clone()).ok()?)
            .ok()?
            .first_items(at_most)?;
        Some(
            items
                .iter()
                .map(|item| Self::parse(item.bytes().clone()))
                .collect(),
        )
    }

    /// The one message in `bytes`, or each of a batch.
    pub fn parse_each(bytes: Bytes) -> impl Iterator<Item = Result<Self, Malformed>> {
        let batch = Self::parse_batch(&bytes, MAX_SERVER_BATCH).filter(|batch| !batch.is_empty());
        let single = batch.is_none().then(|| Self::parse(bytes));
        single.into_iter().chain(batch.into_iter().flatten())
    }

    fn from_envelope(envelope: Envelope) -> Result<Self, Malformed> {
        let Envelope { id, unknown, .. } = envelope;
        if let Some(name) = envelope.ambiguous {
            return Err(Malformed::invalid(
                id,
                &format!("`{name}` must appear once, in lower case"),
            ));
        }
        if !envelope.is_version_2 {
            return Err(Malformed::invalid(id, "`jsonrpc` must be \"2.0\""));
        }
        let Some(method) = envelope.method else {
            // Some servers write both members, with the unused one null.
            let error = envelope.error.filter(|error| *error != Json::NULL);
            let body = match (envelope.result, error) {
                (_, Some(error)) => Err(error),
                (Some(result), None) => Ok(result),
                (None, None) => return Err(Malformed::invalid(id, "`method` is missing")),
            };
            return Ok(Self::Response(Response {
                id: id.unwrap_or(Json::NULL),
                body,
                unknown,
            }));
        };
        let method = match method.string().as_deref() {
            // The usual one is not copied, here or in its clones.
            Some("tools/call") => Method::Borrowed("tools/call"),
            Some(other) => Method::Owned(other.into()),
            None => return Err(Malformed::invalid(id, "`method` must be a string")),
        };
        let params = match envelope.params {
            None => Object::new(),
            Some(Params::Object(params)) => params,
            Some(Params::TooManyMembers) => {
                return Err(Malformed::invalid(id, "`params` has too many members"));
            }
            Some(Params::Other(params)) if params.text().starts_with(['[', 'n']) => {
                Object::opaque(params)
            }
            Some(Params::Other(_)) => {
                return Err(Malformed::invalid(
                    id,
                    "`params` must be an object or an array",
                ));
            }
        };
        match id {
            None => Ok(Self::Notification(Notification {
                method,
                params,
                unknown,
            })),
            Some(id) if is_id(&id) => Ok(Self::Request(Request {
                id,
                method,
                params,
                unknown,
            })),
            Some(_) => Err(Malformed::invalid(
                None,
                "`id` must be a string or a number",
            )),
        }
    }

    pub fn encode(&self, frame: &mut Frame) {
        match self {
            Self::Request(request) => request.encode(frame),
            Self::Notification(notification) => notification.encode(frame),
            Self::Response(response) => response.encode(frame),
        }
    }
}

fn encode_call(frame: &mut Frame, method: &str, params: &Object, unknown: &Object) {
    frame.push_str(",\"method\":");
    if method
        .bytes()
        .all(|byte| byte >= b' ' && byte != b'"' && byte != b'\\')
    {
        ["\"", method, "\""]
            .into_iter()
            .for_each(|part| frame.push_str(part));
    } else {
        frame.push(&method.into());
    }
    if !params.is_empty() || params.original.is_some() {
        frame.push_str(",\"params\":");
        frame.push_object(params);
    }
    frame.push_members(unknown, ",");
    frame.push_str("}");
}

impl Request {
    /// Drops every other member of `params`.
    pub(crate) fn keep_params(&mut self, names: &[&str]) {
        let id = self.id.clone();
        *self = Self::new(self.method.clone(), self.params.only(names));
        self.id = id;
    }

    /// A request of the gateway's own. The link that sends it gives it an id.
    pub fn new(method: impl Into<Method>, params: Object) -> Self {
        Self {
            id: Json::literal("0"),
            method: method.into(),
            params,
            unknown: Object::new(),
        }
    }

    pub fn encode(&self, frame: &mut Frame) {
        frame.push_str("{\"jsonrpc\":\"2.0\",\"id\":");
        frame.push(&self.id);
        encode_call(frame, &self.method, &self.params, &self.unknown);
    }

    /// With `number` for its id.
    pub(crate) fn encode_as(&self, number: u64) -> Frame {
        let mut frame = Frame::starting("{\"jsonrpc\":\"2.0\",\"id\":");
        frame.push_str(itoa::Buffer::new().format(number));
        encode_call(&mut frame, &self.method, &self.params, &self.unknown);
        frame
    }

    pub(super) fn size(&self) -> usize {
        self.method.len() + self.params.size() + self.unknown.size()
    }

    /// The tool, prompt, resource or task that the request is about.
    pub fn target(&self) -> Option<Cow<'_, str>> {
        self.params.string(self.target_key()?)
    }

    pub fn target_key(&self) -> Option<&'static str> {
        match &*self.method {
            "tools/call" | "prompts/get" => Some("name"),
            "resources/read" => Some("uri"),
            "tasks/get" | "tasks/update" | "tasks/cancel" => Some("taskId"),
            _ => None,
        }
    }

    /// It has no deadline, and ends with its client.
    pub(crate) fn is_listen(&self) -> bool {
        self.method == "subscriptions/listen"
    }

    pub fn tool(&self) -> Option<Cow<'_, str>> {
        (self.method == "tools/call").then(|| self.target())?
    }
}

impl Notification {
    pub fn new(method: impl Into<Method>, params: Object) -> Self {
        Self {
            method: method.into(),
            params,
            unknown: Object::new(),
        }
    }

    pub fn encode(&self, frame: &mut Frame) {
        frame.push_str("{\"jsonrpc\":\"2.0\"");
        encode_call(frame, &self.method, &self.params, &self.unknown);
    }

    pub(super) fn size(&self) -> usize {
        self.method.len() + self.params.size() + self.unknown.size()
    }
}

impl Response {
    /// A result of the gateway's own. The route that sends it gives it the caller's id.
    pub fn ok(result: impl Into<Json>) -> Self {
        Self {
            id: Json::NULL,
            body: Ok(result.into()),
            unknown: Object::new(),
        }
    }

    pub fn failure(id: Json, fault: &Fault) -> Self {
        Self {
            id,
            body: Err(fault.to_error()),
            unknown: Object::new(),
        }
    }

    pub fn encode(&self, frame: &mut Frame) {
        frame.push_str("{\"jsonrpc\":\"2.0\",\"id\":");
        frame.push(&self.id);
        let (key, value) = match &self.body {
            Ok(result) => (",\"result\":", result),
            Err(error) => (",\"error\":", error),
        };
        frame.push_str(key);
        frame.push(value);
        frame.push_members(&self.unknown, ",");
        frame.push_str("}");
    }

    pub fn result(&self) -> Option<Object> {
        self.body.as_ref().ok()?.object()
    }

    /// Changes the result, if there is one and it is an object.
    pub fn edit_result(mut self, edit: impl FnOnce(&mut Object)) -> Self {
        if let Some(mut result) = self.result() {
            edit(&mut result);
            self.body = Ok(result.into());
        }
        self
    }

    /// The result, or the server's error as a fault with the same code and data.
    pub fn into_result(self) -> Result<Object, Fault> {
        let Err(error) = &self.body else {
            return self
                .result()
                .ok_or_else(|| Fault::unavailable("its result is not an object"));
        };
        let code = self.error_code().unwrap_or(code::INTERNAL_ERROR);
        let fault = Fault::protocol(code, self.error_message().unwrap_or_default());
        Err(Fault {
            data: error.get("data"),
            ..fault
        })
    }

    /// Whether this is a tool's result that says the tool failed.
    pub fn is_tool_error(&self) -> bool {
        let says_so = |result: &Json| {
            result.text().contains("isError")
                && result.get("isError").is_some_and(|flag| flag.is_true())
        };
        self.body.as_ref().is_ok_and(says_so)
    }

    pub fn error_code(&self) -> Option<i64> {
        self.body.as_ref().err()?.get("code")?.decode()
    }

    pub fn error_message(&self) -> Option<String> {
        let error = self.body.as_ref().err()?;
        let message = error.get("message").and_then(|message| message.decode());
        Some(message.unwrap_or_else(|| error.text().to_owned()))
    }
}
