//! A server that gh-aw waits for. Its probes try again after an HTTP 503, and give up on our usual error.

use std::time::Duration;

use http::StatusCode;
use serde_json::json;

use super::endpoint::Endpoint;
use super::reply::{self, Reply};
use super::session::Session;
use super::visit::Visit;
use crate::config::Prober;
use crate::rpc::{Fault, FaultKind, Json};
use crate::secret::redact;
use crate::upstream::Call;

/// The firewall gives up on a reply that takes five seconds.
const FIREWALL_PATIENCE: Duration = Duration::from_secs(3);

impl Visit {
    pub(super) fn prober(&self) -> Option<Prober> {
        match &self.endpoint {
            Endpoint::One(backend) => backend.config.prober,
            Endpoint::All => None,
        }
    }

    /// Never as a stream, which would have to begin before the status is known.
    pub(super) async fn list_for_prober(&self, session: Option<&Session>, call: Call) -> Reply {
        let id = call.request.id.clone();
        match self.or_unready(&id, self.call(session, call.into())).await {
            Ok(mut listed) => {
                listed.id = id;
                reply::rpc(StatusCode::OK, &listed)
            }
            Err(failure) => *failure,
        }
    }

    /// Runs a greeting or a list, and gives the reply to its failure.
    pub(super) async fn or_unready<T>(
        &self,
        id: &Json,
        work: impl Future<Output = Result<T, Fault>>,
    ) -> Result<T, Box<Reply>> {
        let outcome = match self.prober() {
            Some(Prober::Firewall) => {
                let outcome = tokio::time::timeout(FIREWALL_PATIENCE, work).await;
                outcome
                    .unwrap_or_else(|_| Err(Fault::unavailable("the server has not answered yet")))
            }
            _ => work.await,
        };
        outcome.map_err(|fault| match fault.kind {
            FaultKind::Unavailable | FaultKind::Timeout if self.prober().is_some() => {
                let body = json!({ "error": "backend_unavailable", "retryable": true, "message": redact(&fault.message) });
                reply::json(StatusCode::SERVICE_UNAVAILABLE, &body).into()
            }
            _ => reply::fault(StatusCode::OK, id.clone(), &fault).into(),
        })
    }
}
