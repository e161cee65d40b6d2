//! What the server has seen, for tests to read and to wait on.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;
use hyper::{HeaderMap, Method};
use serde_json::Value;
use tokio::sync::watch;

/// The oldest entries go past either limit, so that a long run does not grow.
const MAX_ENTRIES: usize = 4096;
const MAX_BYTES: usize = 128 << 20;

/// One HTTP request, or one line of stdin.
#[derive(Debug, Clone, Default)]
pub struct Received {
    pub verb: Method,
    /// Path and query.
    pub target: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Received {
    /// Null when the body is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }

    /// Whether this is a JSON-RPC message with that method.
    pub fn is(&self, method: &str) -> bool {
        self.json()["method"] == method
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

/// The state of a call to the `hold` tool.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Hold {
    Held,
    Released,
    Cancelled,
}

#[derive(Default)]
struct Entries {
    received: VecDeque<Received>,
    bytes: usize,
    holds: HashMap<String, Hold>,
}

#[derive(Default)]
pub struct Journal(watch::Sender<Entries>);

impl Journal {
    pub fn record(&self, received: Received) {
        self.0.send_modify(|entries| {
            entries.bytes += received.body.len();
            entries.received.push_back(received);
            while entries.received.len() > MAX_ENTRIES || entries.bytes > MAX_BYTES {
                entries.bytes -= entries.received.pop_front().map_or(0, |old| old.body.len());
            }
        });
    }

    pub fn received(&self) -> Vec<Received> {
        self.0.borrow().received.iter().cloned().collect()
    }

    /// The first request, past or future, that matches.
    pub async fn wait_for(&self, matches: impl Fn(&Received) -> bool) -> Received {
        self.until(|entries| {
            entries
                .received
                .iter()
                .find(|received| matches(received))
                .cloned()
        })
        .await
    }

    pub fn hold(&self, key: &str) -> Option<Hold> {
        self.0.borrow().holds.get(key).copied()
    }

    pub fn set_hold(&self, key: &str, state: Hold) {
        self.0.send_modify(|entries| {
            entries.holds.insert(key.to_owned(), state);
        });
    }

    pub async fn wait_for_hold(&self, key: &str, state: Hold) {
        self.until(|entries| (entries.holds.get(key) == Some(&state)).then_some(()))
            .await;
    }

    async fn until<T>(&self, find: impl Fn(&Entries) -> Option<T>) -> T {
        let mut changes = self.0.subscribe();
        loop {
            if let Some(found) = find(&changes.borrow_and_update()) {
                return found;
            }
            let _ = changes.changed().await;
        }
    }
}
