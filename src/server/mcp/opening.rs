//! `initialize`, which opens a session.

use std::sync::Arc;

use http::{HeaderValue, StatusCode};

use super::endpoint::Endpoint;
use super::reply::{self, Reply};
use super::session::Session;
use super::visit::Visit;
use crate::rpc::protocol::Era;
use crate::rpc::{Fault, Json, Request, Response, headers};
use crate::upstream::{Call, Client, Link};

/// A session keeps these `params`, to greet the server again if it forgets.
const MAX_HELLO_BYTES: usize = 64 * 1024;

pub(super) async fn open(visit: Visit, request: Request) -> Reply {
    let id = request.id.clone();
    let (session, mut greeting) = match visit.or_unready(&id, greet(&visit, request)).await {
        Ok(greeted) => greeted,
        Err(failure) => return *failure,
    };
    greeting.id = id;
    let mut reply = reply::rpc(StatusCode::OK, &greeting);
    if let Ok(session_id) = HeaderValue::try_from(visit.service.sessions.insert(session)) {
        reply.headers_mut().insert(headers::SESSION_ID, session_id);
    }
    reply
}

async fn greet(visit: &Visit, request: Request) -> Result<(Session, Response), Fault> {
    let hello = Json::from(request.params.clone());
    if hello.text().len() > MAX_HELLO_BYTES {
        return Err(Fault::invalid_params(format!(
            "the `params` of `initialize` may take {MAX_HELLO_BYTES} bytes"
        )));
    }
    let hello = hello.detached().object().unwrap_or_default();
    let capabilities = hello.get("capabilities").cloned().unwrap_or(Json::EMPTY);
    let client = Client::new(
        visit.requester.identity().clone(),
        Era::Handshake,
        capabilities,
        hello.get("clientInfo").cloned(),
    );
    let call = Call::quiet(client.clone(), request);
    let (mut session, greeting) = match &visit.endpoint {
        // The shared link outlives logins, and the server may not be asked for another yet.
        Endpoint::One(backend) if backend.login.is_none() => {
            let link = backend.upstream.link_for(&client, hello).await;
            let link = link.map_err(|fault| fault.about(&backend.name))?;
            match greet_over(visit, vec![link.clone()], call.clone()).await {
                Err(refusal) if backend.upstream.learn_from_refusal(&link, &refusal) => {
                    greet_over(visit, visit.shared_links(), call).await?
                }
                greeted => greeted?,
            }
        }
        _ => greet_over(visit, visit.shared_links(), call).await?,
    };
    session.version = greeting
        .clone()
        .into_result()?
        .string("protocolVersion")
        .unwrap_or_default()
        .into();
    Ok((session, greeting))
}

async fn greet_over(
    visit: &Visit,
    links: Vec<Arc<Link>>,
    call: Call,
) -> Result<(Session, Response), Fault> {
    let session = Session::new(
        visit.endpoint.clone(),
        call.client.clone(),
        links,
        String::new(),
    );
    let greeting = Box::pin(visit.call(Some(&session), call.into())).await?;
    Ok((session, greeting))
}
