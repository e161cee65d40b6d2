//! Who a call belongs to.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use http::HeaderMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Deadline;
use crate::rpc::protocol::{Era, LogLevel};
use crate::rpc::{Json, Object, Request, Sink};

/// Names an authenticated caller. Two identities never share a process or a session.
pub type Identity = Arc<str>;

/// A session, or a single request that has none.
#[derive(Debug)]
pub struct Client {
    pub id: u64,
    pub identity: Identity,
    pub era: Era,
    pub capabilities: Json,
    pub info: Option<Json>,
    pub(super) is_gateway: bool,
    log_level: Mutex<Option<LogLevel>>,
    /// For messages that belong to no call: the GET stream, or `subscriptions/listen`.
    stream: Mutex<Sink>,
}

impl Client {
    pub fn new(identity: Identity, era: Era, capabilities: Json, info: Option<Json>) -> Arc<Self> {
        Arc::new(Self {
            era,
            capabilities,
            info,
            ..Self::blank(identity)
        })
    }

    /// A client that never said what it can do.
    pub fn anonymous(identity: Identity) -> Arc<Self> {
        Arc::new(Self::blank(identity))
    }

    /// The gateway on its own errands.
    pub(super) fn gateway(identity: Identity) -> Arc<Self> {
        Arc::new(Self {
            is_gateway: true,
            ..Self::blank(identity)
        })
    }

    fn blank(identity: Identity) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            identity,
            era: Era::Handshake,
            capabilities: Json::EMPTY,
            info: None,
            is_gateway: false,
            log_level: Mutex::default(),
            stream: Mutex::default(),
        }
    }

    pub fn supports(&self, capability: &str) -> bool {
        self.capabilities
            .get(capability)
            .is_some_and(|settings| settings != Json::NULL)
    }

    pub fn log_level(&self) -> Option<LogLevel> {
        *self.log_level.lock()
    }

    pub fn set_log_level(&self, level: Option<LogLevel>) {
        *self.log_level.lock() = level;
    }

    pub(super) fn wants_log(&self, message: &Object) -> bool {
        match self.log_level() {
            Some(wanted) => {
                LogLevel::read(message.get("level")).is_none_or(|level| level >= wanted)
            }
            None => self.era == Era::Handshake,
        }
    }

    pub fn stream(&self) -> Sink {
        self.stream.lock().clone()
    }

    /// Ends the previous stream, if there was one.
    pub fn set_stream(&self, stream: Sink) {
        *self.stream.lock() = stream;
    }
}

/// It is boxed on its way down, or the future of each layer would hold two copies of it.
#[derive(Clone, Debug)]
pub struct Call {
    pub client: Arc<Client>,
    pub request: Request,
    /// Gets what the server says before it answers.
    pub sink: Sink,
    /// The request's `Mcp-Param-*` headers.
    pub mirrored: HeaderMap,
    pub(crate) began: Instant,
    /// Whoever sets it enforces it. With none, each request to the server gets `toolTimeout`.
    pub(crate) deadline: Option<Deadline>,
}

impl Call {
    /// A call whose answer is all that matters.
    pub fn quiet(client: Arc<Client>, request: Request) -> Self {
        Self {
            client,
            request,
            sink: Sink::default(),
            mirrored: HeaderMap::new(),
            began: Instant::now(),
            deadline: None,
        }
    }
}
