//! Which part of a result a jq program gets, and where its output goes.

use serde_json::Value;

use super::text_item;
use crate::jq::{self, Failure};
use crate::rpc::{Json, Object};

pub fn apply(program: &str, whole: &Json) -> Result<Json, Failure> {
    let mut result = whole.object().ok_or(Failure::NotJson)?;
    // Most tools repeat their text here, so it would undo the filter.
    let unfiltered = result.remove("structuredContent");
    let content = result.get("content").and_then(Json::items);
    let mut content = content.unwrap_or_default();
    let as_structured =
        |output: Json| (unfiltered.is_some() && output.is_object()).then_some(output);

    let structured = if let Some((item, input)) = content.first().and_then(json_text) {
        let output = jq::run(program, &input)?;
        content[0] = item.with("text", output.text()).into();
        as_structured(output)
    } else {
        let output = jq::run(program, whole)?;
        match content_of(&output) {
            Some(items) => {
                content = items;
                let unfiltered = unfiltered.as_ref().and_then(Json::decode::<Value>);
                let structured = output.get("structuredContent");
                structured.filter(|it| it.is_object() && it.decode() != unfiltered)
            }
            None => {
                content = vec![text_item(output.text())];
                as_structured(output)
            }
        }
    };
    result.set("content", Json::list(content));
    if let Some(structured) = structured {
        result.set("structuredContent", structured);
    }
    Ok(result.into())
}

/// A text item, and the JSON that its text is.
fn json_text(item: &Json) -> Option<(Object, Json)> {
    let item = item.object()?;
    (item.string("type")? == "text").then_some(())?;
    let value = Json::new(item.string("text")?.into_owned()).ok()?;
    Some((item, value))
}

/// The items of an output that is itself a tool's result.
fn content_of(output: &Json) -> Option<Vec<Json>> {
    let items = output.get("content")?.items()?;
    let are_typed = items.iter().all(|item| item.get("type").is_some());
    are_typed.then_some(items)
}
