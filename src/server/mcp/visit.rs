//! A caller at an endpoint, and where its messages go from there.

use std::pin::pin;
use std::sync::Arc;

use futures_util::FutureExt;
use http::{HeaderMap, StatusCode};

use super::endpoint::Endpoint;
use super::era;
use super::reply::{self, Reply, not_allowed};
use super::service::McpService;
use super::session::Session;
use crate::rpc::protocol::{Era, meta};
use crate::rpc::{
    Fault, Json, Message, Notification, Object, Outcome, Request, Response, code, headers,
};
use crate::server::panics;
use crate::server::pipeline::Requester;
use crate::server::unified;
use crate::upstream::{Call, Client, Link};

pub struct Visit {
    pub service: Arc<McpService>,
    pub requester: Requester,
    pub endpoint: Endpoint,
}

pub(super) struct UnknownSession;

impl Visit {
    /// One for each server behind this endpoint.
    pub(super) fn shared_links(&self) -> Vec<Arc<Link>> {
        let backends = match &self.endpoint {
            Endpoint::One(backend) => vec![backend.clone()],
            Endpoint::All => self.requester.backends(),
        };
        backends
            .iter()
            .map(|backend| self.requester.shared_link(backend))
            .collect()
    }

    pub(super) fn session(&self, all: &HeaderMap) -> Result<Option<Arc<Session>>, UnknownSession> {
        // One identity may hold two tokens, of which one opens fewer servers.
        let is_open = |link: &Arc<Link>| self.requester.caller.policy.servers.allows(link.server());
        let find = |id| {
            self.service
                .sessions
                .find(id, self.requester.identity(), &self.endpoint)
                .filter(|session| session.links.iter().all(is_open))
                .ok_or(UnknownSession)
        };
        session_id(all).map(find).transpose()
    }

    pub(super) async fn call(&self, session: Option<&Session>, call: Box<Call>) -> Outcome {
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
        let id = call.request.id.clone();
        let work = pin!(async {
            if call.request.is_listen() {
                return Box::pin(self.listen(session, call)).await;
            }
            let _in_flight = self.service.capacity.admit_call()?;
            self.route(session, call).await
        });
        let contained = panics::contain(work).map(Result::flatten);
        let Some(session) = session else {
            return contained.await;
        };
        let outcome = session.ongoing.run(id, contained).await;
        session.touch();
        outcome.flatten()
    }

    async fn listen(&self, session: Option<&Session>, call: Box<Call>) -> Outcome {
        let McpService {
            capacity, closing, ..
        } = &*self.service;
        let _open = capacity.admit_stream()?;
        let farewell = end_of_subscription(&call.request);
        let listening = pin!(self.route(session, call));
        let listening = closing.run_until_cancelled(listening);
        match self.requester.caller.until_expiry(listening).await {
            Some(ended) => ended.unwrap_or(Ok(farewell)),
            // With no farewell, so that the client listens again with its next token.
            None => Err(Fault::cancelled()),
        }
    }

    async fn route(&self, session: Option<&Session>, call: Box<Call>) -> Outcome {
        let Endpoint::One(backend) = &self.endpoint else {
            return Box::pin(unified::call(&self.requester, *call)).await;
        };
        let own = session.and_then(|session| session.links.first().cloned());
        let link = own.unwrap_or_else(|| self.requester.shared_link(backend));
        self.requester.call(backend, &link, call).await
    }

    /// Takes a message that gets no answer.
    pub(super) async fn accept(
        &self,
        all: &HeaderMap,
        session: Option<&Session>,
        message: Message,
    ) -> Result<(), Fault> {
        match (message, session) {
            (Message::Notification(notification), _) => {
                let header = &headers::METHOD;
                headers::check(all, header, false, |sent| sent == notification.method)?;
                self.notify(session, notification).await?;
            }
            (Message::Response(response), Some(session)) => session.take_answer(response),
            _ => {}
        }
        Ok(())
    }

    /// A call with no session is served all the same: Gemini CLI and gh-aw's check make them.
    pub(super) fn client_of(&self, session: Option<&Session>) -> Arc<Client> {
        session.map_or_else(
            || Client::anonymous(self.requester.identity().clone()),
            |session| session.client.clone(),
        )
    }

    async fn notify(
        &self,
        session: Option<&Session>,
        notification: Notification,
    ) -> Result<(), Fault> {
        // This ends a call that is not with a server yet. One that is, its link ends first.
        if let Some(session) = session.filter(|_| notification.method == "notifications/cancelled")
            && let Some(id) = notification
                .params
                .get("requestId")
                .filter(|id| **id != Json::NULL)
        {
            session.ongoing.cancel(id);
        }
        let client = self.client_of(session);
        let links = session.map_or_else(|| self.shared_links(), |session| session.links.clone());
        let telling = self.requester.notify(&links, &client, notification);
        let told = match self.endpoint {
            Endpoint::One(_) => telling.await,
            Endpoint::All => {
                (tokio::time::timeout(unified::STRAGGLER_WAIT, telling).await).unwrap_or(Ok(()))
            }
        };
        session.inspect(|session| session.touch());
        told
    }
}

fn session_id(all: &HeaderMap) -> Option<&str> {
    all.get(headers::SESSION_ID)
        .map(|id| id.to_str().unwrap_or("?"))
        .filter(|id| !id.is_empty())
}

pub(super) fn unknown_session(id: Json) -> Reply {
    let fault = Fault::protocol(
        code::INVALID_REQUEST,
        "Session not found; send `initialize` for a new one",
    );
    reply::fault(StatusCode::NOT_FOUND, id, &fault)
}

pub fn delete(visit: &Visit, all: &HeaderMap) -> Reply {
    match (visit.session(all), session_id(all)) {
        (Err(UnknownSession), _) => unknown_session(Json::NULL),
        (Ok(_), None) => not_allowed("POST"),
        (Ok(_), Some(id)) => {
            visit.service.sessions.remove(id);
            reply::empty(StatusCode::OK)
        }
    }
}

/// Tells a 2026-07-28 client that its subscription ended on purpose.
fn end_of_subscription(request: &Request) -> Response {
    let fields = Object::new().with(meta::SUBSCRIPTION, request.id.clone());
    Response::ok(
        Object::new()
            .with("resultType", "complete")
            .with("_meta", fields),
    )
}
