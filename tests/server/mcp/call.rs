//! One request being served, and its ways of talking back in either era.

use std::sync::Arc;

use hyper::HeaderMap;
use serde_json::{Map, Value, json};

use super::Server;
use super::message::{
    CLIENT_CAPABILITIES, Early, Fault, INTERNAL_ERROR, INVALID_PARAMS, LOG_LEVEL,
    MISSING_CAPABILITY, Message, Outcome, notification, text,
};
use super::session::{Session, Sink};

pub struct Call {
    pub server: Arc<Server>,
    pub session: Arc<Session>,
    pub message: Message,
    pub headers: HeaderMap,
    pub stateless: bool,
    /// `None` where the transport carries nothing but the result.
    pub sink: Option<Sink>,
}

impl Call {
    pub fn argument(&self, name: &str) -> &Value {
        &self.message.params["arguments"][name]
    }

    pub async fn notify(&self, method: &str, params: &Value) {
        if let Some(sink) = &self.sink {
            let _ = sink.send(notification(method, params)).await;
        }
    }

    pub async fn progress(&self, progress: u64, total: u64) {
        let token = self.message.meta("progressToken");
        if !token.is_null() {
            let params = json!({"progressToken": token, "progress": progress, "total": total});
            self.notify("notifications/progress", &params).await;
        }
    }

    pub async fn log_info(&self, data: &str) {
        let level = if self.stateless {
            text(self.message.meta(LOG_LEVEL)).to_owned()
        } else {
            self.session
                .log_level
                .lock()
                .clone()
                .unwrap_or_else(|| "info".into())
        };
        if matches!(level.as_str(), "debug" | "info") {
            self.notify(
                "notifications/message",
                &json!({"level": "info", "data": data}),
            )
            .await;
        }
    }

    pub fn client_can(&self, capability: &str) -> bool {
        if self.stateless {
            self.message.meta(CLIENT_CAPABILITIES)[capability].is_object()
        } else {
            self.session
                .client
                .lock()
                .as_ref()
                .is_some_and(|client| client["capabilities"][capability].is_object())
        }
    }

    pub fn require(&self, capability: &str) -> Result<(), Fault> {
        if self.client_can(capability) {
            return Ok(());
        }
        Err(Fault::new(
            MISSING_CAPABILITY,
            format!("the client did not declare {capability}"),
        )
        .with_data(json!({"requiredCapabilities": {capability: {}}})))
    }

    /// Gets the client's results for `requests`, an object of `{method, params}` by key.
    /// In the stateless era that ends this request, and the client's retry carries them with `state`.
    pub async fn ask(&self, requests: Value, state: Option<&str>) -> Outcome {
        let entries = requests.as_object().cloned().unwrap_or_default();
        if !self.stateless {
            let mut results = Map::new();
            for (key, request) in entries {
                let mut response = self.request(&request).await?;
                if let Some(error) = response.get("error") {
                    return Err(Fault::new(INTERNAL_ERROR, "the client refused")
                        .with_data(error.clone())
                        .into());
                }
                results.insert(key, response["result"].take());
            }
            return Ok(results.into());
        }
        let responses = &self.message.params["inputResponses"];
        if entries.keys().all(|key| responses[key].is_object()) {
            if self.message.params["requestState"].as_str() != state {
                return Err(Fault::new(
                    INVALID_PARAMS,
                    "requestState is not the one that was issued",
                )
                .into());
            }
            return Ok(responses.clone());
        }
        let mut result = json!({"resultType": "input_required", "inputRequests": requests});
        if let Some(state) = state {
            result["requestState"] = state.into();
        }
        Err(Early::InputRequired(result))
    }

    /// Sends a request within this call, and returns `{result}` or `{error}`.
    pub async fn request(&self, request: &Value) -> Result<Value, Fault> {
        self.request_on(self.sink.clone(), request).await
    }

    pub async fn request_on(&self, sink: Option<Sink>, request: &Value) -> Result<Value, Fault> {
        let unreachable = || Fault::new(INTERNAL_ERROR, "there is no stream to the client");
        self.session
            .ask(&sink.ok_or_else(unreachable)?, request)
            .await
            .ok_or_else(unreachable)
    }
}
