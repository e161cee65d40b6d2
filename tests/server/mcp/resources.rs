//! The conformance suite's resources.

use serde_json::{Value, json};

use super::call::Call;
use super::fixtures::PNG;
use super::message::{Fault, INVALID_PARAMS, Outcome, text};

/// The handshake era's code; 2026-07-28 uses `INVALID_PARAMS`.
const RESOURCE_NOT_FOUND: i64 = -32002;

pub fn list() -> Value {
    let resources = [("static-text", "text/plain"), ("static-binary", "image/png"), ("watched-resource", "text/plain")]
        .map(|(name, kind)| json!({"uri": format!("test://{name}"), "name": name, "description": name, "mimeType": kind}));
    json!({"resources": resources})
}

pub fn templates() -> Value {
    json!({"resourceTemplates": [{"uriTemplate": "test://template/{id}/data", "name": "template"}]})
}

pub fn read(call: &Call) -> Outcome {
    let uri = text(&call.message.params["uri"]);
    let id = uri
        .strip_prefix("test://template/")
        .and_then(|rest| rest.strip_suffix("/data"));
    let content = match (uri, id) {
        ("test://static-text" | "test://watched-resource", _) => {
            json!({"uri": uri, "mimeType": "text/plain", "text": "This is the content of the static text resource."})
        }
        ("test://static-binary", _) => json!({"uri": uri, "mimeType": "image/png", "blob": PNG}),
        (_, Some(id)) => {
            json!({"uri": uri, "mimeType": "application/json", "text": json!({"id": id}).to_string()})
        }
        _ => {
            let code = if call.stateless {
                INVALID_PARAMS
            } else {
                RESOURCE_NOT_FOUND
            };
            return Err(Fault::new(code, "no such resource")
                .with_data(json!({"uri": uri}))
                .into());
        }
    };
    Ok(json!({"contents": [content]}))
}
