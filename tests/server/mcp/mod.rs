//! The server itself, shared by the `test-server` binary and the in-process harness.

mod call;
pub mod chunks;
mod dispatch;
mod fixtures;
pub mod github;
mod headers;
pub mod http;
mod journal;
pub mod ledger;
mod message;
mod options;
mod probes;
mod prompts;
mod questions;
mod resources;
mod session;
pub mod stdio;
mod tools;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use serde_json::{Value, json};

pub use self::journal::{Hold, Journal, Received};
use self::message::{SUBSCRIPTION_ID, notification};
pub use self::options::{Era, Flavour, Options};
use self::session::{Session, Sink};

pub const STATELESS_VERSION: &str = "2026-07-28";
pub const HANDSHAKE_VERSIONS: [&str; 4] = ["2025-11-25", "2025-06-18", "2025-03-26", "2024-11-05"];

pub struct Server {
    pub options: Options,
    pub journal: Journal,
    pub hook: Mutex<Option<http::Hook>>,
    sessions: Mutex<HashMap<String, Arc<Session>>>,
    listeners: Mutex<Vec<Listener>>,
    added_tools: Mutex<Vec<String>>,
    count: AtomicU64,
    flooded: AtomicU64,
}

/// An open `subscriptions/listen`.
#[derive(Clone)]
struct Listener {
    id: Value,
    filter: Value,
    sink: Sink,
    /// Dies with the request.
    open: std::sync::Weak<()>,
}

impl Server {
    pub fn new(options: Options) -> Arc<Self> {
        Arc::new(Self {
            options,
            journal: Journal::default(),
            hook: Mutex::default(),
            sessions: Mutex::default(),
            listeners: Mutex::default(),
            added_tools: Mutex::default(),
            count: AtomicU64::new(0),
            flooded: AtomicU64::new(0),
        })
    }

    fn open_session(&self) -> Arc<Session> {
        let session = Arc::new(Session::new());
        self.sessions
            .lock()
            .insert(session.id.clone(), session.clone());
        session
    }

    /// Ends every session and its stream, as a restart would.
    pub fn forget_sessions(&self) {
        for (_, session) in self.sessions.lock().drain() {
            session.stream.lock().take();
        }
    }

    /// Sends a notification outside any call, to all who asked for its kind. Returns how many did.
    pub async fn broadcast(&self, method: &str, params: &Value) -> usize {
        let mut deliveries = Vec::new();
        for session in self
            .sessions
            .lock()
            .values()
            .filter(|session| session.wants(method, params))
        {
            if let Some(sink) = session.stream.lock().clone() {
                deliveries.push((sink, notification(method, params)));
            }
        }
        self.listeners
            .lock()
            .retain(|listener| listener.open.strong_count() > 0);
        for listener in self
            .listeners
            .lock()
            .iter()
            .filter(|listener| listener.wants(method, params))
        {
            let mut params = if params.is_object() {
                params.clone()
            } else {
                json!({})
            };
            params["_meta"][SUBSCRIPTION_ID] = listener.id.clone();
            deliveries.push((listener.sink.clone(), notification(method, &params)));
        }
        let mut delivered = 0;
        for (sink, message) in deliveries {
            delivered += usize::from(sink.send(message).await.is_ok());
        }
        delivered
    }
}

impl Listener {
    fn wants(&self, method: &str, params: &Value) -> bool {
        match method {
            "notifications/tools/list_changed" => self.filter["toolsListChanged"] == true,
            "notifications/prompts/list_changed" => self.filter["promptsListChanged"] == true,
            "notifications/resources/list_changed" => self.filter["resourcesListChanged"] == true,
            "notifications/resources/updated" => self.filter["resourceSubscriptions"]
                .as_array()
                .is_some_and(|uris| uris.contains(&params["uri"])),
            _ => false,
        }
    }
}
