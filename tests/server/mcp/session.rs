//! What the server remembers of one client.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use super::message::{Message, text};

/// Where messages to the client go. Bounded, so that a slow reader slows the server.
pub type Sink = mpsc::Sender<String>;

pub fn channel() -> (Sink, mpsc::Receiver<String>) {
    mpsc::channel(16)
}

#[derive(Default)]
pub struct Session {
    pub id: String,
    /// The params of `initialize`, once it has come.
    pub client: Mutex<Option<Value>>,
    /// For messages outside any call.
    pub stream: Mutex<Option<Sink>>,
    pub subscriptions: Mutex<HashSet<String>>,
    pub log_level: Mutex<Option<String>>,
    pub running: Mutex<HashMap<String, CancellationToken>>,
    asked: Mutex<HashMap<String, oneshot::Sender<Value>>>,
    next_id: AtomicU64,
}

impl Session {
    pub fn new() -> Self {
        Self {
            id: format!("upstream-{:016x}", fastrand::u64(..)),
            ..Self::default()
        }
    }

    pub fn wants(&self, method: &str, params: &Value) -> bool {
        self.client.lock().is_some()
            && (method != "notifications/resources/updated"
                || self.subscriptions.lock().contains(text(&params["uri"])))
    }

    /// Sends a request to the client and returns its whole response.
    pub async fn ask(&self, sink: &Sink, request: &Value) -> Option<Value> {
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        let (answer, answered) = oneshot::channel();
        self.asked.lock().insert(id.to_string(), answer);
        let mut message = json!({"jsonrpc": "2.0", "id": id, "method": request["method"]});
        if !request["params"].is_null() {
            message["params"] = request["params"].clone();
        }
        sink.send(message.to_string()).await.ok()?;
        answered.await.ok()
    }

    /// Takes a notification or a response.
    pub fn accept(&self, message: &Message) {
        if message.method == "notifications/cancelled" {
            if let Some(call) = self
                .running
                .lock()
                .remove(&message.params["requestId"].to_string())
            {
                call.cancel();
            }
        } else if let Some(answer) = message
            .id
            .as_ref()
            .and_then(|id| self.asked.lock().remove(&id.to_string()))
        {
            let member = |name| {
                Some((
                    name,
                    serde_json::from_str::<Value>(message.raw(name)?).ok()?,
                ))
            };
            let _ = answer.send(["result", "error"].into_iter().filter_map(member).collect());
        }
    }
}
