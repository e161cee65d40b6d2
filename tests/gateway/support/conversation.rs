//! What the two eras do in different ways, under one name each.

use serde_json::{Value, json};

use super::{Client, Era, Response};

pub const SUBSCRIPTION_ID: &str = "io.modelcontextprotocol/subscriptionId";
pub const LOG_LEVEL: &str = "io.modelcontextprotocol/logLevel";

impl Client {
    /// Calls a tool and answers whatever the server asks. Gives the questions and the last reply.
    pub async fn converse(
        &self,
        tool: &str,
        arguments: Value,
        answer: &Value,
    ) -> (Vec<Value>, Value) {
        let mut params = json!({"name": tool, "arguments": arguments});
        let mut questions = Vec::new();
        let mut response = self.open("tools/call", params.clone()).await;
        loop {
            let message = response.next().await;
            if let Some(requests) = message["result"]["inputRequests"].as_object() {
                assert_eq!(self.era, Era::Stateless, "{message}");
                questions.extend(requests.values().cloned());
                params["inputResponses"] =
                    requests.keys().map(|key| (key, answer.clone())).collect();
                if let Some(state) = message["result"].get("requestState") {
                    params["requestState"] = state.clone();
                }
                response = self.open("tools/call", params.clone()).await;
            } else if message.get("method").is_none() {
                return (questions, message);
            } else if message.get("id").is_some() {
                assert_eq!(self.era, Era::Handshake, "{message}");
                self.answer(&message, answer.clone()).await;
                questions.push(message);
            }
        }
    }

    /// A stream of every list's changes and of this resource's updates.
    pub async fn watch(&self, uri: &str) -> Response {
        if self.era == Era::Handshake {
            let stream = self.listen().await;
            self.request("resources/subscribe", json!({"uri": uri}))
                .await;
            return stream;
        }
        let wanted = json!({
            "toolsListChanged": true,
            "promptsListChanged": true,
            "resourcesListChanged": true,
            "resourceSubscriptions": [uri],
        });
        let request = self.message("subscriptions/listen", json!({"notifications": wanted}));
        let mut stream = self.post(&request).send().await;
        let first = stream.next().await;
        assert_eq!(
            first["method"], "notifications/subscriptions/acknowledged",
            "{first}"
        );
        assert_eq!(first["params"]["notifications"], wanted);
        assert_eq!(first["params"]["_meta"][SUBSCRIPTION_ID], request["id"]);
        stream
    }

    /// What the server has received with this method, once it has received any.
    pub async fn received_by_server(&self, method: &str) -> Vec<Value> {
        let mut received = self.data("received", json!({"method": method})).await;
        serde_json::from_value(received["messages"].take()).unwrap()
    }
}

/// The arguments that make the `notify` tool announce an update outside its call.
pub fn update_of(uri: &str) -> Value {
    json!({"outside": true, "method": "notifications/resources/updated", "params": {"uri": uri}})
}
