//! A 2026-07-28 client calling a handshake-era server.
//!
//! Such a server asks for input in the middle of a call. The call is parked, the client gets an
//! input-required result, and its retry takes the call up again.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio_util::task::AbortOnDropHandle;

use crate::rpc::protocol::{self, Era, meta};
use crate::rpc::{
    Ask, Event, Exchange, Fault, Json, Object, Outcome, Request, Response, Step, code,
};
use crate::secret::random_hex;
use crate::upstream::connection::Connection;
use crate::upstream::{Call, Deadline, Link};

const MAX_PARKED_CALLS: usize = 256;
const INPUT_KEY: &str = "input";

/// By `requestState`. A link has one caller identity, so nobody else can take up its calls.
#[derive(Default)]
pub struct Parked(Mutex<HashMap<String, ParkedCall>>);

struct ParkedCall {
    subject: MethodAndTarget,
    ask: Box<Ask>,
    /// Dropping it makes the keeper give the call back.
    resume: oneshot::Sender<()>,
    keeper: AbortOnDropHandle<Option<CallInProgress>>,
}

/// The method and target, which a retry must repeat.
type MethodAndTarget = (String, Option<String>);

struct CallInProgress {
    exchange: Exchange,
    /// What came while the call was parked: further requests, and its end.
    backlog: VecDeque<Step>,
}

fn subject(request: &Request) -> MethodAndTarget {
    (
        request.method.to_string(),
        request.target().map(String::from),
    )
}

pub(super) async fn call(link: &Arc<Link>, connection: &Connection, call: Call) -> Outcome {
    let method = call.request.method.clone();
    let mut greeting = connection.greeting.clone().unwrap_or_default();
    let server_info = greeting
        .remove("serverInfo")
        .unwrap_or_else(protocol::gateway_info);
    let mut response = match &*method {
        "server/discover" => {
            greeting.remove("protocolVersion");
            // The older tasks are not the 2026-07-28 extension of that name.
            let mut capabilities = greeting.object("capabilities").unwrap_or_default();
            capabilities.remove("tasks");
            greeting.set("capabilities", capabilities);
            Response::ok(greeting.with("supportedVersions", protocol::supported_versions()))
        }
        "subscriptions/listen" => {
            let resources = super::Watched::as_named_in(&call.request);
            return super::listen(vec![(link.clone(), resources)], call).await;
        }
        _ => run(link, connection, call).await?,
    };
    if response.error_code() == Some(code::RESOURCE_NOT_FOUND)
        && let Some(error) = response.body.as_ref().err().and_then(Json::object)
    {
        response.body = Err(error
            .with("code", serde_json::Value::from(code::INVALID_PARAMS))
            .into());
    }
    Ok(response.edit_result(|result| {
        if result.string("resultType").as_deref() != Some("input_required") {
            protocol::complete_for_stateless(&method, result, &server_info);
        }
    }))
}

async fn run(link: &Arc<Link>, connection: &Connection, call: Call) -> Outcome {
    let params = &call.request.params;
    let state = params
        .get("requestState")
        .filter(|state| **state != Json::NULL);
    let answer = params
        .get("inputResponses")
        .and_then(|answers| answers.get(INPUT_KEY));
    // A retry with a bad state must not start afresh: the tool would run twice.
    let is_retry = state.is_some() || answer.is_some();
    let mut running = if is_retry && protocol::takes_input(&call.request.method) {
        let state = state.and_then(Json::string).unwrap_or_default();
        let ParkedCall {
            ask,
            resume,
            keeper,
            ..
        } = link.parked.take(&state, &call.request)?;
        drop(resume);
        let running = keeper.await.ok().flatten().ok_or_else(unknown_state)?;
        let Some(answer) = answer else {
            return park(link, &call.request, running, ask);
        };
        let _ = ask.answer.send(Response::ok(answer));
        running
    } else {
        start(link, connection, call.clone()).await
    };
    loop {
        let step = match running.backlog.pop_front() {
            Some(step) => step,
            None => running.exchange.step().await,
        };
        match step {
            Step::Done(outcome) => return outcome,
            Step::Event(Event::Notify(mut notification)) => {
                if notification.method == "notifications/progress" {
                    // A retry has a deadline of its own, and a token of its own or none.
                    call.deadline.iter().for_each(Deadline::renew);
                    let fields = call.request.params.object("_meta").unwrap_or_default();
                    let Some(token) = fields.get(meta::PROGRESS_TOKEN) else {
                        continue;
                    };
                    notification
                        .params
                        .set(meta::PROGRESS_TOKEN, token.detached());
                }
                if notification.method != "notifications/cancelled" {
                    let _ = call.sink.send(*notification).await;
                }
            }
            Step::Event(Event::Resumable) => {}
            Step::Event(Event::Ask(ask)) => match protocol::capability_for(&ask.request.method) {
                Some(needed) if protocol::takes_input(&call.request.method) => {
                    if !call.client.supports(needed) {
                        return Err(missing_capability(needed));
                    }
                    return park(link, &call.request, running, ask);
                }
                // 2026-07-28 has no way to put it to the client. Dropping it tells the server.
                _ => {}
            },
        }
    }
}

async fn start(link: &Arc<Link>, connection: &Connection, mut call: Call) -> CallInProgress {
    if connection.wire.is_streamable() && protocol::takes_input(&call.request.method) {
        link.feed.keep(link).await;
    }
    let audience = &link.router.audience;
    if let Some(level) = call.client.log_level()
        && audience.log_level().is_none_or(|current| level < current)
        && connection.capability("logging").is_some()
    {
        let params = Object::new().with("level", level.name());
        let _ = link.errand(Request::new("logging/setLevel", params)).await;
    }
    call.request.params.edit_meta(|fields| {
        for key in [
            meta::VERSION,
            meta::CAPABILITIES,
            meta::CLIENT_INFO,
            meta::LOG_LEVEL,
        ] {
            fields.remove(key);
        }
    });
    let link = link.clone();
    let exchange =
        Exchange::start(
            |sink| async move { link.send(&Call { sink, ..call }, Era::Handshake).await },
        );
    CallInProgress {
        exchange,
        backlog: VecDeque::new(),
    }
}

fn missing_capability(needed: &str) -> Fault {
    let required = Object::new().with(needed, Json::EMPTY);
    Fault::protocol(
        code::MISSING_CAPABILITY,
        format!("the server needs the client's {needed} capability"),
    )
    .with_data(Object::new().with("requiredCapabilities", required))
}

fn park(link: &Arc<Link>, request: &Request, running: CallInProgress, ask: Box<Ask>) -> Outcome {
    let mut parked = link.parked.0.lock();
    if parked.len() >= MAX_PARKED_CALLS {
        return Err(Fault::unavailable(format!(
            "{MAX_PARKED_CALLS} calls are already waiting for input"
        )));
    }
    let mut params = ask.request.params.clone();
    params.remove("elicitationId");
    let input = Object::new()
        .with("method", &*ask.request.method)
        .with("params", params);
    let state = random_hex(16);
    let result = Object::new()
        .with("resultType", "input_required")
        .with("inputRequests", Object::new().with(INPUT_KEY, input))
        .with("requestState", &*state);
    let (resume, resumed) = oneshot::channel();
    let keeper = AbortOnDropHandle::new(tokio::spawn(keep(
        Arc::downgrade(link),
        state.clone(),
        running,
        resumed,
    )));
    parked.insert(
        state,
        ParkedCall {
            subject: subject(request),
            ask,
            resume,
            keeper,
        },
    );
    Ok(Response::ok(result))
}

/// Reads on while the call is parked, so that what the server says meanwhile holds up nobody.
async fn keep(
    link: Weak<Link>,
    state: String,
    mut running: CallInProgress,
    mut resumed: oneshot::Receiver<()>,
) -> Option<CallInProgress> {
    let mut expiry = std::pin::pin!(tokio::time::sleep(Ask::TIME_TO_ANSWER));
    loop {
        tokio::select! {
            _ = &mut resumed => return Some(running),
            () = &mut expiry => break,
            step = running.exchange.step() => {
                if !matches!(step, Step::Event(Event::Notify(_))) {
                    running.backlog.push_back(step);
                }
            }
        }
    }
    link.upgrade()?.parked.0.lock().remove(&state);
    None
}

fn unknown_state() -> Fault {
    Fault::invalid_params(
        "`requestState` is missing, unknown, used, expired or another request's; call again without it",
    )
}

impl Parked {
    fn take(&self, state: &str, retry: &Request) -> Result<ParkedCall, Fault> {
        let mut parked = self.0.lock();
        let is_same = parked
            .get(state)
            .is_some_and(|call| call.subject == subject(retry));
        is_same
            .then(|| parked.remove(state))
            .flatten()
            .ok_or_else(unknown_state)
    }
}
