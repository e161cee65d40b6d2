//! Keeps each tool's `outputSchema` true of the results that clients get.

use serde_json::Value;

use super::offload::REFERENCE_SCHEMA;
use crate::rpc::{Json, Object};

/// Changes a page of `tools/list`. No schema is known for what a filter gives.
pub fn adjust(page: &mut Object, is_filtered: impl Fn(&str) -> bool, offloads: bool) {
    let Some(tools) = page.get("tools").and_then(Json::items) else {
        return;
    };
    let adjusted = tools.into_iter().map(|listed| {
        let Some(mut tool) = listed.object() else {
            return listed;
        };
        if tool.string("name").is_some_and(|name| is_filtered(&name)) {
            tool.remove("outputSchema");
        } else if offloads && let Some(schema) = tool.remove("outputSchema") {
            let widened = or_reference(&schema);
            widened
                .into_iter()
                .for_each(|it| tool.set("outputSchema", it));
        }
        tool.into()
    });
    page.set("tools", Json::list(adjusted));
}

/// A schema that also admits the reference to a file. `None` if nesting would change its meaning.
fn or_reference(schema: &Json) -> Option<Object> {
    can_be_nested(&schema.decode()?).then_some(())?;
    let mut own = schema.object()?;
    let mut either = Object::new();
    // The handshake era demands this at the root.
    if own.string("type").as_deref() == Some("object") {
        either.set("type", "object");
    }
    for at_root in ["$schema", "$defs", "definitions"] {
        if let Some(value) = own.remove(at_root) {
            either.set(at_root, value);
        }
    }
    Some(either.with("anyOf", Json::list([own.into(), REFERENCE_SCHEMA])))
}

/// Whether every reference points into the definitions, which stay at the root.
fn can_be_nested(schema: &Value) -> bool {
    match schema {
        Value::Object(members) => members.iter().all(|(key, value)| match (&**key, value) {
            ("$ref", Value::String(target)) => {
                target.starts_with("#/$defs/") || target.starts_with("#/definitions/")
            }
            ("$id" | "$dynamicRef" | "$recursiveRef", Value::String(_)) => false,
            _ => can_be_nested(value),
        }),
        Value::Array(items) => items.iter().all(can_be_nested),
        _ => true,
    }
}
