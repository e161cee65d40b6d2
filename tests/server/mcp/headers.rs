//! The checks on a request's HTTP headers.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use super::Received;
use super::fixtures::HEADER_TOOL;
use super::message::{Fault, HEADER_MISMATCH, Message, PROTOCOL_VERSION};

/// False for a `Host` or `Origin` that a rebound DNS name would give.
pub fn are_local(request: &Received) -> bool {
    let local = |url: &str| match url::Url::parse(url).as_ref().map(url::Url::host) {
        Ok(Some(url::Host::Domain(name))) => {
            name == "localhost" || name.ends_with(".internal") || name.ends_with(".invalid")
        }
        Ok(Some(_)) => true,
        _ => false,
    };
    request
        .header("host")
        .is_some_and(|host| local(&format!("http://{host}")))
        && request.header("origin").is_none_or(local)
}

/// 2026-07-28 mirrors parts of the body in headers, and the two must agree.
pub fn match_body(request: &Received, message: &Message) -> Result<(), Fault> {
    let params = &message.params;
    let version = message.meta(PROTOCOL_VERSION);
    if version.is_null() {
        // Refused later, for its `_meta`.
        return Ok(());
    }
    agree(request, "mcp-protocol-version", version)?;
    agree(request, "mcp-method", &message.method.as_str().into())?;
    match message.method.as_str() {
        "tools/call" if params["name"] == HEADER_TOOL => {
            agree(request, "mcp-name", &params["name"])?;
            agree(request, "mcp-param-region", &params["arguments"]["region"])
        }
        "tools/call" | "prompts/get" => agree(request, "mcp-name", &params["name"]),
        "resources/read" => agree(request, "mcp-name", &params["uri"]),
        _ => Ok(()),
    }
}

fn agree(request: &Received, name: &str, in_body: &Value) -> Result<(), Fault> {
    let agrees = match request.header(name) {
        Some(value) => decode(value).is_some_and(|value| *in_body == value),
        None => in_body.is_null(),
    };
    if agrees {
        Ok(())
    } else {
        Err(Fault::new(
            HEADER_MISMATCH,
            format!("the {name} header must be {in_body}"),
        ))
    }
}

fn decode(value: &str) -> Option<String> {
    match value
        .strip_prefix("=?base64?")
        .and_then(|rest| rest.strip_suffix("?="))
    {
        Some(encoded) => String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok(),
        None => Some(value.to_owned()),
    }
}
