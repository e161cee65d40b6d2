//! What every link to one server shares: its config, its health and how it turned out to speak.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Identity;
use super::http::HttpClient;
use crate::config::{GatewayConfig, ServerConfig, StdioConfig, Transport, agent_name};
use crate::credentials::Credential;
use crate::rpc::Fault;
use crate::secret::Secrets;

/// Gives the credential to present for a caller, if the server needs one.
pub type CredentialSource = Box<dyn Fn(&Identity) -> Option<Arc<dyn Credential>> + Send + Sync>;

pub(super) struct UpstreamState {
    pub name: Arc<str>,
    pub reach: Reach,
    pub credentials: CredentialSource,
    /// The credentials that its config gives it.
    pub secrets: Secrets,
    pub is_required: bool,
    pub startup_timeout: Duration,
    pub tool_timeout: Duration,
    pub progress_renews: bool,
    pub keepalive_interval: Option<Duration>,
    pub max_message_bytes: usize,
    /// Clients hear nothing from it but the answers that a guard has judged.
    pub is_guarded: bool,
    pub enclaves: Vec<Identity>,
    key_holders: Vec<Identity>,
    /// Set by the first greeting that succeeds.
    pub dialect: OnceLock<Dialect>,
    /// An older process died when it was sent `server/discover`, so no other is sent it.
    pub exits_on_probe: AtomicBool,
    /// It refused a second `initialize`, so its clients share the first.
    pub takes_one_greeting: AtomicBool,
    /// The gateway's start is waiting for it.
    awaited: AtomicBool,
    pub health: watch::Sender<Health>,
    pub closing: CancellationToken,
    /// Work that shutdown waits for: ending processes and sessions.
    pub cleanup: TaskTracker,
}

pub(super) enum Reach {
    Http(Arc<HttpClient>),
    Stdio(Box<StdioConfig>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    /// Answers `initialize`. It may speak 2026-07-28 as well.
    Handshake,
    /// Answers `initialize` over the HTTP+SSE transport of 2024-11-05.
    HandshakeOverSse,
    StatelessOnly,
    /// Plain JSON-RPC that knows neither `initialize` nor `server/discover`.
    Bare,
}

#[derive(Clone, Debug)]
pub enum Health {
    Stopped,
    Running { since: Instant },
    Failed(String),
}

impl UpstreamState {
    pub fn new(
        name: &str,
        server: &ServerConfig,
        gateway: &GatewayConfig,
        credentials: CredentialSource,
    ) -> anyhow::Result<Self> {
        let reach = match &server.transport {
            Transport::Http(http) => Reach::Http(Arc::new(HttpClient::new(http)?)),
            Transport::Stdio(stdio) => Reach::Stdio(Box::new(stdio.clone())),
        };
        let agents = gateway.agent_policies.iter().enumerate();
        Ok(Self {
            name: name.into(),
            reach,
            secrets: server.transport.credentials(),
            credentials,
            is_required: server.required,
            startup_timeout: server.startup_timeout.unwrap_or(gateway.startup_timeout),
            tool_timeout: server.tool_timeout,
            progress_renews: server.max_tool_timeout.is_some(),
            keepalive_interval: gateway.keepalive_interval,
            max_message_bytes: gateway.max_message_bytes,
            is_guarded: crate::config::is_guarded(name, server, gateway),
            enclaves: agents
                .filter(|(_, policy)| policy.enclave)
                .map(|(index, _)| agent_name(index).into())
                .collect(),
            key_holders: (0..gateway.keys.len().max(1))
                .map(|index| agent_name(index).into())
                .collect(),
            dialect: OnceLock::new(),
            exits_on_probe: AtomicBool::new(false),
            takes_one_greeting: AtomicBool::new(false),
            awaited: AtomicBool::new(false),
            health: watch::Sender::new(Health::Stopped),
            closing: CancellationToken::new(),
            cleanup: TaskTracker::new(),
        })
    }

    pub fn is_http(&self) -> bool {
        matches!(self.reach, Reach::Http(_))
    }

    pub fn is_awaited(&self) -> bool {
        self.awaited.load(Ordering::Relaxed)
    }

    pub fn set_awaited(&self, is_awaited: bool) {
        self.awaited.store(is_awaited, Ordering::Relaxed);
    }

    pub fn mark_running(&self) {
        if !matches!(*self.health.borrow(), Health::Running { .. }) {
            self.health.send_replace(Health::Running {
                since: Instant::now(),
            });
        }
    }

    /// The end of a process that served one token's holder says nothing about the others'.
    pub fn note_exit(&self, identity: &Identity, fault: &Fault) {
        match self.key_holders.contains(identity) {
            true => self.mark_failed(fault),
            false => log::warn!("server `{}`, for {identity}: {fault}", self.name),
        }
    }

    pub fn mark_failed(&self, fault: &Fault) {
        if fault.is_passing && self.is_awaited() {
            return;
        }
        let previous = self
            .health
            .send_replace(Health::Failed(fault.message.clone()));
        let repeated = matches!(previous, Health::Failed(reason) if reason == fault.message);
        if !repeated && !self.closing.is_cancelled() {
            log::error!("server `{}`: {fault}", self.name);
        }
    }
}
