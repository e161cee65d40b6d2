//! The conformance suite's tools that ask the client for something. Each works in either era.

use serde_json::{Map, Value, json};

use super::call::Call;
use super::message::{Outcome, text};
use super::tools::{say, text_block, unknown};

pub const TOOLS: &[(&str, &str)] = &[
    ("test_sampling", "Samples with `prompt`."),
    ("test_elicitation", "Elicits with `message`."),
    (
        "test_elicitation_sep1034_defaults",
        "Elicits with a default for each primitive type.",
    ),
    (
        "test_elicitation_sep1330_enums",
        "Elicits with each kind of enum.",
    ),
    ("test_streaming_elicitation", "Asks for a name."),
    ("test_input_required_result_elicitation", "Asks for a name."),
    ("test_input_required_result_sampling", "Samples."),
    (
        "test_input_required_result_list_roots",
        "Asks for the roots.",
    ),
    (
        "test_input_required_result_request_state",
        "Asks for a confirmation, with state.",
    ),
    (
        "test_input_required_result_tampered_state",
        "Asks for a confirmation, with state.",
    ),
    (
        "test_input_required_result_multiple_inputs",
        "Asks three things at once.",
    ),
    (
        "test_input_required_result_multi_round",
        "Asks two things, one after the other.",
    ),
    (
        "test_input_required_result_capabilities",
        "Asks only what the client can answer.",
    ),
];

pub async fn call(name: &str, call: &Call) -> Outcome {
    let words = match name.trim_start_matches("test_") {
        "sampling" => {
            let answer = one(
                call,
                "sampling",
                "sample",
                sample(text(call.argument("prompt"))),
            )
            .await?;
            format!("LLM response: {}", text(&answer["content"]["text"]))
        }
        "elicitation" => {
            let fields = json!({"username": {"type": "string"}, "email": {"type": "string"}});
            let mut request = form(text(call.argument("message")), fields);
            request["params"]["requestedSchema"]["required"] = json!(["username", "email"]);
            format!(
                "User response: {}",
                one(call, "elicitation", "user", request).await?
            )
        }
        "elicitation_sep1034_defaults" => {
            elicit(call, fields_with_defaults()).await.map(completed)?
        }
        "elicitation_sep1330_enums" => elicit(call, enum_fields()).await.map(completed)?,
        "streaming_elicitation" | "input_required_result_elicitation" => {
            let answer = one(call, "elicitation", "user_name", field("name", "string")).await?;
            format!("Hello, {}!", text(&answer["content"]["name"]))
        }
        "input_required_result_sampling" => {
            let answer = one(
                call,
                "sampling",
                "capital_question",
                sample("What is the capital of France?"),
            )
            .await?;
            text(&answer["content"]["text"]).to_owned()
        }
        "input_required_result_list_roots" => {
            one(call, "roots", "client_roots", roots()).await?["roots"].to_string()
        }
        "input_required_result_request_state" | "input_required_result_tampered_state" => {
            let answers = call
                .ask(
                    json!({"confirm": field("ok", "boolean")}),
                    Some("confirming"),
                )
                .await?;
            format!("state-ok {answers}")
        }
        "input_required_result_multiple_inputs" => {
            let requests: Map<_, _> = three_questions()
                .map(|(_, key, request)| (key.to_owned(), request))
                .collect();
            call.ask(requests.into(), Some("three questions"))
                .await?
                .to_string()
        }
        "input_required_result_multi_round" => {
            if call.message.params["requestState"] != "round 2" {
                call.ask(json!({"step1": field("name", "string")}), Some("round 1"))
                    .await?;
            }
            call.ask(json!({"step2": field("color", "string")}), Some("round 2"))
                .await?
                .to_string()
        }
        "input_required_result_capabilities" => {
            let possible = three_questions().filter(|(capability, ..)| call.client_can(capability));
            call.ask(
                possible.map(|(_, key, request)| (key, request)).collect(),
                None,
            )
            .await?
            .to_string()
        }
        _ => return Err(unknown(name).into()),
    };
    Ok(say(words))
}

async fn one(call: &Call, capability: &str, key: &str, request: Value) -> Outcome {
    call.require(capability)?;
    Ok(call.ask(json!({key: request}), None).await?[key].take())
}

async fn elicit(call: &Call, fields: Value) -> Outcome {
    one(
        call,
        "elicitation",
        "form",
        form("Please fill this in.", fields),
    )
    .await
}

fn completed(answer: Value) -> String {
    format!(
        "Elicitation completed: action={}, content={}",
        text(&answer["action"]),
        answer["content"]
    )
}

/// Each with the capability that it needs, and its key.
fn three_questions() -> impl Iterator<Item = (&'static str, &'static str, Value)> {
    [
        ("elicitation", "user_name", field("name", "string")),
        ("sampling", "greeting", sample("Say hello.")),
        ("roots", "client_roots", roots()),
    ]
    .into_iter()
}

fn roots() -> Value {
    json!({"method": "roots/list", "params": {}})
}

fn sample(prompt: &str) -> Value {
    let messages = json!([{"role": "user", "content": text_block(prompt)}]);
    json!({"method": "sampling/createMessage", "params": {"messages": messages, "maxTokens": 100}})
}

fn form(message: &str, fields: Value) -> Value {
    let schema = json!({"type": "object", "properties": fields});
    json!({"method": "elicitation/create", "params": {"message": message, "requestedSchema": schema}})
}

pub fn field(name: &str, kind: &str) -> Value {
    form(
        &format!("Please give: {name}"),
        json!({name: {"type": kind}}),
    )
}

fn fields_with_defaults() -> Value {
    json!({
        "name": {"type": "string", "default": "John Doe"},
        "age": {"type": "integer", "default": 30},
        "score": {"type": "number", "default": 95.5},
        "status": {"type": "string", "enum": ["active", "inactive", "pending"], "default": "active"},
        "verified": {"type": "boolean", "default": true},
    })
}

fn enum_fields() -> Value {
    let untitled = json!({"type": "string", "enum": ["option1", "option2", "option3"]});
    let titled: Value = (1..=3)
        .map(|n| json!({"const": format!("value{n}"), "title": format!("Value {n}")}))
        .collect();
    json!({
        "untitledSingle": untitled,
        "titledSingle": {"type": "string", "oneOf": titled},
        "legacyEnum": {"type": "string", "enum": ["opt1", "opt2", "opt3"], "enumNames": ["One", "Two", "Three"]},
        "untitledMulti": {"type": "array", "items": untitled},
        "titledMulti": {"type": "array", "items": {"anyOf": titled}},
    })
}
