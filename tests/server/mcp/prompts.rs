//! The conformance suite's prompts, and completion of their arguments.

use serde_json::{Value, json};

use super::call::Call;
use super::fixtures::{embedded, image};
use super::message::{Fault, INVALID_PARAMS, Outcome, text};
use super::questions::field;
use super::tools::text_block;

const PROMPTS: [(&str, &str, &[&str]); 5] = [
    ("test_simple_prompt", "Plain text.", &[]),
    (
        "test_prompt_with_arguments",
        "Repeats its arguments.",
        &["arg1", "arg2"],
    ),
    (
        "test_prompt_with_embedded_resource",
        "Embeds a resource.",
        &["resourceUri"],
    ),
    ("test_prompt_with_image", "Holds an image.", &[]),
    (
        "test_input_required_result_prompt",
        "Asks the user first.",
        &[],
    ),
];

pub fn list() -> Value {
    let prompts = PROMPTS.map(|(name, description, arguments)| {
        let arguments: Value = arguments
            .iter()
            .map(|name| json!({"name": name, "required": true}))
            .collect();
        json!({"name": name, "description": description, "arguments": arguments})
    });
    json!({"prompts": prompts})
}

pub async fn get(call: &Call) -> Outcome {
    let argument = |name| text(call.argument(name));
    let blocks = match text(&call.message.params["name"]) {
        "test_simple_prompt" => vec![text_block("This is a simple prompt for testing.")],
        "test_prompt_with_arguments" => {
            vec![text_block(format!(
                "Prompt with arguments: arg1='{}', arg2='{}'",
                argument("arg1"),
                argument("arg2")
            ))]
        }
        "test_prompt_with_embedded_resource" => {
            vec![embedded(argument("resourceUri")), text_block("Read this.")]
        }
        "test_prompt_with_image" => vec![image(), text_block("Look at this.")],
        "test_input_required_result_prompt" => {
            let answers = call
                .ask(json!({"user_context": field("context", "string")}), None)
                .await?;
            vec![text_block(text(
                &answers["user_context"]["content"]["context"],
            ))]
        }
        name => return Err(Fault::new(INVALID_PARAMS, format!("no prompt {name}")).into()),
    };
    Ok(
        json!({"messages": blocks.iter().map(|block| json!({"role": "user", "content": block})).collect::<Value>()}),
    )
}

pub fn complete(params: &Value) -> Value {
    let typed = text(&params["argument"]["value"]);
    let values: Vec<_> = ["paris", "park", "party", "test"]
        .into_iter()
        .filter(|word| word.starts_with(typed))
        .collect();
    json!({"completion": {"values": values, "total": values.len(), "hasMore": false}})
}
