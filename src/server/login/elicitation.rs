//! Having the client show the URL and the code itself, where it has URL elicitation.

use tokio::time::{Instant, timeout_at};

use crate::credentials::device::Prompt;
use crate::rpc::protocol::Era;
use crate::rpc::{Ask, Event, Json, Notification, Object, Request};
use crate::upstream::Call;

const METHOD: &str = "elicitation/create";
const INPUT_KEY: &str = "login";

pub(super) enum Consent {
    Given,
    /// The person declined, did not answer in time, or could not be asked.
    NotGiven,
    /// In 2026-07-28, the result that asks. The answer comes with the client's retry.
    InRetry(Object),
}

pub(super) async fn ask(call: &Call, prompt: &Prompt, deadline: Instant) -> Consent {
    let modes = call.client.capabilities.get("elicitation");
    if !(modes.and_then(|modes| modes.get("url"))).is_some_and(|mode| mode.is_object()) {
        return Consent::NotGiven;
    }
    let message = format!("Log in to GitHub with the code {}", prompt.code);
    let params = Object::new()
        .with("mode", "url")
        .with("url", prompt.url.as_str())
        .with("message", &*message);
    if call.client.era == Era::Stateless {
        let request = Object::new().with("method", METHOD).with("params", params);
        return Consent::InRetry(
            Object::new()
                .with("resultType", "input_required")
                .with("inputRequests", Object::new().with(INPUT_KEY, request)),
        );
    }
    let params = params.with("elicitationId", id(call, prompt));
    let (ask, answered) = Ask::new(Request::new(METHOD, params));
    let asking = async {
        call.sink.send(Event::Ask(ask)).await.ok()?;
        answered.await.ok()?.body.ok()
    };
    let answer = timeout_at(deadline, asking).await.ok().flatten();
    answer.map_or(Consent::NotGiven, |answer| read(&answer))
}

/// The answer that a retry carries.
pub(super) fn answer_in(call: &Call) -> Option<Consent> {
    let answers = call.request.params.get("inputResponses")?;
    Some(read(&answers.get(INPUT_KEY)?))
}

pub(super) async fn complete(call: &Call, prompt: &Prompt) {
    let params = Object::new().with("elicitationId", id(call, prompt));
    let complete = Notification::new("notifications/elicitation/complete", params);
    let _ = call.sink.send(complete).await;
}

fn id(call: &Call, prompt: &Prompt) -> Json {
    Json::from(&*format!("{}-{}", prompt.code, call.request.id.text()))
}

fn read(answer: &Json) -> Consent {
    match answer.get("action").as_ref().and_then(Json::string) {
        Some(action) if action == "accept" => Consent::Given,
        _ => Consent::NotGiven,
    }
}
