//! An MCP endpoint over Streamable HTTP.

mod batch;
mod opening;
mod post;
mod standing;

use std::sync::Arc;

use http::{HeaderMap, StatusCode};

pub(super) use post::post;
pub(super) use standing::get;

use super::backend::Backend;
use super::callers::Presence;
use super::reply::{self, Reply};
use super::routes::{Endpoint, not_allowed};
use super::session::Session;
use super::{Gateway, era, pipeline, unified};
use crate::inbound::Caller;
use crate::rpc::protocol::Era;
use crate::rpc::{Fault, Json, Notification, Outcome, Response, code, headers};
use crate::upstream::{Call, Client, Link};

/// A caller at an endpoint.
#[derive(Clone)]
pub(super) struct Visit {
    pub gateway: Arc<Gateway>,
    pub caller: Arc<Caller>,
    pub endpoint: Endpoint,
    pub presence: Option<Arc<Presence>>,
}

struct UnknownSession;

impl Visit {
    /// The servers behind this endpoint.
    pub fn backends(&self) -> Vec<Arc<Backend>> {
        match &self.endpoint {
            Endpoint::One(backend) => vec![backend.clone()],
            Endpoint::All => self.gateway.backends_for(&self.caller).cloned().collect(),
        }
    }

    pub fn shared_link(&self, backend: &Backend) -> Arc<Link> {
        backend.upstream.shared(&self.caller.identity)
    }

    fn shared_links(&self) -> Vec<Arc<Link>> {
        self.backends()
            .iter()
            .map(|backend| self.shared_link(backend))
            .collect()
    }

    fn session(&self, all: &HeaderMap) -> Result<Option<Arc<Session>>, UnknownSession> {
        // One identity may hold two tokens, of which one opens fewer servers.
        let is_open = |link: &Arc<Link>| self.caller.policy.servers.allows(link.server());
        let find = |id| {
            self.gateway
                .sessions
                .find(id, &self.caller.identity, &self.endpoint)
                .filter(|session| session.links.iter().all(is_open))
                .ok_or(UnknownSession)
        };
        session_id(all).map(find).transpose()
    }

    async fn call(&self, session: Option<&Session>, call: Call) -> Outcome {
        let method = &call.request.method;
        if call.client.era == Era::Stateless && era::is_handshake_only(method) {
            return Err(Fault::method_not_found(method));
        }
        // Answered here, so that it is served even while a single-threaded server is busy.
        if method == "ping" {
            return Ok(Response::ok(Json::EMPTY));
        }
        if method == "resources/subscribe" && session.is_none() {
            return Err(Fault::invalid_params(
                "a subscription needs a session; send `initialize` first",
            ));
        }
        if method == "subscriptions/listen" {
            let listening = self
                .caller
                .until_expiry(Box::pin(self.listen(session, call)));
            // With no farewell, so that the client listens again with its next token.
            return listening.await.unwrap_or_else(|| Err(Fault::cancelled()));
        }
        let _in_flight = self.gateway.lifecycle.admit_call()?;
        let outcome = self.route(session, call).await;
        session.inspect(|session| session.touch());
        outcome
    }

    async fn listen(&self, session: Option<&Session>, call: Call) -> Outcome {
        let lifecycle = &self.gateway.lifecycle;
        if call.client.era != Era::Stateless {
            let _in_flight = lifecycle.admit_call()?;
            return self.route(session, call).await;
        }
        let _open = lifecycle.admit_stream()?;
        let farewell = standing::end_of_subscription(&call.request);
        let listening = std::pin::pin!(self.route(session, call));
        let ended = lifecycle.closing.run_until_cancelled(listening).await;
        ended.unwrap_or(Ok(farewell))
    }

    async fn route(&self, session: Option<&Session>, call: Call) -> Outcome {
        let Endpoint::One(backend) = &self.endpoint else {
            return Box::pin(unified::call(self, call)).await;
        };
        let own = session.and_then(|session| session.links.first().cloned());
        pipeline::call(
            self,
            backend,
            &own.unwrap_or_else(|| self.shared_link(backend)),
            call,
        )
        .await
    }

    async fn notify(
        &self,
        session: Option<&Session>,
        notification: Notification,
    ) -> Result<(), Fault> {
        crate::policy::check_notification(&notification)?;
        let guards = &self.gateway.guards;
        let Some(notification) = guards.notification(&self.caller.identity, notification) else {
            return Ok(());
        };
        let (client, links) = match session {
            Some(session) => (session.client.clone(), session.links.clone()),
            None => (
                Client::anonymous(self.caller.identity.clone()),
                self.shared_links(),
            ),
        };
        let told = futures_util::future::join_all(
            links
                .iter()
                .map(|link| link.notify(&client, notification.clone())),
        );
        match self.endpoint {
            Endpoint::One(_) => _ = told.await,
            Endpoint::All => _ = tokio::time::timeout(unified::STRAGGLER_WAIT, told).await,
        }
        session.inspect(|session| session.touch());
        Ok(())
    }
}

fn session_id(all: &HeaderMap) -> Option<&str> {
    all.get(headers::SESSION_ID)
        .map(|id| id.to_str().unwrap_or("?"))
        .filter(|id| !id.is_empty())
}

fn unknown_session(id: Json) -> Reply {
    let fault = Fault::protocol(
        code::INVALID_REQUEST,
        "Session not found; send `initialize` for a new one",
    );
    reply::fault(StatusCode::NOT_FOUND, id, &fault)
}

pub(super) fn delete(visit: &Visit, all: &HeaderMap) -> Reply {
    match (visit.session(all), session_id(all)) {
        (Err(UnknownSession), _) => unknown_session(Json::NULL),
        (Ok(_), None) => not_allowed("POST"),
        (Ok(_), Some(id)) => {
            visit.gateway.sessions.remove(id);
            reply::empty(StatusCode::OK)
        }
    }
}
