//! Answering a POST: with JSON if the answer comes first, and with a stream if anything else does.

use std::pin::pin;
use std::sync::Arc;

use http::header::ACCEPT;
use http::{HeaderMap, StatusCode};

use super::reply::{self, Reply};
use super::session::Session;
use super::stream::{HEARTBEAT, Live};
use crate::rpc::protocol::Era;
use crate::rpc::{Event, Exchange, FaultKind, Frame, Json, Outcome, Response, Sink, Step};
use crate::timer;

pub(super) struct Answer {
    pub json: Frame,
    /// Used if no stream has begun.
    pub status: StatusCode,
}

impl Answer {
    /// A call that its client cancelled has no answer.
    pub fn to(id: Json, era: Era, outcome: Outcome) -> Option<Self> {
        let mut response = match outcome {
            Ok(response) => response,
            Err(fault) if fault.kind == FaultKind::Cancelled => return None,
            Err(fault) => Response::failure(Json::NULL, &fault),
        };
        response.id = id;
        let status = era.status_of(&response);
        let mut json = Frame::starting("");
        response.encode(&mut json);
        Some(Self { json, status })
    }
}

pub(super) struct Answering {
    pub exchange: Exchange<Option<Answer>>,
    /// Takes the client's answers to the server's requests.
    pub session: Option<Arc<Session>>,
    /// In the handshake era a client that hangs up has not cancelled its call.
    pub outlives_client: bool,
}

impl Drop for Answering {
    fn drop(&mut self) {
        if self.outlives_client
            && let Some(rest) = self.exchange.take_unheard()
        {
            tokio::spawn(rest);
        }
    }
}

impl Answering {
    pub async fn into_reply(mut self, may_stream: bool) -> Reply {
        let first = match may_stream {
            true => timer::timeout(HEARTBEAT, pin!(self.exchange.step())).await,
            false => Some(self.exchange.step().await),
        };
        match first {
            Some(Step::Done(Some(answer))) => reply::encoded(answer.status, answer.json),
            Some(Step::Done(None)) if !may_stream => reply::empty(StatusCode::ACCEPTED),
            Some(Step::Event(Event::Resumable))
                if let Some(session) = self.session.clone().filter(|open| open.takes_priming()) =>
            {
                match session
                    .recordings
                    .record(Live::new(self, Some(Step::Event(Event::Resumable))))
                {
                    Ok(reader) => reply::events(reader),
                    Err(live) => reply::events(*live),
                }
            }
            first => reply::events(Live::new(self, first)),
        }
    }
}

/// `sink`, or one that drops everything for a client that takes only JSON.
pub(super) fn sink_if(may_stream: bool, sink: Sink) -> Sink {
    if may_stream { sink } else { Sink::default() }
}

pub(super) fn accepts_events(headers: &HeaderMap) -> bool {
    let mut accepted = headers
        .get_all(ACCEPT)
        .iter()
        .filter_map(|value| value.to_str().ok());
    accepted.any(|types| types.contains("text/event-stream") || types.contains("*/*"))
}
