//! The tools that the MCP conformance suite calls by name, apart from those that ask the client.

use std::time::Duration;

use serde_json::{Value, json};

use super::call::Call;
use super::message::Outcome;
use super::tools::{say, text_block, unknown};

/// One black pixel.
pub const PNG: &str =
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGNgAAAAAgABSK+kcQAAAABJRU5ErkJggg==";
/// One silent sample.
const WAV: &str = "UklGRiYAAABXQVZFZm10IBAAAAABAAEAQB8AAIA+AAACABAAZGF0YQIAAAAAAA==";
/// The suite asks for this gap between the notifications of one call.
const STEP: Duration = Duration::from_millis(50);

/// Its `region` argument is mirrored in the `Mcp-Param-Region` header.
pub const HEADER_TOOL: &str = "test_header_parameter";

pub const TOOLS: &[(&str, &str)] = &[
    ("test_simple_text", "Returns text."),
    ("test_image_content", "Returns an image."),
    ("test_audio_content", "Returns a sound."),
    ("test_embedded_resource", "Returns a resource."),
    (
        "test_multiple_content_types",
        "Returns text, an image and a resource.",
    ),
    ("test_error_handling", "Returns a tool error."),
    ("test_tool_with_logging", "Logs three times."),
    ("test_logging_tool", "Logs three times."),
    ("test_tool_with_progress", "Reports progress three times."),
    ("test_missing_capability", "Needs a client that can sample."),
    ("test_trigger_tool_change", "Announces a change of tools."),
    (
        "test_trigger_prompt_change",
        "Announces a change of prompts.",
    ),
    (
        "json_schema_2020_12_tool",
        "Has a schema with JSON Schema 2020-12 keywords.",
    ),
    (HEADER_TOOL, "Has an argument that is mirrored in a header."),
];

pub async fn call(name: &str, call: &Call) -> Outcome {
    Ok(match name {
        "test_simple_text" => say("This is a simple text response for testing."),
        "test_image_content" => json!({"content": [image()]}),
        "test_audio_content" => {
            json!({"content": [{"type": "audio", "data": WAV, "mimeType": "audio/wav"}]})
        }
        "test_embedded_resource" => json!({"content": [embedded("test://embedded-resource")]}),
        "test_multiple_content_types" => {
            json!({"content": [text_block("Three kinds:"), image(), embedded("test://mixed-content-resource")]})
        }
        "test_error_handling" => {
            json!({"isError": true, "content": [text_block("This tool always fails.")]})
        }
        "test_tool_with_logging" | "test_logging_tool" => {
            for line in [
                "Tool execution started",
                "Tool processing data",
                "Tool execution completed",
            ] {
                call.log_info(line).await;
                tokio::time::sleep(STEP).await;
            }
            say("Logged.")
        }
        "test_tool_with_progress" => {
            for progress in [0, 50, 100] {
                call.progress(progress, 100).await;
                tokio::time::sleep(STEP).await;
            }
            say("Done.")
        }
        "test_missing_capability" => call
            .require("sampling")
            .map(|()| say("The client can sample."))?,
        "test_trigger_tool_change" => announce(call, "notifications/tools/list_changed").await,
        "test_trigger_prompt_change" => announce(call, "notifications/prompts/list_changed").await,
        "json_schema_2020_12_tool" | HEADER_TOOL => {
            say(call.message.params["arguments"].to_string())
        }
        _ => return Err(unknown(name).into()),
    })
}

async fn announce(call: &Call, method: &str) -> Value {
    say(format!(
        "Told {} listeners.",
        call.server.broadcast(method, &Value::Null).await
    ))
}

pub fn image() -> Value {
    json!({"type": "image", "data": PNG, "mimeType": "image/png"})
}

pub fn embedded(uri: &str) -> Value {
    json!({"type": "resource", "resource": {"uri": uri, "mimeType": "text/plain", "text": "An embedded resource."}})
}

pub fn input_schema(tool: &str) -> Value {
    let string = json!({"type": "string"});
    match tool {
        "test_sampling" => {
            json!({"type": "object", "properties": {"prompt": string}, "required": ["prompt"]})
        }
        "test_elicitation" => {
            json!({"type": "object", "properties": {"message": string}, "required": ["message"]})
        }
        HEADER_TOOL => {
            json!({"type": "object", "properties": {"region": {"type": "string", "x-mcp-header": "Region"}}})
        }
        "json_schema_2020_12_tool" => json!({
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "type": "object",
            "$defs": {
                "address": {"$anchor": "addressDef", "type": "object", "properties": {"street": string, "city": string}},
            },
            "properties": {
                "name": string,
                "address": {"$ref": "#/$defs/address"},
                "contactMethod": {"type": "string", "enum": ["phone", "email"]},
                "phone": string,
                "email": string,
            },
            "allOf": [{"anyOf": [{"required": ["phone"]}, {"required": ["email"]}]}],
            "if": {"properties": {"contactMethod": {"const": "phone"}}, "required": ["contactMethod"]},
            "then": {"required": ["phone"]},
            "else": {"required": ["email"]},
            "additionalProperties": false,
        }),
        _ => json!({"type": "object", "properties": {}, "additionalProperties": true}),
    }
}
