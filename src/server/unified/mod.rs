//! `/mcp`: every server's tools, prompts and resources as one server's.

mod apps;
mod listing;
pub(super) mod names;
mod resources;

use std::time::Duration;

use futures_util::future::join_all;
use futures_util::stream::{FuturesUnordered, StreamExt};

use super::backend::{Backend, ListKind};
use super::pipeline::Requester;
use crate::rpc::protocol::{self, Era, HANDSHAKE_VERSIONS, LogLevel};
use crate::rpc::{Fault, FaultKind, Object, Outcome, Response};
use crate::upstream::Call;

/// How long a request to all servers waits for any one of them.
pub(super) const STRAGGLER_WAIT: Duration = Duration::from_secs(2);

pub(super) async fn call(requester: &Requester, mut call: Call) -> Outcome {
    crate::policy::check_unambiguous(&call.request)?;
    let (method, era) = (call.request.method.clone(), call.client.era);
    let params = &mut call.request.params;
    let mut result = match &*method {
        "tools/call" => {
            let backend = names::unqualify_tool(requester, params).await?;
            return forward(requester, &backend, call).await;
        }
        "prompts/get" => {
            let backend = names::unqualify(requester, params)?;
            return forward(requester, &backend, call).await;
        }
        "completion/complete" => {
            let mut about = params.object("ref").unwrap_or_default();
            let backend = match about.get("name") {
                Some(_) => names::unqualify(requester, &mut about)?,
                None => resources::unqualify(requester, &mut about).await?,
            };
            params.set("ref", about);
            return forward(requester, &backend, call).await;
        }
        "resources/read" | "resources/subscribe" | "resources/unsubscribe" => {
            return resources::call(requester, call).await;
        }
        "subscriptions/listen" if era == Era::Stateless => {
            let sources = resources::sources(requester, &call.request).await;
            return requester.listen(sources, call).await;
        }
        "initialize" => {
            let requested = params.string("protocolVersion").unwrap_or_default();
            introduction(requester)
                .with(
                    "protocolVersion",
                    protocol::negotiate(&requested, HANDSHAKE_VERSIONS[0]),
                )
                .with("serverInfo", protocol::gateway_info())
        }
        "server/discover" => {
            introduction(requester).with("supportedVersions", protocol::supported_versions())
        }
        "logging/setLevel" => set_level(requester, call).await?,
        // A task's id does not say whose it is.
        "tasks/get" | "tasks/update" | "tasks/cancel" if era == Era::Stateless => {
            return first_to_answer(
                requester,
                call,
                Fault::invalid_params("no server knows this task"),
            )
            .await;
        }
        other => match ListKind::of(other) {
            Some(kind) => listing::list(requester, kind).await?,
            None => {
                return Err(Fault::method_not_found(&format!(
                    "{other} (on /mcp; use /mcp/{{server}})"
                )));
            }
        },
    };
    if era == Era::Stateless {
        protocol::complete_for_stateless(&method, &mut result, &protocol::gateway_info());
    }
    Ok(Response::ok(result))
}

/// How long a call waits for one server before it turns to another. It leaves the call time of its own.
fn patience(requester: &Requester) -> Duration {
    let timeouts = requester
        .backends()
        .into_iter()
        .map(|backend| backend.config.tool_timeout / 4);
    timeouts.fold(STRAGGLER_WAIT, Duration::min)
}

async fn forward(requester: &Requester, backend: &Backend, call: Call) -> Outcome {
    requester
        .call(backend, &requester.shared_link(backend), call.into())
        .await
}

/// Asks the servers in turn. A slow one may still answer, but the next is asked meanwhile.
async fn first_to_answer(requester: &Requester, call: Call, otherwise: Fault) -> Outcome {
    let backends = requester.backends();
    let mut unasked = backends.iter();
    let mut asked = FuturesUnordered::new();
    loop {
        if let Some(backend) = unasked.find(|backend| backend.upstream.is_running()) {
            asked.push(forward(requester, backend, call.clone()));
        }
        match tokio::time::timeout(patience(requester), asked.next()).await {
            Ok(Some(Ok(response))) if response.body.is_ok() => return Ok(response),
            Ok(Some(Err(fault))) if fault.kind == FaultKind::Cancelled => return Err(fault),
            Ok(None) => return Err(otherwise),
            _ => {}
        }
    }
}

fn introduction(requester: &Requester) -> Object {
    let mut introduction = Object::new().with("capabilities", protocol::ALL_CAPABILITIES);
    let instructions: Vec<_> = (requester.backends().iter())
        .filter_map(|backend| {
            Some(format!(
                "# {}\n\n{}",
                backend.name,
                requester.shared_link(backend).instructions()?
            ))
        })
        .collect();
    if !instructions.is_empty() {
        introduction.set("instructions", &*instructions.join("\n\n"));
    }
    introduction
}

async fn set_level(requester: &Requester, call: Call) -> Result<Object, Fault> {
    call.client
        .set_log_level(Some(LogLevel::required(call.request.params.get("level"))?));
    let backends = requester.backends();
    let told = join_all(
        backends
            .iter()
            .map(|backend| forward(requester, backend, call.clone())),
    );
    let _ = tokio::time::timeout(STRAGGLER_WAIT, told).await;
    Ok(Object::new())
}
