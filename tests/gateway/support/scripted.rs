//! A server whose tools return whatever the test asks of them.

use serde_json::{Value, json};

use super::{Override, Upstream};

impl Upstream {
    /// A call with the argument `result` or `error` gets just that. Others reach the usual tools.
    pub async fn scripted() -> Self {
        let upstream = Self::start().await;
        upstream.intercept(|request| {
            let message = request.json();
            let arguments = &message["params"]["arguments"];
            let key = ["result", "error"]
                .into_iter()
                .find(|key| arguments.get(key).is_some())?;
            let body = json!({"jsonrpc": "2.0", "id": message["id"], key: arguments[key]});
            let response = hyper::Response::builder().header("content-type", "application/json");
            Some(Override::Respond(response.body(body.to_string()).unwrap()))
        });
        upstream
    }
}

pub fn text_result(text: impl ToString) -> Value {
    json!({"content": [{"type": "text", "text": text.to_string()}]})
}

pub fn error_result(text: &str) -> Value {
    json!({"isError": true, "content": [{"type": "text", "text": text}]})
}

/// The JSON in the text of a result's first item.
pub fn json_in(result: &Value) -> Value {
    let text = result["content"][0]["text"].as_str().unwrap();
    serde_json::from_str(text).unwrap_or_else(|_| panic!("not JSON: {text:.200}"))
}
