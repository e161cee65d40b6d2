//! Several messages in one POST, which revision 2025-03-26 allows.

use futures_util::future::join_all;
use http::{HeaderMap, StatusCode};

use super::answer::{Answer, Answering, accepts_events, sink_if};
use super::era;
use super::reply::{self, Reply};
use super::session::Session;
use super::visit::{Visit, unknown_session};
use crate::rpc::protocol::Era;
use crate::rpc::{Exchange, Fault, Frame, Json, Malformed, Message, Sink};
use crate::upstream::Call;

pub(super) const MAX_BATCH: usize = 100;

pub(super) async fn post(
    visit: Visit,
    headers: &HeaderMap,
    messages: Vec<Result<Message, Malformed>>,
) -> Reply {
    if !(1..=MAX_BATCH).contains(&messages.len()) {
        let malformed = Malformed::invalid(
            None,
            &format!("a batch holds from 1 to {MAX_BATCH} messages"),
        );
        return reply::fault(StatusCode::BAD_REQUEST, malformed.id, &malformed.fault);
    }
    let Ok(session) = visit.session(headers) else {
        return unknown_session(Json::NULL);
    };
    let expects_answer =
        |message: &Result<_, _>| matches!(message, Ok(Message::Request(_)) | Err(_));
    let may_stream = accepts_events(headers) && messages.iter().any(expects_answer);
    let (headers, in_use) = (headers.clone(), session.clone());
    let exchange = Exchange::start(|sink| async move {
        let sink = sink_if(may_stream, sink);
        let each = messages
            .into_iter()
            .map(|message| serve(&visit, &headers, in_use.as_deref(), &sink, message));
        let mut json = Frame::default();
        for answer in join_all(each).await.into_iter().flatten() {
            json.push_str(if json.is_empty() { "[" } else { "," });
            json.append(answer.json);
        }
        (!json.is_empty()).then(|| {
            json.push_str("]");
            Answer {
                json,
                status: StatusCode::OK,
            }
        })
    });
    Answering {
        exchange,
        session,
        outlives_client: true,
    }
    .into_reply(may_stream)
    .await
}

async fn serve(
    visit: &Visit,
    headers: &HeaderMap,
    session: Option<&Session>,
    sink: &Sink,
    message: Result<Message, Malformed>,
) -> Option<Answer> {
    let refuse = |id: Json, fault: Fault| Answer::to(id, Era::Handshake, Err(fault));
    let request = match message {
        Ok(Message::Request(request)) => request,
        Ok(message) => {
            return refuse(
                Json::NULL,
                visit.accept(headers, session, message).await.err()?,
            );
        }
        Err(malformed) => return refuse(malformed.id, malformed.fault),
    };
    match era::stateless_client(&request, headers, session, visit.requester.identity()) {
        Ok(None) if request.method != "initialize" && !request.is_listen() => {
            let id = request.id.clone();
            let call = Call {
                sink: sink.clone(),
                ..Call::quiet(visit.client_of(session), request)
            };
            Answer::to(id, Era::Handshake, visit.call(session, call.into()).await)
        }
        Ok(_) => refuse(
            request.id,
            Malformed::invalid(None, "this request cannot be part of a batch").fault,
        ),
        Err(fault) => refuse(request.id, fault),
    }
}
