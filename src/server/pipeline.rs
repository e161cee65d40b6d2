//! The way of a call to one server. Every route ends here, so no route can skip a policy.

use std::sync::Arc;

use super::backend::Backend;
use super::mcp::Visit;
use crate::audit::Subject;
use crate::policy::{self, Names};
use crate::rpc::{Fault, Outcome};
use crate::upstream::{Call, Link};

pub(super) async fn call(
    visit: &Visit,
    backend: &Backend,
    link: &Arc<Link>,
    call: Call,
) -> Outcome {
    let Visit {
        gateway, caller, ..
    } = visit;
    let server = backend.name.as_str();
    let (method, tool) = (
        call.request.method.clone(),
        call.request.tool().map(String::from),
    );
    let (method, tool) = (&*method, tool.as_deref());
    let subject = Subject {
        server,
        method,
        tool,
        era: call.client.era,
        is_confidential: caller.policy.enclave,
    };
    let mut record = gateway.audit.begin(subject, &call.request);

    let judged = async {
        policy::check_unambiguous(&call.request)?;
        match &backend.login {
            // It answers for a server that waits for a login, and has all other calls judged.
            Some(gate) => Box::pin(gate.call(visit, backend, link, call, subject)).await,
            None => judge(visit, backend, link, call, subject).await,
        }
    };
    let outcome = judged.await.map_err(|fault: Fault| fault.about(server));

    // After the guard: an agent can often read the logs, and they are uploaded with the run.
    if let Some(record) = &mut record {
        record.finish(&outcome);
    }
    let shaper = &backend.shaper;
    Ok(shaper.shape(&caller.identity, subject, outcome?).await)
}

pub(super) async fn judge(
    visit: &Visit,
    backend: &Backend,
    link: &Arc<Link>,
    call: Call,
    subject: Subject<'_>,
) -> Outcome {
    let (gateway, caller) = (&visit.gateway, &visit.caller);
    let Subject {
        server,
        method,
        tool,
        ..
    } = subject;
    let names = Names::new(&backend.config, caller.policy.tools.get(server));
    names.check(&call.request)?;
    // Pinned, so that the breaker holds a pointer to its state and not a second copy.
    let guarded = std::pin::pin!(gateway.guards.call(server, &caller.policy, link, call));
    let response = if tool.is_some() {
        let own = visit.presence.as_ref().and_then(|own| own.breaker(server));
        own.unwrap_or(&backend.breaker).call(guarded).await?
    } else {
        guarded.await?
    };
    Ok(names.filter(method, response))
}
