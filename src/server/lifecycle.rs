//! `/health`, `/close`, and the order in which the gateway shuts down.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use http::{HeaderMap, StatusCode};
use serde_json::json;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SetOnce};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Gateway;
use super::reply::{self, Reply};
use crate::config::GatewayConfig;
use crate::rpc::Fault;
use crate::secret::redact;
use crate::upstream::Health;

const SPEC_VERSION: &str = "1.17.0";
const MAX_CALLS_IN_FLIGHT: u32 = 4096;
/// Half of the connections, so that streams leave room for calls.
const MAX_STANDING_STREAMS: usize = 4096;
/// How long the last replies get to reach their clients.
const FAREWELL_WAIT: Duration = Duration::from_secs(1);

/// How much `/health` says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Disclosure {
    Status,
    /// What gateway specification §8.1.1 requires, which gh-aw reads from outside the container.
    Servers,
    /// Also why a server failed, which may name a host or a path.
    Reasons,
}

impl Disclosure {
    pub fn of(config: &GatewayConfig, on_loopback: bool, takes_tokens: bool) -> Self {
        let public_url = config.public_url.as_ref();
        let is_published = public_url.is_some_and(|url| !crate::net::is_loopback(url));
        match (is_published, on_loopback, takes_tokens) {
            (true, ..) | (_, false, true) => Self::Status,
            (_, false, false) => Self::Servers,
            (_, true, _) => Self::Reasons,
        }
    }
}

pub(super) struct Lifecycle {
    pub closing: CancellationToken,
    /// How many servers were ended.
    pub closed: SetOnce<usize>,
    pub connections: TaskTracker,
    calls: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    shutdown_timeout: Duration,
}

impl Lifecycle {
    pub fn new(shutdown_timeout: Duration) -> Self {
        Self {
            closing: CancellationToken::new(),
            closed: SetOnce::new(),
            connections: TaskTracker::new(),
            calls: Arc::new(Semaphore::new(MAX_CALLS_IN_FLIGHT as usize)),
            streams: Arc::new(Semaphore::new(MAX_STANDING_STREAMS)),
            shutdown_timeout,
        }
    }

    /// Shutdown waits for the call until the permit is dropped.
    pub fn admit_call(&self) -> Result<OwnedSemaphorePermit, Fault> {
        self.calls.clone().try_acquire_owned().map_err(|_| {
            Fault::unavailable(format!(
                "the gateway has {MAX_CALLS_IN_FLIGHT} calls in progress, or is shutting down"
            ))
        })
    }

    /// For a GET stream or a `subscriptions/listen`, which have no timeout.
    pub fn admit_stream(&self) -> Result<OwnedSemaphorePermit, Fault> {
        self.streams.clone().try_acquire_owned().map_err(|_| {
            Fault::unavailable(format!(
                "the gateway has {MAX_STANDING_STREAMS} streams open; close one first"
            ))
        })
    }
}

impl Gateway {
    pub async fn close_requested(&self) {
        self.lifecycle.closing.cancelled().await;
    }

    pub async fn shut_down(&self) {
        let lifecycle = &self.lifecycle;
        lifecycle.closing.cancel();
        if timeout(
            lifecycle.shutdown_timeout,
            lifecycle.calls.acquire_many(MAX_CALLS_IN_FLIGHT),
        )
        .await
        .is_err()
        {
            log::warn!(
                "calls still running after {:?} are ended",
                lifecycle.shutdown_timeout
            );
        }
        let ended = join_all(
            self.backends
                .values()
                .map(|backend| backend.upstream.close()),
        )
        .await;
        self.sessions.clear();
        self.audit.close().await;
        let _ = lifecycle
            .closed
            .set(ended.into_iter().filter(|was_running| *was_running).count());
        lifecycle.connections.close();
        let _ = timeout(FAREWELL_WAIT, lifecycle.connections.wait()).await;
    }

    pub(super) async fn close(&self) -> Reply {
        if self.keys.are_several() {
            let message =
                "Several agents share this gateway, so none may close it; send it SIGTERM";
            return reply::json(
                StatusCode::OK,
                &json!({ "status": "ignored", "message": message }),
            );
        }
        if self.lifecycle.closing.is_cancelled() {
            return reply::json(
                StatusCode::GONE,
                &json!({ "error": "Gateway has already been closed" }),
            );
        }
        log::info!("closing, as /close asked");
        self.lifecycle.closing.cancel();
        let ended = self.lifecycle.closed.wait().await;
        let body = json!({ "status": "closed", "message": "Gateway shutdown initiated", "serversTerminated": ended });
        reply::json(StatusCode::OK, &body)
    }

    /// Always 200: gh-aw takes any other status for a gateway that is not up yet.
    pub(super) fn health(&self, headers: &HeaderMap) -> Reply {
        let disclosure = match self.keys.admit(headers) {
            Ok(_) => Disclosure::Reasons,
            Err(_) => self.disclosure,
        };
        let mut status = "healthy";
        let mut servers = serde_json::Map::new();
        for (name, backend) in &self.backends {
            let entry = match backend.health() {
                Health::Running { since } => {
                    json!({ "status": "running", "uptime": since.elapsed().as_secs() })
                }
                Health::Stopped => json!({ "status": "stopped" }),
                Health::Failed(_) if disclosure != Disclosure::Reasons => {
                    status = "unhealthy";
                    json!({ "status": "error" })
                }
                Health::Failed(reason) => {
                    status = "unhealthy";
                    // Anyone may ask, so the server's stderr, on the later lines, is left out.
                    let reason = redact(&reason);
                    let headline = reason
                        .lines()
                        .next()
                        .unwrap_or_default()
                        .split("; its stderr")
                        .next();
                    json!({ "status": "error", "error": headline })
                }
            };
            servers.insert(name.clone(), entry);
        }
        if disclosure == Disclosure::Status {
            return reply::json(StatusCode::OK, &json!({ "status": status }));
        }
        let body = json!({
            "status": status,
            "specVersion": SPEC_VERSION,
            "gatewayVersion": crate::VERSION,
            "servers": servers,
        });
        reply::json(StatusCode::OK, &body)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn off_loopback_health_gives_no_reasons_and_with_tokens_no_names() {
        let off_loopback = |tokens| Disclosure::of(&GatewayConfig::default(), false, tokens);
        assert_eq!(off_loopback(false), Disclosure::Servers);
        assert_eq!(off_loopback(true), Disclosure::Status);
    }
}
