//! A handshake-era client calling a server that speaks only 2026-07-28.

use std::sync::Arc;

use futures_util::future::try_join_all;

use crate::rpc::protocol::{self, Era, STATELESS_VERSION, meta};
use crate::rpc::{Ask, Event, Fault, Json, Object, Outcome, Request, Response, Sink, code};
use crate::upstream::{Call, Deadline, Link};

const MAX_INPUT_ROUNDS: usize = 32;
const MAX_INPUTS_PER_ROUND: usize = 64;

/// Says on the request what the client said once, in its handshake.
pub fn add_request_meta(call: &mut Call) {
    let client = &call.client;
    call.request.params.edit_meta(|fields| {
        fields.set(meta::VERSION, STATELESS_VERSION);
        fields.set(meta::CAPABILITIES, client.capabilities.clone());
        fields.set(
            meta::CLIENT_INFO,
            client.info.clone().unwrap_or_else(protocol::gateway_info),
        );
        // Before `logging/setLevel` a server may log as it likes; here it would not log at all.
        fields.set(
            meta::LOG_LEVEL,
            client.log_level().map_or("info", |level| level.name()),
        );
    });
}

pub(super) async fn call(link: &Arc<Link>, mut call: Call) -> Outcome {
    add_request_meta(&mut call);
    for _ in 0..MAX_INPUT_ROUNDS {
        let response = send(link, call.clone()).await?;
        let result = response.result().unwrap_or_default();
        if result.string("resultType").as_deref() != Some("input_required")
            || link.router.upstream.is_guarded
        {
            return Ok(response);
        }
        let params = &mut call.request.params;
        params.remove("inputResponses");
        params.remove("requestState");
        if let Some(state) = result.get("requestState") {
            params.set("requestState", state.clone());
        }
        if let Some(requests) = result.object("inputRequests") {
            let sink = if call.sink.is_open() {
                call.sink.clone()
            } else {
                call.client.stream()
            };
            let _waiting_for_client = call.deadline.as_ref().map(Deadline::pause);
            let answers = gather(&requests, &sink).await?;
            call.request.params.set("inputResponses", answers);
        }
    }
    Err(Fault::unavailable(format!(
        "it still wanted input after {MAX_INPUT_ROUNDS} rounds"
    )))
}

/// Adds the `Mcp-Param-*` headers that the client does not know about.
async fn send(link: &Arc<Link>, call: Call) -> Outcome {
    let Some(tool) = call
        .request
        .tool()
        .filter(|_| link.router.upstream.is_http())
    else {
        return link.send(&call, Era::Stateless).await;
    };
    let attempt = async || {
        let mut call = call.clone();
        call.mirrored.clear();
        for mirror in link.catalog().await?.mirrors(&tool) {
            mirror.write(&call.request.params, &mut call.mirrored);
        }
        link.send(&call, Era::Stateless).await
    };
    let response = attempt().await?;
    if response.error_code() != Some(code::HEADER_MISMATCH) {
        return Ok(response);
    }
    // The server refused before running anything, because the tool has changed.
    link.router.catalog.invalidate();
    attempt().await
}

async fn gather(requests: &Object, sink: &Sink) -> Result<Object, Fault> {
    if requests.iter().count() > MAX_INPUTS_PER_ROUND {
        return Err(Fault::unavailable(format!(
            "it wanted over {MAX_INPUTS_PER_ROUND} inputs at once"
        )));
    }
    let asked: Vec<_> = requests
        .iter()
        .map(|(_, request)| ask(request.clone(), sink))
        .collect();
    let answers = try_join_all(asked).await?;
    let mut responses = Object::new();
    for ((key, _), answer) in requests.iter().zip(answers) {
        responses.set(&key, answer);
    }
    Ok(responses)
}

async fn ask(request: Json, sink: &Sink) -> Result<Json, Fault> {
    let request = request.object().unwrap_or_default();
    let method = request.string("method").unwrap_or_default().into_owned();
    let mut params = request.object("params").unwrap_or_default();
    if method == "elicitation/create" && params.string("mode").as_deref() == Some("url") {
        params.set_default("elicitationId", &*crate::secret::random_hex(16));
    }
    let unanswered = |why: &str| {
        Fault::unavailable(format!(
            "it needs the client's answer to `{method}`, but {why}"
        ))
    };
    let (ask, answered) = Ask::new(Request::new(method.clone(), params));
    let _ = sink.offer(Event::Ask(ask));
    match tokio::time::timeout(Ask::TIME_TO_ANSWER, answered).await {
        Ok(Ok(Response {
            body: Ok(answer), ..
        })) => Ok(answer),
        Ok(Ok(refusal)) => Err(unanswered(&format!(
            "the client said: {}",
            refusal.error_message().unwrap_or_default()
        ))),
        Ok(Err(_)) => Err(unanswered(
            "the client has no session and event stream to be asked on",
        )),
        Err(_) => Err(unanswered("none came in time")),
    }
}
