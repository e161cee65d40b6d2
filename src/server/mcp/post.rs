//! A client's message, from its bytes to the reply.

use std::pin::pin;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use hyper::body::Incoming;

use super::answer::{Answer, Answering, accepts_events, sink_if};
use super::budget::UNCOUNTED_BYTES;
use super::era;
use super::reply::{self, Reply};
use super::visit::{Visit, unknown_session};
use super::{batch, opening};
use crate::net::body::{self, BodyError};
use crate::rpc::lines::Outline;
use crate::rpc::protocol::Era;
use crate::rpc::{Exchange, Fault, FaultKind, Json, Message, Request, Response};
use crate::timer;
use crate::upstream::Call;

/// How much of an oversized body is read past, so that its sender can be told why it failed.
const MAX_SKIPPED_BYTES: usize = 1 << 30;

pub async fn post(visit: Visit, headers: &HeaderMap, mut body: Incoming) -> Reply {
    let patience = visit.service.client_timeout;
    let bytes = match timer::timeout(patience, pin!(read(&visit, headers, &mut body))).await {
        Some(Ok(bytes)) => bytes,
        Some(Err(refusal)) => return *refusal,
        None => {
            let message = format!(
                "The body did not arrive within {patience:?}; raise `gateway.clientTimeout` to allow more"
            );
            return reply::problem(StatusCode::REQUEST_TIMEOUT, &message);
        }
    };
    if let Some(messages) = Message::parse_batch(&bytes, batch::MAX_BATCH + 1) {
        return Box::pin(batch::post(visit, headers, messages)).await;
    }
    let size = bytes.len();
    let message = match Message::parse(bytes) {
        Ok(Message::Request(request)) if request.is_listen() && size > UNCOUNTED_BYTES => {
            // It would hold its share of the budget for as long as it lasts.
            let reason =
                format!("a `subscriptions/listen` may take {UNCOUNTED_BYTES} bytes; make several");
            return reply::fault(StatusCode::OK, request.id, &Fault::invalid_params(reason));
        }
        Ok(Message::Request(request)) => return answer(visit, headers, request).await,
        Ok(message) => message,
        Err(malformed) => {
            return reply::fault(StatusCode::BAD_REQUEST, malformed.id, &malformed.fault);
        }
    };
    let Ok(session) = visit.session(headers) else {
        return unknown_session(Json::NULL);
    };
    match Box::pin(visit.accept(headers, session.as_deref(), message)).await {
        Ok(()) => reply::empty(StatusCode::ACCEPTED),
        Err(fault) => reply::fault(StatusCode::BAD_REQUEST, Json::NULL, &fault),
    }
}

async fn answer(visit: Visit, headers: &HeaderMap, request: Request) -> Reply {
    let session = visit.session(headers);
    let known = session.as_ref().ok().and_then(Option::as_deref);
    let (client, session) = match (
        era::stateless_client(&request, headers, known, visit.requester.identity()),
        session,
    ) {
        (Err(fault), _) => return reply::fault(StatusCode::BAD_REQUEST, request.id, &fault),
        (Ok(Some(client)), _) => (client, None),
        (Ok(None), _) if request.method == "initialize" => {
            return Box::pin(opening::open(visit, request)).await;
        }
        (Ok(None), Ok(session)) => (visit.client_of(session.as_deref()), session),
        (Ok(None), Err(_)) => return unknown_session(request.id),
    };
    if visit.prober().is_some() && client.era == Era::Handshake && request.method == "tools/list" {
        let call = Call::quiet(client, request);
        return Box::pin(visit.list_for_prober(session.as_deref(), call)).await;
    }
    let (era, may_stream) = (client.era, accepts_events(headers));
    let mirrored = if era == Era::Stateless {
        era::param_headers(headers)
    } else {
        HeaderMap::new()
    };
    let mut call = Box::new(Call {
        mirrored,
        ..Call::quiet(client, request)
    });
    let (in_use, outlives_client) = (
        session.clone(),
        era == Era::Handshake && !call.request.is_listen(),
    );
    let exchange = Exchange::start(|sink| async move {
        let id = call.request.id.clone();
        call.sink = sink_if(may_stream, sink);
        Answer::to(id, era, visit.call(in_use.as_deref(), call).await)
    });
    Answering {
        exchange,
        session,
        outlives_client,
    }
    .into_reply(may_stream)
    .await
}

async fn read(
    visit: &Visit,
    headers: &HeaderMap,
    body: &mut Incoming,
) -> Result<Bytes, Box<Reply>> {
    let (limit, budget) = (visit.service.max_message_bytes, &visit.service.bodies);
    let (mut share, mut size) = (budget.share(), 0);
    let fits = |reached| {
        size = reached;
        reached <= limit && share.grow_to(reached)
    };
    match body::read_while(body, fits).await {
        Ok(bytes) => Ok(share.attach(bytes)),
        Err(BodyError::TooLarge(start)) => {
            drop(share);
            let fault = match size > limit {
                true => Fault::too_large("the client's message", limit),
                false => budget.exhausted(),
            };
            let refusal = Box::pin(refuse_unread(visit, headers, start, body, fault));
            Err(Box::new(refusal.await))
        }
        Err(error) => Err(Box::new(reply::problem(
            StatusCode::BAD_REQUEST,
            &error.to_string(),
        ))),
    }
}

async fn refuse_unread(
    visit: &Visit,
    headers: &HeaderMap,
    start: Vec<u8>,
    rest: &mut Incoming,
    fault: Fault,
) -> Reply {
    let mut outline = Outline::default();
    outline.read(&start);
    drop(start);
    let mut skipped = 0;
    while skipped < MAX_SKIPPED_BYTES
        && let Ok(Some(chunk)) = body::next_chunk(rest).await
    {
        outline.read(&chunk);
        skipped += chunk.len();
    }
    match Message::parse(outline.into_bytes()) {
        Ok(Message::Request(request)) => return reply::fault(StatusCode::OK, request.id, &fault),
        // The server that asked would otherwise go on waiting.
        Ok(Message::Response(answer)) => {
            if let Ok(Some(session)) = visit.session(headers) {
                session.take_answer(Response::failure(answer.id, &fault));
            }
        }
        _ => {}
    }
    let status = match fault.kind {
        FaultKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    reply::fault(status, Json::NULL, &fault)
}
