//! Which server a resource on `/mcp` belongs to.
//!
//! URIs keep their form, because tool results link to them. Only a URI that an earlier server also
//! lists is given its server's name.

use std::sync::Arc;

use futures_util::future::join_all;

use super::listing::{self, Kind};
use super::{first_to_answer, forward};
use crate::rpc::protocol::Era;
use crate::rpc::{Fault, Json, Object, Outcome, Request, code};
use crate::server::backend::Backend;
use crate::server::mcp::Visit;
use crate::upstream::{self, Call, Link, Watched};

const SCHEME: &str = "mcp-gateway:";

pub(super) fn qualified(server: &str, uri: &str) -> String {
    format!("{SCHEME}{server}:{uri}")
}

pub(super) async fn call(visit: &Visit, mut call: Call) -> Outcome {
    let is_qualified = call
        .request
        .params
        .string("uri")
        .is_some_and(|uri| uri.starts_with(SCHEME));
    match unqualify(visit, &mut call.request.params).await {
        Ok(backend) if is_qualified => forward_qualified(visit, &backend, call).await,
        Ok(backend) => forward(visit, &backend, call).await,
        // A tool's result may link to a resource that no list has.
        Err(unknown) => {
            let code = if call.client.era == Era::Handshake {
                code::RESOURCE_NOT_FOUND
            } else {
                code::INVALID_PARAMS
            };
            first_to_answer(
                visit,
                call,
                Fault {
                    kind: crate::rpc::FaultKind::Protocol(code),
                    ..unknown
                },
            )
            .await
        }
    }
}

/// What comes back names the resource as the client did. The bare URI is another server's.
async fn forward_qualified(visit: &Visit, backend: &Backend, call: Call) -> Outcome {
    let (client, request) = (call.client.clone(), call.request.clone());
    let response = forward(visit, backend, call).await?;
    if request.method == "resources/subscribe" {
        let uri = request.params.string("uri").unwrap_or_default();
        visit
            .shared_link(backend)
            .prefix_updates(&client, &uri, &qualified(&backend.name, ""));
    }
    let qualify = |content: Json| {
        let renamed = content.object().and_then(|fields| {
            let uri = qualified(&backend.name, &fields.string("uri")?);
            Some(fields.with("uri", &*uri).into())
        });
        renamed.unwrap_or(content)
    };
    Ok(response.edit_result(|result| {
        if let Some(contents) = result.get("contents").and_then(Json::items) {
            result.set("contents", Json::list(contents.into_iter().map(qualify)));
        }
    }))
}

/// Finds the owner of `uri` in `params`, and leaves the URI as that server knows it.
pub(super) async fn unqualify(visit: &Visit, params: &mut Object) -> Result<Arc<Backend>, Fault> {
    let uri = params.string("uri").unwrap_or_default().into_owned();
    let Some((backend, own)) = owner(visit, &uri).await else {
        return Err(
            Fault::invalid_params("Resource not found").with_data(Object::new().with("uri", &*uri))
        );
    };
    if own != uri {
        params.set("uri", own);
    }
    Ok(backend)
}

/// Every server's link, with the resources of a subscription that are its own.
pub(super) async fn sources(visit: &Visit, listen: &Request) -> Vec<(Arc<Link>, Vec<Watched>)> {
    let backends = visit.backends();
    let mut sources: Vec<_> = backends
        .iter()
        .map(|backend| (visit.shared_link(backend), Vec::new()))
        .collect();
    let uris = upstream::requested_uris(listen);
    if uris.iter().any(|uri| listed_owner(visit, uri).is_none()) {
        refresh(visit).await;
    }
    for named in &uris {
        let Some((owner, uri)) = listed_owner(visit, named) else {
            continue;
        };
        if let Some(index) = backends
            .iter()
            .position(|backend| Arc::ptr_eq(backend, &owner))
            && (visit.gateway.guards)
                .may_subscribe(&owner.name, &visit.caller.policy, &visit.caller.identity)
                .await
        {
            sources[index].1.push(Watched {
                prefix: named.strip_suffix(uri).unwrap_or_default().to_owned(),
                uri: uri.to_owned(),
            });
        }
    }
    sources
}

async fn owner<'uri>(visit: &Visit, uri: &'uri str) -> Option<(Arc<Backend>, &'uri str)> {
    if let Some(found) = listed_owner(visit, uri) {
        return Some(found);
    }
    refresh(visit).await;
    listed_owner(visit, uri)
}

async fn refresh(visit: &Visit) {
    let backends = visit.backends();
    let lists = backends
        .iter()
        .flat_map(|backend| [(backend, Kind::RESOURCES), (backend, Kind::TEMPLATES)]);
    let lists: Vec<_> = lists
        .map(|(backend, kind)| listing::current(visit, backend, kind))
        .collect();
    join_all(lists).await;
}

fn listed_owner<'uri>(visit: &Visit, uri: &'uri str) -> Option<(Arc<Backend>, &'uri str)> {
    let backends = visit.backends();
    if let Some((server, own)) = uri
        .strip_prefix(SCHEME)
        .and_then(|rest| rest.split_once(':'))
    {
        return Some((
            backends
                .into_iter()
                .find(|backend| backend.name == server)?,
            own,
        ));
    }
    let fit = |backend: &Backend| {
        let listed = |kind| listing::remembered(visit, backend, kind).unwrap_or_default();
        if listed(Kind::RESOURCES)
            .iter()
            .any(|item| item.string("uri").as_deref() == Some(uri))
        {
            return Some(usize::MAX);
        }
        let templates = listed(Kind::TEMPLATES);
        let fixed_start = |item: &Object| {
            let template = item.string("uriTemplate")?;
            template
                .split('{')
                .next()
                .filter(|start| uri.starts_with(start))
                .map(str::len)
        };
        templates.iter().filter_map(fixed_start).max()
    };
    // Reversed, since `max_by_key` keeps the last of equals and the first server should win.
    let fits = backends
        .into_iter()
        .rev()
        .filter_map(|backend| Some((fit(&backend)?, backend)));
    fits.max_by_key(|(fit, _)| *fit)
        .map(|(_, backend)| (backend, uri))
}
