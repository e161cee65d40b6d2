//! Custom server types (gateway specification §4.1.4).

use std::collections::HashMap;
use std::time::Duration;

use jsonschema::{Draft, Validator};
use serde_json::{Map, Value};
use url::Url;

use super::{closest, compile, explain, server_has};
use crate::config::report::{Report, Target};
use crate::config::tree::members;
use crate::net::one_shot::OneShot;

const FETCH_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_SCHEMA_BYTES: u64 = 1 << 20;
const MAX_REDIRECTS: u32 = 3;
const MAX_SCHEMAS: usize = 16;

type Fetched = Result<(Validator, Value), String>;

/// Checks each server of a custom type, then rewrites it as the plain server that it runs as.
pub fn resolve_custom_types(document: &mut Value, report: &mut Report<'_>) {
    let registered = document["customSchemas"].clone();
    let mut fetched = HashMap::<&str, Fetched>::new();
    let Some(Value::Object(servers)) = document.get_mut("mcpServers") else {
        return;
    };
    for (name, server) in servers {
        let Some(kind) = server["type"]
            .as_str()
            .filter(|kind| !matches!(*kind, "stdio" | "http"))
        else {
            continue;
        };
        let Some(url) = registered.get(kind) else {
            unknown_type(name, kind, &registered, report);
            continue;
        };
        // The built-in schema refuses any other URL but the empty one, which skips the check.
        if let Some(url) = url.as_str().filter(|url| url.starts_with("https://")) {
            let has_room = fetched.len() < MAX_SCHEMAS;
            let too_many = || Err(format!("a config may use at most {MAX_SCHEMAS} schemas"));
            match fetched
                .entry(url)
                .or_insert_with(|| if has_room { fetch(url) } else { too_many() })
            {
                Ok((validator, schema)) => {
                    for error in validator.iter_errors(server) {
                        explain::report(&error, schema, &["mcpServers", name], report);
                    }
                }
                Err(reason) => report.error(
                    Target::Value(&["customSchemas", kind]),
                    format!("cannot use this schema: {reason}"),
                    r#"check the URL, or set it to "" to skip the check"#,
                ),
            }
        }
        *server = as_plain_server(server).unwrap_or_else(|| {
            report.unenforced(
                Target::Value(&["mcpServers", name, "type"]),
                "this gateway cannot run a server of this custom type",
                "give it either a `container` or a `url`, and no `tools` but a list of names",
            );
            serde_json::json!({ "type": "custom" })
        });
    }
}

fn unknown_type(name: &str, kind: &str, registered: &Value, report: &mut Report<'_>) {
    let known = ["stdio", "http"]
        .into_iter()
        .chain(members(registered).map(|(kind, _)| kind));
    let is_remote = kind.to_lowercase().contains("http");
    let help = match closest(kind, known.take(MAX_SCHEMAS)).or(is_remote.then_some("http")) {
        _ if matches!(kind, "ws" | "websocket") => {
            "the gateway does not speak WebSocket; use the server's HTTP address, or disable it"
                .into()
        }
        Some(meant) => format!("did you mean `{meant}`?"),
        None => "register the type in `customSchemas`, with the URL of its schema".into(),
    };
    let message = r#"unknown server type: expected "stdio", "http" or a type in `customSchemas`"#;
    report.error(
        Target::Value(&["mcpServers", name, "type"]),
        message,
        &*help,
    );
}

/// Keeps the keys of both built-in types, so that a misplaced `auth` is refused and not dropped.
fn as_plain_server(server: &Value) -> Option<Value> {
    let kind = match (&server["container"], &server["url"], &server["tools"]) {
        (Value::String(_), Value::Null, Value::Null | Value::Array(_)) => "stdio",
        (Value::Null, Value::String(_), Value::Null | Value::Array(_)) => "http",
        _ => return None,
    };
    let mut plain: Map<_, _> = members(server)
        .filter(|(key, _)| server_has("stdioServer", key) || server_has("httpServer", key))
        .map(|(key, value)| (key.to_owned(), value.clone()))
        .collect();
    plain.insert("type".into(), kind.into());
    Some(plain.into())
}

fn fetch(url: &str) -> Fetched {
    let url = Url::parse(url).map_err(|error| error.to_string())?;
    let call = OneShot {
        max_redirects: MAX_REDIRECTS,
        ..OneShot::new(FETCH_TIMEOUT, MAX_SCHEMA_BYTES)
    };
    let reply = call.send_blocking(http::Request::get(url.as_str()).body(String::new()));
    let reply = reply.map_err(|failure| failure.by("it").reason)?;
    if !reply.status().is_success() {
        return Err(format!("the server answered {}", reply.status()));
    }
    let schema: Value = serde_json::from_slice(reply.body())
        .map_err(|error| format!("it is not JSON ({error})"))?;
    if matches!(Draft::Draft7.detect(&schema), Draft::Draft4 | Draft::Draft6) {
        return Err("it is older than JSON Schema draft 7".into());
    }
    Ok((compile(&schema)?, schema))
}
