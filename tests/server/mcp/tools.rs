//! The tool list, and the way from a name to its tool.

use serde_json::{Value, json};

use super::call::Call;
use super::message::{Fault, INVALID_PARAMS, Outcome, text};
use super::{fixtures, probes, questions};

pub fn list(call: &Call) -> Value {
    let added = call.server.added_tools.lock();
    let described = [probes::TOOLS, fixtures::TOOLS, questions::TOOLS].concat();
    let all: Vec<_> = described
        .into_iter()
        .chain(added.iter().map(|name| (name.as_str(), "Added later.")))
        .collect();
    let start: usize = text(&call.message.params["cursor"]).parse().unwrap_or(0);
    let size = call.server.options.page_size.unwrap_or(all.len());
    let describe = |&(name, description): &(&str, &str)| json!({"name": name, "description": description, "inputSchema": fixtures::input_schema(name)});
    let mut page =
        json!({"tools": all.iter().skip(start).take(size).map(describe).collect::<Value>()});
    if start + size < all.len() {
        page["nextCursor"] = (start + size).to_string().into();
    }
    page
}

pub async fn call(call: &Call) -> Outcome {
    let name = text(&call.message.params["name"]);
    let among = |tools: &[(&str, &str)]| tools.iter().any(|tool| tool.0 == name);
    if among(probes::TOOLS) {
        probes::call(name, call).await
    } else if among(fixtures::TOOLS) {
        fixtures::call(name, call).await
    } else if among(questions::TOOLS) {
        questions::call(name, call).await
    } else if call
        .server
        .added_tools
        .lock()
        .iter()
        .any(|added| added == name)
    {
        Ok(say(name))
    } else {
        Err(unknown(name).into())
    }
}

pub fn unknown(name: &str) -> Fault {
    Fault::new(INVALID_PARAMS, format!("no tool {name}"))
}

pub fn say(words: impl Into<String>) -> Value {
    json!({"content": [text_block(words)]})
}

pub fn text_block(words: impl Into<String>) -> Value {
    json!({"type": "text", "text": words.into()})
}
