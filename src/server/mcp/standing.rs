//! Streams that stay open for what a server says outside any call.

use std::sync::Arc;

use futures_util::future::join_all;
use http::{HeaderMap, StatusCode};
use tokio::sync::{OwnedSemaphorePermit, mpsc};

use super::{Visit, unknown_session};
use crate::rpc::protocol::meta;
use crate::rpc::{Event, Exchange, Json, Object, Request, Response, Sink};
use crate::server::answer::Answering;
use crate::server::reply::{self, Reply};
use crate::server::routes::not_allowed;
use crate::server::session::Session;
use crate::server::stream::Live;

struct Standing {
    session: Arc<Session>,
    events: mpsc::Receiver<Event>,
    _open: OwnedSemaphorePermit,
}

impl Drop for Standing {
    fn drop(&mut self) {
        self.events.close();
        self.session.touch();
        self.session
            .links
            .iter()
            .for_each(|link| link.stream_closed());
    }
}

/// A session has one GET stream. A second takes over, since the first is usually already dead.
pub(in crate::server) async fn get(visit: Visit, headers: &HeaderMap) -> Reply {
    let session = match visit.session(headers) {
        Ok(Some(session)) => session,
        Ok(None) => return not_allowed("POST"),
        Err(_) => return unknown_session(Json::NULL),
    };
    if let Some(last) = headers.get("last-event-id").filter(|id| !id.is_empty()) {
        return match last
            .to_str()
            .ok()
            .and_then(|id| session.recordings.resume(id))
        {
            Some(reader) => reply::events(reader),
            None => reply::problem(
                StatusCode::BAD_REQUEST,
                "The events after this Last-Event-ID are not kept",
            ),
        };
    }
    let open = match visit.gateway.lifecycle.admit_stream() {
        Ok(open) => open,
        Err(fault) => return reply::problem(StatusCode::SERVICE_UNAVAILABLE, &fault.message),
    };
    let (stream, events) = Sink::channel();
    session.client.set_stream(stream);
    let mut standing = Standing {
        session: session.clone(),
        events,
        _open: open,
    };
    join_all(session.links.iter().map(|link| link.join(&session.client))).await;
    let exchange = Exchange::start(|sink| async move {
        let (standing, visit) = (&mut standing, &visit);
        let relay = async {
            while let Some(event) = standing.events.recv().await {
                sink.send(event).await.ok()?;
            }
            None
        };
        visit.caller.until_expiry(relay).await?
    });
    reply::events(Live::new(
        Answering {
            exchange,
            session: Some(session),
            outlives_client: false,
        },
        None,
    ))
}

/// Tells a 2026-07-28 client that its subscription ended on purpose.
pub(super) fn end_of_subscription(request: &Request) -> Response {
    let fields = Object::new().with(meta::SUBSCRIPTION, request.id.clone());
    Response::ok(
        Object::new()
            .with("resultType", "complete")
            .with("_meta", fields),
    )
}
