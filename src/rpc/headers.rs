//! MCP's HTTP headers, including those that mirror a request's body in 2026-07-28.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::{Fault, Json, Object, code};

pub const SESSION_ID: HeaderName = HeaderName::from_static("mcp-session-id");
pub const PROTOCOL_VERSION: HeaderName = HeaderName::from_static("mcp-protocol-version");
pub const METHOD: HeaderName = HeaderName::from_static("mcp-method");
pub const NAME: HeaderName = HeaderName::from_static("mcp-name");
pub const PARAM_PREFIX: &str = "mcp-param-";
pub const JSON: HeaderValue = HeaderValue::from_static("application/json");
pub const EVENT_STREAM: HeaderValue = HeaderValue::from_static("text/event-stream");

/// How deep `x-mcp-header` is looked for in a tool's schema.
const MAX_SCHEMA_DEPTH: usize = 16;

pub fn encode(text: &str) -> HeaderValue {
    let plain = text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
        && text.trim() == text
        && wrapped(text).is_none();
    let value = if plain {
        HeaderValue::from_str(text)
    } else {
        HeaderValue::try_from(format!("=?base64?{}?=", STANDARD.encode(text)))
    };
    value.unwrap_or(HeaderValue::from_static(""))
}

fn wrapped(text: &str) -> Option<&str> {
    text.strip_prefix("=?base64?")?.strip_suffix("?=")
}

fn decode(value: &HeaderValue) -> Option<std::borrow::Cow<'_, str>> {
    let text = value.to_str().ok()?.trim();
    match wrapped(text) {
        Some(encoded) => Some(
            String::from_utf8(STANDARD.decode(encoded).ok()?)
                .ok()?
                .into(),
        ),
        None => Some(text.into()),
    }
}

pub fn mismatch(header: &HeaderName, problem: &str) -> Fault {
    Fault::protocol(
        code::HEADER_MISMATCH,
        format!("Header mismatch: `{header}` {problem}"),
    )
}

/// Refuses a copy of `header` that says something other than the body does.
pub fn check(
    headers: &HeaderMap,
    header: &HeaderName,
    required: bool,
    matches_body: impl Fn(&str) -> bool,
) -> Result<(), Fault> {
    if required && !headers.contains_key(header) {
        return Err(mismatch(header, "is missing"));
    }
    let agrees = |value| decode(value).is_some_and(|text| matches_body(&text));
    if !headers.get_all(header).iter().all(agrees) {
        return Err(mismatch(header, "does not match the request's body"));
    }
    Ok(())
}

/// A tool argument that its schema marks with `x-mcp-header`.
#[derive(Debug)]
pub struct Mirror {
    header: HeaderName,
    path: Vec<String>,
}

impl Mirror {
    pub fn all_in(schema: &Json) -> Vec<Self> {
        let mut found = Vec::new();
        if schema.text().contains("x-mcp-header") {
            Self::collect(schema, &mut Vec::new(), &mut found);
        }
        found
    }

    fn collect(schema: &Json, path: &mut Vec<String>, found: &mut Vec<Self>) {
        let Some(schema) = schema.object().filter(|_| path.len() <= MAX_SCHEMA_DEPTH) else {
            return;
        };
        let name = schema
            .string("x-mcp-header")
            .map(|name| format!("{PARAM_PREFIX}{name}"));
        if let Some(header) = name.and_then(|name| HeaderName::try_from(name).ok()) {
            found.push(Self {
                header,
                path: path.clone(),
            });
        }
        for (property, schema) in schema.object("properties").unwrap_or_default().iter() {
            path.push(property.into_owned());
            Self::collect(schema, path, found);
            path.pop();
        }
    }

    fn argument(&self, params: &Object) -> Option<Json> {
        let arguments = params.get("arguments")?.clone();
        let argument = self
            .path
            .iter()
            .try_fold(arguments, |value, key| value.get(key))?;
        (argument != Json::NULL).then_some(argument)
    }

    pub fn write(&self, params: &Object, headers: &mut HeaderMap) {
        if let Some(argument) = self.argument(params) {
            let text = argument.string().unwrap_or(argument.text().into());
            headers.insert(&self.header, encode(&text));
        }
    }

    pub fn check(&self, params: &Object, headers: &HeaderMap) -> Result<(), Fault> {
        let argument = self.argument(params);
        check(headers, &self.header, argument.is_some(), |sent| {
            argument
                .as_ref()
                .is_some_and(|argument| match argument.string() {
                    Some(text) => text == sent,
                    None => {
                        let same_number = |number| sent.parse() == Ok(number);
                        argument.text() == sent || argument.decode::<f64>().is_some_and(same_number)
                    }
                })
        })
    }
}
